"""From values with errors to bands: which errors to trust, and what neighbours tell of a cell."""

import numpy as np

from ruinkernels.core.routes import Bounds, Solution
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.surplus.problem import Surplus

UNRESOLVED = 0.2  # an error estimate above this share of the value is itself not to be trusted
# A band below this is kept whatever its share. It lies just above `finite_error.FLUSHED`, which is
# all the error there is where psi comes out as 0.
VANISHING = 1e-110


def is_trusted(found: Solution) -> Array:
    psi, error = found
    return np.asarray((error <= UNRESOLVED * psi) | (np.abs(psi) + error < VANISHING))


def band_of(found: Solution) -> Bounds:
    """Lower and upper limits; where the value is unresolved, 0 and 1."""
    (psi, error), trusted = found, is_trusted(found)
    lower = np.where(trusted, psi - error - SMALLEST, 0.0)
    upper = np.where(trusted, np.abs(psi) + error + SMALLEST, 1.0)
    return Bounds(psi, lower, upper)


def tighten(s: Surplus, band: Bounds) -> Bounds:
    """psi falls in u and rises in the horizon, so each cell's band limits its neighbours'.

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
