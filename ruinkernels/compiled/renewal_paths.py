"""Paths with renewal arrivals, for the two rare-event estimators. Time is in the model's unit."""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, draw_in_stratum, pick
from ruinkernels.floats import Array

MOST_GROWTH = 600.0  # short of overflow
TIE = 1e-12  # relative; two present values this near are those of one atom at one time
FIRST_ROOM = 1024  # claims of a path; it doubles as needed


class PathParameters(NamedTuple):
    premium: float
    delta: float
    horizon: float


class TiltedLaw(NamedTuple):
    """A law under one tilt for each layer of the surplus."""

    quantiles: Table
    strata: StrataArrays
    search: SearchTables
    tilts: Array
    log_mgf: Array


@inline
def _draw(state: Array, lane: int, law: TiltedLaw, layer: int) -> tuple[float, float]:
    """Draw a size under a layer's tilt, and return it with its log likelihood ratio."""
    starts, shares, sizes = law.strata
    j = pick(law.search.cumulative[layer], law.search.guide[layer], next_uniform(state, lane))
    size = draw_in_stratum(law.quantiles, starts[j], shares[j], next_uniform(state, lane + 1))
    return size, law.log_mgf[layer] - law.tilts[layer] * sizes[j]


@kernel
def tilted_walks(
    key: Array,
    first: int,
    paths: int,
    u: float,
    top: float,
    parameters: PathParameters,
    claims: TiltedLaw,
    waits: TiltedLaw,
    most_steps: float,
) -> tuple[Array, int]:
    """Return the likelihood ratio at ruin; 0 if a path outlasts the horizon or passes `top`.

    The layers are equal parts of the way from 0 to `top`. The number of paths that were cut off at
    `most_steps` comes with the ratios.
    """
    premium, delta, horizon = parameters
    out, unfinished, state = np.zeros(paths), 0, seeded(key, first)
    layers_per_unit = len(claims.tilts) / top
    for path in range(paths):
        level, time, log_ratio, steps = u, 0.0, 0.0, 0
        while level < top:
            steps += 1
            if steps > most_steps:
                unfinished += 1
                break
            layer = min(int(level * layers_per_unit), len(claims.tilts) - 1)
            wait, of_wait = _draw(state, 0, waits, layer)
            time += wait
            if time > horizon:
                break
            span = math.expm1(min(delta * wait, MOST_GROWTH)) / delta if delta > 0 else wait
            claim, of_claim = _draw(state, 2, claims, layer)
            level += (premium + delta * level) * span - claim
            log_ratio += of_wait + of_claim
            if level < 0:
                out[path] = math.exp(log_ratio)
                break
    return out, unfinished


# The rows of a path. For each claim: its accrual factor, its present value, the discounted net loss
# just after it, the greatest loss from it on, and the largest present value of a later claim.
ACCRUAL, VALUE, LOSS, PEAK, RIVAL = range(5)


@kernel
def _drawn_path(
    state: Array, claims: Table, waits: Table, parameters: PathParameters, rows: Array
) -> tuple[Array, int]:
    """Draw a path into `rows`. Return them, lengthened if need be, and the number of claims."""
    premium, delta, horizon = parameters
    count, paid = 0, 0.0
    time = look_up(waits, next_exponential(state, 0))
    while time <= horizon:
        if count == rows.shape[1]:
            rows = np.concatenate((rows, rows), axis=1)
        grown = math.expm1(min(delta * time, MOST_GROWTH))
        annuity = grown / (1 + grown) / delta if delta > 0 else time
        value = look_up(claims, next_exponential(state, 1)) / (1 + grown)
        paid += value
        rows[ACCRUAL, count], rows[VALUE, count] = 1 + grown, value
        rows[LOSS, count] = paid - premium * annuity
        count += 1
        time += look_up(waits, next_exponential(state, 0))
    peak, rival = -math.inf, -1.0
    for i in range(count - 1, -1, -1):
        peak = max(peak, rows[LOSS, i])
        rows[PEAK, i], rows[RIVAL, i] = peak, rival
        rival = max(rival, rows[VALUE, i])
    return rows, count


@kernel
def largest_claim_sums(
    key: Array,
    first: int,
    paths: int,
    levels: Array,
    parameters: PathParameters,
    claims: Table,
    hazards: Table,
    waits: Table,
) -> Array:
    """Return the value of `each_claim`, by level and path.

    It sums, over the path's claims, the chance that this one is the first of the largest in present
    value and that the path is ruined, given all the others.
    """
    out, state = np.zeros((len(levels), paths)), seeded(key, first)
    rows = np.empty((RIVAL + 1, FIRST_ROOM))
    for path in range(paths):
        rows, count = _drawn_path(state, claims, waits, parameters, rows)
        for k in range(len(levels)):
            earlier, is_ruined, total = -1.0, False, 0.0
            for i in range(count):
                least = earlier * (1 + TIE)
                if rows[RIVAL, i] > 0:  # it may equal a later claim, but no earlier one
                    least = max(least, rows[RIVAL, i] * (1 - TIE))
                if not is_ruined:
                    least = max(least, levels[k] - rows[PEAK, i] + rows[VALUE, i])
                total += math.exp(-look_up(hazards, least * rows[ACCRUAL, i])) if least >= 0 else 1
                earlier = max(earlier, rows[VALUE, i])
                is_ruined = is_ruined or rows[LOSS, i] > levels[k]
            out[k, path] = total
    return out
