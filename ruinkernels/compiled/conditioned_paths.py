"""Paths whose claims are reweighted by a table for each layer of the surplus and span of time.

Time is scaled so that the claim rate is 1.

Working out one claim is a long chain of steps, each of which waits for the last. So claims are
drawn ahead, many at once, by the table that is in force. When a claim's turn comes, its draws
mostly pick the same stratum from the table of that moment; if not, it is worked out again.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.interest import accumulated_value, time_to_rise
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up, look_up_in_place
from ruinkernels.compiled.streams import next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, pick
from ruinkernels.floats import Array

SERIES_REACH = 1e-3  # below it, four terms of expm1's series are right to 1e-14
AHEAD = 128  # draws at once; more would spread a call's cost further, but by a staler table


class Weights(NamedTuple):
    """The claims' weights. `rates`, `logs` and `search` have the row `span * layers + layer`."""

    edges: Array  # of the layers, from 0
    ends: Array  # of the spans; the last is the horizon
    rates: Array  # of claims
    logs: Array  # of each stratum's weight
    search: SearchTables


class _Ahead(NamedTuple):
    """Claims that are drawn before their turn."""

    picks: Array  # the uniform draws that pick their strata
    places: Array  # and those that place them there
    strata: Array
    sizes: Array


@kernel
def _draw_claims(
    state: Array,
    cumulative: Array,
    guide: Array,
    strata: StrataArrays,
    quantiles: Table,
    out: _Ahead,
) -> None:
    picks, places, chosen, sizes = out
    for i in range(AHEAD):
        picks[i], places[i] = next_uniform(state, 1), next_uniform(state, 2)
    for i in range(AHEAD):
        j = np.uint64(pick(cumulative, guide, picks[i]))
        chosen[i], sizes[i] = j, 1 - strata.shares[j] * places[i]
    for i in range(len(sizes)):  # alone, so that it vectorises
        sizes[i] = elementary.log(sizes[i])
    for i in range(AHEAD):
        sizes[i] = strata.starts[chosen[i]] - sizes[i]
    look_up_in_place(quantiles, sizes, AHEAD)


@kernel
def _draw_hazards(state: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] = next_uniform(state, 0)
    for i in range(len(out)):
        out[i] = -elementary.log(out[i])


@inline
def _accumulated_by_series(growth: float, wait: float) -> float:
    """Return `accumulated_value`, from its series where that is accurate, which is quicker."""
    if growth == 0:
        return wait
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
    ahead = _Ahead(np.empty(AHEAD), np.empty(AHEAD), np.empty(AHEAD, np.uint64), np.empty(AHEAD))
    hazards, hazards_used, claims_used = np.empty(AHEAD), AHEAD, AHEAD
    first_layer, layers = 0, len(edges) - 1
    while edges[first_layer + 1] <= u:
        first_layer += 1
    for path in range(paths):
        level, layer, span, steps = u, first_layer, 0, 0
        time = log_ratio = 0.0
        hazard = -1.0  # the next claim comes once the rates have used it up; -1 until it is drawn
        while span < len(ends):
            if hazard < 0:
                if hazards_used == AHEAD:
                    _draw_hazards(state, hazards)
                    hazards_used = 0
                hazard, hazards_used = hazards[np.uint64(hazards_used)], hazards_used + 1
            steps += 1
            if steps > most_steps:
                unfinished += 1
                break
            row, income = np.uint64(span * layers + layer), premium + growth * level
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
            if claims_used == AHEAD:
                _draw_claims(state, cumulative[row], guide[row], strata, quantiles, ahead)
                claims_used = 0
            i, claims_used = np.uint64(claims_used), claims_used + 1
            draw, j, size = ahead.picks[i], ahead.strata[i], ahead.sizes[i]
            if cumulative[row, j] <= draw or (j > 0 and cumulative[row, j - np.uint64(1)] > draw):
                j = np.uint64(pick(cumulative[row], guide[row], draw))
                within = elementary.log(1 - shares[j] * ahead.places[i])
                size = look_up(quantiles, starts[j] - within)
            log_ratio -= logs[row, j]
            level -= size
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
            while level < edges[layer]:
                layer -= 1
            hazard = -1.0
    return out, unfinished
