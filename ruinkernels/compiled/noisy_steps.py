"""One step of the surplus between claims, with a Brownian log return and a Brownian term.

Over a step h the log return is Z, and f = (1 - exp(-Z)) / Z. In money of the step's start, the gain
is normal with the mean premium h f (1 + volatility^2 h / 12) and the variance

    V = perturbation^2 h f (1 + exp(-Z)) / 2 (1 + volatility^2 h / 3).

Given its gain, the step's greatest loss is that of a Brownian bridge. All this is exact without
interest and volatility. With them it leaves out terms of the second order in h.
"""

import math
from typing import NamedTuple

from ruinkernels.compiled.jit import inline
from ruinkernels.compiled.streams import next_exponential, next_uniform
from ruinkernels.floats import Array


class Motion(NamedTuple):
    """In the mean time between claims."""

    premium: float
    growth: float
    volatility: float
    perturbation: float
    longest_step: float


class Step(NamedTuple):
    gain: float
    dip: float  # the greatest loss on the way, which is 0 or more
    discount: float  # exp(-Z)
    log_ratio: float  # of the true law of the noises to the tilted one


@inline
def next_normal(state: Array, lane: int) -> float:
    """By Box and Muller's method."""
    radius = math.sqrt(2 * next_exponential(state, lane))
    return radius * math.cos(math.pi * next_uniform(state, lane))


@inline
def next_step(
    state: Array, lane: int, motion: Motion, time: float, tilt: float, level: float
) -> Step:
    """With both noises tilted towards losses, by `tilt` for each unit of money at this `level`."""
    log_return, log_ratio = motion.growth * time, 0.0
    if motion.volatility > 0:
        pull = motion.volatility * level * tilt
        noise = math.sqrt(time) * next_normal(state, lane) - pull * time
        log_return += motion.volatility * noise
        log_ratio += pull * (noise + pull * time / 2)
    fall, share = 0.0, 1.0
    if log_return != 0:
        fall = math.expm1(-log_return)
        share = -fall / log_return
    spread = motion.volatility**2 * time
    gain = motion.premium * time * share * (1 + spread / 12)
    if motion.perturbation == 0:
        return Step(gain, max(-gain, 0.0), 1 + fall, log_ratio)
    variance = motion.perturbation**2 * time * share * (1 + fall / 2) * (1 + spread / 3)
    noise = math.sqrt(variance) * next_normal(state, lane) - tilt * variance
    log_ratio += tilt * (noise + tilt * variance / 2)
    gain += noise
    dip = (math.sqrt(gain**2 + 2 * variance * next_exponential(state, lane)) - gain) / 2
    return Step(gain, dip, 1 + fall, log_ratio)
