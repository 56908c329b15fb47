"""A year's premiums and treaty prices, and the net loss that goes with them.

A price by `loading` comes from the lattice, without the stresses: first the layers, then the lines'
stop losses, and last the company's, since each acts on what the earlier ones leave.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from ruinkernels.models.company.book import Book, Line, Policies
from ruinkernels.models.company.claims import Claims
from ruinkernels.models.company.lattice.figures import mean_of
from ruinkernels.models.company.year import NetLine, Year, sum_of
from ruinkernels.numerics.piecewise import Piecewise, Ramp
from ruinkernels.reinsurance.programme import ExcessOfLoss, Layer, Programme, QuotaShare, StopLoss

# Every method shares the prices, so they do not follow `tolerance`. Their error enters the band.
PRICE_TOLERANCE = 2e-6


class Price(NamedTuple):
    premium: float
    error: float = 0.0


class Stress(NamedTuple):
    frequency: float = 1.0
    severity: float = 1.0


@dataclass(frozen=True)
class Renewal:
    """A book and its programme in one year, in the money of year 1."""

    book: Book
    programme: Programme
    correlation: float
    volume: float = 1.0  # the growth since year 1
    years_older: int = 0  # of the policies that age

    def quota_share(self, name: str) -> QuotaShare:
        return next(iter(self.programme.on(name, QuotaShare).values()), QuotaShare(name, 0.0))

    def gross_claims(self, name: str, stress: Stress) -> Claims:
        line, frequency = self.book.lines[name], self.volume * stress.frequency
        if isinstance(line.source, Policies):
            older = self.years_older if line.source.ageing else 0
            return Claims(line.source, frequency, stress.severity, years_older=older)
        return Claims(
            line.source, frequency * (line.claim_rate or 0), stress.severity, line.rate_cv
        )

    def kept_claims(self, name: str, stress: Stress) -> Claims:
        claims = self.gross_claims(name, stress)
        return replace(claims, scale=claims.scale * (1 - self.quota_share(name).ceded))

    def _recovery(self, line: str | None) -> Ramp:
        treaty = next(iter(self.programme.on(line, StopLoss).values()), None)
        return treaty.recovery(self.volume) if treaty else Year.stop_loss

    def net_line(self, name: str, stress: Stress, priced: bool = True) -> NetLine:
        layers = self.programme.on(name, Layer)
        premiums = {
            layer: self.price(treaty).premium if priced and layer.reinstated else 0.0
            for treaty, layer in layers.items()
        }
        line = NetLine.under(self.kept_claims(name, stress), premiums)
        return replace(line, stop_loss=self._recovery(name))

    def year(self, stress: Stress, priced: bool = True) -> Year:
        """Return the year's net loss. Unless it is `priced`, reinstatements are free."""
        lines = tuple(self.net_line(name, stress, priced) for name in self.book.lines)
        return Year(lines, self.correlation if len(lines) > 1 else 0.0, self._recovery(None))

    def exposure(self, treaty: Layer | StopLoss, stress: Stress) -> tuple[Year, Ramp]:
        """Return the year whose total a treaty acts on, and its recovery as a function of that."""
        if isinstance(treaty, Layer):
            return sum_of(self.kept_claims(treaty.line, stress), treaty.amount), treaty.recovery
        if treaty.line is not None:
            return self.net_line(treaty.line, stress).alone, treaty.recovery(self.volume)
        year = self.year(stress)
        return replace(year, stop_loss=Year.stop_loss), year.stop_loss

    def price(self, name: str) -> Price:
        """Return what a layer or a stop loss costs at the year's start."""
        return _price(self, name)

    @cached_property
    def prices(self) -> Mapping[str, Price]:
        treaties = self.programme.treaties.items()
        return {name: self.price(name) for name, t in treaties if isinstance(t, ExcessOfLoss)}

    def income(self, name: str | None, price_level: float = 1.0) -> float:
        """Return a line's part of the income, or with None that of the company's stop loss."""
        bought = (n for n, t in self.programme.treaties.items() if t.line == name)
        cost = sum(self.prices[treaty].premium for treaty in bought if treaty in self.prices)
        if name is None:
            return -cost
        line: Line = self.book.lines[name]
        quota = self.quota_share(name)
        kept = 1 - line.expenses - quota.ceded * (1 - quota.commission)
        return line.gross_premium * self.volume * price_level * kept - cost

    def total_income(self, price_level: float = 1.0) -> float:
        return sum(self.income(name, price_level) for name in (*self.book.lines, None))


@lru_cache(maxsize=1024)
def _price(renewal: Renewal, name: str) -> Price:
    treaty = renewal.programme.treaties[name]
    assert not isinstance(treaty, QuotaShare)
    if treaty.loading is None:
        return Price((treaty.quoted_premium or 0.0) * renewal.volume)
    year, recovery = renewal.exposure(treaty, Stress())
    recovered = mean_of(year, Piecewise.of([recovery]), PRICE_TOLERANCE)
    ramps = treaty.reinstated if isinstance(treaty, Layer) else []
    reinstated = mean_of(year, Piecewise.of(ramps), PRICE_TOLERANCE)
    factor = (1 + treaty.loading) / (1 + reinstated.value)
    premium = factor * recovered.value
    return Price(float(premium), float(factor * recovered.error + premium * reinstated.error))
