"""The aliasing error in u that wide elements make, where claims lie on or near a lattice.

The deficit at ruin depends on where the surplus stands between two lattice points. With little
income or noise a path keeps that place over many claims, so psi waves in u with the same period,
far out. Wide elements average the wave away at every order, and no gap between two solves shows it.

It is lost where the elements first fail to follow it, and there their series do not die away. So
each element's last terms count as a wave, which fades on the way to u as a true one would.
"""

import numpy as np

from ruinkernels.aggregate.aliasing import coherent_waves
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.legendre import locate

SAFETY = 10.0  # a wave shows only in part in the last terms
LAST_TERMS = 3
LARGEST_CLAIM = 4  # in typical ones, for counting the claims on a way


def damping_per_claim(law: Law, speed: float, half_variance: float) -> float:
    """Return the largest share of an oscillation that outlasts one claim and the time before it."""
    frequencies, coherence, _ = coherent_waves(law)
    waits = np.hypot(1 + half_variance * frequencies**2, speed * frequencies)
    return float((coherence / waits).max(initial=0))


def claim_length(law: Law) -> float:
    """Return about how far one claim takes a path that is on its way to ruin."""
    return min(law.moment(2) / min(law.m1, law.typical), LARGEST_CLAIM * law.typical)


def aliasing_error(edges: Array, series: Array, u: Array, kept: float, length: float) -> Array:
    """Estimate psi's relative aliasing error by horizon and u. An unresolved oscillation is damped
    by the factor `kept` over each distance `length`."""
    sizes = np.abs(series).sum(axis=-1) + SMALLEST
    waves = np.abs(series[..., -LAST_TERMS:]).sum(axis=-1) / sizes
    is_before = np.arange(len(edges) - 1)[:, None] < locate(edges, u).piece
    steps = np.maximum(u - edges[1:, None], 0) / length
    return np.asarray(SAFETY * waves @ (is_before * kept ** (1 + steps)))
