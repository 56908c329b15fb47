"""Each line's mean net loss over the worst share P of the years.

It is (E N_k - E[N_k; the total is below its value at risk]) / P. The second term needs a lattice
only up to the value at risk. The node at which the share P is reached counts in proportion.
"""

from dataclasses import replace

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.figures import TERM_ACCURACY, mean_of
from ruinkernels.models.company.lattice.joining import joined, total_table
from ruinkernels.models.company.lattice.refining import FEWEST_CELLS, Estimate, refined
from ruinkernels.models.company.lattice.table import SPARE, Lattice
from ruinkernels.models.company.year import NO_RECOVERY, Year, net_of
from ruinkernels.numerics.piecewise import Piecewise

ROUGH_CELLS = 4 * FEWEST_CELLS
MARGIN = 1.1  # on a rough value at risk


def _reach(year: Year, share: float) -> float:
    """Return a level a little above the value at risk."""
    _, reach = year.range(share / (4 * len(year.lines)))
    lattice = Lattice((reach or 1.0) / ROUGH_CELLS, ROUGH_CELLS)
    beyond = np.flatnonzero(total_table(year, lattice).later[: SPARE + ROUGH_CELLS] > share)
    return MARGIN * lattice.step * (max(beyond.max(initial=0) - SPARE, 0) + 2)


def tail_means(year: Year, share: float, tolerance: float, sizes: Array) -> Estimate:
    """Return the lines' means over the worst years, and then that of the company's recovery.

    `sizes` holds what is taken from each afterwards; the tolerance is of the largest that is left.
    """
    before, paid = replace(year, stop_loss=NO_RECOVERY), Piecewise.of([year.stop_loss])
    finer = TERM_ACCURACY * tolerance * share
    parts = [mean_of(line.alone, net_of(line.stop_loss), finer) for line in year.lines]
    means, errors = np.array([*parts, mean_of(before, paid, finer)]).T
    is_finite = np.isfinite(means)

    def solve(lattice: Lattice) -> tuple[Array, bool]:
        table, by_line = joined(before, lattice, by_line=True)
        losses = np.array([*by_line, paid(lattice.nodes) * table.masses])
        last = np.flatnonzero(table.later[: SPARE + lattice.cells] > share).max(initial=-1) + 1
        counted = 1 - (share - table.later[last]) / table.masses[last]
        below = losses[:, :last].sum(axis=1) + counted * losses[:, last]
        return np.where(is_finite, (means - below) / share, 0), table.lattice.is_whole

    reach = _reach(before, share)
    rough, _ = solve(Lattice(reach / ROUGH_CELLS, ROUGH_CELLS))
    floor = tolerance * np.abs(rough - sizes)[is_finite].max(initial=0.0)
    value, error = refined(before, reach, solve, 0.0, floor / 2)
    return Estimate(np.where(is_finite, value, np.inf), error + errors / share)
