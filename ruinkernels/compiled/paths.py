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

from ruinkernels.compiled import rounds
from ruinkernels.compiled.elementary import multiply_add, raised
from ruinkernels.compiled.interest import SETTLED
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims, look_up
from ruinkernels.compiled.noisy_steps import Motion, lowest_surplus, next_step, step_at
from ruinkernels.compiled.rounds import ANNUITY, DISCOUNT, LAST_ROW, PAID, STEPS, TIME
from ruinkernels.compiled.streams import (
    LANES,
    aligned_zeros,
    lane_for,
    move_lane,
    next_exponential,
    padded,
    reseed,
    seeded,
)
from ruinkernels.floats import Array


@inline
def last_finite(horizons: Array) -> float:
    """Return the last finite one of ascending horizons, which may repeat; 0 if there is none."""
    end = 0.0
    for horizon in horizons:
        if horizon < math.inf:
            end = horizon
    return end


@kernel
def _raise_peaks(
    sheet: Array, premiums: Array, horizons: Array, passed: int, count: int, peaks: Array
) -> None:
    """Enter a round's losses in `peaks`. Every lane is beyond the first `passed` horizons."""
    for c in range(len(premiums)):
        for h in range(passed, len(horizons)):
            premium, horizon = premiums[c], horizons[h]
            for lane in range(count):
                peak = peaks[c, h, lane]
                for step in range(STEPS):
                    at = step * LANES + lane
                    loss = multiply_add(-premium, sheet[ANNUITY + at], sheet[PAID + at])
                    peak = raised(peak, loss if sheet[TIME + at] <= horizon else 0.0)
                peaks[c, h, lane] = peak


@kernel
def _mark_open(
    sheet: Array,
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
    for c in range(len(premiums)):
        premium, level = premiums[c], safe[c]
        for lane in range(count):
            peak, at = peaks[c, peaks.shape[1] - 1, lane], LAST_ROW + lane
            at_risk = level * sheet[DISCOUNT + at]
            exposed = peak - sheet[PAID + at] + premium * sheet[ANNUITY + at] < at_risk
            exposed &= SETTLED * peak < at_risk
            is_open[lane] |= (peak <= u_max) & ((sheet[TIME + at] <= end) | exposed)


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
    sheet, is_open = rounds.new_sheet(), aligned_zeros(LANES).view(np.int64)
    closed = np.empty(LANES, dtype=np.uint64)
    state = aligned_zeros(4 * LANES).view(np.uint64)
    for start in range(0, paths, LANES):
        reseed(state, key, first + start)
        count = min(LANES, paths - start)
        path = np.arange(start, start + LANES).view(np.uint64)  # the one that each lane holds
        rows = aligned_zeros((1 + n_growths + len(out)) * LANES).reshape(-1, LANES)
        time, paid, peak_rows = rows[0], rows[1 : 1 + n_growths], rows[1 + n_growths :]
        peaks = peak_rows.reshape(n_growths, n_premiums, n_horizons, LANES)
        passed = steps = 0
        while count:
            # Advance every lane by a few claims.
            width = padded(count)
            rounds.draw(state, waits, sampler, width, time, sheet)
            for lane in range(width):
                is_open[lane] = 0
            for g in range(n_growths):
                own = peaks[g]
                rounds.accrue(growths[g], width, paid[g], sheet)
                _raise_peaks(sheet, premiums, horizons, passed, width, own)
                _mark_open(sheet, own, premiums, end, u_max, safe[g], width, is_open)

            # A horizon that all lanes have left behind needs no more work.
            early = 0
            for lane in range(count):
                early += time[lane] <= horizons[passed]
            if early == 0:
                passed = min(passed + 1, n_horizons - 1)

            # Hand in the finished paths, and keep the others in the first lanes.
            steps += STEPS
            if steps >= most_steps:
                _cut_off(time, horizons, cut_after, count, peak_rows, is_open)
            ended = _list_closed(is_open, count, closed)
            for row in range(len(peak_rows)):
                for k in range(ended):
                    out[row, path[closed[k]]] = peak_rows[row, closed[k]]
            if ended:
                _fill_gaps(rows, closed, ended, count)
                _fill_gaps(state.reshape(-1, LANES), closed, ended, count)
                _fill_gaps(path.reshape(1, LANES), closed, ended, count)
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
