"""Which lattices a question is solved on, and how their results give its error.

The cells double until the error is small enough. The error is taken from the last two changes,
since one can be 0 by chance. Steps are a unit times a power of two, so that a discrete book's
losses come to lie on the nodes, where they need no spreading and a tie is seen as one.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.joining import factor_values
from ruinkernels.models.company.lattice.table import ON_NODE, Lattice
from ruinkernels.models.company.lattice.tower import worst_count
from ruinkernels.models.company.year import NetLine, Year
from ruinkernels.numerics.piecewise import Piecewise

FEWEST_CELLS, MOST_CELLS = 2**8, 2**18
ALWAYS_CELLS = 2**12  # allowed whatever they cost
MOST_SECONDS = 6.0  # estimated, for the finest lattice
MOST_NUMBERS = 2**23  # in the transforms that a tower holds at once, of 16 bytes each
TABLE_SECONDS, PAIR_SECONDS = 1e-7, 1e-9  # by cell: to spread and transform; to multiply and add
MOST_DIVISIONS = 10**5  # of the least amount, in the search for a common unit
SAME_AMOUNT = 1e-12  # relative
SAFETY = 2  # on the changes between lattices, which near an atom fall only as fast as the step
DEFAULT_UNIT = 5.0  # that of most round treaties, so that gross and net share tables


def common_unit(amounts: Array) -> float | None:
    """Return the greatest amount of which all these are whole multiples, if there is one."""
    amounts = amounts[(amounts > 0) & np.isfinite(amounts)]
    if not len(amounts):
        return None
    multiples, divisions = amounts / amounts.min(), 1
    while True:
        scaled = multiples * divisions
        misfits = np.flatnonzero(np.abs(scaled - np.rint(scaled)) > SAME_AMOUNT * scaled)
        if not len(misfits):
            return float(amounts.min() / divisions)
        further = Fraction(scaled[misfits[0]]).limit_denominator(MOST_DIVISIONS // divisions)
        if further.denominator == 1:
            return None
        divisions *= further.denominator


def _treaty_amounts(line: NetLine) -> list[float]:
    amounts = [*line.stop_loss[:2], *line.net_claim.values]
    for amount, cost in line.tower:
        amounts += [amount.width, *cost.knots]
    return amounts


def _claim_amounts(line: NetLine) -> Array:
    parts = [line.net_claim, *(Piecewise.of([layer.amount]) for layer in line.tower)]
    return np.concatenate([part(line.claims.atoms) for part in parts])


class _Units(NamedTuple):
    aligned: list[float | None]  # of the treaties' amounts; then of the claims too
    whole: float | None  # of every loss that a year can have


@lru_cache(maxsize=256)
def _units(years: frozenset[Year]) -> _Units:
    lines = [line for year in years for line in year.lines]
    treaties = np.array([amount for line in lines for amount in _treaty_amounts(line)])
    atoms = [_claim_amounts(line) for line in lines if line.claims.is_discrete]
    # Sorted, since the order of a set differs from one process to the next.
    with_claims = common_unit(np.unique(np.concatenate([treaties, *atoms])))
    whole = None
    if with_claims and len(atoms) == len(lines):
        slopes = [slope for line in lines for _, cost in line.tower for slope in cost.slopes]
        whole = common_unit(with_claims * np.unique([1.0, *slopes]))
    return _Units([common_unit(np.unique(treaties)), with_claims], whole)


def seconds_per_cell(year: Year) -> float:
    seconds = TABLE_SECONDS * len(year.lines) * (2 + len(factor_values(year)))
    for line in year.lines:
        for amount, cost in line.tower:
            count = worst_count(line.claims, amount.start)
            covers = min(cost.knots[-1] / amount.width, count)
            seconds += count * (count * PAIR_SECONDS + (2 + covers) * TABLE_SECONDS)
    return seconds


def _most_cells(years: frozenset[Year]) -> float:
    seconds = max(map(seconds_per_cell, years)) * len(years)
    towers = (line for year in years for line in year.lines if line.tower)
    count = max((worst_count(t.claims, t.tower[0].amount.start) for t in towers), default=0)
    return max(min(MOST_CELLS, MOST_SECONDS / seconds, MOST_NUMBERS / (1 + count)), ALWAYS_CELLS)


@dataclass(frozen=True)
class Ladder:
    """The lattices on which some years are solved."""

    unit: float
    whole_unit: float | None
    most_cells: float

    @classmethod
    def of(cls, years: Iterable[Year], reach: float, flows: Iterable[float] = ()) -> "Ladder":
        """Choose the finest unit that a lattice of this reach can have as its step.

        `flows` are further amounts that should lie on the nodes.
        """
        distinct = frozenset(years)
        aligned, whole = _units(distinct)
        most_cells = _most_cells(distinct)
        with_flows = common_unit(np.abs([whole, *flows])) if whole else None
        feasible = [u for u in (*aligned, whole, with_flows) if u and reach / u <= most_cells / 2]
        return cls(feasible[-1] if feasible else DEFAULT_UNIT, whole, most_cells)

    def rounded_up(self, reach: float) -> float:
        """Return the unit times a power of two, so that similar questions share their tables."""
        return self.unit * 2.0 ** math.ceil(math.log2(reach / self.unit))

    def lattice(self, reach: float, cells: int) -> Lattice:
        step = self.rounded_up(reach) / cells
        return Lattice(step, cells, self.whole_unit is not None and divides(step, self.whole_unit))

    def cell_counts(self) -> Iterator[int]:
        cells = FEWEST_CELLS
        while cells <= self.most_cells:
            yield cells
            cells *= 2


def divides(step: float, amount: float) -> bool:
    multiple = abs(amount) / step
    return abs(multiple - round(multiple)) <= ON_NODE * min(multiple, 1) + SAME_AMOUNT * multiple


class Estimate(NamedTuple):
    value: Array
    error: Array

    def meets(self, tolerance: float, floor: Array | float = 0.0) -> Array:
        return self.error <= tolerance * np.abs(self.value) + floor


def error_of(results: list[Array]) -> Array:
    """Return the error of the last of three results, each on twice the cells of the one before."""
    coarse, middle, fine = results[-3:]
    return SAFETY * np.maximum(np.abs(fine - middle), np.abs(middle - coarse) / 4)


def refined(
    year: Year,
    reach: float,
    solve: Callable[[Lattice], tuple[Array, bool]],
    tolerance: float,
    floor: Array | float,
) -> Estimate:
    """Return figures of one year, each to `tolerance` of itself plus its `floor` if that can be.

    `solve` also says whether its table was whole, and so exact.
    """
    ladder = Ladder.of([year], reach)
    lattices = [ladder.lattice(reach, cells) for cells in ladder.cell_counts()]
    for lattice in [lattice for lattice in lattices if lattice.is_whole][:1]:
        figures, is_whole = solve(lattice)
        if is_whole:
            return Estimate(figures, np.zeros_like(figures))
    results = [solve(lattice)[0] for lattice in lattices[:2]]
    for lattice in lattices[2:]:
        results.append(solve(lattice)[0])
        estimate = Estimate(results[-1], error_of(results))
        if estimate.meets(tolerance, floor).all():
            break
    return estimate
