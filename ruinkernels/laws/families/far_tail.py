"""The tail index and the limit of the generating function, judged from the density far out.

SciPy's laws do not declare them.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array

# Where a log density is only the logarithm of the density, it underflows below -745, and loses
# digits somewhat sooner. Such a density is called *ragged*.
UNDERFLOW, RAGGED = -760.0, -650.0
LEAST_LOG = -1e200  # a true log density is followed down to here
OCTAVES = np.arange(0, 120, 0.25)  # past the typical claim: far enough for any power to settle
SAME_POWER = 1e-3  # two slopes in log x that agree to this share show a power
SAME_RATE, SAME_RAGGED_RATE = 1e-9, 0.01  # the same for slopes in x; a ragged density ends sooner
NARROW_POINTS, FEWEST_POINTS = 40, 9


class FarTail(NamedTuple):
    tail_index: float
    mgf_limit: float
    end: float  # the farthest place at which the density can be relied on
    is_ragged: bool


def _leading(marks: Array) -> int:
    """Return the number of true values before the first false one."""
    return int(np.append(marks, False).argmin())


def judge_far_tail(log_density: Callable[[Array], Array], start: float) -> FarTail:
    """Classify the tail by the log density's slopes between its farthest three usable points."""
    x = 2.0 ** (math.ceil(math.log2(start)) + OCTAVES)
    logs = log_density(x)
    is_ragged = bool(logs[np.isfinite(logs)].min(initial=0) > UNDERFLOW)
    usable = _leading(logs > (RAGGED if is_ragged else LEAST_LOG))
    while is_ragged and usable < FEWEST_POINTS and x[usable] > start * (1 + 1e-9):
        x = np.geomspace(start, x[usable], NARROW_POINTS)  # a narrow law underflows within a step
        logs = log_density(x)
        usable = _leading(logs > RAGGED)
    step = max(min(4, (usable - 1) // 2), 1)  # an octave, where there is room
    places = np.maximum(usable - 1 - step * np.arange(2, -1, -1), 0)
    x, falls = x[places], -np.diff(logs[places])
    with np.errstate(all="ignore"):
        (near_power, power), (near_rate, rate) = falls / np.diff(np.log(x)), falls / np.diff(x)
        is_power = abs(power / near_power - 1) < SAME_POWER and power > 1
    end, slack = float(x[-1]), SAME_RAGGED_RATE if is_ragged else SAME_RATE
    if is_power:
        # Rounded, so that an index of 2 has an infinite variance and not a huge one.
        return FarTail(float(f"{power - 1:.13g}"), 0.0, end, is_ragged)
    if not rate > near_rate * (1 - slack):
        return FarTail(math.inf, 0.0, end, is_ragged)
    if rate < near_rate * (1 + slack):
        # A rate that is still falling is taken one step further down.
        return FarTail(math.inf, float(min(rate, 2 * rate - near_rate)), end, is_ragged)
    return FarTail(math.inf, math.inf, end, is_ragged)
