"""Approximations and bounds for the life model.

In one year x = (u + n c)(1 + i) deaths can be paid, which is the share a = x / n of the lives.
Here n is the number of lives, c the premium and i the interest. The deaths are Binomial(n, q), and
the one-year formulas are for their chance of exceeding x. Those for several years rest on `rates`.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.life.model import LIFE, Portfolio
from ruinkernels.models.life.rates import chernoff_rates

ONE_YEAR = Need[Portfolio]("a single year", lambda p: (p.years == 1)[:, None])
UNCERTAIN = Need[Portfolio]("a death probability between 0 and 1", lambda p: 0 < p.q[0] < 1)


def _share(p: Portfolio) -> Array:
    """Return a, the share of the lives whose deaths can be paid."""
    return (p.u / p.lives + p.premium) * (1 + p.interest)


def _lattice_share(p: Portfolio) -> Array:
    """Return the least share of deaths that cannot be paid, (floor(x) + 1) / n."""
    return (p.affordable_deaths + 1) / p.lives


def _premium_share(p: Portfolio) -> Array:
    """Return b = c (1 + i), which is a without the opening reserve."""
    return np.array(p.premium * (1 + p.interest))


def _between(what: str, share: Callable[[Portfolio], Array]) -> Need[Portfolio]:
    what += " between the death probability and 1"
    return Need(what, lambda p: (p.q[0] < share(p)) & (share(p) < 1))


def _rate(a: Array, q: float) -> Array:
    """Return the rate function I(a) = a log(a / q) + (1 - a) log((1 - a) / (1 - q))."""
    return special.xlogy(a, a / q) + special.xlog1py(1 - a, (q - a) / (1 - q))


def _tilt(a: Array, q: float) -> Array:
    """Return h, the exponential tilt that turns the death probability q into a."""
    return special.logit(a) - special.logit(q)


def _blackwell_hodges(p: Portfolio, a: Array) -> Array:
    q, n = p.q[0], p.lives
    denominator = -np.expm1(-_tilt(a, q)) * np.sqrt(2 * math.pi * n * a * (1 - a))
    return np.exp(-n * _rate(a, q)) / denominator


@LIFE.method("approximation", ONE_YEAR, UNCERTAIN, inner=LIFE.vector)
def normal(p: Portfolio) -> Array:
    """1 - Phi((x - n q) / sqrt(n q (1 - q))); far too low in the tail."""
    q = p.q[0]
    return special.ndtr((q - _share(p)) * math.sqrt(p.lives / (q * (1 - q))))


@LIFE.method("bound", ONE_YEAR, UNCERTAIN, inner=LIFE.vector)
def chernoff(p: Portfolio) -> Array:
    """exp(-n I(a)), I(a) = a log(a / q) + (1 - a) log((1 - a) / (1 - q))."""
    bound = np.exp(-p.lives * _rate(np.clip(_share(p), p.q[0], 1), p.q[0]))
    return np.where(p.affordable_deaths >= p.lives, 0.0, bound)


@LIFE.method(
    "approximation",
    ONE_YEAR,
    UNCERTAIN,
    _between("an affordable share of deaths", _share),
    inner=LIFE.vector,
)
def blackwell_hodges(p: Portfolio) -> Array:
    """exp(-n I(a)) / ((1 - exp(-h)) sqrt(2 pi n a (1 - a))), h = logit a - logit q."""
    return _blackwell_hodges(p, _share(p))


@LIFE.method(
    "approximation",
    ONE_YEAR,
    UNCERTAIN,
    _between("a least unaffordable share of deaths", _lattice_share),
    inner=LIFE.vector,
)
def blackwell_hodges_lattice(p: Portfolio) -> Array:
    """`blackwell_hodges` at the first whole number of deaths that cannot be paid."""
    return _blackwell_hodges(p, _lattice_share(p))


@LIFE.method(
    "approximation",
    ONE_YEAR,
    UNCERTAIN,
    _between("a premium plus interest", _premium_share),
    inner=LIFE.vector,
)
def petrov(p: Portfolio) -> Array:
    """`blackwell_hodges` at b = c (1 + i), corrected for the opening reserve.

    The factor is exp(-h s - s^2 / (2 n b (1 - b))), with s = u (1 + i).
    """
    b = _premium_share(p)
    s = p.u * (1 + p.interest)
    factor = np.exp(-_tilt(b, p.q[0]) * s - s**2 / (2 * p.lives * b * (1 - b)))
    return _blackwell_hodges(p, b) * factor


def _yearly_bounds(p: Portfolio) -> Array:
    return np.exp(chernoff_rates(p, p.u.item()).log_bounds)


@LIFE.method("approximation", inner=("years",), joint=("years",), cost=lambda p: 5e-3)
def cramer(p: Portfolio) -> Array:
    """exp(-n J), the largest of the yearly Chernoff bounds; it is not itself a bound."""
    return np.maximum.accumulate(_yearly_bounds(p))[p.years - 1, None]


@LIFE.method("bound", inner=("years",), joint=("years",), cost=lambda p: 5e-3)
def cramer_bound(p: Portfolio) -> Array:
    """The sum of the yearly Chernoff bounds."""
    return np.cumsum(_yearly_bounds(p))[p.years - 1, None]
