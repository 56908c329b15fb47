"""Surplus paths under a tilt that depends on the level. The claim rate is the unit of time."""

import math

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Table
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.sums import draw_in_band, pick
from ruinkernels.floats import Array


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
    bands: Array,
    cumulative: Array,
    guide: Array,
) -> Array:
    """The likelihood ratio at ruin, or 0 for a path that outlasts the horizon or the last layer.

    Below `tops[j]`, claims arrive at `rates[j]` and their bands are tilted by `tilts[j]`.
    """
    out = np.zeros(paths)
    state = seeded(key, first)
    start = np.searchsorted(tops, u, side="right")
    for path in range(paths):
        level, layer, time, log_ratio = u, start, 0.0, 0.0
        hazard = next_exponential(state, 0)
        while layer < len(tops):
            income, wait = premium + growth * level, hazard / rates[layer]
            rise = income * (math.expm1(growth * wait) / growth if growth > 0 else wait)
            crosses = level + rise >= tops[layer]
            if crosses:
                rise = tops[layer] - level
                wait = math.log1p(growth * rise / income) / growth if growth > 0 else rise / income
            time += wait
            if time > horizon:
                break
            log_ratio += (rates[layer] - 1) * wait
            level += rise
            if crosses:
                hazard = max(hazard - rates[layer] * wait, 0.0)
                layer += 1
                continue
            band = pick(cumulative[layer], guide[layer], next_uniform(state, 1))
            log_ratio -= tilts[layer] * bands[2, band]
            level -= draw_in_band(quantiles, bands[0, band], bands[1, band], next_uniform(state, 2))
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
            while layer > 0 and level < tops[layer - 1]:
                layer -= 1
            hazard = next_exponential(state, 0)
    return out
