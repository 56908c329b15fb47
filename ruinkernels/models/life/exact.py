"""`exact` for the life model: the recursion while it is cheap, then a lattice or a grid.

psi within k years is the sum of the chances of first insolvency in years 1 to k.

1. Without interest, and for several years, try one pass over a lattice of premiums.
2. Otherwise follow the histories of deaths for as many years as the budget allows.
3. Hand the states that are left to a grid: a coarse pilot pass, then a pass rounded down and one
   rounded up for the band, then two split passes for the value.

Pruning only loses mass, so its allowance is added to the upper end of the band.
"""

import math
from dataclasses import replace

import numpy as np

from ruinkernels.core.cells import Cells, banded, remark
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Bounds, Route, Solution, first_answer
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.life.grid import MAX_NODES, GridPass, Rounding
from ruinkernels.models.life.model import LIFE, Portfolio
from ruinkernels.models.life.pruning import Pruner
from ruinkernels.models.life.rates import chernoff_rates
from ruinkernels.models.life.recursion import States, recurse

# A state that contributes less is dropped (see `pruning`). Lower is slower; higher widens the band.
EXACT_THRESHOLD = 1e-19  # ten million such states add up to less than `ROUNDING`
GRID_THRESHOLD = 1e-8  # times the step: pruning need only be small beside the band
# Where rounding leaves a wide band, pruning may lose this share of it: for its ends, and for psi.
SHARE_FOR_ENDS, SHARE_FOR_VALUE = 0.04, 0.004
WIDEST_BAND = 0.1  # relative; a wider one earns no further pruning
LEAST_SCALE = 1e-6  # of Chernoff's bound: a pilot's value is not followed below this
# Budgets of time, in multiplications for one pass: what a grid aims at, and where a pass gives up.
GRID_WORK = 1.35e10
MAX_WORK = 1.6e11
NODE_HEADROOM = 2.5  # a grid aims this many times below `MAX_NODES`, as the pilot only predicts it
MOST_REFINEMENT = 5000  # of the pilot's step; a small task stops here and leaves its budget unspent
# From such a tolerance on, a try with this share of the budgets comes first.
LOOSE_TOLERANCE, QUICK_SHARE = 1e-4, 1 / 32
# The pilot's step, in benefits. Past this many lives it grows as the spread of the losses does.
PILOT_STEP = 0.1
PILOT_LIVES = 625
# Relative allowances for floating point: in sums of positive masses, and in Chernoff's bound.
ROUNDING = 2e-12
# Rounding q moves psi by up to that rounding times the deaths beyond their mean, which are at most
# some 20 sqrt(lives) before psi underflows.
ROUNDING_OF_Q = 64 * EPSILON
BOUND_ROUNDING = 1e-6

ONLY_BOUNDS = remark("the work limit allows only bounds from a grid")


def _by_year(known: list[float], found: GridPass, years: int) -> Array:
    """Add up the chances of first insolvency to psi by year; NaN past the last year reached."""
    ruin = known + found.ruin
    return np.cumsum(ruin + [math.nan] * (years - len(ruin)))


def _pilot(pruner: Pruner, states: States) -> GridPass:
    """Run a coarse pass, to learn the size of psi and the cost of a grid."""
    step = PILOT_STEP * max(1.0, math.sqrt(pruner.p.lives) / math.sqrt(PILOT_LIVES))
    own = replace(pruner, threshold=GRID_THRESHOLD * step, lost=0.0)
    return GridPass(own, step, "split", budget=MAX_WORK / 2).run(states)


def _affordable_step(pilot: GridPass, share_of_budget: float) -> float:
    """Return the finest step that the budgets allow. Work and nodes both grow as 1 / step."""
    by_time = GRID_WORK / max(pilot.work, 1)
    by_memory = MAX_NODES / NODE_HEADROOM / max(pilot.most_nodes, 1)
    return pilot.step / max(share_of_budget * min(by_time, by_memory, MOST_REFINEMENT), 1)


def _for_next_wanted(p: Portfolio, by_year: Array) -> Array:
    """Give each year the value of the first year from it on that is asked for."""
    wanted = np.sort(p.years) - 1
    return by_year[wanted[np.searchsorted(wanted, np.arange(len(by_year)))]]


def _expected_band(pilot: GridPass, known: list[float], step: float) -> Array:
    """Predict the band's width by year.

    A year's rounding moves log psi by the tilt times a step.
    """
    tilts = pilot.pruner.rates.tilts[len(known) :][: len(pilot.ruin)]
    shares = np.minimum(tilts * step * np.arange(1, len(tilts) + 1), WIDEST_BAND)
    widths = np.zeros(len(pilot.pruner.p.q))
    widths[len(known) :][: len(shares)] = shares * pilot.ruin
    # Near certain insolvency a band narrows again. But a pruner's scale must rise by year, so the
    # last year's limit holds for all.
    survival = 1 - sum(known + pilot.ruin) - pilot.pruner.lost * pilot.pruner.scale[-1]
    return np.minimum(np.cumsum(widths), WIDEST_BAND * survival)


def _on_grid(pruner: Pruner, known: list[float], states: States, share_of_budget: float) -> Bounds:
    """Return psi and its bounds by year, on as fine a grid as the budget allows.

    `known` holds the chances of first insolvency in the years before that of `states`.
    """
    years = len(pruner.p.q)
    pilot = _pilot(pruner, states)
    step = _affordable_step(pilot, share_of_budget)
    # Chernoff's bound may be far above psi, so pruning is now measured against the pilot's value.
    rough_psi = np.maximum(_by_year(known, pilot, years), LEAST_SCALE * pruner.scale)
    psi_scale = np.maximum.accumulate(np.fmin(_for_next_wanted(pruner.p, rough_psi), pruner.scale))
    band = _for_next_wanted(pruner.p, _expected_band(pilot, known, step))
    cuts = max(pilot.pruner.lost / pilot.pruner.threshold, 1)  # each loses about the threshold

    def solve(step: float, rounding: Rounding) -> Solution:
        """Return psi by year from one pass, with the error of pruning alone."""
        threshold = GRID_THRESHOLD * step
        share = SHARE_FOR_VALUE if rounding == "split" else SHARE_FOR_ENDS
        scale = np.maximum(psi_scale, share * band / (cuts * threshold))
        own = replace(pruner, scale=scale, threshold=threshold, lost=0.0)
        found = GridPass(own, step, rounding, budget=MAX_WORK).run(states)
        return Solution(_by_year(known, found, years), own.lost * scale)

    down, up = solve(step, "down"), solve(step, "up")
    fine, coarse = solve(2 * step, "split").psi, solve(4 * step, "split").psi
    # The split's error is of second order in the step, so log psi is extrapolated to a step of 0.
    psi = np.where(coarse > 0, fine * np.cbrt(fine / coarse), fine)
    return Bounds(psi, lower=down.psi, upper=up.psi + up.error)


def _pruner(p: Portfolio) -> Pruner:
    """Return a pruner whose errors are relative to Chernoff's bound for the next year asked for."""
    scale = np.maximum(_for_next_wanted(p, _chernoff_bound(p)), SMALLEST)
    return Pruner(p, chernoff_rates(p, p.u.item()), scale, EXACT_THRESHOLD)


def _chernoff_bound(p: Portfolio) -> Array:
    """Return the sum of the yearly Chernoff bounds, which bounds psi, by year."""
    return np.minimum(np.cumsum(np.exp(chernoff_rates(p, p.u.item()).log_bounds)), 1)


def _solve_on_lattice(p: Portfolio, tolerance: float) -> Bounds | None:
    """Solve without interest on a lattice whose step is the premium; None if over budget."""
    pruner = _pruner(p)
    start = States.opening(p.lives)
    lattice = GridPass(pruner, step=p.premium, rounding="exact", budget=MAX_WORK).run(start)
    if len(lattice.ruin) < len(p.q):
        return None
    psi = np.cumsum(lattice.ruin)
    return Bounds(psi, psi, psi + pruner.lost * pruner.scale)


def _solve_by_recursion(p: Portfolio, tolerance: float, share_of_budget: float = 1.0) -> Bounds:
    """Solve by the binomial recursion, and on a grid for the years that it cannot reach."""
    pruner = _pruner(p)
    ruin, states = recurse(pruner, share_of_budget)
    lost = pruner.lost * pruner.scale
    reached = np.cumsum(ruin)
    if len(ruin) == len(p.q):
        return Bounds(reached, reached, reached + lost)
    # The grid starts with the recursion's last year again, for which the recursion's value stands.
    grid = _on_grid(pruner, ruin[:-1], states, share_of_budget)
    for values in (grid.psi, grid.lower, grid.upper):
        values[: len(ruin)] = reached
    return Bounds(grid.psi, grid.lower, grid.upper + lost)


def _solve_quickly(p: Portfolio, tolerance: float) -> Bounds | None:
    """Solve with a small share of the budgets; None unless that meets a loose tolerance."""
    if tolerance < LOOSE_TOLERANCE:
        return None
    found = _solve_by_recursion(p, tolerance, QUICK_SHARE)
    is_narrow = found.upper - found.lower <= tolerance * found.psi
    return found if is_narrow[p.years - 1].all() else None


INTEREST = Need[Portfolio]("nonzero interest", lambda p: p.interest != 0)
NO_INTEREST = Need[Portfolio]("no interest", lambda p: p.interest == 0)
SEVERAL_YEARS = Need[Portfolio]("several years", lambda p: len(p.q) > 1)
# Each gives psi for every year up to the last that is asked for.
ROUTES: list[Route[Portfolio, Bounds]] = [
    Route(
        "recursion on a lattice whose step is the premium",
        _solve_on_lattice,
        (NO_INTEREST, SEVERAL_YEARS),
    ),
    Route("a coarse grid, if it meets a loose tolerance", _solve_quickly, (INTEREST,)),
    Route("the binomial recursion, then a grid of present values", _solve_by_recursion),
]


def _cost(p: Portfolio) -> float:
    """Estimate the seconds: a fixed part, and five budgeted passes, or one on a lattice."""
    return 5e-3 + min(4e-6 * len(p.q) ** 3 * math.sqrt(p.lives), 12) * (1 if p.interest else 0.25)


@LIFE.method(
    "exact", inner=("years",), joint=("years",), cost=_cost, revised=("interest", "interest")
)
def exact(p: Portfolio, tolerance: float) -> Cells:
    """The binomial recursion, a lattice without interest, or else a grid with two-sided bounds."""
    rates, bound = chernoff_rates(p, p.u.item()), _chernoff_bound(p)
    psi, lower, upper, _ = first_answer(ROUTES, p, tolerance)
    rounding = max(ROUNDING, ROUNDING_OF_Q * math.sqrt(p.lives))
    # Where the budget ran out, the years before and Chernoff's bound are all that is known.
    lower = np.fmax.accumulate(lower) * (1 - rounding)
    upper = np.fmin(upper * (1 + rounding), bound * (1 + BOUND_ROUNDING)) + SMALLEST
    psi = np.where(np.isnan(psi), np.sqrt(lower) * np.sqrt(upper), psi)
    upper[np.maximum.accumulate(rates.log_bounds) == -np.inf] = 0  # insolvency cannot happen yet
    index = p.years[:, None] - 1
    return banded(
        psi[index],
        np.minimum(lower, upper)[index],
        upper[index],
        tolerance,
        ONLY_BOUNDS,
    )
