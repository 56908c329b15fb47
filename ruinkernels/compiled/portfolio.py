"""Kernels of the life model."""

import numpy as np

from ruinkernels.compiled.elementary import multiply_add
from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array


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

    All paths draw one year before any draws the next, so a year does not depend on how many follow.
    """
    out = np.empty((len(income), len(rows)))
    alive, paid = np.full(len(rows), lives), np.zeros(len(rows))
    for year in range(len(income)):
        for i in range(len(rows)):
            deaths = generator.binomial(alive[i], q[rows[i], year])
            alive[i] -= deaths
            paid[i] += deaths * death_cost[year]
            out[year, i] = paid[i] - alive[i] * income[year]
    return out


@kernel
def shift_and_add(
    source: Array,
    spans: Array,
    target: Array,
    sources: Array,
    targets: Array,
    shifts: Array,
    weights: Array,
) -> None:
    """target[targets[k]] gains weights[k] times source[sources[k]], moved right by shifts[k].

    Only columns `spans[row]` of a source row hold mass.
    """
    for k in range(len(weights)):
        start, stop, weight = spans[sources[k], 0], spans[sources[k], 1], weights[k]
        part, into = source[sources[k], start:stop], target[targets[k], start + shifts[k] :]
        for i in range(len(part)):
            into[i] = multiply_add(weight, part[i], into[i])
