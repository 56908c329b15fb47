"""Surplus paths under a tilt that depends on the level. The claim rate is the unit of time."""

import math

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Table
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, draw_in_stratum, pick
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
    strata: StrataArrays,
    search: SearchTables,
) -> Array:
    """The likelihood ratio at ruin, or 0 for a path that outlasts the horizon or the last layer.

    Layer i holds the levels below `tops[i]`. There claims arrive at `rates[i]`, and their strata
    follow row i of `search`, which is tilted by `tilts[i]`. Each turn of the inner loop takes the
    surplus to its next claim, or to the top of its layer if that comes first.
    """
    starts, shares, sizes = strata
    cumulative, guide = search
    out = np.zeros(paths)
    state = seeded(key, first)  # lane 0 gives the waits, lane 1 the strata and lane 2 the claims
    first_layer = np.searchsorted(tops, u, side="right")
    for path in range(paths):
        level, layer = u, first_layer
        time = log_ratio = 0.0
        hazard = next_exponential(state, 0)  # the next claim comes once the rates have used it up
        while layer < len(tops):
            income = premium + growth * level
            wait = hazard / rates[layer]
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
            j = pick(cumulative[layer], guide[layer], next_uniform(state, 1))
            log_ratio -= tilts[layer] * sizes[j]
            level -= draw_in_stratum(quantiles, starts[j], shares[j], next_uniform(state, 2))
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
            while layer > 0 and level < tops[layer - 1]:
                layer -= 1
            hazard = next_exponential(state, 0)
    return out
