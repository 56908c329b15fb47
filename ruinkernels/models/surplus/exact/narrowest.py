"""Takes a table of routes in turn, until each cell has a band that is narrow enough."""

from collections.abc import Sequence

import numpy as np

from ruinkernels.core.method import is_served
from ruinkernels.core.routes import Route, Solution
from ruinkernels.models.surplus.exact.limits import is_trusted
from ruinkernels.models.surplus.problem import Surplus

ROUNDING = 1e-10  # relative; no other route mends an error that is smaller


def _narrower(held: Solution, new: Solution) -> Solution:
    """Cell by cell. Two bands that do not meet give one that spans them."""
    old_trusted, new_trusted = is_trusted(held), is_trusted(new)
    take = np.where(old_trusted == new_trusted, new.error <= held.error, new_trusted)
    psi, error = np.where(take, new, held)
    gap, both = np.abs(new.psi - held.psi), held.error + new.error
    return Solution(psi, np.where(old_trusted & new_trusted & (gap > both), gap + both, error))


def narrowest(routes: Sequence[Route[Surplus, Solution]], s: Surplus, tolerance: float) -> Solution:
    """psi by horizon and u. A route gets the horizons that meet its needs, and only the rows and
    columns in which a cell still misses the tolerance."""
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
