"""One step of the surplus between claims, with a Brownian log return and a Brownian term.

Over a step h the log return is Z, and f = (1 - exp(-Z)) / Z. In money of the step's start, the gain
is normal with the mean premium h f (1 + volatility^2 h / 12) and the variance

    V = perturbation^2 h f (1 + exp(-Z)) / 2 (1 + volatility^2 h / 3).

Given its gain, the step's greatest loss is that of a Brownian bridge. All this is exact without
interest and volatility. With them it leaves out terms of the second order in h.

With volatility, what is left out at the surplus x is the share (premium h / x)^2 / 12 of the
return's variance. So the steps lengthen as the surplus grows.
"""

import math
from typing import NamedTuple

from ruinkernels.compiled.jit import inline
from ruinkernels.compiled.streams import next_exponential, next_uniform
from ruinkernels.floats import Array

INCOME_SHARE = 0.03  # of the surplus, the most that a lengthened step earns; it leaves out 8e-5
CLEARANCE = (
    8.0  # the surplus is at least so many standard deviations of such a step's Brownian term
)
MOST_STRETCH = 250.0  # of a step, which by default keeps the variance of its log return below 1/4
NEAR_PEAK = 1e-3  # relative; a capital this near to a path's peak is too unlikely to set its steps


class Motion(NamedTuple):
    """The surplus's motion between claims, with the mean inter-arrival time as the unit of time."""

    premium: float
    growth: float
    volatility: float
    perturbation: float
    longest_step: float  # where the surplus is low


class Step(NamedTuple):
    gain: float
    dip: float  # the greatest loss on the way, which is 0 or more
    discount: float  # exp(-Z)
    log_ratio: float  # of the true law of the noises to the tilted one


@inline
def next_normal(state: Array, lane: int) -> float:
    """Draw a standard normal variate, by Box and Muller's method."""
    radius = math.sqrt(2 * next_exponential(state, lane))
    return radius * math.cos(math.pi * next_uniform(state, lane))


@inline
def lowest_surplus(peak: float, loss: float, discount: float) -> float:
    """Return the surplus of the least capital that has survived, or that matters.

    Steps that suit it suit every u, and depend on none.
    """
    return max(peak - loss, NEAR_PEAK * loss) / discount


@inline
def step_at(motion: Motion, level: float) -> float:
    """Return the longest step from this surplus.

    The root keeps a step's income the smaller, the more its mean depends on the return.
    """
    if motion.volatility == 0 or not level > 0:
        return motion.longest_step
    incomes = level / max(abs(motion.premium) * motion.longest_step, 1e-300)
    step = motion.longest_step * min(INCOME_SHARE * incomes, math.sqrt(incomes), MOST_STRETCH)
    if motion.perturbation > 0:
        step = min(step, (level / (CLEARANCE * motion.perturbation)) ** 2)
    return max(step, motion.longest_step)


@inline
def next_step(
    state: Array, lane: int, motion: Motion, time: float, tilt: float, level: float
) -> Step:
    """Draw a step at `level`, with both noises tilted to losses by `tilt` per unit of money."""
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
