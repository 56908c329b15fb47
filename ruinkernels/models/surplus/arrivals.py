"""The Laplace transform k(s) = E[exp(-s W)] of an inter-arrival time W, for renewal arrivals.

A claim and the time W before it change the loss by X - c W, so the adjustment coefficient R solves

    M(R) k(c R) = 1.
"""

import math

import numpy as np
from scipy import special

from ruinkernels.core.identity import cached_by_key
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Exponential, Gamma, Law, Weibull
from ruinkernels.laws.tail_mesh import tail_mesh
from ruinkernels.numerics.quadrature import log_integrals
from ruinkernels.numerics.roots import increasing_root

CANCELS = 0.05  # below this, k as 1 less an integral of the tail loses digits
TIE = 1e-12  # relative: amounts that differ by less are equal but for rounding
ROOT_ROUNDING = 32 * EPSILON  # of each side of the equation for R


def poisson_rate(waits: Law) -> float | None:
    """Return the Poisson rate if these inter-arrival times are exponential, and else None."""
    if isinstance(waits, Exponential):
        return waits.rate
    if isinstance(waits, Gamma | Weibull) and waits.shape == 1:
        return 1 / waits.m1
    return None


def relative_variance(law: Law) -> float:
    """Return the variance over the squared mean."""
    if law.is_discrete:
        sizes, shares = law.atoms
        return float(shares @ (sizes / law.m1 - 1) ** 2)
    return max(law.moment(2) / law.m1**2 - 1, 0.0)


def _uses_density(waits: Law, by_tail: float) -> bool:
    return by_tail < CANCELS and waits.has_density and not waits.has_atoms


def _log_density_integral(waits: Law, s: float, power: int) -> float:
    """Return log E[W^power exp(-s W)] from the density, on the mesh of the tail."""
    edges, untilted = tail_mesh(waits, -s).edges, tail_mesh(waits).edges
    edges = np.append(edges, untilted[untilted > edges[-1]])  # for a large s, it lies out there

    def log_integrand(w: Array, rows: Array) -> Array:
        return waits.log_density(w) - s * w + power * np.log(w)

    rows = np.zeros(len(edges) - 1, dtype=int)
    return float(log_integrals(log_integrand, edges[:-1], edges[1:], rows)[0])


def _laplace_by_tail(waits: Law, s: float) -> float:
    """Return k(s) - 1, from an integral of the tail."""
    return -s * math.exp(tail_mesh(waits, -s).log_integral())


def log_laplace(waits: Law, s: float) -> float:
    """Return log k(s), for s > 0."""
    if isinstance(waits, Gamma):
        return -waits.shape * math.log1p(s / waits.rate)
    if waits.is_discrete:
        sizes, shares = waits.atoms
        fall = float(shares @ np.expm1(-s * sizes))
        if 1 + fall > CANCELS:
            return math.log1p(fall)
        return float(special.logsumexp(-s * sizes, b=shares))
    fall = _laplace_by_tail(waits, s)
    if _uses_density(waits, 1 + fall):
        return _log_density_integral(waits, s, power=0)
    return math.log1p(max(fall, EPSILON - 1))


def laplace_error(waits: Law, s: float) -> float:
    """Return the relative error of k(s), where it is more than the rounding of its logarithm."""
    if isinstance(waits, Gamma) or waits.is_discrete:
        return 0.0
    fall = _laplace_by_tail(waits, s)
    if _uses_density(waits, 1 + fall):
        return 100 * ROOT_ROUNDING + waits.tail_error
    return (ROOT_ROUNDING + tail_mesh(waits, -s).noise) * -fall / max(1 + fall, EPSILON)


def tilted_mean(waits: Law, s: float) -> float:
    """Return -k'(s) / k(s), the mean of W under the tilt exp(-s W)."""
    if waits.is_discrete:
        sizes, shares = waits.atoms
        weights = shares * np.exp(-s * (sizes - sizes[0]))
        return float(weights @ sizes / weights.sum())
    log_k = log_laplace(waits, s)
    if _uses_density(waits, math.exp(log_k)):
        return math.exp(_log_density_integral(waits, s, power=1) - log_k)
    mesh = tail_mesh(waits, -s)
    return (math.exp(mesh.log_integral()) - s * math.exp(mesh.log_integral(1))) / math.exp(log_k)


def log_mgf(claims: Law, r: float) -> float:
    """Return log M(r), also where M(r) itself overflows."""
    excess = claims.mgf_excess(r)
    if math.isinf(excess) and r < claims.mgf_limit:
        return float(claims.tilted_moments(r)[0])
    return math.log1p(r * excess)


def never_falls(claims: Law, waits: Law, premium: float) -> bool:
    """Return whether the shortest inter-arrival time earns the largest claim."""
    return claims.high <= premium * waits.low * (1 + TIE)


@cached_by_key
def renewal_root(claims: Law, waits: Law, rho: float) -> float:
    """Return the adjustment coefficient R at the loading rho, or NaN if there is none."""
    premium = (1 + rho) * claims.m1 / waits.m1
    if not (claims.light_tailed and 0 < rho < math.inf) or never_falls(claims, waits, premium):
        return math.nan

    def rise(r: float) -> float:
        if r == 0:
            return -rho
        return (log_mgf(claims, r) + log_laplace(waits, premium * r)) / (r * claims.m1)

    return increasing_root(rise, min(rho, 1) / claims.typical, claims.mgf_limit)


def loading_for_root(claims: Law, waits: Law, root: float) -> float:
    """Return the loading at which R is `root`, or NaN if W is 0 so often that none is enough."""
    if root == 0:
        return 0.0
    needed = log_mgf(claims, root)
    if (1 - float(waits.tail(0.0))) * math.exp(min(needed, 700)) >= 1:
        return math.nan

    def surplus(s: float) -> float:
        return -log_laplace(waits, s) - needed if s else -needed

    return increasing_root(surplus, needed / waits.m1, math.inf) * waits.m1 / (root * claims.m1) - 1
