"""Describes a fit and its goodness of fit, in words for the user and in figures for the cube."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruinkernels.laws import Spliced
from ruinkernels.laws.fitting.fits import FEWEST_EXCESSES, Fit
from ruinkernels.laws.fitting.judgement import TAIL_SHARE, Judgement, TailMisfit, judge
from ruinkernels.laws.fitting.sample import Sample
from sweeps.notes import Source, judged_fits

GOOD_EXCESSES = 50  # enough to estimate a tail's shape parameter to within about 0.2
CURVE_DIGITS = 6  # more than a figure can show
REFUTED = "the claims refute this fit"  # stored cubes hold these words, so they must not change


def _storable(value: float) -> float | str:
    """Return the value as a float, or as text if it is not finite, since JSON has no infinity."""
    return float(value) if math.isfinite(value) else str(value)


def _describe_mean_misfit(fit: Fit, found: Judgement) -> str:
    gap = found.censored_mean / fit.sample.mean - 1
    if math.isinf(gap):
        return "its mean is infinite"
    return f"its mean is {abs(gap):.0%} {'above' if gap > 0 else 'below'} theirs"


def _describe_tail_misfit(misfit: TailMisfit) -> str:
    size, observed, expected = misfit
    if round(observed) == 1 and expected < 1:
        return f"it gives their largest, {size:.6g}, a chance of {expected:.0e} among so many"
    which = f"of {size:.6g} or more" if observed > expected else f"above {size:.6g}"
    return f"it expects {expected:.3g} claims {which}, and they have {observed:,.0f}"


def _suggested_threshold(sample: Sample) -> float | None:
    """Suggest a round splicing threshold, or None if there are too few claims.

    It leaves enough claims above it to fit a tail, and most of them below.
    """
    wanted = min(max(TAIL_SHARE * sample.size, GOOD_EXCESSES), sample.size / 2)
    beyond = np.cumsum((sample.counts * ~sample.censored)[::-1])[::-1]
    candidates = sample.values[beyond > wanted]
    if wanted < 2 * FEWEST_EXCESSES or not len(candidates) or candidates[-1] <= sample.above:
        return None
    return max(float(f"{candidates[-1]:.2g}"), sample.above)


def _remedy(fit: Fit) -> str:
    if isinstance(fit.law, Spliced):
        return "try a list of other values for `threshold`, and see the report's figure of the tail"
    threshold = _suggested_threshold(fit.sample)
    if threshold is None:
        return "use `family: empirical`; with more claims, `family: spliced` fits only their tail"
    return (
        f"`family: spliced` with the same `fit` and `threshold: {threshold:.15g}` keeps the claims "
        "up to there as they are, and fits only the tail"
    )


def _warnings(fit: Fit, found: Judgement) -> Iterator[str]:
    doubts = [_describe_mean_misfit(fit, found)] if found.mean_is_refuted else []
    if found.tail_misfit:
        doubts.append(_describe_tail_misfit(found.tail_misfit))
    if doubts:
        yield f"{REFUTED}: {', and '.join(doubts)}\nhint: {_remedy(fit)}"
    if found.heap:
        size, claims = found.heap
        yield (
            f"the claims form a heap: {claims:,.0f} are exactly {size:.15g}\nhint: if a policy "
            f"limit cut them off, add `censored_at: {size:.15g}` to `fit`, or name a column of "
            "limits; without it the fitted tail is too light"
        )


def _summary(family: str, fit: Fit, found: Judgement) -> str:
    listing = ", ".join(f"{name} {value:.6g}" for name, value in fit.parameters.items())
    mean = f"mean {fit.law.m1:.6g}"
    if fit.sample.limits is not None:
        mean += f", or {found.censored_mean:.6g} within the limits,"
    whose = f"of the {fit.part_sample.size:,.0f} excesses: " if fit.part is not fit.law else ""
    return (
        f"fitted {family}: {listing}; {mean} against {fit.sample.mean:.6g} observed; "
        f"{whose}Kolmogorov-Smirnov distance {found.distance:.3g}, AIC {found.aic:.1f}"
    )


def fit_note(family: str, fit: Fit, read: dict[str, Any]) -> dict[str, Any]:
    """Return `read`, the note on the claims, with the fit's parameters and diagnostics added."""
    with np.errstate(all="ignore"):
        found = judge(fit)
    return read | {
        "family": family,
        "fitted": {name: _storable(value) for name, value in fit.parameters.items()},
        "fitted_mean": _storable(fit.law.m1),
        "fitted_censored_mean": _storable(found.censored_mean),
        "ks_distance": found.distance,
        "log_likelihood": _storable(found.log_likelihood),
        "aic": _storable(found.aic),
        "warnings": list(_warnings(fit, found)),
        "curves": {
            name: [float(f"{x:.{CURVE_DIGITS}g}") for x in values]
            for name, values in found.curves._asdict().items()
        },
        "summary": f"{read['summary']}; {_summary(family, fit, found)}",
    }


def is_refuted(source: Source) -> bool:
    """Return whether the claims refute the fit of this note, or that of a law nested in it."""
    fits = judged_fits({"": source}).values()
    return any(text.startswith(REFUTED) for fit in fits for text in fit["warnings"])


def verdict(fit: Source) -> str:
    """Return what the tests of a fit found, as a clause, whether it is good or bad."""
    if fit["warnings"]:
        return "; ".join(text.partition("\nhint: ")[0] for text in fit["warnings"])
    return (
        "the claims are consistent with this fit, in their mean and in their largest sizes, "
        "but they cannot vouch for sizes beyond those seen"
    )
