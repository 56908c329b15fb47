"""Plain paths that record how each level is first passed, for a Brownian term or a deficit.

As in `checked_paths`, a path follows its discounted net loss. It counts for the level u if it first
passes u by a claim, or at a monitoring time (a check), with a deficit above the given one. If that
is 0, any passage counts.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.noisy_steps import Motion, lowest_surplus, next_step, step_at
from ruinkernels.compiled.streams import lane_for, next_exponential, next_uniform, seeded
from ruinkernels.floats import Array

AT_A_CHECK = 1e-10  # relative; more than the rounding of a sum of inter-arrival times


class Rules(NamedTuple):
    """When a path is monitored, what counts as ruin, and when the path ends."""

    interval: float  # between monitoring times; 0 for continuous monitoring
    end: float  # a monitoring time, or infinite
    deficit: float
    slack: float  # a loss this near to a level equals it
    skip_to: float  # a surplus well above this is sure to come back, and is put there at once
    most_steps: float  # of a path, which is then left unfinished


class Arrivals(NamedTuple):
    is_renewal: bool
    waits: Table  # the inter-arrival time's quantiles; read only for renewal arrivals


class Passages(NamedTuple):
    """Numbers of paths, by level."""

    hits: Array
    unfinished: Array


@inline
def _pass(levels: Array, passed: int, loss: float, counted_to: float, hits: Array) -> int:
    """Return how many levels lie below the loss, and add a hit to new ones below `counted_to`."""
    while passed < len(levels) and levels[passed] < loss:
        hits[passed] += levels[passed] < counted_to
        passed += 1
    return passed


@inline
def _next_check(time: float, rules: Rules, every: bool) -> float:
    """Return the next monitoring time; or the end unless `every`, when none can find ruin yet."""
    if rules.interval == 0 or not every:
        return rules.end
    return min((math.floor(time / rules.interval + 1e-9) + 1) * rules.interval, rules.end)


@inline
def _next_claim(time: float, hazard: float, rate: float, arrivals: Arrivals, rules: Rules) -> float:
    """Return the next claim's time. For renewal arrivals `rate` converts to the kernel's unit."""
    if not arrivals.is_renewal:
        return time + hazard / rate
    time += rate * look_up(arrivals.waits, hazard)
    if rules.interval > 0:  # a claim that is due at a check comes in time for it
        check = round(time / rules.interval) * rules.interval
        if abs(time - check) <= AT_A_CHECK * check:
            return check
    return time


@kernel
def passages_by_claim(
    key: Array,
    first: int,
    rates: Array,
    claims: Table,
    arrivals: Arrivals,
    motion: Motion,
    rules: Rules,
    levels: Array,
    safe: Array,
) -> Passages:
    """Count the paths that are ruined at each ascending level, and those left unfinished.

    `rates` and `safe` are by path. With an infinite horizon a path stops at the surplus `safe`.
    """
    out = Passages(np.zeros(len(levels)), np.zeros(len(levels)))
    state = seeded(key, first)
    every_check = motion.perturbation > 0 or motion.premium < 0 or arrivals.is_renewal
    by_creeping = math.inf if rules.deficit == 0 else -math.inf
    for path in range(len(rates)):
        lane = lane_for(state, key, first, path)
        time = loss = peak = steps = 0.0
        discount, passed, last_claim = 1.0, 0, 0.0
        check = _next_check(time, rules, every_check)
        claim_time = _next_claim(0.0, next_exponential(state, lane), rates[path], arrivals, rules)
        while passed < len(levels) and time < rules.end:
            room = levels[passed] - loss
            starts_afresh = time == last_claim or not arrivals.is_renewal
            if math.isinf(rules.end) and starts_afresh and room >= safe[path] * discount:
                break
            if steps > rules.most_steps:
                out.unfinished[passed:] += 1
                break
            steps += 1
            level = lowest_surplus(peak, loss, discount)
            if level > math.e * rules.skip_to:
                discount, level = discount * level / rules.skip_to, rules.skip_to
            longest = step_at(motion, level)
            until = min(claim_time, check, time + longest)
            step = next_step(state, lane, motion, until - time, 0.0, 0.0)
            if rules.interval == 0:
                dipped = loss + discount * step.dip - rules.slack
                peak = max(peak, dipped)
                passed = _pass(levels, passed, dipped, by_creeping, out.hits)
            time, loss, discount = until, loss - discount * step.gain, discount * step.discount
            is_examined = rules.interval == 0 or time == check
            if time == claim_time:
                loss += discount * look_up(claims, next_exponential(state, lane))
                hazard = next_exponential(state, lane)
                claim_time = _next_claim(time, hazard, rates[path], arrivals, rules)
                last_claim = time
                check = min(check, _next_check(time, rules, True))
            elif time == check:
                check = _next_check(time, rules, every_check)
            if is_examined:
                sure = loss - rules.slack
                peak = max(peak, sure)
                passed = _pass(levels, passed, sure, sure - discount * rules.deficit, out.hits)
    return out


@kernel
def passages_by_ladder(
    key: Array,
    first: int,
    loads: Array,
    heights: Table,
    creep: float,
    deficit: float,
    levels: Array,
    most_steps: float,
) -> Passages:
    """Count the paths that are ruined at each level, for ultimate ruin without interest.

    Before and after each ladder height, the greatest loss creeps up by an exponential amount with
    the mean `creep`. Each path's load is below 1.
    """
    hits, unfinished = np.zeros(len(levels)), np.zeros(len(levels))
    state = seeded(key, first)
    by_creeping = math.inf if deficit == 0 else -math.inf
    for path in range(len(loads)):
        lane = lane_for(state, key, first, path)
        loss, passed, steps = 0.0, 0, 0
        while passed < len(levels):
            steps += 1
            if steps > most_steps:
                unfinished[passed:] += 1
                break
            loss += creep * next_exponential(state, lane)
            passed = _pass(levels, passed, loss, by_creeping, hits)
            if next_uniform(state, lane) >= loads[path]:
                break
            loss += look_up(heights, next_exponential(state, lane))
            passed = _pass(levels, passed, loss, loss - deficit, hits)
    return Passages(hits, unfinished)


@kernel
def largest_height_values(
    key: Array,
    first: int,
    counts: Array,
    heights: Table,
    hazards: Table,
    creep: float,
    u: float,
) -> Array:
    """Return Asmussen and Kroese's value for sums of `counts` >= 1 heights, each between creeps."""
    out = np.empty(len(counts))
    state = seeded(key, first)
    for path in range(len(counts)):
        loss, largest = creep * (next_exponential(state, 0) + next_exponential(state, 0)), 0.0
        for _ in range(counts[path] - 1):
            height = look_up(heights, next_exponential(state, 1))
            loss += height + creep * next_exponential(state, 0)
            largest = max(largest, height)
        out[path] = counts[path] * math.exp(-look_up(hazards, max(u - loss, largest)))
    return out
