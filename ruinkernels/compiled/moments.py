"""The moments of a batch of replications."""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array

CHAINS = 32  # sums run in this many fixed chains, which vectorise without reordering
# Limits of floating point: with these, the scale and its inverse are both normal floats.
LEAST_VALUE = 1e-305
LEAST_EXPONENT = -1012


@kernel
def central_moments(values: Array) -> tuple[float, float, float, float, float]:
    """Return a tally's `scale`, `mean`, `m2`, `m3` and `m4` for these values.

    The scale is the power of two just above the largest value. The rest are of the values divided
    by it, because squares of 1e-200 would underflow.
    """
    largest, first, second = np.zeros(CHAINS), np.zeros(CHAINS), np.zeros(CHAINS)
    third, fourth = np.zeros(CHAINS), np.zeros(CHAINS)
    for start in range(0, len(values), CHAINS):
        part = values[start : start + CHAINS]
        for i in range(len(part)):
            largest[i] = elementary.raised(largest[i], abs(part[i]))
            first[i] += part[i] - values[0]  # so that equal values have an exact mean
    most = LEAST_VALUE
    for i in range(CHAINS):  # a plain loop compiles far sooner than `max` of an array
        most = max(most, largest[i])
    _, exponent = math.frexp(most)
    scale = math.ldexp(1.0, max(exponent, LEAST_EXPONENT))
    per_scale = 1 / scale
    mean = values[0] + first.sum() / len(values)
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
    """Return exp(shift - rate values)."""
    out = np.empty(len(values))
    for i in range(len(values)):
        out[i] = elementary.exp(shift - rate * values[i])
    return out
