"""Mergeable summaries of replications, and the intervals that follow from them.

A tally is `Cells` holding `count`; `scale`, a power of two; `mean` and the central sums `m2`, `m3`
and `m4` in that unit; and what the estimator knows beforehand:

- `ceiling`: a size that a replication does not exceed, or only by a negligible chance
- `hidden`: the size of a replication that a tilt may have made too rare to be drawn
- `indicator`: 1 where a replication is either 0 or `ceiling`
- `floor`: a lower bound on psi
- `suspect`: 1 where an independent pilot run was unsteady, so that more evidence is asked for
- `bias`: how far stopping paths early can have lowered the mean
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from ruinkernels.checks import SMALLEST, Array
from ruinkernels.compiled.moments import central_moments
from ruinkernels.core.model import Cells, Status

MOMENTS = ("scale", "mean", "m2", "m3", "m4")
FEWEST_HITS = 10
FEW_HITS = f"fewer than {FEWEST_HITS} hits"
CARRIED = "a few replications carry the estimate"
# The relative variance of the sample variance: about 1 over the number of replications that
# carry it. Measured coverage falls below 93% when fewer than a few dozen do.
MAX_VARIANCE_OF_VARIANCE = 0.025
MOST_HIDDEN = 0.1  # of an `ok` estimate, unless its interval is that wide anyway
SKEW_SAFETY = 3.0  # a sample that missed the large values understates its own skewness


def _tally(moments: Any, count: int, **known: Any) -> Cells:
    defaults = {"count": count, "ceiling": 1, "indicator": 0, "floor": 0, "bias": 0}
    given = dict(zip(MOMENTS, moments, strict=True)) | defaults | known
    data = {name: np.asarray(values, dtype=float) for name, values in given.items()}
    return Cells(data["mean"].shape, data)


def tally_values(rows: Iterable[Array], count: int, shape: Any = -1, **known: Any) -> Cells:
    """From the replications of each cell in turn."""
    moments = np.array([central_moments(row) for row in rows]).T
    return _tally([moment.reshape(shape) for moment in moments], count, **known)


def tally_hits(hits: Array, count: int, ceiling: float = 1.0, **known: Any) -> Cells:
    """From the number of replications that were `ceiling` and not 0."""
    share = hits / count
    moments = 1.0, ceiling * share, ceiling**2 * hits * (1 - share), 0.0, 0.0
    return _tally(moments, count, ceiling=ceiling, indicator=1, **known)


def count_above(values: Array, levels: Array) -> Array:
    if len(levels) <= 16:
        return np.array([np.count_nonzero(values > level) for level in levels])
    return len(values) - np.searchsorted(np.sort(values), levels, side="right")


def merge(earlier: Cells, later: Cells) -> Cells:
    """Pebay's update of central moments. The order of merging is part of the result's bits."""
    a, b = earlier.data, later.data
    if "mean" not in a or "mean" not in b:  # the method does not apply
        return earlier
    scale = np.maximum(a["scale"], b["scale"])
    mean_a, a2, a3, a4 = (
        a[name] * (a["scale"] / scale) ** k for k, name in enumerate(MOMENTS) if k
    )
    mean_b, b2, b3, b4 = (
        b[name] * (b["scale"] / scale) ** k for k, name in enumerate(MOMENTS) if k
    )
    count = a["count"] + b["count"]
    p, q, gap = a["count"] / count, b["count"] / count, mean_b - mean_a
    between = count * p * q * gap**2
    m4 = a4 + b4 + between * gap**2 * (p * p - p * q + q * q)
    m4 += 6 * gap**2 * (p * p * b2 + q * q * a2) + 4 * gap * (p * b3 - q * a3)
    m3 = a3 + b3 + between * gap * (p - q) + 3 * gap * (p * b2 - q * a2)
    moments = dict(zip(MOMENTS, (scale, mean_a + q * gap, a2 + b2 + between, m3, m4), strict=True))
    moments |= {"count": count, "bias": p * a["bias"] + q * b["bias"]}
    if "seconds" in a:
        moments["seconds"] = a["seconds"] + b["seconds"]
    return Cells(earlier.shape, a | moments, list(earlier.reasons))


def _binomial_interval(hits: Array, count: Array, z: float, miss: float) -> tuple[Array, Array]:
    """Wilson's interval; Clopper and Pearson's at few hits or misses, where Wilson's is short."""
    centre = (hits + z * z / 2) / (count + z * z)
    half = z * np.sqrt(hits * (count - hits) / count + z * z / 4) / (count + z * z)
    lower, upper = np.array(centre - half), np.array(centre + half)
    few = np.minimum(hits, count - hits) < 2 * FEWEST_HITS
    k, n = hits[few], count[few]
    lower[few] = np.where(k > 0, special.betaincinv(k, n - k + 1, miss), 0)
    upper[few] = np.where(k < n, special.betaincinv(k + 1, n - k, 1 - miss), 1)
    return lower, upper


def estimate(tally: Cells, confidence: float) -> Cells:
    """The estimate and its interval, `imprecise` where a few replications carry it."""
    kept = ("status", "reason", "estimator", "seconds")
    cells = Cells(tally.shape, {k: v for k, v in tally.data.items() if k in kept}, [*tally.reasons])
    if "mean" not in tally.data:
        return cells
    count, ceiling, m2 = tally["count"], tally["ceiling"], tally["m2"]
    miss = (1 - confidence) / 2
    z = -float(special.ndtri(miss))
    with np.errstate(all="ignore"):
        psi = tally["mean"] * tally["scale"]
        stderr = np.sqrt(m2 / (count * np.maximum(count - 1, 1))) * tally["scale"]
        indicator = tally["indicator"] == 1
        hits = np.where(indicator, np.rint(psi / ceiling * count), np.nan)
        least, most = _binomial_interval(hits, count, z, miss)
        # Sampling tables are right to 1e-10 in the hazard.
        half = z * stderr + 1e-9 * np.abs(psi)
        # A skewed mean is mostly low, and then its standard error is too (Cornish-Fisher).
        lean = SKEW_SAFETY * (2 * z * z + 1) / 6 * np.nan_to_num(tally["m3"] / m2**1.5) * stderr
        lower, upper = psi - half + np.minimum(lean, 0), psi + half + np.maximum(lean, 0)
        constant = ~(stderr > 1e-13 * np.abs(psi))
        limit = MAX_VARIANCE_OF_VARIANCE / np.where(tally["suspect"] == 1, 8, 1)
        steady = ~constant & (tally["m4"] / m2**2 - 1 / count <= limit)
        steady |= constant & (psi > 0) & (np.abs(psi - ceiling) <= 1e-9 * psi)
        carried = ~indicator & (~steady | (count < 100) | (psi + 2 * half < tally["floor"]))
        # Outcomes never seen have a chance below this, and are worth at most the ceiling.
        unseen = -np.expm1(math.log(miss) / count)
        hidden = unseen * tally["hidden"]
        carried |= hidden > np.maximum(2 * half, MOST_HIDDEN * psi)
        upper = np.fmax(upper, psi + hidden)
        upper = np.where(carried, np.maximum(upper, tally["floor"]) + unseen * ceiling, upper)
        lower = np.where(carried | constant, lower - unseen * np.abs(psi), lower)
        lower = np.where(indicator, ceiling * least, lower)
        upper = np.where(indicator, ceiling * most, upper) + tally["bias"] + SMALLEST
    cells.data |= {"psi": psi, "stderr": stderr, "replications": np.nan_to_num(count)}
    cells.data["lower"] = np.minimum(np.clip(lower, 0, 1), np.maximum(psi, 0))
    cells.data["upper"] = np.maximum(np.clip(upper, 0, 1), psi)
    cells.mark(hits < FEWEST_HITS, Status.IMPRECISE, FEW_HITS)
    cells.mark(carried, Status.IMPRECISE, CARRIED)
    return cells


def meets_target(cells: Cells, rel_halfwidth: float) -> Array:
    with np.errstate(invalid="ignore"):
        narrow = cells["upper"] - cells["lower"] <= 2 * rel_halfwidth * cells["psi"]
    return narrow & (cells["status"] == Status.OK)
