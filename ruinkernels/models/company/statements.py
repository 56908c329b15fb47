"""A company's further figures: its profit, its dividends, its treaties and its capital by line."""

import math

import numpy as np

from ruinkernels.core.model import Row
from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.allocation import tail_means
from ruinkernels.models.company.lattice.figures import (
    TERM_ACCURACY,
    mean_loss,
    mean_of,
    spread_of,
)
from ruinkernels.models.company.lattice.refining import Estimate
from ruinkernels.models.company.needs import LATTICE, is_solvable
from ruinkernels.models.company.problem import TOLERANCE, Company
from ruinkernels.numerics.piecewise import IDENTITY, Piecewise
from ruinkernels.reinsurance.programme import Layer, QuotaShare, StopLoss

PROFIT_ACCURACY = 0.01  # of the tolerance, for the mean loss: the profit is a small part of it
MOST_ERROR = 10 * TOLERANCE  # a figure in the cube has no band, so a less sure one is left out
TREATY_FIGURES = (
    "premium",
    "expected_recovery",
    "recovery_sd",
    "chance_of_recovery",
    "chance_of_exhaustion",
    "expected_reinstatement_premium",
    "expected_cost",
)


def _first_year(p: Company) -> Company:
    return p.over(np.ones(1, dtype=int))


def _verdict(misses: list[str]) -> Row:
    reason = misses and f"{', '.join(misses)} could not be found to the tolerance"
    return {"status": "imprecise" if misses else "ok", "reason": reason or ""}


def _unmet_need(p: Company) -> Row:
    what = next(need.what for need in LATTICE if not need.holds(p))
    return {"status": "not_applicable", "reason": f"needs {what}"}


def expected_profit(p: Company) -> Array:
    """Return year 1's income less its mean net loss."""
    p = _first_year(p)
    has_stop_loss = any(isinstance(t, StopLoss) for t in p.programme.treaties.values())
    if has_stop_loss and not is_solvable(p):
        return np.array(np.nan)
    loss, error = mean_loss(p.renewal(0).year(p.stress), PROFIT_ACCURACY * TOLERANCE)
    profit = p.income(0) - loss
    return np.where(error <= MOST_ERROR * (abs(profit) + PROFIT_ACCURACY * loss), profit, np.nan)


def expected_dividends(p: Company) -> Array:
    """Return the present value of the dividends, by `years` and `u`."""
    if p.dividend_barrier == math.inf:
        return np.zeros(p.shape)
    if not is_solvable(p):
        return np.full(p.shape, np.nan)
    found = p.solved(TOLERANCE / 2, pays=True)
    negligible = MOST_ERROR * TOLERANCE * (p.dividend_barrier + abs(p.income(0)))
    return np.where(found.meets(MOST_ERROR, negligible), np.maximum(found.value, 0), np.nan)


def _quota_share(p: Company, treaty: QuotaShare) -> list[float]:
    claims, share = p.renewal(0).gross_claims(treaty.line, p.stress), treaty.ceded
    mean, variance, _ = claims.cumulants(IDENTITY) if share else (0.0, 0.0, 0.0)
    premium = share * p.book.lines[treaty.line].gross_premium
    chance = claims.chance_above(0.0) if share else 0.0
    cost = premium * (1 - treaty.commission) - share * mean
    return [premium, share * mean, share * math.sqrt(variance), chance, 0.0, 0.0, cost]


def _excess_of_loss(p: Company, name: str, treaty: Layer | StopLoss, tolerance: float) -> Estimate:
    renewal, finer = p.renewal(0), TERM_ACCURACY * tolerance
    year, recovery = renewal.exposure(treaty, p.stress)
    premium = np.array(renewal.price(name))
    recovered = np.array(mean_of(year, Piecewise.of([recovery]), finer))
    ramps = treaty.reinstated if isinstance(treaty, Layer) else []
    reinstated = premium[0] * np.array(mean_of(year, Piecewise.of(ramps), finer))
    cost = (premium[0] + reinstated[0] - recovered[0], 0.0)  # its terms are judged, each by itself
    spread = np.transpose(spread_of(year, recovery, tolerance))
    value, error = np.transpose([premium, recovered, *spread, reinstated, cost])
    return Estimate(value, error)


def treaties(p: Company, tolerance: float, psi: float) -> list[Row]:
    """Return a row for each treaty: what it costs and recovers in year 1."""
    p, rows = _first_year(p), []
    for name, treaty in p.programme.treaties.items():
        if isinstance(treaty, QuotaShare):
            figures, verdict = _quota_share(p, treaty), _verdict([])
        elif isinstance(treaty, StopLoss) and not is_solvable(p):
            figures, verdict = [math.nan] * len(TREATY_FIGURES), _unmet_need(p)
        else:
            found = _excess_of_loss(p, name, treaty, tolerance)
            misses = np.array(TREATY_FIGURES)[~found.meets(tolerance)]
            figures, verdict = found.value.tolist(), _verdict([f"`{x}`" for x in misses])
        rows.append({"treaty": name, **dict(zip(TREATY_FIGURES, figures, strict=True)), **verdict})
    return rows


def by_line(p: Company, tolerance: float, psi: float) -> list[Row]:
    """Return each line's mean net loss over the worst share `psi` of years, less its income."""
    names = [*p.book.lines, *p.programme.on(None, StopLoss)]
    if p.years.max() > 1 or not is_solvable(p):
        late = {"status": "not_applicable", "reason": "needs `years` at 1"}
        verdict = late if p.years.max() > 1 else _unmet_need(p)
        return [{"line": name, "allocation": math.nan, **verdict} for name in names]
    renewal = p.renewal(0)
    incomes = np.array([renewal.income(name) for name in (*p.book.lines, None)])
    signs = np.append(np.ones(len(p.book.lines)), -1)  # the stop loss's mean is a recovery
    means, errors = tail_means(renewal.year(p.stress), psi, tolerance, signs * incomes)
    shares = signs * means - incomes
    allowed = tolerance * np.abs(shares[np.isfinite(shares)]).max(initial=0.0)
    return [
        {"line": name, "allocation": share, **_verdict(["`allocation`"] * bool(error > allowed))}
        for name, share, error in zip(names, shares.tolist(), errors, strict=False)
    ]
