"""The surplus model's parameters for one claim law.

Claims X arrive at the Poisson rate lam, and between them the surplus x grows at the rate
c + delta x, with any noise. Ruin is its falling below 0. `pricing` sets c.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.core.problem import Problem
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Exponential, Law
from ruinkernels.laws.atoms import widest_gap
from ruinkernels.models.surplus.adjustment import lundberg_root
from ruinkernels.models.surplus.arrivals import (
    never_falls,
    poisson_rate,
    renewal_root,
)
from ruinkernels.models.surplus.pricing import PRICING, loadings_of, variance_per_claim
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.reinsurance.treaty import TREATY, Treaty

PRICE_ROUNDING = 4 * EPSILON  # of the typed price, claim rate and mean, and of their quotient
TREATY_ROUNDING = 16 * EPSILON  # of a mean that comes from quadrature
MOST_SNAPPED = 1e-12  # a noisy tail's rounding may be larger, and then only widens the band
EXACTLY_PRICED = ("rho", "variance_loading")  # no difference from 1 enters their loadings


LIKELY_DEVIATIONS = 4.5  # a normal tail of 3e-6; real claims are skewed, and need more capital


class Scaled(NamedTuple):
    """The premium, interest and horizons with the mean time between claims as the unit of time."""

    premium: float
    growth: float  # the force of interest
    times: Array  # the horizons


def _arrivals(axes: Mapping[str, Any]) -> tuple[Law, float, Law | None]:
    """Return the claim law, the claim rate, and the inter-arrival law unless it is exponential."""
    rate = axes["claim_rate"]
    if axes["waiting_time"] is not None:
        waits = axes["waiting_time"].simplest
        rate = poisson_rate(waits)
        if rate is None:  # leaving out the claims of 0 would change the inter-arrival times
            return axes["distribution"].simplest, 1 / waits.m1, waits
    chance, law = axes["distribution"].paid
    return law, chance * rate, None


@dataclass(frozen=True, eq=False)
class Surplus(Problem):
    """The parameters of one call. Results have the shape (deltas, prices, horizons, u)."""

    gross: Law
    treaty: Treaty
    claim_rate: float
    volatility: float
    perturbation: float
    deficit: float
    rate_cv: float
    check_interval: float
    pricing: str  # the one of `PRICING` whose values `prices` holds
    deltas: Array
    prices: Array
    horizons: Array
    u: Array
    waits: Law | None = None  # between claims, unless they are exponential
    weighs_deficit: bool = False  # a ruin then counts by what its deficit has above `deficit`

    @classmethod
    def from_axes(cls, axes: Mapping[str, Any]) -> "Surplus":
        pricing = next(name for name in PRICING if name in axes)
        law, claim_rate, waits = _arrivals(axes)
        return cls(
            gross=law,
            treaty=Treaty(*(axes[name] for name in TREATY)),
            claim_rate=claim_rate,
            waits=waits,
            volatility=axes["volatility"],
            perturbation=axes["perturbation"],
            deficit=axes["deficit"],
            rate_cv=axes["rate_cv"],
            check_interval=axes["check_interval"],
            pricing=pricing,
            deltas=axes["delta"],
            prices=axes[pricing],
            horizons=axes["horizon"],
            u=axes["u"],
        )

    @property
    def absorbed_axes(self) -> tuple[str, ...]:
        return ("waiting_time",) if self.waits is None else ()

    @property
    def interarrival_law(self) -> Law:
        return self.waits or Exponential(self.claim_rate)

    @property
    def step_variance(self) -> float:
        return variance_per_claim(self.law, self.waits)

    def by_interest_and_price(self) -> Iterator[tuple[tuple[slice, slice], "Surplus"]]:
        """Yield the problem at each force of interest and each price, with its place in the
        results."""
        for i, j in np.ndindex(len(self.deltas), len(self.prices)):
            delta, price = slice(i, i + 1), slice(j, j + 1)
            problem = replace(self, deltas=self.deltas[delta], prices=self.prices[price])
            yield (delta, price), problem

    def at(self, horizons: ArrayLike, u: ArrayLike) -> "Surplus":
        """Return the same problem at other horizons and capitals."""
        return replace(self, horizons=np.atleast_1d(horizons), u=np.atleast_1d(u))

    def _without(self, axis: str, **changes: Any) -> "Surplus":
        departures = {a: value for a, value in self.departures.items() if a.name != axis}
        changes[axis] = 0.0
        return replace(self, departures=departures, **changes)

    def with_rate(self, factor: float) -> "Surplus":
        """Return the problem with a known claim rate, `factor` times the mean, at the same net
        premium."""
        return self._without(
            "rate_cv",
            gross=self.law,
            treaty=Treaty(),
            claim_rate=factor * self.claim_rate,
            pricing="premium",
            prices=self.premiums.ravel(),
        )

    def unperturbed(self, premium: float) -> "Surplus":
        """Return the problem without the Brownian term, at another net premium."""
        net = {"gross": self.law, "treaty": Treaty(), "pricing": "premium"}
        return self._without("perturbation", **net, prices=np.array([premium]))

    def always_checked(self) -> "Surplus":
        return self._without("check_interval")

    def any_ruin(self) -> "Surplus":
        return self._without("deficit", weighs_deficit=False)

    @property
    def is_noisy(self) -> bool:
        return bool(self.volatility or self.perturbation)

    @property
    def minds_deficit(self) -> bool:
        return bool(self.deficit or self.weighs_deficit)

    @property
    def half_variance(self) -> float:
        """Half the variance of the Brownian term over the mean time between claims."""
        return self.perturbation**2 / (2 * self.claim_rate)

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.deltas), len(self.prices), len(self.horizons), len(self.u)

    @property
    def claim_size(self) -> float:
        return self.law.typical

    @property
    def likely_capital(self) -> float:
        """A first guess at the required capital, from the normal approximation at its worst
        time."""
        variance = self.claim_rate * self.step_variance
        if not math.isfinite(variance) or math.isinf(self.horizon):
            return 0.0
        drift = self.premium - self.claim_rate * self.law.m1
        time = min(self.horizon, 1 / (2 * self.delta)) if self.delta else self.horizon
        if drift > 0:
            time = min(time, variance * (LIKELY_DEVIATIONS / (2 * drift)) ** 2)
        return LIKELY_DEVIATIONS * math.sqrt(variance * time) - drift * time

    @property
    def stair_width(self) -> float:
        """The widest level stretch of psi in u, where the claims' atoms show in it as steps."""
        if self.waits is not None and self.waits.has_atoms:
            return widest_gap(self.law.atoms, self.law.lattice)
        if self.deltas.all() or not (self.check_interval or np.any(self.premiums <= 0)):
            return 0.0
        return widest_gap(self.law.atoms, self.law.lattice)

    @cached_property
    def law(self) -> Law:
        """The law of a claim net of reinsurance."""
        return self.treaty.net_law(self.gross)

    @property
    def reinsured(self) -> bool:
        return self.law is not self.gross and self.law != self.gross

    @cached_property
    def gross_loadings(self) -> Array:
        """The safety loading that each price amounts to, shaped to broadcast."""
        rho = loadings_of(self.pricing, self.prices, self.gross, self.claim_rate, self.waits)
        return rho[:, None, None]

    @cached_property
    def _treaty_rounding(self) -> Array:
        """The most that rounding can move the net loading, which is a difference of two margins."""
        margins = np.abs(self.gross_loadings) * self.gross.m1
        margins += abs(self.treaty.loading) * self.treaty.ceded_mean(self.gross)
        if self.pricing not in EXACTLY_PRICED:
            margins += (1 + self.gross_loadings) * self.gross.m1
        return margins / self.law.m1 * (TREATY_ROUNDING + self.gross.tail_error)

    @cached_property
    def loadings(self) -> Array:
        """The net loadings, shaped to broadcast. Below -1, the treaty costs the whole premium."""
        if not self.reinsured or math.isinf(self.gross.m1):
            return self.gross_loadings
        ceded_margin = self.treaty.loading * self.treaty.ceded_mean(self.gross)
        rho = (self.gross_loadings * self.gross.m1 - ceded_margin) / self.law.m1
        for border in (0.0, -1.0):  # where the answer changes its kind
            rho[np.abs(rho - border) < np.minimum(self._treaty_rounding, MOST_SNAPPED)] = border
        return rho

    @property
    def loading_error(self) -> float:
        """The most that rounding can have moved `rho`, where it is a difference from 1.

        A premium of 1.000000001 times the mean claims has only seven sure digits of loading.
        """
        if self.reinsured and math.isfinite(self.gross.m1):
            return self._treaty_rounding.item()
        if self.pricing in EXACTLY_PRICED:
            return 0.0
        return (1 + self.rho) * (PRICE_ROUNDING + self.law.tail_error)

    @cached_property
    def premiums(self) -> Array:
        """The net premium rate c of each price, shaped to broadcast."""
        if self.pricing == "premium" and not self.reinsured:
            return self.prices[:, None, None]
        if math.isinf(self.gross.m1):  # no loading sets this premium
            ceded = self.claim_rate * self.treaty.ceded_mean(self.gross)
            return self.prices[:, None, None] - (1 + self.treaty.loading) * ceded
        return (1 + self.loadings) * self.claim_rate * self.law.m1

    @cached_property
    def coefficients(self) -> Array:
        """The adjustment coefficient of each price, NaN where there is none."""
        if self.pricing == "risk_aversion" and not (self.reinsured or self.perturbation):
            return np.where(self.prices > 0, self.prices, np.nan)[:, None, None]
        return np.array([self.root_at(rho) for rho in self.loadings.ravel().tolist()])[
            :, None, None
        ]

    def root_at(self, rho: float) -> float:
        """Return the adjustment coefficient at this net loading."""
        if self.waits is None:
            return lundberg_root(self.law, rho, self.half_variance)
        return math.nan if self.perturbation else renewal_root(self.law, self.waits, rho)

    # For methods that take one value of these at a time.
    @property
    def delta(self) -> float:
        return self.deltas.item()

    @property
    def rho(self) -> float:
        return self.loadings.item()

    @property
    def premium(self) -> float:
        return self.premiums.item()

    @property
    def horizon(self) -> float:
        return self.horizons.item()

    def checks_by(self, horizon: float) -> float:
        """Return the number of checks by this horizon, from the decimals as typed: 0.3 / 0.1 is
        3."""
        if math.isinf(horizon):
            return math.inf
        return float(typed_decimal(horizon) // typed_decimal(self.check_interval))

    @cached_property
    def last_checks(self) -> Array:
        """The last time at which solvency is checked, by horizon; 0 if it never is."""
        if not self.check_interval:
            return self.horizons
        return self.check_interval * np.array([self.checks_by(t) for t in self.horizons.tolist()])

    @property
    def at_most_one_check(self) -> Array:
        """A column that says which horizons have at most one check."""
        return (self.last_checks <= self.check_interval)[:, None]

    def income_by(self, time: float) -> float:
        """Return the present value of the premium up to then."""
        if self.delta == 0:
            return self.premium * time
        return self.premium * -math.expm1(-self.delta * time) / self.delta

    @property
    def scaled(self) -> Scaled:
        rate = self.claim_rate
        return Scaled(self.premium / rate, self.delta / rate, self.horizons * rate)

    @property
    def ruin_is_certain(self) -> bool:
        """True if ruin is certain over an infinite horizon."""
        if self.delta > 0:
            return False
        if self.rate_cv and not self.volatility:  # any premium is enough for some rate
            return self.rho <= -1
        if self.waits and not self.is_noisy and never_falls(self.law, self.waits, self.premium):
            return False
        return self.rho <= 0 or self.volatility > 0
