"""Paths whose claims are reweighted by a table for each layer of the surplus and span of time.

Time is scaled so that the claim rate is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.interest import accumulated_value, time_to_rise
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, pick
from ruinkernels.floats import Array

SERIES_REACH = 1e-3  # below it, four terms of expm1's series are right to 1e-14


class Weights(NamedTuple):
    """The claims' weights. `rates`, `logs` and `search` have the row `span * layers + layer`."""

    edges: Array  # of the layers, from 0
    ends: Array  # of the spans; the last is the horizon
    rates: Array  # of claims
    logs: Array  # of each stratum's weight
    search: SearchTables


@inline
def _accumulated_by_series(growth: float, wait: float) -> float:
    """Return `accumulated_value`, from its series where that is accurate, which is quicker."""
    z = growth * wait
    if z < SERIES_REACH:
        return wait * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))
    return accumulated_value(growth, wait)


@kernel
def conditioned_ratios(
    key: Array,
    first: int,
    paths: int,
    u: float,
    premium: float,
    growth: float,
    top: int,
    weights: Weights,
    quantiles: Table,
    strata: StrataArrays,
    most_steps: float,
) -> tuple[Array, int]:
    """Return each path's likelihood ratio at ruin, or 0 if it outlasts the horizon.

    A path that reaches the layer `top` is given up, and returns minus its ratio. The number of
    paths that were cut off at `most_steps` comes with the ratios.

    Each turn of the inner loop takes the surplus to its next claim, or to the end of its layer or
    span if that comes first.
    """
    edges, ends, rates, logs, (cumulative, guide) = weights
    starts, shares, _ = strata
    out, unfinished, state = np.zeros(paths), 0, seeded(key, first)
    first_layer, layers = 0, len(edges) - 1
    while edges[first_layer + 1] <= u:
        first_layer += 1
    for path in range(paths):
        level, layer, span, steps = u, first_layer, 0, 0
        time = log_ratio = 0.0
        hazard = next_exponential(state, 0)  # the next claim comes once the rates have used it up
        while span < len(ends):
            steps += 1
            if steps > most_steps:
                unfinished += 1
                break
            row, income = span * layers + layer, premium + growth * level
            wait = min(hazard / rates[row], ends[span] - time)
            is_late = wait == ends[span] - time
            rise = income * _accumulated_by_series(growth, wait)
            crosses = level + rise >= edges[layer + 1]
            if crosses:
                rise = edges[layer + 1] - level
                wait = time_to_rise(growth, income, rise)
            time, level = time + wait, level + rise
            log_ratio += (rates[row] - 1) * wait
            if crosses or is_late:
                hazard = max(hazard - rates[row] * wait, 0.0)
                layer, span = layer + crosses, span + (not crosses)
                if layer == top:
                    out[path] = -math.exp(log_ratio)
                    break
                continue
            j = pick(cumulative[row], guide[row], next_uniform(state, 1))
            log_ratio -= logs[row, j]
            within = elementary.log(1 - shares[j] * next_uniform(state, 2))
            level -= look_up(quantiles, starts[j] - within)
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
            while level < edges[layer]:
                layer -= 1
            hazard = next_exponential(state, 0)
    return out, unfinished
