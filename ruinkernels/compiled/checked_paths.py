"""Paths drawn one at a time, for discrete monitoring, a random claim rate or any premium.

As in `paths`, time is scaled so that the mean claim rate is 1, and a path is summed up by the peak
of its discounted net loss. Here that peak is taken only over the times at which solvency is
monitored, which the code calls checks.

A path that is cut off at `most_steps` returns minus its peak so far.
"""

import math

import numpy as np

from ruinkernels.compiled.interest import SETTLED
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.noisy_steps import Motion, lowest_surplus, next_step, step_at
from ruinkernels.compiled.streams import lane_for, next_exponential, next_uniform, seeded
from ruinkernels.floats import Array


@inline
def _advance(
    state: Array, lane: int, motion: Motion, wait: float, level: float, steps_left: float
) -> tuple[float, float, float]:
    """Return the premium's present value over `wait`, the discount factor and the steps taken.

    `level` is the `lowest_surplus` at the start.
    """
    if motion.volatility == 0:
        if motion.growth == 0:
            return motion.premium * wait, 1.0, 1.0
        fall = math.expm1(-motion.growth * wait)
        return motion.premium * (-fall / motion.growth), 1 + fall, 1.0
    income, discount, steps = 0.0, 1.0, 0.0
    while wait > 0 and steps <= steps_left:
        length = min(step_at(motion, (level + income) / discount), wait)
        step = next_step(state, lane, motion, length, 0.0, 0.0)
        income, discount = income + discount * step.gain, discount * step.discount
        wait, steps = wait - length, steps + 1
    return income, discount, steps


@inline
def _is_settled(premium: float, peak: float, loss: float, at_risk: float) -> bool:
    """Return whether the peak is final. `at_risk` is the present value of a safe surplus."""
    if at_risk <= SETTLED * max(peak, loss) or at_risk == 0:
        return True
    return premium > 0 and peak - loss >= at_risk


@kernel
def peaks_by_claim(
    key: Array,
    first: int,
    rates: Array,
    claims: Table,
    motion: Motion,
    interval: float,
    end: float,
    u_max: float,
    safe: Array,
    most_steps: float,
) -> Array:
    """Return the peak of each path up to `end`, which is a monitoring time or infinite.

    `rates` and `safe` are by path; an infinite `safe` means that ruin is certain. With a positive
    premium the loss falls between claims, so only the first check after a claim matters. Without
    one it only rises, so only the end does. `interval` is 0 for continuous monitoring.
    """
    out = np.zeros(len(rates))
    state = seeded(key, first)
    is_ultimate = math.isinf(end)
    for path in range(len(rates)):
        lane = lane_for(state, key, first, path)
        if is_ultimate and math.isinf(safe[path]):
            out[path] = math.inf
            continue
        time = loss = peak = steps = 0.0
        discount, check = 1.0, end
        while peak <= u_max and time < end:
            wait = next_exponential(state, lane) / rates[path]
            if math.isinf(check) and motion.growth > 0:
                # Add a check, so that a path can stop while it awaits a rare claim. None is due, so
                # this one finds no greater loss than a real check before or after it.
                check = time + 1 / motion.growth
            is_claim = time + wait < check
            length = wait if is_claim else check - time
            level = lowest_surplus(peak, loss, discount)
            income, factor, taken = _advance(state, lane, motion, length, level, most_steps - steps)
            steps += taken
            if steps > most_steps:
                peak = -peak
                break
            loss -= discount * income
            discount *= factor
            if is_claim:
                time += wait
                loss += discount * look_up(claims, next_exponential(state, lane))
                if interval == 0:
                    peak = max(peak, loss)
                else:
                    check = min(math.ceil(time / interval) * interval, end)
            else:  # inter-arrival times are memoryless, so the next one is drawn afresh
                time, check = check, end
                peak = max(peak, loss)
            if is_ultimate and _is_settled(motion.premium, peak, loss, safe[path] * discount):
                peak = max(peak, loss)  # the next check would find as much
                break
        out[path] = peak
    return out


@kernel
def peaks_by_period(
    key: Array,
    first: int,
    paths: int,
    aggregates: Table,
    income: float,
    factor: float,
    periods: float,
    u_max: float,
    safe: float,
    most_steps: float,
) -> Array:
    """Return the peak of each path, from one draw of each period's discounted aggregate claims.

    `income` is a period's discounted premium, and `factor` discounts by one period.
    """
    out = np.zeros(paths)
    state = seeded(key, first)
    for path in range(paths):
        lane = lane_for(state, key, first, path)
        loss = peak = done = 0.0
        discount = 1.0
        while peak <= u_max and done < periods:
            if done >= most_steps:
                peak = -peak
                break
            loss += discount * (look_up(aggregates, next_exponential(state, lane)) - income)
            peak, discount, done = max(peak, loss), discount * factor, done + 1
            if math.isinf(periods) and _is_settled(income, peak, loss, safe * discount):
                break
        out[path] = peak
    return out


@kernel
def ladder_peaks(
    key: Array, first: int, loads: Array, heights: Table, u_max: float, most_steps: float
) -> Array:
    """Return each path's peak as a sum of ladder heights, for ultimate ruin without interest.

    Each further height comes with the chance `loads[path]`.
    """
    out = np.zeros(len(loads))
    state = seeded(key, first)
    for path in range(len(loads)):
        lane = lane_for(state, key, first, path)
        if loads[path] >= 1:
            out[path] = math.inf
        steps = 0
        while out[path] <= u_max and next_uniform(state, lane) < loads[path]:
            steps += 1
            if steps > most_steps:
                out[path] = -out[path]
                break
            out[path] += look_up(heights, next_exponential(state, lane))
    return out
