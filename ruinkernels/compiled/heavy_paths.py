"""Paths that condition on one large claim. Time is scaled so that the claim rate is 1.

These are the kernels of `largest_claim` and of the ladder estimators, which give the formulas.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import elementary, rounds
from ruinkernels.compiled.elementary import raised
from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import EXPONENTIAL, Sampler, Table, look_up
from ruinkernels.compiled.rounds import ANNUITY, CLAIM, DISCOUNT, PAID, STEPS, TIME
from ruinkernels.compiled.streams import (
    LANES,
    next_exponential,
    next_uniform,
    seeded,
)
from ruinkernels.floats import Array

# A difference of two hazards, each tabulated to 1e-10, keeps five digits down to this size.
LEAST_DROP = 1e-5


class Tables(NamedTuple):
    """The cumulative hazard and its inverse, of a claim and of a ladder height."""

    claim_hazards: Table
    claim_quantiles: Table
    height_hazards: Table
    height_quantiles: Table


class AroundExtraClaim(NamedTuple):
    """The summary of each path. Money is discounted, and the extra claim itself is left out."""

    largest: Array  # the largest claim, or 0
    before: Array  # the greatest net loss before the extra claim's moment
    after: Array  # and from that moment to the horizon
    claims: Array  # their number


class _LadderStep(NamedTuple):
    chance: float  # that a ladder step meets the conditions under which this one was drawn
    height: float  # by how much the loss passes its old maximum
    depth: float  # how far below that maximum it was just before


@kernel
def around_extra_claim(
    key: Array,
    first: int,
    moments: Array,
    sampler: Sampler,
    premium: float,
    growth: float,
    horizon: float,
) -> AroundExtraClaim:
    """Draw paths up to the horizon, and summarise each before and after its time in `moments`."""
    paths = len(moments)
    out = AroundExtraClaim(np.zeros(paths), np.zeros(paths), np.zeros(paths), np.zeros(paths))
    sheet, waits = rounds.new_sheet(), Sampler(EXPONENTIAL, 0.0, 1.0, sampler.quantiles)
    for start in range(0, paths, LANES):
        state = seeded(key, first + start)
        count = min(LANES, paths - start)
        moment = moments[start : start + count]
        claims = out.claims[start : start + count]
        time, paid = np.zeros(LANES), np.zeros(LANES)
        paid_before, largest = np.zeros(LANES), np.zeros(LANES)
        before, after = np.zeros(LANES), np.full(LANES, -np.inf)
        running = count
        while running:
            rounds.draw(state, waits, sampler, count, time, sheet)
            rounds.accrue(growth, count, paid, sheet)
            for step in range(STEPS):
                running = 0
                for lane in range(count):
                    at = step * LANES + lane
                    in_time, early = sheet[TIME + at] <= horizon, sheet[TIME + at] < moment[lane]
                    size = sheet[DISCOUNT + at] * sheet[CLAIM + at] if in_time else 0.0
                    running += in_time
                    claims[lane] += in_time
                    largest[lane] = raised(largest[lane], size)
                    paid_before[lane] += size if early else 0.0
                for lane in range(count):
                    at = step * LANES + lane
                    loss = sheet[PAID + at] - premium * sheet[ANNUITY + at]
                    early = sheet[TIME + at] < moment[lane]
                    late = (not early) & (sheet[TIME + at] <= horizon)
                    before[lane] = raised(before[lane], loss if early else 0.0)
                    after[lane] = raised(after[lane], loss if late else -np.inf)
        for lane in range(count):
            span = -math.expm1(-growth * moment[lane]) / growth if growth > 0 else moment[lane]
            loss_at_moment = paid_before[lane] - premium * span
            out.largest[start + lane] = largest[lane]
            out.before[start + lane] = before[lane]
            out.after[start + lane] = max(after[lane], loss_at_moment)
    return out


@kernel
def _ladder_step(
    state: Array, tables: Tables, mean: float, least: float, cap: float
) -> _LadderStep:
    """Draw a ladder step, given that its height exceeds `least` and its depth is at most `cap`.

    With I the tail of a ladder height, P(height > y, depth > z) = I(y + z). That gives the depth by
    inversion. The claim is then one above `least` + depth, and the height is the claim less the
    depth. `mean` is the mean claim.
    """
    hazard = look_up(tables.height_hazards, least)
    drop = look_up(tables.height_hazards, least + cap) - hazard
    draw = next_uniform(state, 0)
    if drop > LEAST_DROP * max(hazard, 1.0):
        share = -math.expm1(-drop)
        chance = elementary.exp(-hazard) * share
        reach = look_up(tables.height_quantiles, hazard - math.log1p(-draw * share))
        depth = min(max(reach - least, 0.0), cap)
    else:  # the difference would be mostly table error, and the tail is flat over the cap
        tail = elementary.exp(-look_up(tables.claim_hazards, least + cap / 2))
        chance = min(cap, 1e300) * tail / mean  # an infinite cap times no tail must give 0
        depth = draw * cap
    claim_hazard = look_up(tables.claim_hazards, least + depth) + next_exponential(state, 1)
    claim = look_up(tables.claim_quantiles, claim_hazard)
    return _LadderStep(chance, max(claim - depth, least), depth)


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
    most_steps: float,
) -> tuple[Array, int]:
    """Return N g(max(u - T, B)) if the ladder steps up to ruin all come by the horizon, else 0.

    N is `counts[path]`, T and B are the total and the largest of N - 1 heights, and g(y) is the
    chance that a step is higher than y from a depth of at most `cap`. The number of paths that were
    cut off at `most_steps` claims comes with the values.
    """
    out, unfinished = np.zeros(len(counts)), 0
    heights, depths = np.empty(counts.max()), np.empty(counts.max())
    state = seeded(key, first)
    for path in range(len(counts)):
        last = counts[path] - 1
        total = largest = 0.0
        for k in range(last):
            step = _ladder_step(state, tables, mean, 0.0, cap)
            heights[k], depths[k] = step.height, step.depth
            total += step.height
            largest = max(largest, step.height)

        # One more step is the highest and takes the total past u. It may be any of the N.
        highest = _ladder_step(state, tables, mean, max(largest, u - total), cap)
        place = int(next_uniform(state, 2) * counts[path])
        heights[last], depths[last] = heights[place], depths[place]
        heights[place], depths[place] = highest.height, highest.depth

        # Steps after ruin need not come in time.
        total = fall = 0.0
        for k in range(last + 1):
            total += heights[k]
            fall += depths[k]
            if total > u:
                break

        # The steps take as long as a fresh surplus needs to gain their depths. Each claim that
        # comes before then puts the end off by the time that it takes to earn.
        needed = fall / premium
        next_claim = next_exponential(state, 0)
        while next_claim < needed <= horizon:
            if next_claim > most_steps:  # the time, which is about the number of claims
                unfinished, needed = unfinished + 1, math.inf
                break
            needed += look_up(tables.claim_quantiles, next_exponential(state, 1)) / premium
            next_claim += next_exponential(state, 0)
        out[path] = counts[path] * highest.chance if needed <= horizon else 0.0
    return out, unfinished
