"""`exact` for the life model: the recursion while it is cheap, then a lattice or a grid."""

import math
from dataclasses import replace

import numpy as np

from ruinkernels.core.cells import Cells, banded
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Bounds, Route, first_answer
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.life.grid import MAX_CELLS, GridPass, Rounding
from ruinkernels.models.life.model import LIFE, Portfolio
from ruinkernels.models.life.pruning import Pruner
from ruinkernels.models.life.rates import chernoff_rates
from ruinkernels.models.life.recursion import States, recurse

EXACT_THRESHOLD = 1e-19
GRID_THRESHOLD = 1e-8  # for each unit of the step: pruning need only be small beside the band
GRID_WORK, MAX_WORK = 1.2e10, 1.6e11  # multiplications in one pass
FINEST_STEP = 2e-5
ROUNDING = 2e-12


def _by_year(known: list[float], found: GridPass, years: int) -> Array:
    """psi by year; NaN past the last year reached."""
    ruin = known + found.ruin
    return np.cumsum(ruin + [math.nan] * (years - len(ruin)))


def _on_grid(
    pruner: Pruner, known: list[float], states: States, pilot: GridPass
) -> tuple[Array, Array, Array]:
    """An estimate and two bounds, on as fine a grid as the budget allows."""
    years = len(pruner.p.q)
    refinement = min(2 * GRID_WORK / max(pilot.work, 1), MAX_CELLS / 4 / max(pilot.most_cells, 1))
    step = max(pilot.step / max(refinement, 1), FINEST_STEP)
    scale = np.fmin(np.maximum(_by_year(known, pilot, years), 1e-6 * pruner.scale), pruner.scale)
    scale = np.maximum.accumulate(scale)

    def solve(step: float, rounding: Rounding) -> tuple[Array, Array]:
        own = replace(pruner, scale=scale, threshold=GRID_THRESHOLD * step, lost=0.0)
        return _by_year(
            known, GridPass(own, step, rounding, MAX_WORK).run(states), years
        ), own.lost * scale

    (lower, _), (upper, lost) = solve(step, "down"), solve(step, "up")
    fine, coarse = solve(2 * step, "split")[0], solve(4 * step, "split")[0]
    # The split's error is of second order in the step.
    return np.where(coarse > 0, fine * np.cbrt(fine / coarse), fine), lower, upper + lost


def _pruner(p: Portfolio) -> Pruner:
    """Errors are relative to Chernoff's bound for the next of the years that are asked for."""
    bound, wanted = _chernoff_bound(p), np.sort(p.years) - 1
    scale = np.maximum(bound[wanted[np.searchsorted(wanted, np.arange(len(bound)))]], SMALLEST)
    return Pruner(p, chernoff_rates(p, p.u.item()), scale, EXACT_THRESHOLD)


def _chernoff_bound(p: Portfolio) -> Array:
    return np.minimum(np.cumsum(np.exp(chernoff_rates(p, p.u.item()).log_bounds)), 1)


def _solve_on_lattice(p: Portfolio, tolerance: float) -> Bounds | None:
    pruner, start = _pruner(p), States(0, np.array([p.lives]), np.zeros(1), np.ones(1))
    lattice = GridPass(pruner, p.premium, "exact", MAX_WORK).run(start)
    if len(lattice.ruin) < len(p.q):
        return None
    psi = np.cumsum(lattice.ruin)
    return Bounds(psi, psi, psi + pruner.lost * pruner.scale)


def _solve_by_recursion(p: Portfolio, tolerance: float) -> Bounds:
    pruner = _pruner(p)
    ruin, states = recurse(pruner)
    lost = pruner.lost * pruner.scale
    if len(ruin) == len(p.q):
        return Bounds(np.cumsum(ruin), np.cumsum(ruin), np.cumsum(ruin) + lost)
    rough = 0.1 * max(1.0, math.sqrt(p.lives) / 25)
    pilot = GridPass(
        replace(pruner, threshold=GRID_THRESHOLD * rough), rough, "split", MAX_WORK / 2
    ).run(states)
    psi, lower, upper = _on_grid(pruner, ruin[:-1], states, pilot)
    for values in (psi, lower, upper):
        values[: len(ruin)] = np.cumsum(ruin)
    return Bounds(psi, lower, upper + lost)


NO_INTEREST = Need[Portfolio]("no interest", lambda p: p.interest == 0)
SEVERAL_YEARS = Need[Portfolio]("several years", lambda p: len(p.q) > 1)
# Each gives psi for every year up to the last that is asked for.
ROUTES: list[Route[Portfolio, Bounds]] = [
    Route("a lattice of premiums", _solve_on_lattice, (NO_INTEREST, SEVERAL_YEARS)),
    Route("the binomial recursion, then a grid", _solve_by_recursion),
]


def _cost(p: Portfolio) -> float:
    return 5e-3 + min(1e-5 * len(p.q) ** 3 * math.sqrt(p.lives), 15) * (1 if p.interest else 0.2)


@LIFE.method("exact", inner=("years",), joint=("years",), cost=_cost)
def exact(p: Portfolio, tolerance: float) -> Cells:
    """The binomial recursion, a lattice without interest, or else a grid with two-sided bounds."""
    rates, bound = chernoff_rates(p, p.u.item()), _chernoff_bound(p)
    psi, lower, upper, _ = first_answer(ROUTES, p, tolerance)
    # Where the budget ran out, the years before and Chernoff's bound are all that is known.
    lower = np.fmax.accumulate(lower) * (1 - ROUNDING)
    upper = np.fmin(upper * (1 + ROUNDING), bound * (1 + 1e-6)) + SMALLEST
    psi = np.where(np.isnan(psi), np.sqrt(lower) * np.sqrt(upper), psi)
    upper[np.maximum.accumulate(rates.log_bounds) == -np.inf] = 0
    index = p.years[:, None] - 1
    return banded(
        psi[index],
        np.minimum(lower, upper)[index],
        upper[index],
        tolerance,
        "only bounds from a grid are within reach",
    )
