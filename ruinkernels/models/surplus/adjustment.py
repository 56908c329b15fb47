"""The adjustment coefficient, and the loading that it implies."""

import math

from ruinkernels.core.identity import cached_by_key
from ruinkernels.laws import Exponential, Law
from ruinkernels.numerics.roots import increasing_root
from ruinkernels.validation import ParameterError, finite, non_negative, positive

# Lundberg's equation loses as many digits as the loading has zeros, so below this a series is used,
TINY_LOADING = 1e-6
# provided that R is this small a share of the point where M ends,
TINY_SHARE_OF_LIMIT = 1e-6
# and that the series' second term is this small beside its first. The error is about its square.
TINY_CURVATURE = 1e-5


def adjustment_coefficient(
    law: Law, rho: float, *, perturbation: float = 0.0, claim_rate: float = 1.0
) -> float:
    """Return R, the positive root of (M(r) - 1) / r + a r = (1 + rho) E[X], or NaN if there is
    none.

    Here a = perturbation^2 / (2 claim_rate).
    There is none for a heavy tail, for a loading of zero or less, or where M ends, still finite,
    before the root (an inverse Gaussian with a high loading).

    Parameters
    ----------
    law : Law
        The law of a claim X, whose moment generating function is M.
    rho : float
        The safety loading.
    perturbation : float
        The volatility of a Brownian term in the surplus, which lowers R.
    claim_rate : float
        Claims per unit of time. It matters only with `perturbation`.

    Returns
    -------
    float
        R, per unit of money. Lundberg's inequality says that psi(u) <= exp(-R u).

    Examples
    --------
    >>> import ruinkernels as rk
    >>> round(rk.adjustment_coefficient(rk.Exponential(1), rho=0.25), 6)
    0.2
    >>> rk.adjustment_coefficient(rk.Lognormal(0, 1), rho=0.25)
    nan
    """
    variance = non_negative("perturbation", perturbation) ** 2
    return lundberg_root(law, rho, variance / (2 * positive("claim_rate", claim_rate)))


@cached_by_key
def lundberg_root(law: Law, rho: float, a: float) -> float:
    if not (law.light_tailed and 0 < rho < math.inf):
        return math.nan
    if isinstance(law, Exponential) and not a:
        return law.rate * rho / (1 + rho)
    m1, m2 = law.m1, law.moment(2) + 2 * a
    # Taylor's series of the equation is r + r^2 m3 / (3 m2) + ... = ceiling, so R lies below that.
    ceiling = 2 * rho * m1 / m2
    if rho < TINY_LOADING and ceiling < TINY_SHARE_OF_LIMIT * law.mgf_limit:
        curvature = ceiling * law.moment(3) / (3 * m2)
        if curvature < TINY_CURVATURE:
            return 2 * ceiling / (1 + math.sqrt(1 + 4 * curvature))
    start = min(ceiling, 1 / law.typical)
    return increasing_root(
        lambda r: (law.mgf_excess(r) + a * r) / m1 - 1 - rho, start, law.mgf_limit
    )


def lundberg_loading(law: Law, u: float, psi: float) -> float:
    """Return the loading at which Lundberg's bound exp(-R u) equals `psi`.

    That is rho = (M(R) - 1) / (R E[X]) - 1 at R = -log(psi) / u. The bound lies above the ruin
    probability, so this loading is enough to keep ruin below `psi`, and a smaller one may be too.

    Parameters
    ----------
    law : Law
        The law of a claim X, whose moment generating function is M.
    u : float
        The initial capital, above 0.
    psi : float
        The ruin probability to stay below, between 0 and 1.

    Returns
    -------
    float
        The safety loading rho.

    Raises
    ------
    ParameterError
        If `u` or `psi` is out of range, or M(R) is infinite, as it is for every heavy tail.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> round(rk.lundberg_loading(rk.Exponential(1), u=50, psi=0.01), 4)
    0.1014
    """
    if not 0 < finite("psi", psi) < 1:
        raise ParameterError("psi", f"is {psi:g}", "give a probability between 0 and 1")
    excess = law.mgf_excess(-math.log(psi) / positive("u", u))
    if math.isinf(excess):
        cause = "is too small: the claims' generating function is infinite at -log(psi) / u"
        raise ParameterError("u", cause, "use more capital, a larger psi or a light-tailed law")
    return excess / law.m1 - 1
