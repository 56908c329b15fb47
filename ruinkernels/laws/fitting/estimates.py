"""Maximum likelihood estimates of a family's parameters from observed claims.

Where there is no closed form, the parameters that have one given the others are profiled out. What
is left is a root in one unknown or, for Burr's law, a search in two. Censoring and `above` spoil
most of those formulas, which then only start a search of the whole likelihood:

    sum log f(x) over claims + sum log S(c) over censored ones - n log S(above)
"""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws.families.from_scipy import scipy_family
from ruinkernels.laws.family import FAMILIES
from ruinkernels.laws.fitting.sample import Sample
from ruinkernels.laws.fitting.search import (
    ANOTHER_FAMILY,
    ANY_SIZE,
    POSITIVE,
    REAL,
    no_maximum,
    peak,
)
from ruinkernels.numerics.roots import increasing_root
from ruinkernels.validation import ParameterError

Estimates = dict[str, Any]

# The ranges searched. They are chosen to be wide, not derived.
MAX_GAMMA_SHAPE = 1e12
MAX_WEIBULL_SHAPE = 1e6
PARETO_SCALES = np.geomspace(1e-4, 1e5, 37)  # in median claims, four to a decade
# The ranges for Burr's law are for log claims standardised to mean 0 and variance 1.
BURR_LOG_POWERS = (-3, 5)
BURR_CENTRES = (-10, 10)
# A search that ends this near a bound, or at a larger shape1, was heading for a limiting family.
BURR_MARGIN = 0.01
MAX_BURR_SHAPE1 = 1e4
# Below this shape a generalized Pareto likelihood is infinite, with the law's end at a claim.
LEAST_GENERALIZED_SHAPE, GENERALIZED_MARGIN = -1.0, 0.01
START_CLAIMS = 2000  # evenly spaced quantiles, which give SciPy's own fit a start for the search


def _claims_above(sample: Sample, least: float) -> Array:
    """Return the claims, or refuse the fit if any is not above `least`."""
    if sample.values[0] <= least:
        raise no_maximum(
            f"the family needs claims above {least:g}, and the least is {sample.values[0]:g}",
            f"add `above: {least:g}` to leave the others out, or fit another family",
        )
    return sample.values


def _deviation(sample: Sample, terms: Array) -> float:
    """Return the weighted standard deviation of `terms`, which hold one value for each row."""
    return math.sqrt(sample.average((terms - sample.average(terms)) ** 2))


def _exponential(sample: Sample) -> Estimates:
    return {"rate": sample.average(~sample.censored) / (sample.mean - sample.above)}


def _uniform(sample: Sample) -> Estimates:
    """Fit the least and the largest claim; censored claims can move the upper end further out.

    The width w solves: sum over censored c of (c - low) / (w - (c - low)) = number uncensored.
    """
    low, largest = sample.values[[0, -1]]
    reaches = np.where(sample.censored, sample.values - low, 0.0)

    def equation(beyond: float) -> float:
        odds = sample.average(reaches / (largest - low - reaches + beyond))
        return max(sample.average(~sample.censored) - odds, -1e300)  # the search takes no -inf

    if equation(0.0) >= 0:
        return {"low": low, "high": largest}
    return {"low": low, "high": largest + increasing_root(equation, largest - low, math.inf)}


def _gamma(sample: Sample) -> Estimates:
    """Find the shape that solves log(shape) - digamma(shape) = log(mean x) - mean(log x)."""
    gap = -sample.average(np.log(_claims_above(sample, 0) / sample.mean))

    def equation(shape: float) -> float:
        if shape == 0:
            return -1e300  # for -inf, which the root search cannot take
        return gap + special.digamma(shape) - math.log(shape)

    shape = increasing_root(equation, start=1, limit=MAX_GAMMA_SHAPE)
    return {"shape": shape, "rate": shape / sample.mean}


def _loggamma(sample: Sample) -> Estimates:
    return _gamma(Sample(np.log(_claims_above(sample, 1)), sample.weights))


def _lognormal(sample: Sample) -> Estimates:
    logs = np.log(_claims_above(sample, 0))
    return {"mu": sample.average(logs), "sigma": _deviation(sample, logs)}


def _inverse_gaussian(sample: Sample) -> Estimates:
    spread = sample.average(1 / _claims_above(sample, 0) - 1 / sample.mean)
    return {"mean": sample.mean, "shape": np.divide(1, spread)}


def _weibull(sample: Sample) -> Estimates:
    """Fit a Weibull law, whose shape k solves sum(x^k log x) / sum(x^k) - mean(log x) = 1 / k."""
    largest = sample.values[-1]
    logs = np.log(_claims_above(sample, 0) / largest)  # scaled, so that no power overflows

    def equation(k: float) -> float:
        tilted = sample.counts * np.exp(k * logs)
        return k * (np.average(logs, weights=tilted) - sample.average(logs)) - 1

    shape = increasing_root(equation, start=1, limit=MAX_WEIBULL_SHAPE)
    mean_power = np.float64(sample.average(np.exp(shape * logs)))
    return {"shape": shape, "scale": largest * mean_power ** (1 / shape)}


def _pareto(sample: Sample) -> Estimates:
    """Fit a Pareto law. At a given scale the best shape is 1 / mean(log(1 + x / scale)).

    The likelihood may have several peaks over the scale. So scan for the places where its slope,
    which has the sign of `score`, turns negative; refine each; and take the highest.
    """
    from scipy.optimize import brentq

    claims = sample.values

    def shape(scale: float) -> float:
        return 1 / sample.average(np.log1p(claims / scale))

    def score(scale: float) -> float:
        return (shape(scale) + 1) * sample.average(claims / (claims + scale)) - 1

    def log_likelihood(scale: float) -> float:
        """Return the profile log likelihood per claim, up to a constant."""
        return math.log(shape(scale) / scale) - 1 / shape(scale)

    scales = np.median(claims[claims > 0]) * PARETO_SCALES
    scores = np.array([score(scale) for scale in scales])
    peaks = [
        brentq(score, scales[k], scales[k + 1], xtol=1e-300)
        for k in np.flatnonzero((scores[:-1] > 0) & (scores[1:] <= 0))
    ]
    if not peaks:
        raise no_maximum("these claims have no heavier a tail than an exponential")
    scale = max(peaks, key=log_likelihood)
    return {"shape": shape(scale), "scale": scale}


def _pareto1(sample: Sample, min: float | None = None) -> Estimates:
    least = _claims_above(sample, 0)[0] if min is None else min
    if not 0 < least <= sample.values[0]:
        cause = f"is {least:g}, and the least claim {sample.values[0]:g}"
        raise ParameterError("min", cause, "give 0 < min <= that")
    spread = sample.average(np.log(sample.values / max(least, sample.above)))
    return {"shape": sample.average(~sample.censored) / spread, "min": least}


def _generalized_pareto(sample: Sample) -> Estimates:
    def log_likelihood(parameters: Estimates) -> float:
        if parameters["shape"] < LEAST_GENERALIZED_SHAPE:
            return -math.inf
        return sample.log_likelihood(FAMILIES["generalized_pareto"](**parameters))

    start = {"shape": 0.1, "scale": np.median(sample.values[sample.values > 0])}
    found = peak(log_likelihood, start, {"shape": ANY_SIZE, "scale": POSITIVE})
    if found["shape"] < LEAST_GENERALIZED_SHAPE + GENERALIZED_MARGIN:
        raise no_maximum("the claims crowd towards the largest one, as a limit would make them")
    return found


def _burr(sample: Sample) -> Estimates:
    """Fit a Burr law by a search of the profile likelihood.

    With z the standardised log claims, (x / scale)^shape2 = exp(t) for t = power (z - centre).

    The best shape1 is 1 / mean(log(1 + exp(t))), and the search is over log(power) and the centre.
    """
    from scipy.optimize import minimize

    logs, average = np.log(_claims_above(sample, 0)), sample.average
    mean, deviation = average(logs), _deviation(sample, logs)
    z = (logs - mean) / deviation

    def loss(point: Array) -> tuple[float, Array]:
        """Return minus the mean log likelihood, up to a constant, and its gradient."""
        log_power, centre = point
        power = math.exp(log_power)
        t = power * (z - centre)
        mean_log_base = average(np.logaddexp(0, t))
        slope = (1 / mean_log_base + 1) * special.expit(t) - 1
        value = math.log(mean_log_base) + mean_log_base - log_power - average(t)
        return value, np.array([average(slope * t) - 1, -power * average(slope)])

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
    shape1 = 1 / average(np.logaddexp(0, math.exp(log_power) * (z - centre)))
    inside = is_inside(log_power, BURR_LOG_POWERS) and is_inside(centre, BURR_CENTRES)
    if not (inside and shape1 < MAX_BURR_SHAPE1):
        raise no_maximum("the likelihood keeps rising towards `pareto1` or `weibull`")
    return {
        "shape1": shape1,
        "shape2": math.exp(log_power) / deviation,
        "scale": math.exp(mean + centre * deviation),
    }


def _is_complete(sample: Sample) -> bool:
    """Return whether the sample is neither left-truncated nor censored."""
    return sample.above == 0 and not sample.censored.any()


def held_by_scipy(name: str, params: Any) -> dict[str, float]:
    """Return the parameters that a SciPy fit holds fixed: `params`, and by default `loc` = 0."""
    _, names = scipy_family(name)
    given = params if isinstance(params, Mapping) else zip(names, params or (), strict=False)
    return {"loc": 0.0} | dict(given)


def _scipy(sample: Sample, name: str = "", params: Any = None) -> Estimates:
    family, names = scipy_family(name)
    fixed = held_by_scipy(name, params)
    claims, is_plain = sample.values, _is_complete(sample) and sample.weights is None
    if not is_plain:
        ranks = np.linspace(0, sample.size, START_CLAIMS)
        claims = claims[np.searchsorted(np.cumsum(sample.counts)[:-1], ranks)]
    try:
        fitted = family.fit(claims, **{f"f{key}": value for key, value in fixed.items()})
    except (ValueError, RuntimeError, TypeError) as error:
        raise no_maximum(str(error)) from None
    found = dict(zip(names, map(float, fitted), strict=True))
    if is_plain:
        return {"name": name, "params": found}

    def log_likelihood(free: Estimates) -> float:
        """Return the mean log likelihood from SciPy itself, since a `ScipyLaw` is slow to build."""
        given = found | free
        logs = family.logpdf(sample.values, **given)
        logs[sample.censored] = family.logsf(sample.values[sample.censored], **given)
        return sample.average(logs) - float(family.logsf(sample.above, **given))

    start = {key: value for key, value in found.items() if key not in fixed}
    scales = dict.fromkeys(start, ANY_SIZE) | {"scale": POSITIVE}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {"name": name, "params": found | peak(log_likelihood, start, scales)}


def _searched(
    family: str,
    for_complete: Callable[[Sample], Estimates],
    other_start: Callable[[Sample], Estimates] | None = None,
) -> Callable[[Sample], Estimates]:
    """Extend `for_complete`, a fit for complete samples, to truncated and censored ones.

    Its estimates then start a search of the full likelihood. `other_start` gives the start where it
    finds no maximum, as censoring makes any tail look light.
    """

    def estimate(sample: Sample) -> Estimates:
        if _is_complete(sample):
            return for_complete(sample)
        try:
            start = for_complete(sample)
        except ParameterError:
            if other_start is None:
                raise
            start = other_start(sample)
        scales = dict.fromkeys(start, POSITIVE) | {"mu": REAL}
        return peak(lambda given: sample.log_likelihood(FAMILIES[family](**given)), start, scales)

    return estimate


def _pareto_start(sample: Sample) -> Estimates:
    return {"shape": 3.0, "scale": 2 * sample.mean}


def _burr_start(sample: Sample) -> Estimates:
    """Return the log-logistic law whose logarithm has the mean and variance of the log claims."""
    logs = np.log(_claims_above(sample, 0))
    power = math.pi / math.sqrt(3) / _deviation(sample, logs)
    return {"shape1": 1.0, "shape2": power, "scale": math.exp(sample.average(logs))}


FITS: dict[str, Callable[..., Estimates]] = {
    "exponential": _exponential,
    "gamma": _searched("gamma", _gamma),
    "uniform": _uniform,
    "inverse_gaussian": _searched("inverse_gaussian", _inverse_gaussian),
    "lognormal": _searched("lognormal", _lognormal),
    "weibull": _searched("weibull", _weibull),
    "pareto": _searched("pareto", _pareto, _pareto_start),
    "pareto1": _pareto1,
    "generalized_pareto": _generalized_pareto,
    "loggamma": _searched("loggamma", _loggamma),
    "burr": _searched("burr", _burr, _burr_start),
    "scipy": _scipy,
}


def estimate(family: str, sample: Sample, given: dict[str, Any]) -> Estimates:
    """Return the family's maximum likelihood estimates, or raise `ParameterError` if it has none.

    `given` holds the parameters that are not to be estimated, where the family allows any.
    """
    may_be_given = inspect.signature(FITS[family]).parameters
    if estimated := [name for name in given if name not in may_be_given]:
        raise given_and_estimated(estimated[0])
    if sample.censored.all():
        hint = "check `censored_at`: it is the limit at which a claim was cut off"
        raise no_maximum("every claim is censored", hint)
    if sample.values[0] == sample.values[-1] and (family != "exponential" or not sample.mean):
        raise no_maximum("all claims are equal")
    try:
        with np.errstate(all="ignore"):
            return FITS[family](sample, **given)
    except ParameterError as error:
        if error.hint != ANOTHER_FAMILY:
            raise
        raise ParameterError(error.parameter, error.cause, _hint_without_maximum(sample)) from None


def _hint_without_maximum(sample: Sample) -> str:
    """Return a hint on what to try when the likelihood has no maximum."""
    if sample.values[0] == 0:
        return f"add `above: 0` to leave out the zeros, or {ANOTHER_FAMILY}"
    if sample.above:
        splice = f"`family: spliced` with `threshold: {sample.above:g}` fits the excesses"
        return f"{ANOTHER_FAMILY}; {splice}"
    return ANOTHER_FAMILY


def given_and_estimated(name: str) -> ParameterError:
    return ParameterError(name, "is given, but `fit` estimates it", "remove one of the two")
