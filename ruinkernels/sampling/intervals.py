"""From a tally to an estimate, its confidence interval, and whether that can be trusted."""

import math

import numpy as np
from scipy import special

from ruinkernels.core.cells import Cells, Status
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.sampling.tally import Tally

FEWEST_HITS = 10
FEW_HITS = f"fewer than {FEWEST_HITS} hits"
CARRIED = "a few replications carry the estimate"
# The relative variance of the sample variance: about 1 over the number of replications that
# carry it. Measured coverage falls below 93% when fewer than a few dozen do.
MAX_VARIANCE_OF_VARIANCE = 0.025
MOST_HIDDEN = 0.1  # of an `ok` estimate, unless its interval is that wide anyway
SKEW_SAFETY = 3.0  # a sample that missed the large values understates its own skewness


def _binomial_interval(hits: Array, count: Array, z: float, miss: float) -> tuple[Array, Array]:
    """Wilson's interval; Clopper and Pearson's at few hits or misses, where Wilson's is short."""
    hits, count = np.broadcast_arrays(hits, count)
    centre = (hits + z * z / 2) / (count + z * z)
    half = z * np.sqrt(hits * (count - hits) / count + z * z / 4) / (count + z * z)
    lower, upper = np.array(centre - half), np.array(centre + half)
    few = np.minimum(hits, count - hits) < 2 * FEWEST_HITS
    k, n = hits[few], count[few]
    lower[few] = np.where(k > 0, special.betaincinv(k, n - k + 1, miss), 0)
    upper[few] = np.where(k < n, special.betaincinv(k + 1, n - k, 1 - miss), 1)
    return lower, upper


def estimate(tally: Tally, confidence: float) -> Cells:
    """The estimate and its interval, `imprecise` where a few replications carry it."""
    kept = ("status", "reason", "estimator", "seconds")
    cells = Cells(tally.shape, {k: v for k, v in tally.data.items() if k in kept}, [*tally.reasons])
    if tally.is_empty:
        return cells
    count, ceiling, m2 = tally.count, tally.ceiling, tally.m2
    miss = (1 - confidence) / 2
    z = -float(special.ndtri(miss))
    with np.errstate(all="ignore"):
        psi = tally.mean * tally.scale
        stderr = np.sqrt(m2 / (count * np.maximum(count - 1, 1))) * tally.scale
        indicator = tally.indicator == 1
        hits = np.where(indicator, np.rint(psi / ceiling * count), np.nan)
        least, most = _binomial_interval(hits, count, z, miss)
        # Sampling tables are right to 1e-10 in the hazard.
        half = z * stderr + 1e-9 * np.abs(psi)
        # A skewed mean is mostly low, and then its standard error is too (Cornish-Fisher).
        lean = SKEW_SAFETY * (2 * z * z + 1) / 6 * np.nan_to_num(tally.m3 / m2**1.5) * stderr
        lower, upper = psi - half + np.minimum(lean, 0), psi + half + np.maximum(lean, 0)
        constant = ~(stderr > 1e-13 * np.abs(psi))
        limit = MAX_VARIANCE_OF_VARIANCE / np.where(tally.suspect == 1, 8, 1)
        steady = ~constant & (tally.m4 / m2**2 - 1 / count <= limit)
        steady |= constant & (psi > 0) & (np.abs(psi - ceiling) <= 1e-9 * psi)
        carried = ~indicator & (~steady | (count < 100) | (psi + 2 * half < tally.floor))
        # Outcomes never seen have a chance below this, and are worth at most the ceiling.
        unseen = -np.expm1(math.log(miss) / count)
        hidden = unseen * tally.hidden
        carried |= hidden > np.maximum(2 * half, MOST_HIDDEN * psi)
        upper = np.fmax(upper, psi + hidden)
        upper = np.where(carried, np.maximum(upper, tally.floor) + unseen * ceiling, upper)
        lower = np.where(carried | constant, lower - unseen * np.abs(psi), lower)
        lower = np.where(indicator, ceiling * least, lower)
        upper = np.where(indicator, ceiling * most, upper) + tally.bias + SMALLEST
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
