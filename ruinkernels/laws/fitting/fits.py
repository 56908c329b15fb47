"""Laws fitted to claims. A spliced fit joins their empirical body to a generalized Pareto tail."""

import math
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.laws import FAMILIES, Discrete, Law, Spliced, Truncated
from ruinkernels.laws.fitting.estimates import (
    FITS,
    Estimates,
    estimate,
    given_and_estimated,
    held_by_scipy,
)
from ruinkernels.laws.fitting.sample import Sample
from ruinkernels.validation import ParameterError, positive

FITTED_FAMILIES = (*FITS, "spliced")
FEWEST_EXCESSES = 10  # with fewer, the standard error of the tail's shape is above a third


class Fit(NamedTuple):
    law: Law
    sample: Sample
    parameters: Estimates  # by name, the fixed ones too
    estimated: int  # how many of them the likelihood chose
    # The law and the data of the likelihood: the whole fit, or a spliced tail and its excesses.
    part: Law
    part_sample: Sample


def _family_fit(family: str, sample: Sample, given: dict[str, Any]) -> Fit:
    estimates = estimate(family, sample, given)
    try:
        plain = FAMILIES[family](**estimates)
        law = Truncated(plain, sample.above) if sample.above > plain.low else plain
    except ParameterError as error:
        cause = f"gives a law whose `{error.parameter}` {error.cause}"
        raise ParameterError("fit", cause, "fit another family") from None
    if family == "scipy":
        parameters, fixed = (
            estimates["params"],
            set(held_by_scipy(given["name"], given.get("params"))),
        )
    else:
        parameters, fixed = plain.parameters, set(given)
    return Fit(law, sample, parameters, len(parameters.keys() - fixed), law, sample)


def _excesses(sample: Sample, threshold: float) -> Sample:
    """Return the sample of excesses over the threshold, or refuse if too few are uncensored."""
    beyond = sample.rows(sample.values > threshold)
    known = int(np.count_nonzero(~beyond.censored))
    if sample.is_counted:
        known = int(beyond.counts[~beyond.censored].sum())
    if known < FEWEST_EXCESSES:
        kind = "uncensored claims" if sample.censored.any() else "claims"
        cause = f"is {threshold:g}, with too few {kind} beyond it to fit a tail: {known}"
        sizes, counts = sample.values[~sample.censored], sample.counts[~sample.censored]
        enough = sizes[np.cumsum(counts[::-1])[::-1] >= FEWEST_EXCESSES]
        hint = f"it needs {FEWEST_EXCESSES}, and 50 or more are better: "
        hint += f"go below {enough[-1]:.6g}" if len(enough) else "use more claims, or `empirical`"
        raise ParameterError("threshold", cause, hint)
    limits = None if beyond.limits is None else beyond.limits - threshold
    return Sample(beyond.values - threshold, beyond.weights, limits)


def _body(sample: Sample, threshold: float) -> tuple[Law, float]:
    """Return the law of the claims up to the threshold, and the probability of a larger one."""
    within = sample.rows(sample.values <= threshold)
    if within.censored.all():  # the body then has probability 0, so any law will do
        return Discrete([threshold], [1.0]), 1.0
    if not within.values[~within.censored].any():
        cause = f"is {threshold:g}, and every claim up to it is 0"
        raise ParameterError("threshold", cause, "raise it, or add `above: 0` beside `file`")
    if within.censored.any():
        sizes, before, after = (x[sample.staircase.sizes <= threshold] for x in sample.staircase)
        return Discrete(sizes, (before - after) / math.fsum(before - after)), float(after[-1])
    return within.as_law(), sample.average(sample.values > threshold)


def spliced(sample: Sample, threshold: float, tail: Law) -> Spliced:
    """Return the law of the claims up to the threshold, with this law of the excess beyond it."""
    body, chance = _body(sample, threshold)
    return Spliced(threshold, chance, body, tail)


def _spliced_fit(sample: Sample, given: dict[str, Any]) -> Fit:
    if estimated := [name for name in given if name != "threshold"]:
        raise given_and_estimated(estimated[0])
    if "threshold" not in given:
        hint = "give the size beyond which the tail is fitted, such as one that 5% of claims exceed"
        raise ParameterError("threshold", "is missing", hint)
    threshold = positive("threshold", given["threshold"])
    if threshold < sample.above:
        cause = f"is {threshold:g}, below `above`, so the claims between them are not known"
        raise ParameterError("threshold", cause, f"give {sample.above:g} or more")
    excesses = _excesses(sample, threshold)
    try:
        tail = _family_fit("generalized_pareto", excesses, {})
    except ParameterError as error:
        hint = "lower it; if claims were cut off at a limit, give `censored_at`"
        cause = f"is {threshold:g}, and the tail beyond it {error.cause}"
        raise ParameterError("threshold", cause, hint) from None
    law = spliced(sample, threshold, tail.law)
    parameters = {
        "threshold": threshold,
        "tail_probability": law.tail_probability,
    } | tail.parameters
    return Fit(law, sample, parameters, tail.estimated, tail.law, excesses)


def fit(family: str, sample: Sample, given: dict[str, Any]) -> Fit:
    """Fit the family to the sample by maximum likelihood.

    `given` holds the parameters that are not to be estimated, where the family allows any.
    """
    if family not in FITTED_FAMILIES:
        hint = "fit one of " + ", ".join(FITTED_FAMILIES)
        raise ParameterError("fit", f"is not available for `{family}`", hint)
    if family == "spliced":
        return _spliced_fit(sample, given)
    return _family_fit(family, sample, given)
