"""Kernels of the life model."""

from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.elementary import multiply_add
from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array


class Spans(NamedTuple):
    """For each row of a grid, the columns from `start` up to `stop`, whose mass is carried on."""

    start: Array
    stop: Array


class Moves(NamedTuple):
    """Each move adds a row of one grid, weighted and shifted right, to a row of the next."""

    source_row: Array
    target_row: Array
    shift: Array
    weight: Array


@kernel
def yearly_losses(
    generator: np.random.Generator,
    lives: int,
    q: Array,
    rows: Array,
    death_cost: Array,
    income: Array,
) -> Array:
    """The present value of losses, by year and path; path i has the death probabilities q[rows[i]].

        loss in year m = sum over y <= m of deaths[y] death_cost[y] - alive[m] income[m]

    All paths draw one year before any draws the next, so a year does not depend on how many follow.
    """
    out = np.empty((len(income), len(rows)))
    alive = np.full(len(rows), lives)
    paid = np.zeros(len(rows))
    for year in range(len(income)):
        for i in range(len(rows)):
            deaths = generator.binomial(alive[i], q[rows[i], year])
            alive[i] -= deaths
            paid[i] += deaths * death_cost[year]
            out[year, i] = paid[i] - alive[i] * income[year]
    return out


@kernel
def shift_and_add(source: Array, spans: Spans, target: Array, moves: Moves) -> None:
    """For each move, target[target_row, j + shift] += weight source[source_row, j].

    Here j runs over the source row's span.
    """
    for k in range(len(moves.weight)):
        row, weight = moves.source_row[k], moves.weight[k]
        start = spans.start[row]
        # Slices that both count from 0 let the loop vectorise.
        part = source[row, start : spans.stop[row]]
        into = target[moves.target_row[k], start + moves.shift[k] :]
        for i in range(len(part)):
            into[i] = multiply_add(weight, part[i], into[i])
