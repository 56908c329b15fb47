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


class Rows(NamedTuple):
    """A grid's rows, each shifted by a whole number of nodes and a share of one more."""

    mass: Array
    spans: Spans
    origin: Array  # the node of column 0
    onward: Array  # that share


@kernel
def yearly_losses(
    generator: np.random.Generator,
    lives: int,
    q: Array,
    rows: Array,
    death_cost: Array,
    income: Array,
) -> Array:
    """Draw the losses' present value by year and path; path i has the death rates q[rows[i]].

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
def gather(rows: Rows, which: Array, first: int, out: Array) -> None:
    """Fill row k of `out` with the shifted row `which[k]`, from the node `first` on."""
    for k in range(len(which)):
        row, into = which[k], out[k]
        for i in range(len(into)):
            into[i] = 0.0
        for further in range(2 if rows.onward[row] else 1):
            share = rows.onward[row] if further else 1 - rows.onward[row]
            offset = rows.origin[row] + further - first
            start = max(rows.spans.start[row], -offset)
            stop = max(min(rows.spans.stop[row], len(into) - offset), start)
            # Slices that both count from 0 let the loop vectorise.
            part, target = rows.mass[row, start:stop], into[start + offset :]
            for i in range(len(part)):
                target[i] = multiply_add(share, part[i], target[i])
