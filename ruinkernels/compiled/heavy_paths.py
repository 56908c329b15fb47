"""Paths that condition on one large claim. The claim rate is the unit of time."""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import raised
from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Sampler, Table, fill_claims, look_up
from ruinkernels.compiled.paths import ANNUITY, DISCOUNT, PAID, accrue, open_books
from ruinkernels.compiled.streams import (
    LANES,
    fill_exponential,
    next_exponential,
    next_uniform,
    seeded,
)
from ruinkernels.floats import Array

# The claim's cumulative hazard and its inverse, then the same for a ladder height.
Tables = tuple[Table, Table, Table, Table]


@kernel
def around_extra_claim(
    key: Array,
    first: int,
    moments: Array,
    sampler: Sampler,
    premium: float,
    growth: float,
    horizon: float,
) -> Array:
    """For each path, its largest discounted claim, its greatest discounted net loss before and
    after the moment of an extra claim, and its number of claims."""
    out = np.zeros((4, len(moments)))
    wait, claim = np.empty(LANES), np.empty(LANES)
    for start in range(0, len(moments), LANES):
        state, count = seeded(key, first + start), min(LANES, len(moments) - start)
        moment = moments[start : start + count]
        time, book, paid_before = np.zeros(LANES), open_books(1)[0], np.zeros(LANES)
        discount, paid, annuity = book[DISCOUNT], book[PAID], book[ANNUITY]
        largest, before, after = np.zeros(LANES), np.zeros(LANES), np.full(LANES, -np.inf)
        running, claims = count, out[3, start : start + count]
        while running:
            fill_exponential(state, count, wait)
            fill_claims(state, sampler, count, claim)
            running = 0
            for lane in range(count):
                time[lane] += wait[lane]
                running += time[lane] <= horizon
                claims[lane] += time[lane] <= horizon
            accrue(time, claim, growth, count, book)
            for lane in range(count):
                size = discount[lane] * claim[lane] if time[lane] <= horizon else 0.0
                largest[lane] = raised(largest[lane], size)
                paid_before[lane] += size if time[lane] < moment[lane] else 0.0
            for lane in range(count):
                loss, early = paid[lane] - premium * annuity[lane], time[lane] < moment[lane]
                late = (not early) & (time[lane] <= horizon)
                before[lane] = raised(before[lane], loss if early else 0.0)
                after[lane] = raised(after[lane], loss if late else -np.inf)
        for lane in range(count):
            span = -math.expm1(-growth * moment[lane]) / growth if growth > 0 else moment[lane]
            out[0, start + lane], out[1, start + lane] = largest[lane], before[lane]
            out[2, start + lane] = max(after[lane], paid_before[lane] - premium * span)
    return out


@kernel
def _ladder_step(
    state: Array, tables: Tables, mean: float, least: float, cap: float
) -> tuple[float, float, float]:
    """The chance of a record higher than `least` from a depth of at most `cap`, over the chance of
    any record; and the height and the depth of one such."""
    hazard = look_up(tables[2], least)
    drop = look_up(tables[2], least + cap) - hazard
    draw = next_uniform(state, 0)
    if drop > 1e-5 * max(hazard, 1.0):
        share = -math.expm1(-drop)
        chance = elementary.exp(-hazard) * share
        depth = min(max(look_up(tables[3], hazard - math.log1p(-draw * share)) - least, 0.0), cap)
    else:  # the difference would be mostly table error, and the tail is flat over the cap
        chance = min(cap, 1e300) * elementary.exp(-look_up(tables[0], least + cap / 2)) / mean
        depth = draw * cap
    claim = look_up(tables[1], look_up(tables[0], least + depth) + next_exponential(state, 1))
    return chance, max(claim - depth, least), depth


@kernel
def ladder_replications(
    key: Array,
    first: int,
    counts: Array,
    tables: Tables,
    mean: float,
    premium: float,
    u: float,
    horizon: float,
    cap: float,
) -> Array:
    """N g(max(u - T, B)) where the records up to ruin all come by the horizon, else 0."""
    out = np.zeros(len(counts))
    heights, depths = np.empty(counts.max()), np.empty(counts.max())
    state = seeded(key, first)
    for path in range(len(counts)):
        last, total, largest = counts[path] - 1, 0.0, 0.0
        for k in range(last):
            _, heights[k], depths[k] = _ladder_step(state, tables, mean, 0.0, cap)
            total, largest = total + heights[k], max(largest, heights[k])
        chance, height, depth = _ladder_step(state, tables, mean, max(largest, u - total), cap)
        place = int(next_uniform(state, 2) * counts[path])
        heights[last], depths[last] = heights[place], depths[place]
        heights[place], depths[place] = height, depth
        total = fall = 0.0
        for k in range(last + 1):
            total, fall = total + heights[k], fall + depths[k]
            if total > u:
                break
        # The records take as long as a fresh surplus needs to gain their depths.
        needed, time = fall / premium, next_exponential(state, 0)
        while time < needed <= horizon:
            needed += look_up(tables[1], next_exponential(state, 1)) / premium
            time += next_exponential(state, 0)
        out[path] = counts[path] * chance if needed <= horizon else 0.0
    return out
