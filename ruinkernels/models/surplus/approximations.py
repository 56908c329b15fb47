"""Closed-form approximations and bounds.

lam is the claim rate, c the premium and rho the loading. A claim has the tail S, the moments m_k
and the generating function M, and R is the adjustment coefficient. Without interest, the largest
loss ever is a geometric sum of ladder heights. Those have the tail G(u) = int_u^inf S / m1, and the
moments t1 = m2 / (2 m1) and t2 = m3 / (3 m1). Each method's decorator lists where it applies.
"""

import math

import numpy as np
from scipy import special

from ruinkernels.core.cells import Cells, Status, remark
from ruinkernels.core.method import Need, Option, formula_cost
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus import brownian
from ruinkernels.models.surplus.adjustment import lundberg_root
from ruinkernels.models.surplus.exact.renewal import ladder
from ruinkernels.models.surplus.model import AT_ONE_INTEREST, SURPLUS
from ruinkernels.models.surplus.needs import (
    CLASSICAL,
    COEFFICIENT,
    HEAVY_TAIL,
    LIGHT_TAIL,
    PROFITABLE,
    WAITS,
    finite_moment,
)
from ruinkernels.models.surplus.problem import Surplus

# Where a formula cancels, a series takes over. Each switch lies where both keep ten digits or so.
TINY_CORRECTION = 1e-6  # 1 - C, for Cramer's constant; the series errs by about its square
SHORT_FALL = 1e-4  # of log G over a stretch, below which Simpson's rule integrates S there
# A tail is a pure power if log(x^index S(x)) agrees at two remote sizes, in typical claims. The
# agreement leaves room for rounding in logarithms of several hundred times the index.
REMOTE_SIZES, POWER_AGREEMENT = np.array([1e60, 1e120]), 1e-9
EXPONENT_ACCURACY = 1e-11  # of the integral in `local_lundberg_bound`, and so of the bound
MOST_SUBINTERVALS = 200  # for that integral: a budget of time

BROWNIAN = ("perturbation",)
BOTH = (*BROWNIAN, "deficit")
ALL_THREE = (*BOTH, *WAITS)

NO_POWER_TAIL = remark("needs a tail that approaches a pure power")


def _ladder_moments(law: Law) -> tuple[float, float]:
    """Return t1 and t2, the first two moments of a ladder height."""
    return law.moment(2) / (2 * law.m1), law.moment(3) / (3 * law.m1)


def _cramer_constant(s: Surplus) -> Array:
    slopes = np.full(s.coefficients.shape, np.nan)  # M'(R)
    for index, r in np.ndenumerate(s.coefficients):
        if r > 0:
            log_mgf, mean, _ = s.law.tilted_moments(float(r))
            slopes[index] = np.exp(log_mgf) * mean
    constant = s.loadings * s.law.m1 / (slopes - (1 + s.loadings) * s.law.m1)
    # The denominator cancels at a tiny loading, where C = 1 - R m3 / (3 m2) + O(R^2).
    correction = s.coefficients * s.law.moment(3) / (3 * s.law.moment(2))
    return np.where(correction < TINY_CORRECTION, 1 - correction, constant)


def _renewal_constant(s: Surplus) -> Array:
    constants = np.full(s.coefficients.shape, np.nan)
    for (_, price), one in s.by_interest_and_price():
        if one.coefficients.item() < s.law.mgf_limit:
            constants[price] = ladder.cramer_constant(one.at(math.inf, 0.0))
    return constants


@SURPLUS.method(
    "approximation",
    *CLASSICAL,
    COEFFICIENT,
    Need("a finite M'(R)", lambda s: s.coefficients < s.law.mgf_limit),
    Need("no `deficit` beside `waiting_time`", lambda s: not (s.waits and s.deficit)),
    Need(  # on a lattice psi exp(R u) has no limit
        "claims or inter-arrival times that are not discrete",
        lambda s: not (s.law.is_discrete and s.interarrival_law.is_discrete),
    ),
    supports=ALL_THREE,
    inner=AT_ONE_INTEREST,
    cost=lambda s: 0.3 * len(s.prices) if s.waits else formula_cost(s),
)
def cramer_lundberg(s: Surplus) -> Array:
    """C exp(-R u) with C = rho m1 / (M'(R) - (1 + rho) m1); exact as u grows.

    For renewal arrivals C has no formula, and is solved for.
    """
    if s.waits:
        return _renewal_constant(s) * np.exp(-s.coefficients * s.u)
    constant = brownian.cramer_constant(s) if s.perturbation or s.deficit else _cramer_constant(s)
    return constant * np.exp(-s.coefficients * s.u)


@SURPLUS.method("bound", COEFFICIENT, supports=ALL_THREE, inner=AT_ONE_INTEREST)
def lundberg_bound(s: Surplus) -> Array:
    """exp(-R (u + y)), y the `deficit`; it also holds with interest and a finite horizon."""
    return np.exp(-s.coefficients * (s.u + s.deficit))


@SURPLUS.method("approximation", *CLASSICAL, finite_moment(2), inner=AT_ONE_INTEREST)
def renyi(s: Surplus) -> Array:
    """p exp(-2 p rho m1 u / m2) with p = 1 / (1 + rho).

    This is psi for exponential ladder heights of the right mean.
    """
    load = 1 / (1 + s.loadings)
    return load * np.exp(-load * s.loadings * 2 * s.law.m1 / s.law.moment(2) * s.u)


@SURPLUS.method(
    "approximation", *CLASSICAL, finite_moment(3), supports=BROWNIAN, inner=AT_ONE_INTEREST
)
def de_vylder(s: Surplus) -> Array:
    """psi of the exponential-claims model that has the same first three moments.

    exp(-q u / (m (1 + q))) / (1 + q), with m = m3 / (3 m2) and q = 2 m1 m3 rho / (3 m2^2).
    """
    if s.perturbation:
        return brownian.de_vylder(s)
    t1, t2 = _ladder_moments(s.law)
    mean = t2 / (2 * t1)
    loading = s.loadings * mean / t1
    return np.exp(-loading / (mean * (1 + loading)) * s.u) / (1 + loading)


@SURPLUS.method(
    "approximation", *CLASSICAL, finite_moment(3), supports=BROWNIAN, inner=AT_ONE_INTEREST
)
def beekman_bowers(s: Surplus) -> Array:
    """A gamma law fitted to two moments of the positive maximal loss.

    Q((1 + rho) / D, rho u / (t1 D)) / (1 + rho), with D = 1 + (4 m1 m3 / (3 m2^2) - 1) rho.
    """
    if s.perturbation:
        return brownian.beekman_bowers(s)
    t1, t2 = _ladder_moments(s.law)
    rho = s.loadings
    spread = 1 + (t2 / t1**2 - 1) * rho
    return special.gammaincc((1 + rho) / spread, rho / (t1 * spread) * s.u) / (1 + rho)


@SURPLUS.method("approximation", *CLASSICAL, finite_moment(3), inner=AT_ONE_INTEREST)
def de_vylder_grandell(s: Surplus) -> Array:
    """exp(-1 - (rho u - t1) / sqrt(t1^2 + rho t2)); t1 = m2 / (2 m1), t2 = m3 / (3 m1)."""
    t1, t2 = _ladder_moments(s.law)
    return np.exp(-1 - (s.loadings * s.u - t1) / np.sqrt(t1**2 + s.loadings * t2))


@SURPLUS.method("approximation", *CLASSICAL, finite_moment(3), inner=AT_ONE_INTEREST)
def lundberg_1964(s: Surplus) -> Array:
    """exp(-rho u / t1) (1 + (rho u - t1) rho t2 / (2 t1^3)); it can be negative.

    t1 = m2 / (2 m1) and t2 = m3 / (3 m1). It is an expansion for a small loading.
    """
    t1, t2 = _ladder_moments(s.law)
    level = s.loadings / t1 * s.u
    return np.exp(-level) * (1 + (level - 1) * (s.loadings * t2 / (2 * t1**2)))


@SURPLUS.method("approximation", *CLASSICAL, HEAVY_TAIL, supports=ALL_THREE, inner=AT_ONE_INTEREST)
def embrechts_veraverbeke(s: Surplus) -> Array:
    """G(u + y) / rho with G the ladder height's tail; exact as u grows, but slowly."""
    return s.law.integrated_tail(s.u + s.deficit) / (s.law.m1 * s.loadings)


def _tail_between(law: Law, u: Array, gain: Array) -> Array:
    """Return the integral of S from u to u + gain."""
    near, far = law.log_integrated_tail(u), law.log_integrated_tail(u + gain)
    difference = np.exp(near) * -np.expm1(far - near)
    # Over a short stretch the difference of integrals cancels, and Simpson's rule is exact.
    simpson = gain * (law.tail(u) + 4 * law.tail(u + gain / 2) + law.tail(u + gain)) / 6
    return np.where(near - far > SHORT_FALL, difference, simpson)


def _power_between(law: Law, u: Array, gain: Array) -> Array | None:
    """Return that integral for the power K x^-index that S approaches, or None if there is none."""
    index = law.tail_index
    remote = law.typical * REMOTE_SIZES
    log_constant, farther = law.log_tail(remote) + index * np.log(remote)
    if not abs(farther - log_constant) < POWER_AGREEMENT:
        return None
    from_u = np.exp(log_constant + (1 - index) * np.log(u)) / (index - 1)
    return from_u * -np.expm1((1 - index) * np.log1p(gain / u))


@SURPLUS.method(
    "approximation",
    *PROFITABLE,
    HEAVY_TAIL,
    supports=ALL_THREE,
    inner=AT_ONE_INTEREST,
    options=(Option("tail", ("integrated", "power")),),
)
def asmussen_kluppelberg(s: Surplus, tail: str) -> Array | Cells:
    """(G(u) - G(u + (c - lam m1) T)) / rho, for a large u and any horizon T.

    G is the ladder height's tail. One large claim causes the ruin, while the surplus follows its
    mean. `tail: power` replaces G by the pure power that it approaches. A deficit adds to u.
    """
    law = s.law
    gain = s.loadings * s.claim_rate * law.m1 * s.horizons[:, None]
    integrate = _tail_between if tail == "integrated" else _power_between
    between = integrate(law, s.u + s.deficit, gain)
    if between is None:
        cells = Cells(())
        cells.mark(True, Status.NOT_APPLICABLE, NO_POWER_TAIL)
        return cells
    return between / (law.m1 * s.loadings)


def _local_exponent(law: Law, income: float, a: float) -> float:
    """Return the largest r with (M(r) - 1) / r + a r <= income; it is 0 below the mean claim."""
    if income <= law.m1:
        return 0.0
    root = lundberg_root(law, income / law.m1 - 1, a)
    return law.mgf_limit if math.isnan(root) else root


@SURPLUS.method(
    "bound", LIGHT_TAIL, supports=BOTH, inner=("horizon", "u"), cost=lambda s: 1e-3 * len(s.u)
)
def local_lundberg_bound(s: Surplus) -> Array:
    """exp(-I(u)), I the integral of the adjustment coefficient at each level's income.

    With R(x) that coefficient at the level x, and x(r) its inverse, integration by parts gives

        I(u) = int_0^u R(x) dx = R(0) u + int from R(0) to R(u) of (u - x(r)) dr.

    x(r) is explicit, so each u needs one root and not one for every level. A deficit y adds R(0) y.
    """
    from scipy.integrate import quad

    law, a = s.law, s.half_variance
    premium, growth, _ = s.scaled

    def distance_below(r: float, u: float) -> float:
        return max(u - (law.mgf_excess(r) + a * r - premium) / growth, 0.0)

    base = _local_exponent(law, premium, a)
    exponents = base * (s.u + s.deficit)
    if growth:
        for i, u in enumerate(s.u):
            area, *_ = quad(
                distance_below,
                base,
                _local_exponent(law, premium + growth * u, a),
                args=(u,),
                epsabs=EXPONENT_ACCURACY,
                epsrel=EXPONENT_ACCURACY,
                limit=MOST_SUBINTERVALS,
                full_output=1,  # which silences its warnings
            )
            exponents[i] += area
    return np.exp(-exponents)
