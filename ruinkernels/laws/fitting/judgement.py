"""Goodness of fit, and tests for the kinds of misfit that matter for ruin.

A misfit is reported only if it is both significant and large. So a small sample is not blamed for
its noise, and a huge one not for a misfit that changes no answer.

- The largest claims. Under the fit, the number of claims from the k-th largest on is binomial. That
  is tested both ways, for k = 1, 2, 4 and so on. The claim's size must be `LARGE_FACTOR` off too.
- The mean. It is tested with the claims capped near the largest that the fit expects, and must be
  `LARGE_MEAN_GAP` off. A heavy tail leaves that test weak, so a `GROSS_MEAN_GAP` also counts where
  the largest claims or the Kolmogorov-Smirnov distance refute the fit.

The tests take the parameters as known. Fitting draws the law towards the claims, so they reject
less often than their levels say.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws.atoms import just_below
from ruinkernels.laws.base import Law
from ruinkernels.laws.fitting.fits import Fit
from ruinkernels.laws.fitting.sample import Sample
from ruinkernels.laws.net import without_layer
from ruinkernels.numerics.bisection import arithmetic_mean, bisect

# The tests' levels add up to 4%.
TAIL_LEVEL, MEAN_LEVEL, DISTANCE_LEVEL = 0.025, 0.005, 0.01
LARGE_MEAN_GAP, GROSS_MEAN_GAP = 0.03, 0.1  # a third of a usual safety loading, and all of it
LARGE_FACTOR = 1.25  # capital for a light tail moves with the large claims' size
TAIL_SHARE = 0.05  # of the claims, which count as the largest
# A heap is a size that many claims share: at least `LEAST_HEAP`, and `HEAP_FACTOR` times as many
# as any of the `HEAP_NEIGHBOURS` sizes below it.
LEAST_HEAP, HEAP_FACTOR, HEAP_NEIGHBOURS = 4, 3, 10
INNER_HEAP_FACTOR = 10  # for a heap with many claims beyond it, which rounding can also cause
PLOTTED = 24  # evenly spaced ranks; as many again are spaced evenly in their logarithm
LOG_SIZES, BISECTIONS = 700.0, 64  # quantiles are sought from exp(-700) to exp(700)


class TailMisfit(NamedTuple):
    size: float
    observed: float  # the claims of at least this size; of more than it, where they are too few
    expected: float


class Heap(NamedTuple):
    size: float
    claims: float


class Curves(NamedTuple):
    """The points of the tail plot and the quantile plot, for a selection of the claims."""

    sizes: Array
    observed_tail: Array  # halfway down the step at each size
    fitted_tail: Array
    fitted_sizes: Array  # at the observed tail


class Judgement(NamedTuple):
    censored_mean: float  # the fitted mean, with claims capped at the sample's limits
    distance: float  # Kolmogorov-Smirnov
    log_likelihood: float
    aic: float
    mean_is_refuted: bool
    tail_misfit: TailMisfit | None
    heap: Heap | None
    curves: Curves


def _sizes_at(law: Law, tails: Array) -> Array:
    """Return the quantiles at which the law has these tail probabilities."""
    ends = np.full(tails.shape, LOG_SIZES)
    logs = bisect(
        lambda y: law.tail(np.exp(y)) < tails,
        -ends,
        ends,
        steps=BISECTIONS,
        midpoint=arithmetic_mean,
    )
    return np.exp(logs)


def _limits(sample: Sample) -> Array:
    return np.full(len(sample.values), np.inf) if sample.limits is None else sample.limits


def _mean_within(law: Law, sample: Sample, limits: Array) -> float:
    """Return E[min(X, limit)], averaged over the claims' limits."""
    distinct, which = np.unique(limits, return_inverse=True)
    finite = distinct[np.isfinite(distinct)]
    means = np.full(len(distinct), law.m1)
    if len(finite):
        capped = without_layer(law.simplest, float(finite[-1]), math.inf)
        means[: len(finite)] = capped.m1 - capped.integrated_tail(finite)
    return sample.average(means[which])


def _distance(law: Law, sample: Sample) -> float:
    sizes, before, after = sample.staircase
    fitted = law.tail(sizes)
    return float(np.maximum(np.abs(before - fitted), np.abs(after - fitted)).max())


def _distance_p_value(distance: float, sample: Sample) -> float:
    """Return the p-value of a Kolmogorov-Smirnov distance.

    Its sample size counts only the claims whose limit is at least the largest claim.
    """
    unhindered = sample.counts[_limits(sample) >= sample.values[-1]].sum()
    return float(special.kolmogorov(distance * math.sqrt(unhindered)))


def _mean_p_value(law: Law, sample: Sample) -> float:
    """Return the p-value of the gap between the capped means. The cap gives any law a variance."""
    cap = float(_sizes_at(law, np.array([0.5 / sample.size]))[0])
    capped = without_layer(law.simplest, cap, math.inf)
    gap = sample.average(np.minimum(sample.values, cap))
    gap -= _mean_within(law, sample, np.minimum(_limits(sample), cap))
    variance = capped.moment(2) - capped.m1**2
    if not variance > 0:
        return 1.0
    return float(special.erfc(abs(gap) * math.sqrt(sample.size / (2 * variance))))


def _largest_sizes(sample: Sample) -> Array:
    """Return the distinct sizes of the claims ranked 1, 2, 4 and so on from the top, descending."""
    ranks = 2.0 ** np.arange(math.log2(max(TAIL_SHARE * sample.size, 1)) // 1 + 1)
    from_top = np.searchsorted(np.cumsum(sample.counts[::-1])[:-1], np.append(0, ranks))
    return np.unique(sample.values[::-1][from_top])[::-1]


def _tail_misfit(law: Law, sample: Sample) -> TailMisfit | None:
    """Return the misfit at the largest size with too many or too few claims beyond, if any."""
    sizes, values, counts = _largest_sizes(sample), sample.values, sample.counts
    level, limits = TAIL_LEVEL / (2 * len(sizes)), _limits(sample)
    for size in sizes.tolist():
        found, possible = counts[values >= size].sum(), counts[limits >= size].sum()
        chance = float(law.tail(just_below(np.array(size))))
        is_large = possible * law.tail(size / LARGE_FACTOR) < found
        if is_large and special.betainc(found, max(possible - found, 0) + 1, chance) < level:
            return TailMisfit(size, found, possible * chance)
        found, possible = counts[values > size].sum(), counts[limits > size].sum()
        chance = float(law.tail(size))
        is_large = possible * law.tail(size * LARGE_FACTOR) > found + 1
        if is_large and special.betaincc(found + 1, possible - found, chance) < level:
            return TailMisfit(size, found, possible * chance)
    return None


def _heap(sample: Sample) -> Heap | None:
    """Return the heap of equal claims at the largest size, if any. It suggests a policy limit.

    A heap must have few claims beyond it, or hold very many and lie above the median.
    """
    known = sample.rows(~sample.censored)
    sizes, which = np.unique(known.values, return_inverse=True)
    counts = np.bincount(which, known.counts if sample.is_counted else None)
    beyond = np.cumsum(counts[::-1])[::-1] - counts
    is_last, total = 2 * beyond <= counts, counts.sum()
    is_large = (counts >= max(TAIL_SHARE * total, 3 * LEAST_HEAP)) & (2 * beyond < total)
    for k in np.flatnonzero((counts >= LEAST_HEAP) & (is_last | is_large))[::-1].tolist():
        below = counts[max(k - HEAP_NEIGHBOURS, 0) : k]
        factor = HEAP_FACTOR if is_last[k] else INNER_HEAP_FACTOR
        if len(below) and counts[k] >= factor * below.max():
            return Heap(float(sizes[k]), float(counts[k]))
    return None


def _curves(law: Law, sample: Sample) -> Curves:
    sizes, before, after = (x[sample.staircase.sizes > 0] for x in sample.staircase)
    falls = before > after
    if falls.any():
        sizes, before, after = sizes[falls], before[falls], after[falls]
    ranks = np.append(np.linspace(1, len(sizes), PLOTTED), np.geomspace(1, len(sizes), PLOTTED))
    shown = np.unique(len(sizes) - np.rint(ranks).astype(int))
    tails = (before + after)[shown] / 2
    return Curves(sizes[shown], tails, law.tail(sizes[shown]), _sizes_at(law, tails))


def judge(fit: Fit) -> Judgement:
    """Return the fit's statistics, and the misfits that its tests find."""
    law, sample, part_size = fit.law, fit.sample, fit.part_sample.size
    censored_mean = _mean_within(law, sample, _limits(sample))
    distance, tail_misfit = _distance(fit.part, fit.part_sample), _tail_misfit(law, sample)
    log_likelihood = part_size * fit.part_sample.log_likelihood(fit.part)
    gap = abs(censored_mean / sample.mean - 1)
    mean_is_refuted = gap > LARGE_MEAN_GAP and _mean_p_value(law, sample) < MEAN_LEVEL
    if gap > GROSS_MEAN_GAP and not mean_is_refuted:
        is_distant = _distance_p_value(distance, fit.part_sample) < DISTANCE_LEVEL
        mean_is_refuted = is_distant or tail_misfit is not None
    return Judgement(
        censored_mean=censored_mean,
        distance=distance,
        log_likelihood=log_likelihood,
        aic=2 * (fit.estimated - log_likelihood),
        mean_is_refuted=mean_is_refuted,
        tail_misfit=tail_misfit,
        heap=_heap(sample),
        curves=_curves(law, sample),
    )
