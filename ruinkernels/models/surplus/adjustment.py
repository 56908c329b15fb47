"""The adjustment coefficient, and the loading that it implies."""

import math
from functools import lru_cache

from ruinkernels.checks import ParameterError, finite, positive
from ruinkernels.laws import Exponential, Law
from ruinkernels.numerics.roots import increasing_root


@lru_cache(maxsize=4096)
def adjustment_coefficient(law: Law, rho: float) -> float:
    """R, the positive root of (M(r) - 1) / r = (1 + rho) E[X]; NaN where there is none.

    There is none for a heavy tail, for a loading of zero or less, or where M ends, still finite,
    before the root (an inverse Gaussian with a high loading).
    """
    if not (law.light_tailed and 0 < rho < math.inf):
        return math.nan
    if isinstance(law, Exponential):
        return law.rate * rho / (1 + rho)
    m1, m2 = law.m1, law.moment(2)
    ceiling = 2 * rho * m1 / m2
    if rho < 1e-6 and ceiling < 1e-6 * law.mgf_limit:
        # The equation cancels here, and its Taylor series does not.
        curvature = ceiling * law.moment(3) / (3 * m2)
        if curvature < 1e-5:
            return 2 * ceiling / (1 + math.sqrt(1 + 4 * curvature))
    start = min(ceiling, 1 / law.typical)
    return increasing_root(lambda r: law.mgf_excess(r) / m1 - 1 - rho, start, law.mgf_limit)


def lundberg_loading(law: Law, u: float, psi: float) -> float:
    """The loading at which Lundberg's bound exp(-R u) equals `psi`."""
    if not 0 < finite("psi", psi) < 1:
        raise ParameterError("psi", f"is {psi:g}", "give a probability between 0 and 1")
    excess = law.mgf_excess(-math.log(psi) / positive("u", u))
    if math.isinf(excess):
        cause = "is too small: the claims' generating function is infinite at -log(psi) / u"
        raise ParameterError("u", cause, "use more capital, a larger psi or a light-tailed law")
    return excess / law.m1 - 1
