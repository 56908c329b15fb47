"""Paths advanced in lockstep, a lane each, so that every step runs on vector instructions.

Each path has a stream of its own, because its length depends on the grid. The claim rate is the
unit of time.
"""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import multiply_add, raised
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims, look_up
from ruinkernels.compiled.streams import (
    LANES,
    fill_exponential,
    move_lane,
    next_exponential,
    next_uniform,
    padded,
    seeded,
)
from ruinkernels.floats import Array

STEPS_BETWEEN_CHECKS = 6
DISCOUNT, PAID, ANNUITY = range(3)


@inline
def last_finite(horizons: Array) -> float:
    if horizons[-1] < math.inf:
        return horizons[-1]
    return horizons[-2] if len(horizons) > 1 else 0.0


@kernel
def accrue(time: Array, claim: Array, growth: float, count: int, book: Array) -> None:
    """Bring rows DISCOUNT, PAID (the discounted claims) and ANNUITY up to each lane's claim."""
    discount, paid, annuity = book[DISCOUNT], book[PAID], book[ANNUITY]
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
    for lane in range(count if growth < 1e-5 else 0):  # 1 - discount cancels at first
        z = growth * time[lane]
        annuity[lane] = time[lane] * (1 - z * (1 / 2 - z * (1 / 6))) if z < 1e-4 else annuity[lane]


@kernel
def open_books(number: int) -> Array:
    books = np.zeros((number, 3, LANES))
    for k in range(number):
        for lane in range(LANES):
            books[k, DISCOUNT, lane] = 1.0
    return books


@kernel
def _raise_peaks(
    time: Array,
    books: Array,
    premiums: Array,
    horizons: Array,
    first: int,
    count: int,
    peaks: Array,
) -> None:
    for g in range(len(books)):
        paid, annuity = books[g, PAID], books[g, ANNUITY]
        for c in range(len(premiums)):
            for h in range(first, len(horizons)):
                peak, premium, horizon = peaks[g, c, h], premiums[c], horizons[h]
                for lane in range(count):
                    loss = multiply_add(-premium, annuity[lane], paid[lane])
                    peak[lane] = raised(peak[lane], loss if time[lane] <= horizon else 0.0)


@kernel
def _find_open(
    time: Array,
    books: Array,
    peaks: Array,
    premiums: Array,
    end: float,
    u_max: float,
    safe: Array,
    count: int,
    is_open: Array,
) -> None:
    """Whether a lane can still change some cell."""
    for lane in range(count):
        is_open[lane] = 0
    for g in range(len(books)):
        discount, paid, annuity = books[g, DISCOUNT], books[g, PAID], books[g, ANNUITY]
        for c in range(len(premiums)):
            peak, premium, level = peaks[g, c, -1], premiums[c], safe[g, c]
            for lane in range(count):
                exposed = peak[lane] - paid[lane] + premium * annuity[lane] < level * discount[lane]
                is_open[lane] |= (peak[lane] <= u_max) & ((time[lane] <= end) | exposed)


@kernel
def _list_closed(is_open: Array, count: int, closed: Array) -> int:
    """From the highest lane down, with no branch to mispredict. Gives their number."""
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
    growths: Array,
    premiums: Array,
    horizons: Array,
    u_max: float,
    safe: Array,
) -> Array:
    """The greatest discounted net loss, by growth, premium, ascending horizon and path.

    A path ends once its loss exceeds `u_max`, or when it has passed the finite horizons and a
    surplus that just survived the greatest loss would now be `safe` (-inf where there is no
    infinite horizon).
    """
    shape = len(growths), len(premiums), len(horizons)
    out = np.empty((shape[0] * shape[1] * shape[2], paths))
    end = last_finite(horizons)
    wait, claim, is_open = np.empty(LANES), np.empty(LANES), np.empty(LANES, dtype=np.int64)
    closed = np.empty(LANES, dtype=np.uint64)
    for start in range(0, paths, LANES):
        state, count = seeded(key, first + start), min(LANES, paths - start)
        path, time, passed = np.arange(start, start + LANES).view(np.uint64), np.zeros(LANES), 0
        books, peaks = open_books(len(growths)), np.zeros((shape[0], shape[1], shape[2], LANES))
        book_rows, peak_rows = books.reshape(-1, LANES), peaks.reshape(-1, LANES)
        while count:
            width = padded(count)
            for _ in range(STEPS_BETWEEN_CHECKS):
                fill_exponential(state, width, wait)
                fill_claims(state, sampler, width, claim)
                for lane in range(width):
                    time[lane] += wait[lane]
                for g in range(len(growths)):
                    accrue(time, claim, growths[g], width, books[g])
                _raise_peaks(time, books, premiums, horizons, passed, width, peaks)
            _find_open(time, books, peaks, premiums, end, u_max, safe, width, is_open)
            early = 0
            for lane in range(count):
                early += time[lane] <= horizons[passed]
            passed = min(passed + (early == 0), len(horizons) - 1)
            ended = _list_closed(is_open, count, closed)
            for row in range(len(peak_rows)):
                for k in range(ended):
                    out[row, path[closed[k]]] = peak_rows[row, closed[k]]
            if ended:
                _fill_gaps(peak_rows, closed, ended, count)
                _fill_gaps(book_rows, closed, ended, count)
                _fill_gaps(state.reshape(-1, LANES), closed, ended, count)
                _fill_gaps(path.reshape(1, LANES), closed, ended, count)
                _fill_gaps(time.reshape(1, LANES), closed, ended, count)
            count -= ended
    return out.reshape(shape[0], shape[1], shape[2], paths)


@kernel
def greatest_losses_with_volatility(
    key: Array,
    first: int,
    paths: int,
    sampler: Sampler,
    growth: float,
    premium: float,
    horizons: Array,
    u_max: float,
    safe: float,
    volatility: float,
    longest_step: float,
) -> Array:
    """As `greatest_losses` for one growth and one premium, with a Brownian log return.

    The return is exact at grid times. The premium over a step is discounted at its mean given the
    step's two ends, which leaves out only a noise of relative size volatility sqrt(step / 12).
    """
    out = np.zeros((len(horizons), paths))
    last = len(horizons) - 1
    end = last_finite(horizons)
    state = seeded(key, first)
    for path in range(paths):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        time, loss, discount = 0.0, 0.0, 1.0
        while out[last, path] <= u_max:
            if time > end and not out[last, path] - loss < safe * discount:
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
    step = np.empty(LANES)
    for start in range(0, paths, LANES):
        state, count = seeded(key, first + start), min(LANES, paths - start)
        path, total = np.arange(start, start + LANES), np.zeros(LANES)
        passed, target = np.zeros(LANES, dtype=np.int64), np.full(LANES, levels[0])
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
                if passed[lane] == len(levels):
                    count -= 1
                    move_lane(state, count, lane)
                    path[lane], total[lane] = path[count], total[count]
                    passed[lane], target[lane] = passed[count], target[count]
    return out
