"""Maximum likelihood estimates of a family's parameters from observed claims."""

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


def _no_maximum(why: str) -> ParameterError:
    return ParameterError("fit", f"has no maximum likelihood estimate: {why}", "fit another family")


def _above(claims: Array, least: float) -> Array:
    if claims.min() <= least:
        raise _no_maximum(
            f"the family needs claims above {least:g}, and the least is {claims.min():g}"
        )
    return claims


def _gamma(claims: Array) -> Estimates:
    gap = -np.log(_above(claims, 0) / claims.mean()).mean()
    shape = increasing_root(
        lambda a: gap + special.digamma(a) - math.log(a) if a else -1e300, 1, 1e12
    )
    return {"shape": shape, "rate": shape / claims.mean()}


def _lognormal(claims: Array) -> Estimates:
    logs = np.log(_above(claims, 0))
    return {"mu": logs.mean(), "sigma": logs.std()}


def _inverse_gaussian(claims: Array) -> Estimates:
    return {"mean": claims.mean(), "shape": 1 / (1 / _above(claims, 0) - 1 / claims.mean()).mean()}


def _weibull(claims: Array) -> Estimates:
    logs = np.log(_above(claims, 0) / claims.max())
    shape = increasing_root(
        lambda k: k * (np.average(logs, weights=np.exp(k * logs)) - logs.mean()) - 1, 1, 1e6
    )
    return {"shape": shape, "scale": claims.max() * np.exp(shape * logs).mean() ** (1 / shape)}


def _pareto(claims: Array) -> Estimates:
    from scipy.optimize import brentq

    def shape(scale: float) -> float:
        return 1 / np.log1p(claims / scale).mean()

    def score(scale: float) -> float:
        return (shape(scale) + 1) * (claims / (claims + scale)).mean() - 1

    scales = np.median(claims[claims > 0]) * np.geomspace(1e-4, 1e5, 37)
    scores = np.array([score(scale) for scale in scales])
    peaks = [
        brentq(score, scales[k], scales[k + 1], xtol=1e-300)
        for k in np.flatnonzero((scores[:-1] > 0) & (scores[1:] <= 0))
    ]
    if not peaks:
        raise _no_maximum("these claims have no heavier a tail than an exponential")
    scale = max(peaks, key=lambda s: math.log(shape(s) / s) - 1 / shape(s))
    return {"shape": shape(scale), "scale": scale}


def _pareto1(claims: Array, min: float | None = None) -> Estimates:
    least = _above(claims, 0).min() if min is None else min
    if not 0 < least <= claims.min():
        raise ParameterError(
            "min", f"is {least:g}, and the least claim {claims.min():g}", "give 0 < min <= that"
        )
    return {"shape": 1 / np.log(claims / least).mean(), "min": least}


def _burr(claims: Array) -> Estimates:
    from scipy.optimize import minimize

    logs = np.log(_above(claims, 0))
    z = (logs - logs.mean()) / logs.std()

    def loss(point: Array) -> tuple[float, Array]:
        """With shape1 at its best for the other two; and the gradient."""
        power, t = math.exp(point[0]), math.exp(point[0]) * (z - point[1])
        soft = np.logaddexp(0, t).mean()
        slope = (1 / soft + 1) * special.expit(t) - 1
        value = math.log(soft) + soft - point[0] - t.mean()
        return value, np.array([(slope * t).mean() - 1, -power * slope.mean()])

    best = minimize(
        loss,
        [0.5, 0.0],
        jac=True,
        method="L-BFGS-B",
        bounds=[(-3, 5), (-10, 10)],
        options={"ftol": 0, "gtol": 1e-10},
    ).x
    shape1 = 1 / np.logaddexp(0, math.exp(best[0]) * (z - best[1])).mean()
    if not (-2.99 < best[0] < 4.99 and abs(best[1]) < 9.99 and shape1 < 1e4):
        raise _no_maximum("the likelihood keeps rising towards `pareto1` or `weibull`")
    return {
        "shape1": shape1,
        "shape2": math.exp(best[0]) / logs.std(),
        "scale": math.exp(logs.mean() + best[1] * logs.std()),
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
    for name in given.keys() - inspect.signature(FITS[family]).parameters.keys():
        raise ParameterError(name, "is given, but `fit` estimates it", "remove one of the two")
    if claims.min() == claims.max() and family != "exponential":
        raise _no_maximum("all claims are equal")
    with np.errstate(all="ignore"):
        return FITS[family](claims, **given)
