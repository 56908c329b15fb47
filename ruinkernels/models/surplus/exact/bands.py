"""Error bands: which estimates to trust, what neighbours imply, and the narrowest of several
routes."""

from collections.abc import Sequence

import numpy as np

from ruinkernels.core.method import is_served
from ruinkernels.core.routes import Bounds, Route, Solution
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.surplus.problem import Surplus

UNRESOLVED = 0.2  # an error estimate above this share of the value is itself not to be trusted
# A band below this is kept whatever its share. It lies just above `galerkin.error.FLUSHED`, which
# is all the error there is where psi comes out as 0.
VANISHING = 1e-110
ROUNDING = 1e-10  # relative; no other route mends an error that is smaller


def is_trusted(found: Solution) -> Array:
    psi, error = found
    return np.asarray((error <= UNRESOLVED * psi) | (np.abs(psi) + error < VANISHING))


def band_of(found: Solution) -> Bounds:
    """Return the lower and upper limits of psi, which are 0 and 1 where it is unresolved."""
    (psi, error), trusted = found, is_trusted(found)
    lower = np.where(trusted, psi - error - SMALLEST, 0.0)
    upper = np.where(trusted, np.abs(psi) + error + SMALLEST, 1.0)
    return Bounds(psi, lower, upper)


def tighten(s: Surplus, band: Bounds) -> Bounds:
    """Narrow each band by its neighbours', since psi falls in u and rises with the horizon.

    With a deficit it need not fall in u, so each u goes by itself.
    """
    order = np.ix_(np.argsort(s.horizons), np.argsort(s.u))
    least, most = band.lower[order], band.upper[order]
    if not s.minds_deficit:  # a lower limit holds for less capital, and an upper one for more
        least = np.maximum.accumulate(least[:, ::-1], axis=1)[:, ::-1]
        most = np.minimum.accumulate(most, axis=1)
    # A lower limit holds for more time, and an upper one for less.
    least = np.maximum.accumulate(least, axis=0)
    most = np.minimum.accumulate(most[::-1], axis=0)[::-1]
    lower, upper = np.empty_like(band.lower), np.empty_like(band.upper)
    # Limits that cross are swapped, so that the band spans their disagreement.
    lower[order], upper[order] = np.minimum(least, most), np.maximum(least, most)
    return Bounds(band.psi, lower, upper)


def _narrower(held: Solution, new: Solution) -> Solution:
    """Return the narrower band in each cell. Two that do not meet give one that spans both."""
    old_trusted, new_trusted = is_trusted(held), is_trusted(new)
    take = np.where(old_trusted == new_trusted, new.error <= held.error, new_trusted)
    psi, error = np.where(take, new, held)
    gap, both = np.abs(new.psi - held.psi), held.error + new.error
    return Solution(psi, np.where(old_trusted & new_trusted & (gap > both), gap + both, error))


def narrowest(routes: Sequence[Route[Surplus, Solution]], s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, trying the routes in turn. A route gets the horizons that meet
    its needs, and only the rows and columns in which a cell still misses the tolerance."""
    shape = len(s.horizons), len(s.u)
    found = Solution(np.zeros(shape), np.full(shape, np.inf))
    for route in routes:
        if not is_served(s, route.needs, route.supports):
            continue
        wanted = ~(found.error <= max(tolerance, ROUNDING, route.worth_beyond) * found.psi)
        for need in route.needs:
            wanted &= np.broadcast_to(need.holds(s), s.shape).reshape(shape)
        if not wanted.any():
            continue
        rows, columns = wanted.any(axis=1), wanted.any(axis=0)
        answer = route.solve(s.at(s.horizons[rows], s.u[columns]), tolerance)
        if answer is not None:
            part = np.ix_(rows, columns)
            held = Solution(found.psi[part], found.error[part])
            found.psi[part], found.error[part] = _narrower(held, answer)
    return found
