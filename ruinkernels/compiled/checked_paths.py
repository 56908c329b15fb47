"""Paths one at a time, for what `paths` leaves out: checks, a rate for each path, any premium.

As there, the mean claim rate is the unit of time, and a path is summed up by the peak of its
discounted net loss. Here that peak is taken only over the moments at which solvency is checked.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.streams import LANES, next_exponential, next_uniform, seeded
from ruinkernels.floats import Array

# Without income the loss only rises, and an endless path stops when it can rise by this share.
SETTLED = 1e-11


class Economy(NamedTuple):
    premium: float
    growth: float
    volatility: float
    longest_step: float  # of the time grid that volatility needs
    interval: float  # between checks; 0 is at all times


@inline
def _advance(state: Array, lane: int, economy: Economy, wait: float) -> tuple[float, float]:
    """Over `wait`: the present value of a premium of 1, and the discount factor."""
    growth, volatility = economy.growth, economy.volatility
    if volatility == 0:
        if growth == 0:
            return wait, 1.0
        fall = math.expm1(-growth * wait)
        return -fall / growth, 1 + fall
    # As in `paths.greatest_losses_with_volatility`.
    steps = int(wait / economy.longest_step) + 1
    step = wait / steps
    annuity, discount = 0.0, 1.0
    for _ in range(steps):
        radius = volatility * math.sqrt(2 * step * next_exponential(state, lane))
        change = -growth * step + radius * math.cos(math.pi * next_uniform(state, lane))
        factor = math.expm1(change)
        annuity += discount * (factor / change if change != 0 else 1.0)
        discount *= 1 + factor
    return annuity * step * math.exp(volatility**2 * step / 12), discount


@inline
def _is_settled(premium: float, peak: float, loss: float, at_risk: float) -> bool:
    """`at_risk` is the present value of a surplus that is safe."""
    if premium <= 0:
        return at_risk <= SETTLED * loss or at_risk == 0
    return peak - loss >= at_risk


@kernel
def peaks_by_claim(
    key: Array,
    first: int,
    rates: Array,
    claims: Table,
    economy: Economy,
    end: float,
    u_max: float,
    safe: Array,
) -> Array:
    """The peak of each path up to `end`, which is a check or infinite.

    `rates` and `safe` are by path; an infinite `safe` means that ruin is certain. Between claims
    the loss falls, so only the first check after a claim is looked at. If it rises, the end is.
    """
    out = np.zeros(len(rates))
    state = seeded(key, first)
    endless = math.isinf(end)
    for path in range(len(rates)):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        if endless and math.isinf(safe[path]):
            out[path] = math.inf
            continue
        time = loss = peak = 0.0
        discount, check = 1.0, end
        while peak <= u_max and time < end:
            wait = next_exponential(state, lane) / rates[path]
            if math.isinf(check) and economy.growth > 0:
                # A rare claim must not be awaited for ever. No check is due, so a look at the loss
                # on the way finds no more than a check before or after it does.
                check = time + 1 / economy.growth
            is_claim = time + wait < check
            annuity, factor = _advance(state, lane, economy, wait if is_claim else check - time)
            loss -= economy.premium * discount * annuity
            discount *= factor
            if is_claim:
                time += wait
                loss += discount * look_up(claims, next_exponential(state, lane))
                if economy.interval == 0:
                    peak = max(peak, loss)
                else:
                    check = min(math.ceil(time / economy.interval) * economy.interval, end)
            else:  # waits have no memory, so the next one is drawn afresh
                time, check = check, end
                peak = max(peak, loss)
            if endless and _is_settled(economy.premium, peak, loss, safe[path] * discount):
                if economy.premium <= 0:
                    peak = loss
                break
        out[path] = peak
    return out


@kernel
def peaks_by_period(
    key: Array,
    first: int,
    paths: int,
    totals: Table,
    income: float,
    factor: float,
    periods: float,
    u_max: float,
    safe: float,
) -> Array:
    """Likewise, with one draw of each period's discounted claims. `factor` discounts a period."""
    out = np.zeros(paths)
    state = seeded(key, first)
    for path in range(paths):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        loss = peak = done = 0.0
        discount = 1.0
        while peak <= u_max and done < periods:
            loss += discount * (look_up(totals, next_exponential(state, lane)) - income)
            peak, discount, done = max(peak, loss), discount * factor, done + 1
            if math.isinf(periods) and _is_settled(income, peak, loss, safe * discount):
                break
        out[path] = peak
    return out


@kernel
def ladder_peaks(key: Array, first: int, loads: Array, heights: Table, u_max: float) -> Array:
    """Without interest or an end: sums of ladder heights, each with the chance of a path's load."""
    out = np.zeros(len(loads))
    state = seeded(key, first)
    for path in range(len(loads)):
        lane = path % LANES
        if path and not lane:
            state = seeded(key, first + path)
        if loads[path] >= 1:
            out[path] = math.inf
        while out[path] <= u_max and next_uniform(state, lane) < loads[path]:
            out[path] += look_up(heights, next_exponential(state, lane))
    return out
