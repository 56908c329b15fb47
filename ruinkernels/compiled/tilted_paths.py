"""Surplus paths under a tilt that depends on the level. The claim rate is scaled to 1."""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.interest import accumulated_value, time_to_rise
from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Table
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, draw_in_stratum, pick
from ruinkernels.floats import Array


class Leap(NamedTuple):
    """The present value of all claims within a length of time, tilted for each layer."""

    log_mgf: Array  # by layer
    quantiles: Table
    strata: StrataArrays
    search: SearchTables


class Leaps(NamedTuple):
    """The leaps that a path may take, from the shortest to the longest."""

    each: tuple[Leap, ...]
    lengths: Array
    floors: Array  # by leap and layer: the least level from which it is taken. A last row is inf


@kernel
def _leap_on(
    leaps: Leaps,
    k: int,
    state: Array,
    level: float,
    time_left: float,
    premium: float,
    growth: float,
    tops: Array,
    tilts: Array,
) -> tuple[float, float, float]:
    """Take leap k once, and again for as long as it is the longest that the level allows.

    Return the level reached, the time taken and the logarithm of the likelihood ratio.
    """
    log_mgf, totals, (starts, shares, sizes), (cumulative, guide) = leaps.each[k]
    length, floors = leaps.lengths[k], leaps.floors
    time, log_ratio, grown = 0.0, 0.0, accumulated_value(growth, length)
    layer = np.searchsorted(tops, level, side="right")
    while True:
        j = pick(cumulative[layer], guide[layer], next_uniform(state, 1))
        log_ratio += log_mgf[layer] - tilts[layer] * sizes[j]
        level -= draw_in_stratum(totals, starts[j], shares[j], next_uniform(state, 2))
        level += (premium + growth * level) * grown
        time += length
        layer = np.searchsorted(tops, level, side="right")
        if (
            layer == len(tops)
            or time + length > time_left
            or not floors[k, layer] <= level < floors[k + 1, layer]
        ):
            return level, time, log_ratio


@kernel
def tilted_descents(
    key: Array,
    first: int,
    paths: int,
    u: float,
    horizon: float,
    premium: float,
    growth: float,
    tops: Array,
    tilts: Array,
    rates: Array,
    quantiles: Table,
    strata: StrataArrays,
    search: SearchTables,
    leaps: Leaps | None,
    most_steps: float,
) -> tuple[Array, int]:
    """Return the likelihood ratio at ruin; 0 if a path outlasts the horizon or the last layer.

    Layer i holds the levels below `tops[i]`. There claims arrive at `rates[i]`, and their strata
    follow row i of `search`, which is tilted by `tilts[i]`. Each turn of the inner loop takes the
    surplus to its next claim, or to the top of its layer if that comes first, or over a leap.
    The number of paths that were cut off at `most_steps` comes with the ratios.
    """
    starts, shares, sizes = strata
    cumulative, guide = search
    out, unfinished = np.zeros(paths), 0
    state = seeded(key, first)  # lane 0 gives the times, lane 1 the strata and lane 2 the claims
    first_layer = np.searchsorted(tops, u, side="right")
    lengths, floors = np.full(1, np.inf), np.full((1, len(tops)), np.inf)
    if leaps is not None:
        _, lengths, floors = leaps
    for path in range(paths):
        level, layer = u, first_layer
        time = log_ratio = steps = 0.0
        hazard = next_exponential(state, 0)  # the next claim comes once the rates have used it up
        while layer < len(tops):
            steps += 1
            if steps > most_steps:
                unfinished += 1
                break
            if leaps is not None:  # noqa: SIM102  Numba drops this branch only if it stands alone
                if level >= floors[0, layer] and time + lengths[0] <= horizon:
                    k = len(lengths) - 1
                    while level < floors[k, layer] or time + lengths[k] > horizon:
                        k -= 1
                    time_left = min(horizon - time, (most_steps - steps) * lengths[k])
                    level, taken, logs = _leap_on(
                        leaps, k, state, level, time_left, premium, growth, tops, tilts
                    )
                    steps += taken / lengths[k] - 1
                    time, log_ratio = time + taken, log_ratio + logs
                    if level < 0:
                        out[path] = math.exp(log_ratio)
                        break
                    layer = np.searchsorted(tops, level, side="right")
                    continue
            income = premium + growth * level
            wait = hazard / rates[layer]
            rise = income * accumulated_value(growth, wait)
            crosses = level + rise >= tops[layer]
            if crosses:
                rise = tops[layer] - level
                wait = time_to_rise(growth, income, rise)
            time += wait
            if time > horizon:
                break
            log_ratio += (rates[layer] - 1) * wait
            level += rise
            if crosses:
                hazard = max(hazard - rates[layer] * wait, 0.0)
                layer += 1
                continue
            j = pick(cumulative[layer], guide[layer], next_uniform(state, 1))
            log_ratio -= tilts[layer] * sizes[j]
            level -= draw_in_stratum(quantiles, starts[j], shares[j], next_uniform(state, 2))
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
            while layer > 0 and level < tops[layer - 1]:
                layer -= 1
            hazard = next_exponential(state, 0)
    return out, unfinished
