"""Paths advanced in lockstep, a lane each, so that every step runs on vector instructions.

The unit of time is that of the waits. With claims X_i at times t_i, the discounted net loss is

    loss(t) = sum_{t_i <= t} exp(-growth t_i) X_i - premium (1 - exp(-growth t)) / growth

and a surplus that starts at u is ruined once this exceeds u. So the greatest loss of one path, its
peak, answers every u. Each path has a stream of its own, because its length depends on the grid.
"""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.elementary import multiply_add, raised
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, fill_claims, look_up
from ruinkernels.compiled.streams import (
    LANES,
    move_lane,
    next_exponential,
    next_uniform,
    padded,
    seeded,
)
from ruinkernels.floats import Array

# Trades the cost of looking for finished paths against the claims drawn for them in vain.
STEPS_BETWEEN_CHECKS = 6
# The rows of a book, which holds for one growth and each lane, at its latest claim: the discount
# factor, the discounted claims so far, and the present value of a premium of 1 so far.
DISCOUNT, PAID, ANNUITY = range(3)
# 1 - exp(-z) cancels at a small z = growth time. Below `SERIES_REACH` three terms of its series are
# right to z^3 / 24 = 4e-14. From `SMALL_GROWTH` on, the loss is at most 2e-11 of the mean wait.
SERIES_REACH = 1e-4
SMALL_GROWTH = 1e-5


@inline
def last_finite(horizons: Array) -> float:
    """Of ascending horizons, which may repeat; 0 if there is none."""
    end = 0.0
    for horizon in horizons:
        if horizon < math.inf:
            end = horizon
    return end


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
    if growth < SMALL_GROWTH:
        for lane in range(count):
            z = growth * time[lane]
            series = time[lane] * (1 - z * (1 / 2 - z * (1 / 6)))
            annuity[lane] = series if z < SERIES_REACH else annuity[lane]


@kernel
def open_books(number: int) -> Array:
    """Books at time 0, by growth, row and lane."""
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
    passed: int,
    count: int,
    peaks: Array,
) -> None:
    """Enter the latest losses in `peaks`. Every lane is beyond the first `passed` horizons."""
    for g in range(len(books)):
        paid, annuity = books[g, PAID], books[g, ANNUITY]
        for c in range(len(premiums)):
            for h in range(passed, len(horizons)):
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
    """Whether a lane can still change some cell. `end` is the last finite horizon.

    A path is exposed while the surplus that would just have survived its peak is below `safe`.
    """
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
    waits: Sampler,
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
    n_growths, n_premiums, n_horizons = len(growths), len(premiums), len(horizons)
    out = np.empty((n_growths * n_premiums * n_horizons, paths))
    end = last_finite(horizons)
    wait, claim = np.empty(LANES), np.empty(LANES)
    is_open = np.empty(LANES, dtype=np.int64)
    closed = np.empty(LANES, dtype=np.uint64)
    for start in range(0, paths, LANES):
        state = seeded(key, first + start)
        count = min(LANES, paths - start)
        path = np.arange(start, start + LANES).view(np.uint64)  # the one that each lane holds
        time = np.zeros(LANES)
        books = open_books(n_growths)
        peaks = np.zeros((n_growths, n_premiums, n_horizons, LANES))
        book_rows, peak_rows = books.reshape(-1, LANES), peaks.reshape(-1, LANES)
        passed = 0
        while count:
            # Advance every lane by a few claims.
            width = padded(count)
            for _ in range(STEPS_BETWEEN_CHECKS):
                fill_claims(state, waits, width, wait)
                fill_claims(state, sampler, width, claim)
                for lane in range(width):
                    time[lane] += wait[lane]
                for g in range(len(growths)):
                    accrue(time, claim, growths[g], width, books[g])
                _raise_peaks(time, books, premiums, horizons, passed, width, peaks)

            # A horizon that all lanes have left behind needs no more work.
            early = 0
            for lane in range(count):
                early += time[lane] <= horizons[passed]
            if early == 0:
                passed = min(passed + 1, n_horizons - 1)

            # Hand in the finished paths, and keep the others in the first lanes.
            _find_open(time, books, peaks, premiums, end, u_max, safe, width, is_open)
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
    return out.reshape(n_growths, n_premiums, n_horizons, paths)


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
        time = loss = 0.0
        discount = 1.0
        while out[last, path] <= u_max:
            exposed = out[last, path] - loss < safe * discount
            if time > end and not exposed:
                break
            wait = next_exponential(state, lane)
            steps = int(wait / longest_step) + 1
            step = wait / steps
            mean_income = premium * step * math.exp(volatility**2 * step / 12)
            for _ in range(steps):
                # The change in the log discount factor is normal, by Box and Muller's method.
                radius = volatility * math.sqrt(2 * step * next_exponential(state, lane))
                change = -growth * step + radius * math.cos(math.pi * next_uniform(state, lane))
                factor = math.expm1(change)
                loss -= mean_income * discount * (factor / change if change != 0 else 1.0)
                discount *= 1 + factor
            time += wait
            loss += discount * look_up(sampler.quantiles, next_exponential(state, lane))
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
