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

from collections.abc import Iterable
from typing import Any

import numpy as np

from ruinkernels.compiled.moments import central_moments
from ruinkernels.core.cells import Cells
from ruinkernels.floats import Array

MOMENTS = ("scale", "mean", "m2", "m3", "m4")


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
