"""Maximum likelihood estimates of a family's parameters from observed claims.

Where there is no closed form, the parameters that have one given the others are put in, and what
is left is a root in one unknown or, for Burr's law, a search in two.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from ruinkernels.checks import ParameterError
from ruinkernels.floats import Array
from ruinkernels.laws.families.from_scipy import scipy_family
from ruinkernels.numerics.roots import increasing_root

Estimates = dict[str, Any]

# The ranges searched. They are chosen to be wide, not derived.
MAX_GAMMA_SHAPE = 1e12
MAX_WEIBULL_SHAPE = 1e6
PARETO_SCALES = np.geomspace(1e-4, 1e5, 37)  # in median claims, four to a decade
# Burr's, for log claims standardised to mean 0 and variance 1.
BURR_LOG_POWERS = (-3, 5)
BURR_CENTRES = (-10, 10)
# A search that ends this near a bound, or at a larger shape1, was heading for a limiting family.
BURR_MARGIN = 0.01
MAX_BURR_SHAPE1 = 1e4


def _no_maximum(why: str) -> ParameterError:
    return ParameterError("fit", f"has no maximum likelihood estimate: {why}", "fit another family")


def _above(claims: Array, least: float) -> Array:
    """The claims, once they are known to exceed `least`."""
    if claims.min() <= least:
        raise _no_maximum(
            f"the family needs claims above {least:g}, and the least is {claims.min():g}"
        )
    return claims


def _gamma(claims: Array) -> Estimates:
    """The shape solves log(shape) - digamma(shape) = log(mean x) - mean(log x)."""
    gap = -np.log(_above(claims, 0) / claims.mean()).mean()

    def equation(shape: float) -> float:
        if shape == 0:
            return -1e300  # for -inf, which the root search cannot take
        return gap + special.digamma(shape) - math.log(shape)

    shape = increasing_root(equation, start=1, limit=MAX_GAMMA_SHAPE)
    return {"shape": shape, "rate": shape / claims.mean()}


def _lognormal(claims: Array) -> Estimates:
    logs = np.log(_above(claims, 0))
    return {"mu": logs.mean(), "sigma": logs.std()}


def _inverse_gaussian(claims: Array) -> Estimates:
    return {"mean": claims.mean(), "shape": 1 / (1 / _above(claims, 0) - 1 / claims.mean()).mean()}


def _weibull(claims: Array) -> Estimates:
    """The shape k solves sum(x^k log x) / sum(x^k) - mean(log x) = 1 / k."""
    logs = np.log(_above(claims, 0) / claims.max())  # scaled, so that no power overflows

    def equation(k: float) -> float:
        return k * (np.average(logs, weights=np.exp(k * logs)) - logs.mean()) - 1

    shape = increasing_root(equation, start=1, limit=MAX_WEIBULL_SHAPE)
    return {"shape": shape, "scale": claims.max() * np.exp(shape * logs).mean() ** (1 / shape)}


def _pareto(claims: Array) -> Estimates:
    """At a given scale the best shape is 1 / mean(log(1 + x / scale)).

    The likelihood may have several peaks over the scale. So scan for the places where its slope,
    which has the sign of `score`, turns negative; refine each; and take the highest.
    """
    from scipy.optimize import brentq

    def shape(scale: float) -> float:
        return 1 / np.log1p(claims / scale).mean()

    def score(scale: float) -> float:
        return (shape(scale) + 1) * (claims / (claims + scale)).mean() - 1

    def log_likelihood(scale: float) -> float:
        """Of one claim on average, up to a constant."""
        return math.log(shape(scale) / scale) - 1 / shape(scale)

    scales = np.median(claims[claims > 0]) * PARETO_SCALES
    scores = np.array([score(scale) for scale in scales])
    peaks = [
        brentq(score, scales[k], scales[k + 1], xtol=1e-300)
        for k in np.flatnonzero((scores[:-1] > 0) & (scores[1:] <= 0))
    ]
    if not peaks:
        raise _no_maximum("these claims have no heavier a tail than an exponential")
    scale = max(peaks, key=log_likelihood)
    return {"shape": shape(scale), "scale": scale}


def _pareto1(claims: Array, min: float | None = None) -> Estimates:
    least = _above(claims, 0).min() if min is None else min
    if not 0 < least <= claims.min():
        raise ParameterError(
            "min", f"is {least:g}, and the least claim {claims.min():g}", "give 0 < min <= that"
        )
    return {"shape": 1 / np.log(claims / least).mean(), "min": least}


def _burr(claims: Array) -> Estimates:
    """With z the standardised log claims, (x / scale)^shape2 = exp(t) for t = power (z - centre).

    The best shape1 is 1 / mean(log(1 + exp(t))), and the search is over log(power) and the centre.
    """
    from scipy.optimize import minimize

    logs = np.log(_above(claims, 0))
    z = (logs - logs.mean()) / logs.std()

    def loss(point: Array) -> tuple[float, Array]:
        """Minus the mean log likelihood, up to a constant; and its gradient."""
        log_power, centre = point
        power = math.exp(log_power)
        t = power * (z - centre)
        mean_log_base = np.logaddexp(0, t).mean()
        slope = (1 / mean_log_base + 1) * special.expit(t) - 1
        value = math.log(mean_log_base) + mean_log_base - log_power - t.mean()
        return value, np.array([(slope * t).mean() - 1, -power * slope.mean()])

    def is_inside(value: float, bounds: tuple[float, float]) -> bool:
        low, high = bounds
        return low + BURR_MARGIN < value < high - BURR_MARGIN

    log_power, centre = minimize(
        loss,
        x0=[0.5, 0.0],  # near the log-logistic law of this mean and variance
        jac=True,
        method="L-BFGS-B",
        bounds=[BURR_LOG_POWERS, BURR_CENTRES],
        options={"ftol": 0, "gtol": 1e-10},
    ).x
    shape1 = 1 / np.logaddexp(0, math.exp(log_power) * (z - centre)).mean()
    inside = is_inside(log_power, BURR_LOG_POWERS) and is_inside(centre, BURR_CENTRES)
    if not (inside and shape1 < MAX_BURR_SHAPE1):
        raise _no_maximum("the likelihood keeps rising towards `pareto1` or `weibull`")
    return {
        "shape1": shape1,
        "shape2": math.exp(log_power) / logs.std(),
        "scale": math.exp(logs.mean() + centre * logs.std()),
    }


def _scipy(claims: Array, name: str = "", params: Any = None) -> Estimates:
    """`params` are held fixed, and `loc` at 0 unless it is among them."""
    family, names = scipy_family(name)
    fixed = {f"f{key}": value for key, value in ({"loc": 0} | dict(params or {})).items()}
    try:
        return {
            "name": name,
            "params": dict(zip(names, map(float, family.fit(claims, **fixed)), strict=True)),
        }
    except (ValueError, RuntimeError, TypeError) as error:
        raise _no_maximum(str(error)) from None


FITS: dict[str, Callable[..., Estimates]] = {
    "exponential": lambda claims: {"rate": 1 / claims.mean()},
    "gamma": _gamma,
    "uniform": lambda claims: {"low": claims.min(), "high": claims.max()},
    "inverse_gaussian": _inverse_gaussian,
    "lognormal": _lognormal,
    "weibull": _weibull,
    "pareto": _pareto,
    "pareto1": _pareto1,
    "loggamma": lambda claims: _gamma(np.log(_above(claims, 1))),
    "burr": _burr,
    "scipy": _scipy,
}


def fit(family: str, claims: Array, given: dict[str, Any]) -> Estimates:
    """`given` holds the parameters that are not to be estimated, where the family allows any."""
    if family not in FITS:
        raise ParameterError(
            "fit", f"is not available for `{family}`", "fit one of " + ", ".join(FITS)
        )
    may_be_given = inspect.signature(FITS[family]).parameters
    estimated = [name for name in given if name not in may_be_given]
    if estimated:
        raise ParameterError(
            estimated[0], "is given, but `fit` estimates it", "remove one of the two"
        )
    if claims.min() == claims.max() and family != "exponential":
        raise _no_maximum("all claims are equal")
    with np.errstate(all="ignore"):
        return FITS[family](claims, **given)
