"""The moments of a batch of replications."""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array

CHAINS = 32  # sums run in this many fixed chains, which vectorise without reordering


@kernel
def central_moments(values: Array) -> tuple[float, float, float, float, float]:
    """A power of two near the largest value, then the mean and the sums of the second to
    fourth powers of the deviations, all in that unit: squares of 1e-200 would underflow."""
    largest, sums = np.zeros(CHAINS), np.zeros((4, CHAINS))
    first, second, third, fourth = sums[0], sums[1], sums[2], sums[3]
    for start in range(0, len(values), CHAINS):
        part = values[start : start + CHAINS]
        for i in range(len(part)):
            largest[i] = elementary.raised(largest[i], abs(part[i]))
            first[i] += part[i] - values[0]
    scale = math.ldexp(1.0, max(math.frexp(max(largest.max(), 1e-305))[1], -1012))
    mean, per_scale = values[0] + first.sum() / len(values), 1 / scale
    for start in range(0, len(values), CHAINS):
        part = values[start : start + CHAINS]
        for i in range(len(part)):
            deviation = (part[i] - mean) * per_scale
            square = deviation * deviation
            second[i] += square
            third[i] += square * deviation
            fourth[i] += square * square
    return scale, mean * per_scale, second.sum(), third.sum(), fourth.sum()


@kernel
def exponentials(values: Array, rate: float, shift: float) -> Array:
    """exp(shift - rate values)."""
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = elementary.exp(shift - rate * values[i])
    return out
