"""Paths advanced in lockstep, a lane each, so that every step runs on vector instructions.

Time is in the unit of the inter-arrival times `waits`. With claims X_i at times t_i, the discounted
net loss is

    loss(t) = sum_{t_i <= t} exp(-growth t_i) X_i - premium (1 - exp(-growth t)) / growth

and a surplus that starts at u is ruined once this exceeds u. So the greatest loss of one path, its
peak, answers every u. Each path has a stream of its own, because its length depends on the grid.

A path that is cut off at `most_steps` returns minus its peak so far, which may be -0.
"""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import multiply_add, raised
from ruinkernels.compiled.interest import SETTLED
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims, look_up
from ruinkernels.compiled.noisy_steps import Motion, lowest_surplus, next_step, step_at
from ruinkernels.compiled.streams import (
    LANES,
    lane_for,
    move_lane,
    next_exponential,
    padded,
    seeded,
)
from ruinkernels.floats import Array

# Trades the cost of looking for finished paths against the claims drawn for them in vain.
STEPS_PER_ROUND = 6
# The rows of a ledger, which serves one force of interest. For each lane, at its latest claim, they
# hold the discount factor, the discounted claims and the present value of a premium of 1.
DISCOUNT, PAID, ANNUITY = range(3)
# 1 - exp(-z) cancels at a small z = growth time. Below `SERIES_REACH` three terms of its series are
# right to z^3 / 24 = 4e-14. From `SMALL_GROWTH` on, the error is at most 2e-11 of the unit of time.
SERIES_REACH = 1e-4
SMALL_GROWTH = 1e-5


@inline
def last_finite(horizons: Array) -> float:
    """Return the last finite one of ascending horizons, which may repeat; 0 if there is none."""
    end = 0.0
    for horizon in horizons:
        if horizon < math.inf:
            end = horizon
    return end


@kernel
def accrue(time: Array, claim: Array, growth: float, count: int, ledger: Array) -> None:
    """Bring rows DISCOUNT, PAID (the discounted claims) and ANNUITY up to each lane's claim."""
    discount, paid, annuity = ledger[DISCOUNT], ledger[PAID], ledger[ANNUITY]
    if growth == 0:
        for lane in range(count):
            paid[lane] += claim[lane]
            annuity[lane] = time[lane]
        return
    for lane in range(count):
        discount[lane] = elementary.exp(-growth * time[lane])
    for lane in range(count):
        paid[lane] = multiply_add(discount[lane], claim[lane], paid[lane])
        annuity[lane] = (1 - discount[lane]) * (1 / growth)
    if growth < SMALL_GROWTH:
        for lane in range(count):
            z = growth * time[lane]
            series = time[lane] * (1 - z * (1 / 2 - z * (1 / 6)))
            annuity[lane] = series if z < SERIES_REACH else annuity[lane]


@kernel
def new_ledgers(number: int) -> Array:
    """Return ledgers at time 0, by force of interest, row and lane."""
    ledgers = np.zeros((number, 3, LANES))
    for k in range(number):
        for lane in range(LANES):
            ledgers[k, DISCOUNT, lane] = 1.0
    return ledgers


@kernel
def _raise_peaks(
    time: Array,
    ledgers: Array,
    premiums: Array,
    horizons: Array,
    passed: int,
    count: int,
    peaks: Array,
) -> None:
    """Enter the latest losses in `peaks`. Every lane is beyond the first `passed` horizons."""
    for g in range(len(ledgers)):
        paid, annuity = ledgers[g, PAID], ledgers[g, ANNUITY]
        for c in range(len(premiums)):
            for h in range(passed, len(horizons)):
                peak, premium, horizon = peaks[g, c, h], premiums[c], horizons[h]
                for lane in range(count):
                    loss = multiply_add(-premium, annuity[lane], paid[lane])
                    peak[lane] = raised(peak[lane], loss if time[lane] <= horizon else 0.0)


@kernel
def _find_open(
    time: Array,
    ledgers: Array,
    peaks: Array,
    premiums: Array,
    end: float,
    u_max: float,
    safe: Array,
    count: int,
    is_open: Array,
) -> None:
    """Set `is_open` where a lane can still change some cell. `end` is the last finite horizon.

    A path is exposed while the surplus that would just have survived its peak is below `safe`.
    """
    for lane in range(count):
        is_open[lane] = 0
    for g in range(len(ledgers)):
        discount, paid, annuity = ledgers[g, DISCOUNT], ledgers[g, PAID], ledgers[g, ANNUITY]
        for c in range(len(premiums)):
            peak, premium, level = peaks[g, c, -1], premiums[c], safe[g, c]
            for lane in range(count):
                at_risk = level * discount[lane]
                exposed = peak[lane] - paid[lane] + premium * annuity[lane] < at_risk
                exposed &= SETTLED * peak[lane] < at_risk
                is_open[lane] |= (peak[lane] <= u_max) & ((time[lane] <= end) | exposed)


@kernel
def _cut_off(
    time: Array, horizons: Array, after: float, count: int, peak_rows: Array, is_open: Array
) -> None:
    """Close the open lanes that are past `after`, and negate their peaks at horizons to come."""
    for lane in range(count):
        if is_open[lane] and time[lane] > after:
            is_open[lane] = 0
            for row in range(len(peak_rows)):
                if time[lane] <= horizons[row % len(horizons)]:
                    peak_rows[row, lane] = -peak_rows[row, lane]


@kernel
def _list_closed(is_open: Array, count: int, closed: Array) -> int:
    """List the closed lanes from the highest down, without branching, and return their number."""
    ended = 0
    for lane in range(count - 1, -1, -1):
        closed[np.uint64(ended)] = lane
        ended += 1 - is_open[np.uint64(lane)]
    return ended


@kernel
def _fill_gaps(rows: Array, closed: Array, ended: int, count: int) -> None:
    """Move the last of `count` lanes into the closed ones."""
    for row in range(len(rows)):
        for k in range(ended):
            rows[row, closed[k]] = rows[row, np.uint64(count - 1 - k)]


@kernel
def greatest_losses(
    key: Array,
    first: int,
    paths: int,
    sampler: Sampler,
    waits: Sampler,
    growths: Array,
    premiums: Array,
    horizons: Array,
    u_max: float,
    safe: Array,
    most_steps: float,
) -> Array:
    """Return the greatest discounted net loss, by growth, premium, ascending horizon and path.

    A path ends once its loss exceeds `u_max`, or when it has passed the finite horizons and a
    surplus that just survived the greatest loss would now be `safe` (-inf where there is no
    infinite horizon). Beside an infinite horizon, the finite ones are never cut off.
    """
    n_growths, n_premiums, n_horizons = len(growths), len(premiums), len(horizons)
    out = np.empty((n_growths * n_premiums * n_horizons, paths))
    end = last_finite(horizons)
    cut_after = end if math.isinf(horizons[-1]) else 0.0
    wait, claim = np.empty(LANES), np.empty(LANES)
    is_open = np.empty(LANES, dtype=np.int64)
    closed = np.empty(LANES, dtype=np.uint64)
    for start in range(0, paths, LANES):
        state = seeded(key, first + start)
        count = min(LANES, paths - start)
        path = np.arange(start, start + LANES).view(np.uint64)  # the one that each lane holds
        time = np.zeros(LANES)
        ledgers = new_ledgers(n_growths)
        peaks = np.zeros((n_growths, n_premiums, n_horizons, LANES))
        ledger_rows, peak_rows = ledgers.reshape(-1, LANES), peaks.reshape(-1, LANES)
        passed = steps = 0
        while count:
            # Advance every lane by a few claims.
            width = padded(count)
            for _ in range(STEPS_PER_ROUND):
                fill_claims(state, waits, width, wait)
                fill_claims(state, sampler, width, claim)
                for lane in range(width):
                    time[lane] += wait[lane]
                for g in range(len(growths)):
                    accrue(time, claim, growths[g], width, ledgers[g])
                _raise_peaks(time, ledgers, premiums, horizons, passed, width, peaks)

            # A horizon that all lanes have left behind needs no more work.
            early = 0
            for lane in range(count):
                early += time[lane] <= horizons[passed]
            if early == 0:
                passed = min(passed + 1, n_horizons - 1)

            # Hand in the finished paths, and keep the others in the first lanes.
            _find_open(time, ledgers, peaks, premiums, end, u_max, safe, width, is_open)
            steps += STEPS_PER_ROUND
            if steps >= most_steps:
                _cut_off(time, horizons, cut_after, count, peak_rows, is_open)
            ended = _list_closed(is_open, count, closed)
            for row in range(len(peak_rows)):
                for k in range(ended):
                    out[row, path[closed[k]]] = peak_rows[row, closed[k]]
            if ended:
                _fill_gaps(peak_rows, closed, ended, count)
                _fill_gaps(ledger_rows, closed, ended, count)
                _fill_gaps(state.reshape(-1, LANES), closed, ended, count)
                _fill_gaps(path.reshape(1, LANES), closed, ended, count)
                _fill_gaps(time.reshape(1, LANES), closed, ended, count)
            count -= ended
    return out.reshape(n_growths, n_premiums, n_horizons, paths)


@kernel
def greatest_losses_with_volatility(
    key: Array,
    first: int,
    paths: int,
    sampler: Sampler,
    motion: Motion,
    horizons: Array,
    u_max: float,
    safe: float,
    most_steps: float,
) -> Array:
    """Return `greatest_losses` for one growth and one premium, under a Brownian log return."""
    out = np.zeros((len(horizons), paths))
    end = last_finite(horizons)
    cut_after = end if math.isinf(horizons[-1]) else 0.0
    state = seeded(key, first)
    for path in range(paths):
        lane = lane_for(state, key, first, path)
        time = loss = peak = steps = 0.0
        discount, wait = 1.0, next_exponential(state, lane)
        while peak <= u_max:
            if time > end and not max(peak - loss, SETTLED * peak) < safe * discount:
                break
            if steps >= most_steps and time > cut_after:
                for h in range(len(horizons)):
                    if time <= horizons[h]:
                        out[h, path] = -peak
                break
            length = min(step_at(motion, lowest_surplus(peak, loss, discount)), wait)
            step = next_step(state, lane, motion, length, 0.0, 0.0)
            loss, discount = loss - discount * step.gain, discount * step.discount
            time, wait, steps = time + length, wait - length, steps + 1
            if wait > 0:
                continue
            loss += discount * look_up(sampler.quantiles, next_exponential(state, lane))
            wait = next_exponential(state, lane)
            if loss > peak:
                peak = loss
                for h in range(len(horizons)):
                    if time <= horizons[h]:
                        out[h, path] = peak
    return out


@kernel
def overshoots(key: Array, first: int, paths: int, sampler: Sampler, levels: Array) -> Array:
    """Return by how much a sum of positive steps first exceeds each ascending level, by path."""
    out = np.empty((len(levels), paths))
    step = np.empty(LANES)
    for start in range(0, paths, LANES):
        state = seeded(key, first + start)
        count = min(LANES, paths - start)
        path = np.arange(start, start + LANES)  # the one that each lane holds
        total = np.zeros(LANES)
        passed = np.zeros(LANES, dtype=np.int64)  # how many levels
        target = np.full(LANES, levels[0])  # the next of them
        while count:
            fill_claims(state, sampler, padded(count), step)
            crossings = 0
            for lane in range(count):
                total[lane] += step[lane]
                crossings += total[lane] > target[lane]
            if not crossings:
                continue
            for lane in range(count - 1, -1, -1):
                if total[lane] <= target[lane]:
                    continue
                while total[lane] > target[lane]:
                    out[passed[lane], path[lane]] = total[lane] - target[lane]
                    passed[lane] += 1
                    target[lane] = levels[passed[lane]] if passed[lane] < len(levels) else np.inf
                if passed[lane] == len(levels):  # finished: the last lane takes its place
                    count -= 1
                    move_lane(state, count, lane)
                    path[lane], total[lane] = path[count], total[count]
                    passed[lane], target[lane] = passed[count], target[count]
    return out
