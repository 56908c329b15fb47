"""The estimate and confidence interval of a tally, and whether they can be trusted.

Replications that are either 0 or the ceiling get a binomial interval. Weighted ones get:

1. The normal interval psi +- z stderr, lengthened on the side of the sample's skew.
2. A test of whether a few replications carry the estimate, which makes it `imprecise`.
3. Room for outcomes too rare to have been drawn.

The upper end of either kind then rises by the bias of paths that were stopped early. A bias
from ranking paths lowers the lower end too. Where the bias is most of the interval, and a good
part of the estimate, the cell is `imprecise`.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.core.cells import Cells, Status, remark
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.sampling.tally import Tally

FEWEST_HITS = 10  # with fewer, the standard error is about a third of the estimate or more
FEW_HITS = f"fewer than {FEWEST_HITS} hits"
CUT_OFF = "too many paths were cut off before their outcome was known"
RANKED = remark("the bias of ranking paths is most of the interval")
CARRIED = "a few replications carry the estimate"
# The relative variance of the sample variance: about 1 over the number of replications that
# carry it. Measured coverage falls below 93% when fewer than a few dozen do.
MAX_VARIANCE_OF_VARIANCE = 0.025
# The next four trade the coverage of `ok` intervals against how many are `ok`, and how short. They
# are not derived; `benchmarks/coverage.py` shows their effect.
SUSPECT_STRICTNESS = 8  # divides the limit above where a pilot run's variance was unstable
FEWEST_WEIGHTED = 100  # replications, below which their fourth moment says too little
MOST_HIDDEN = 0.1  # of an `ok` estimate may lie in undrawn outcomes, or its interval's width
SKEW_SAFETY = 3.0  # a sample that missed the large values understates its own skewness
TABLE_ERROR = 1e-9  # relative; ten times the accuracy of the sampling tables' hazards
ROUNDING = 1e-13  # a relative standard error below this is that of equal values, rounded


class _Interval(NamedTuple):
    lower: Array
    upper: Array


class _Mean(NamedTuple):
    """The sample mean, and how far it may be off."""

    psi: Array
    stderr: Array
    half: Array  # the half-width of the normal interval
    constant: Array  # whether all replications were equal
    unseen: Array  # outcomes that were never drawn have a chance below this


def _mean_of(tally: Tally, z: float, miss: float) -> _Mean:
    count = tally.count
    psi = tally.mean * tally.scale
    stderr = np.sqrt(tally.m2 / (count * np.maximum(count - 1, 1))) * tally.scale
    return _Mean(
        psi=psi,
        stderr=stderr,
        half=z * stderr + TABLE_ERROR * np.abs(psi),
        constant=~(stderr > ROUNDING * np.abs(psi)),
        unseen=-np.expm1(math.log(miss) / count),  # solves (1 - unseen)^count = miss
    )


def _binomial_interval(hits: Array, count: Array, z: float, miss: float) -> _Interval:
    """Return Wilson's interval, or Clopper and Pearson's where there are few hits or misses.

    Wilson's is too short there.
    """
    hits, count = np.broadcast_arrays(hits, count)
    centre = (hits + z * z / 2) / (count + z * z)
    half = z * np.sqrt(hits * (count - hits) / count + z * z / 4) / (count + z * z)
    lower, upper = np.array(centre - half), np.array(centre + half)
    few = np.minimum(hits, count - hits) < 2 * FEWEST_HITS
    k, n = hits[few], count[few]
    lower[few] = np.where(k > 0, special.betaincinv(k, n - k + 1, miss), 0)
    upper[few] = np.where(k < n, special.betaincinv(k + 1, n - k, 1 - miss), 1)
    return _Interval(lower, upper)


def _skewed_interval(tally: Tally, mean: _Mean, z: float) -> _Interval:
    """Return the normal interval, with Cornish and Fisher's term added on the side of the skew.

    A mean that is skewed to the right is mostly low, and then its standard error is too.
    """
    skewness = np.nan_to_num(tally.m3 / tally.m2**1.5)  # of the mean, not of one replication
    lean = SKEW_SAFETY * (2 * z * z + 1) / 6 * skewness * mean.stderr
    return _Interval(
        lower=mean.psi - mean.half + np.minimum(lean, 0),
        upper=mean.psi + mean.half + np.maximum(lean, 0),
    )


def _is_carried(tally: Tally, mean: _Mean) -> Array:
    """Return where the estimate depends on a few replications, whether drawn or missed."""
    psi = mean.psi
    limit = MAX_VARIANCE_OF_VARIANCE / np.where(tally.suspect == 1, SUSPECT_STRICTNESS, 1)
    steady = ~mean.constant & (tally.m4 / tally.m2**2 - 1 / tally.count <= limit)
    # Equal values are believed only at the ceiling, where no larger one can have been missed.
    steady |= mean.constant & (psi > 0) & (np.abs(psi - tally.ceiling) <= TABLE_ERROR * psi)
    too_few = tally.count < FEWEST_WEIGHTED
    below_floor = psi + 2 * mean.half < tally.floor
    hides_much = mean.unseen * tally.hidden > np.maximum(2 * mean.half, MOST_HIDDEN * psi)
    weighted = tally.indicator != 1
    return (weighted & (~steady | too_few | below_floor)) | hides_much


def _allow_for_unseen(interval: _Interval, tally: Tally, mean: _Mean, carried: Array) -> _Interval:
    """Widen the interval for outcomes never drawn, which are worth between 0 and the ceiling."""
    lower, upper = interval
    upper = np.fmax(upper, mean.psi + mean.unseen * tally.hidden)  # NaN where no tilt hides any
    upper = np.where(carried, np.maximum(upper, tally.floor) + mean.unseen * tally.ceiling, upper)
    lower = np.where(carried | mean.constant, lower - mean.unseen * np.abs(mean.psi), lower)
    return _Interval(lower, upper)


def is_cut_short(cells: Cells, tally: Tally, share: float = MOST_HIDDEN) -> Array:
    """Return where the bias is most of the interval, and above this share of the estimate.

    More replications cannot then mend the cell.
    """
    bias = np.minimum(tally.bias, 1 - cells["psi"]) * np.where(tally.either_way == 1, 2, 1)
    with np.errstate(invalid="ignore"):
        is_most = 2 * bias > cells["upper"] - cells["lower"]
        return np.asarray(is_most & (bias > share * np.abs(cells["psi"])))


def mark_biased(cells: Cells, tally: Tally, where: Array) -> None:
    cells.mark(where & (tally.either_way == 1), Status.IMPRECISE, RANKED)
    cells.mark(where, Status.IMPRECISE, CUT_OFF)


def estimate(tally: Tally, confidence: float) -> Cells:
    """Return the estimate and its interval, `imprecise` where a few replications dominate it."""
    kept = ("status", "reason", "estimator", "seconds")
    cells = Cells(tally.shape, {k: v for k, v in tally.data.items() if k in kept}, [*tally.reasons])
    if tally.is_empty:
        return cells
    miss = (1 - confidence) / 2  # on each side
    z = -float(special.ndtri(miss))
    count, ceiling = tally.count, tally.ceiling
    indicator = tally.indicator == 1
    with np.errstate(all="ignore"):
        mean = _mean_of(tally, z, miss)
        hits = np.where(indicator, np.rint(mean.psi / ceiling * count), np.nan)
        binomial = _binomial_interval(hits, count, z, miss)
        carried = _is_carried(tally, mean)
        weighted = _allow_for_unseen(_skewed_interval(tally, mean, z), tally, mean, carried)
        lower = np.where(indicator, ceiling * binomial.lower, weighted.lower)
        upper = np.where(indicator, ceiling * binomial.upper, weighted.upper)
        upper = upper + tally.bias + SMALLEST
        lower = np.where(tally.either_way == 1, lower - tally.bias, lower)
    cells.data |= {"psi": mean.psi, "stderr": mean.stderr, "replications": np.nan_to_num(count)}
    # An unbiased estimate may leave [0, 1]. The interval follows it above 1, but not below 0.
    cells.data["lower"] = np.minimum(np.clip(lower, 0, 1), np.maximum(mean.psi, 0))
    cells.data["upper"] = np.maximum(np.clip(upper, 0, 1), mean.psi)
    mark_biased(cells, tally, is_cut_short(cells, tally))
    cells.mark(hits < FEWEST_HITS, Status.IMPRECISE, FEW_HITS)
    cells.mark(carried, Status.IMPRECISE, CARRIED)
    return cells


def meets_target(cells: Cells, rel_halfwidth: float) -> Array:
    """Return where an estimate is `ok`, with a relative half-width of at most the target."""
    with np.errstate(invalid="ignore"):
        narrow = cells["upper"] - cells["lower"] <= 2 * rel_halfwidth * cells["psi"]
    return narrow & (cells["status"] == Status.OK)
