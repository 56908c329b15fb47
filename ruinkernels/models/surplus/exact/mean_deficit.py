"""The mean deficit given ruin: y + E[(D - y)+] / P(D > y), for the deficit D and the axis y.

The routes for a deficit give both, from the same equation with another penalty.
"""

import math
from dataclasses import replace

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.bands import is_trusted
from ruinkernels.models.surplus.exact.method import NEEDS, by_horizon
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.problem import Surplus

WIDEST = 1e-4  # the relative error of an `ok` mean
FINEST = 1e-6  # the tolerance of its two solves, unless a looser one is asked for

# These reasons never enter a cube, so they are not declared with `remark`.
UNRESOLVED = "is not resolved, as where ruin is too rare"
ROUGH = "has fewer than four sure digits"


def _is_infinite(s: Surplus) -> Array:
    """Return, by horizon, whether the mean deficit is infinite.

    In ultimate ruin without interest, the deficit has the tail of a ladder height.
    """
    like_a_height = not (s.delta or s.volatility) and s.rho >= 0 and math.isinf(s.law.moment(2))
    return np.asarray(math.isinf(s.law.m1) | (like_a_height & np.isinf(s.horizons)))[:, None]


def _excess(s: Surplus, tolerance: float) -> Solution:
    found = Solution(np.full(s.shape[2:], np.inf), np.zeros(s.shape[2:]))
    finite = ~_is_infinite(s)[:, 0]
    if finite.any():
        found.psi[finite], found.error[finite] = by_horizon(
            s.at(s.horizons[finite], s.u), tolerance
        )
    return found


@SURPLUS.capital_figure
def mean_deficit(s: Surplus, tolerance: float) -> Cells:
    """Return the mean deficit at one interest and premium. Ruin by creeping has a deficit of 0."""
    departures = {**s.departures, SURPLUS.axis("deficit"): s.deficit}
    weighed = replace(s, departures=departures, weighs_deficit=True)
    tolerance = max(tolerance, FINEST)
    cells = Cells(s.shape)
    with np.errstate(all="ignore"):
        chance, excess = by_horizon(s, tolerance), _excess(weighed, tolerance)
        means = s.deficit + excess.psi / chance.psi
        error = (excess.error + (means - s.deficit) * chance.error) / chance.psi
        is_narrow = (error <= max(WIDEST, tolerance) * means) | np.isinf(means)
    cells.data["mean_deficit"] = means
    for need in NEEDS:
        cells.mark(np.logical_not(need.holds(weighed)), Status.NOT_APPLICABLE, f"needs {need.what}")
    unknown = ~is_trusted(chance) | (chance.psi <= 0) | ~is_trusted(excess)
    cells.mark(unknown, Status.NOT_APPLICABLE, UNRESOLVED)
    cells.mark(~is_narrow, Status.IMPRECISE, ROUGH)
    return cells
