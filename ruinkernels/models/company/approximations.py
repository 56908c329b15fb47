"""Approximations of one year's ruin probability from the moments of its net loss.

With w = (u + I) (1 + i) the funds, both start from the score z = (w - mean) / standard deviation.
The moments are the exact ones, net of all treaties, so the error is that of the shape alone.
"""

import numpy as np
from scipy import special

from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.figures import cumulants
from ruinkernels.models.company.model import COMPANY
from ruinkernels.models.company.needs import LATTICE
from ruinkernels.models.company.problem import TOLERANCE, Company

SECONDS = 0.1  # for the moments of a book with a tower


def _moments(p: Company) -> Array:
    return cumulants(p.renewal(0).year(p.stress), TOLERANCE).value


def _scores(p: Company) -> Array:
    mean, variance, _ = _moments(p)
    return (p.funds - mean) / np.sqrt(variance)


ONE_YEAR: Need[Company] = Need("`years` at 1", lambda p: p.years[:, None] == 1)
VARIANCE: Need[Company] = Need("a finite variance", lambda p: np.isfinite(_moments(p)[1]))
SKEWNESS: Need[Company] = Need("a finite third moment", lambda p: np.isfinite(_moments(p)[2]))


@COMPANY.method(
    "approximation", ONE_YEAR, *LATTICE, VARIANCE, inner=COMPANY.vector, cost=lambda p: SECONDS
)
def normal(p: Company) -> Array:
    """The normal law with the net loss's mean and variance."""
    return special.ndtr(-_scores(p))


@COMPANY.method(
    "approximation", ONE_YEAR, *LATTICE, SKEWNESS, inner=COMPANY.vector, cost=lambda p: SECONDS
)
def normal_power(p: Company) -> Array:
    """The normal power approximation, which also matches the net loss's skewness.

    With the skewness g, it takes z for y + g (y^2 - 1) / 6, where y is standard normal. A score
    past that parabola's turning point lies outside the law, and gets 0 or 1.
    """
    score, skewness = _scores(p), _moments(p)[2]
    shifted = score + skewness / 6
    discriminant = 1 + 2 * skewness * shifted / 3
    inside = special.ndtr(-2 * shifted / (1 + np.sqrt(discriminant)))
    return np.where(discriminant >= 0, inside, float(skewness > 0))
