"""Paths advanced in lockstep, a lane each, so that every step runs on vector instructions.

Each path has a stream of its own, because its length depends on the grid. The claim rate is the
unit of time.
"""

import math

import numpy as np

from ruinkernels.checks import Array
from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import multiply_add
from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims, look_up
from ruinkernels.compiled.streams import (
    LANES,
    fill_exponential,
    move_lane,
    next_exponential,
    next_uniform,
    seeded,
)

STEPS_BETWEEN_CHECKS = 4


@kernel
def discount_at(time: Array, growth: float, count: int, out: Array) -> None:
    for lane in range(count):
        out[lane] = elementary.exp(-growth * time[lane])


@kernel
def add_claims(
    wait: Array,
    claim: Array,
    discount: Array,
    earlier: Array,
    premium: float,
    growth: float,
    count: int,
    loss: Array,
) -> None:
    """Add each lane's discounted claim, less the discounted premium since the last one."""
    if growth > 1e-4:
        perpetuity = premium / growth
        for lane in range(count):
            income = perpetuity * (earlier[lane] - discount[lane])
            loss[lane] += multiply_add(discount[lane], claim[lane], -income)
        return
    for lane in range(count):  # the difference above would cancel
        z = growth * wait[lane]
        annuity = wait[lane] * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120)))))
        loss[lane] += discount[lane] * (claim[lane] - premium * annuity)


@kernel
def _raise_peaks(time: Array, loss: Array, horizon: float, count: int, peak: Array) -> None:
    for lane in range(count):
        candidate = loss[lane] if time[lane] <= horizon else 0.0
        peak[lane] = candidate if candidate > peak[lane] else peak[lane]


@kernel
def greatest_losses(
    key: Array,
    first: int,
    paths: int,
    sampler: Sampler,
    premium: float,
    growth: float,
    horizons: Array,
    u_max: float,
    safe: float,
) -> Array:
    """The greatest discounted net loss by each ascending horizon, for each path.

    A path ends at the last horizon or once its loss exceeds `u_max`. If that horizon is infinite,
    it also ends when a surplus that just survived the greatest loss would now be `safe`.
    """
    out = np.empty((len(horizons), paths))
    last = len(horizons) - 1
    endless = math.isinf(horizons[last])
    end = horizons[last] if not endless else (horizons[last - 1] if last else 0.0)
    wait, claim = np.empty(LANES), np.empty(LANES)
    for start in range(0, paths, LANES):
        state, count = seeded(key, first + start), min(LANES, paths - start)
        path, time, loss = np.arange(start, start + LANES), np.zeros(LANES), np.zeros(LANES)
        discount, earlier, peaks = np.ones(LANES), np.ones(LANES), np.zeros((last + 1, LANES))
        while count:
            for _ in range(STEPS_BETWEEN_CHECKS):
                fill_exponential(state, count, wait)
                fill_claims(state, sampler, count, claim)
                for lane in range(count):
                    time[lane] += wait[lane]
                if growth > 0:
                    discount, earlier = earlier, discount
                    discount_at(time, growth, count, discount)
                add_claims(wait, claim, discount, earlier, premium, growth, count, loss)
                for h in range(last + 1):
                    _raise_peaks(time, loss, horizons[h], count, peaks[h])
            peak = peaks[last]
            for lane in range(count - 1, -1, -1):
                if peak[lane] <= u_max and time[lane] <= end:
                    continue
                if peak[lane] <= u_max and endless:
                    if peak[lane] - loss[lane] < safe * discount[lane]:
                        continue
                count -= 1
                for h in range(last + 1):
                    out[h, path[lane]], peaks[h, lane] = peaks[h, lane], peaks[h, count]
                move_lane(state, count, lane)
                path[lane], time[lane] = path[count], time[count]
                loss[lane], discount[lane] = loss[count], discount[count]
    return out


@kernel
def greatest_losses_with_volatility(
    key: Array,
    first: int,
    paths: int,
    sampler: Sampler,
    premium: float,
    growth: float,
    horizons: Array,
    u_max: float,
    safe: float,
    volatility: float,
    longest_step: float,
) -> Array:
    """As `greatest_losses`, with a Brownian log return.

    The return is exact at grid times. The premium over a step is discounted at its mean given the
    step's two ends, which leaves out only a noise of relative size volatility sqrt(step / 12).
    """
    out = np.zeros((len(horizons), paths))
    last = len(horizons) - 1
    endless = math.isinf(horizons[last])
    end = horizons[last] if not endless else (horizons[last - 1] if last else 0.0)
    state = seeded(key, first)
    for path in range(paths):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        time, loss, discount = 0.0, 0.0, 1.0
        while out[last, path] <= u_max:
            if time > end and not (endless and out[last, path] - loss < safe * discount):
                break
            wait = next_exponential(state, lane)
            steps = int(wait / longest_step) + 1
            step = wait / steps
            mean_income = premium * step * math.exp(volatility**2 * step / 12)
            for _ in range(steps):
                radius = volatility * math.sqrt(2 * step * next_exponential(state, lane))
                change = -growth * step + radius * math.cos(math.pi * next_uniform(state, lane))
                factor = math.expm1(change)
                loss -= mean_income * discount * (factor / change if change != 0 else 1.0)
                discount *= 1 + factor
            time += wait
            loss += discount * look_up(sampler[3], next_exponential(state, lane))
            for h in range(last + 1):
                if time <= horizons[h] and loss > out[h, path]:
                    out[h, path] = loss
    return out


@kernel
def overshoots(key: Array, first: int, paths: int, sampler: Sampler, levels: Array) -> Array:
    """By how much a sum of positive steps first exceeds each ascending level, for each path."""
    out = np.empty((len(levels), paths))
    ahead = np.append(levels, np.inf)
    step = np.empty(LANES)
    for start in range(0, paths, LANES):
        state, count = seeded(key, first + start), min(LANES, paths - start)
        path, total = np.arange(start, start + LANES), np.zeros(LANES)
        passed, target = np.zeros(LANES, dtype=np.int64), np.full(LANES, levels[0])
        while count:
            fill_claims(state, sampler, count, step)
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
                    target[lane] = ahead[passed[lane]]
                if passed[lane] == len(levels):
                    count -= 1
                    move_lane(state, count, lane)
                    path[lane], total[lane] = path[count], total[count]
                    passed[lane], target[lane] = passed[count], target[count]
    return out
