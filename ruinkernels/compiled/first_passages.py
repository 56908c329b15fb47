"""Plain paths that note how each level is first passed: for a Brownian term, or a deficit.

As in `checked_paths`, a path follows its discounted net loss. It counts for the level u if it first
passes u by a claim, or at a check, with a deficit above the given one; without that, in any way.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.noisy_steps import Motion, next_step
from ruinkernels.compiled.streams import LANES, next_exponential, next_uniform, seeded
from ruinkernels.floats import Array

# A surplus this many times a step's income is not moved by how that income is discounted.
INCOME_IS_SMALL = 1e3
AT_A_CHECK = 1e-10  # relative; more than the rounding of a sum of waits


class Rules(NamedTuple):
    interval: float  # between checks; 0 is at all times
    end: float  # a check, or infinite
    deficit: float
    slack: float  # a loss this near to a level equals it
    most_claims: float  # of a path, which is then left unfinished


class Arrivals(NamedTuple):
    is_renewal: bool
    waits: Table  # read only for renewal arrivals


class Passages(NamedTuple):
    """Numbers of paths, by level."""

    hits: Array
    unfinished: Array


@inline
def _pass(levels: Array, passed: int, loss: float, counted_to: float, hits: Array) -> int:
    """How many levels lie below the loss. The new ones below `counted_to` get a hit."""
    while passed < len(levels) and levels[passed] < loss:
        hits[passed] += levels[passed] < counted_to
        passed += 1
    return passed


@inline
def _next_check(time: float, rules: Rules, every: bool) -> float:
    """`every` is false if only a claim can make the next check fail, and none has come."""
    if rules.interval == 0 or not every:
        return rules.end
    return min((math.floor(time / rules.interval + 1e-9) + 1) * rules.interval, rules.end)


@inline
def _next_claim(time: float, hazard: float, rate: float, arrivals: Arrivals, rules: Rules) -> float:
    """For renewal arrivals, `rate` turns a wait into the kernel's unit of time."""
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
    """`levels` ascend. `rates` and `safe` are by path; an endless one stops at that surplus."""
    out = Passages(np.zeros(len(levels)), np.zeros(len(levels)))
    state = seeded(key, first)
    every_check = motion.perturbation > 0 or motion.premium < 0 or arrivals.is_renewal
    by_creeping = math.inf if rules.deficit == 0 else -math.inf
    for path in range(len(rates)):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        time = loss = count = 0.0
        discount, passed, last_claim = 1.0, 0, 0.0
        check = _next_check(time, rules, every_check)
        claim_time = _next_claim(0.0, next_exponential(state, lane), rates[path], arrivals, rules)
        while passed < len(levels) and time < rules.end:
            room = levels[passed] - loss
            starts_afresh = time == last_claim or not arrivals.is_renewal
            if math.isinf(rules.end) and starts_afresh and room >= safe[path] * discount:
                break
            if count > rules.most_claims:
                out.unfinished[passed:] += 1
                break
            longest = motion.longest_step
            if motion.perturbation == 0 and room > INCOME_IS_SMALL * abs(motion.premium) * discount:
                longest = max(longest, 1.0)
            until = min(claim_time, check, time + longest)
            step = next_step(state, lane, motion, until - time, 0.0, 0.0)
            if rules.interval == 0:
                dipped = loss + discount * step.dip - rules.slack
                passed = _pass(levels, passed, dipped, by_creeping, out.hits)
            time, loss, discount = until, loss - discount * step.gain, discount * step.discount
            is_examined = rules.interval == 0 or time == check
            if time == claim_time:
                loss += discount * look_up(claims, next_exponential(state, lane))
                hazard = next_exponential(state, lane)
                claim_time = _next_claim(time, hazard, rates[path], arrivals, rules)
                count, last_claim = count + 1, time
                check = min(check, _next_check(time, rules, True))
            elif time == check:
                check = _next_check(time, rules, every_check)
            if is_examined:
                sure = loss - rules.slack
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
) -> Array:
    """Without interest or an end. Before and after each ladder height, the greatest loss creeps up
    by an exponential amount with the mean `creep`. Each path's load is below 1."""
    hits = np.zeros(len(levels))
    state = seeded(key, first)
    by_creeping = math.inf if deficit == 0 else -math.inf
    for path in range(len(loads)):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        loss, passed = 0.0, 0
        while passed < len(levels):
            loss += creep * next_exponential(state, lane)
            passed = _pass(levels, passed, loss, by_creeping, hits)
            if next_uniform(state, lane) >= loads[path]:
                break
            loss += look_up(heights, next_exponential(state, lane))
            passed = _pass(levels, passed, loss, loss - deficit, hits)
    return hits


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
    """Asmussen and Kroese's value for `counts` heights of 1 or more, and one more creep."""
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
