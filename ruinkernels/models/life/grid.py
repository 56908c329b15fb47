"""Carries a portfolio's states forward on a grid of present values, one row for each number alive.

With L alive and W the present value of the deaths so far, year y takes the mass to

    mass'(L - D, W + D death_cost[y]) += P(Binomial(L, q_y) = D) mass(L, W)

Without interest a death in year y costs 1 - y c, so a grid of step c is exact. Otherwise rounding
each year's cost down or up bounds psi, and splitting it between two nodes estimates psi.

In each year:

1. Trim the ends of each row that do not matter, and find the numbers of deaths that do.
2. For each row and each such number, add a shifted copy of the row to the next year's grid.
3. Take out the mass with W > u + L income[y]. It is the chance of first insolvency in that year.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ruinkernels.compiled.portfolio import Moves, Spans, shift_and_add
from ruinkernels.floats import Array
from ruinkernels.models.life.pruning import Pruner, binomial_chances
from ruinkernels.models.life.recursion import States
from ruinkernels.numerics.decimals import typed_decimal

Rounding = Literal["exact", "down", "up", "split"]
STRETCHES = 24  # a row is pruned in this many parts: more trim closer, but each needs its worth
# Budgets of memory, for one year.
MAX_NODES = 4e7  # 320 MB
MAX_MOVES = 1e7
MOVE_OVERHEAD = 200  # what setting up a move is taken to cost, in multiplications
NUDGE = 1e-6  # of a step: keeps floating point from rounding the wrong way


class TooLarge(ArithmeticError):
    """A budget of time or memory is spent."""


class _Placed(NamedTuple):
    """Values put on the grid. Each has one entry, or two if it is split."""

    which: Array  # the value's index
    node: Array
    share: Array


class _Trimmed(NamedTuple):
    spans: Spans
    worth: Array  # of each row's span, by year


@dataclass
class GridPass:
    """One pass over the years. Column j of row r stands for the present value (origin[r] + j) step,
    plus the number dead where the rounding is `exact`."""

    pruner: Pruner
    step: float
    rounding: Rounding
    budget: float  # for `work`
    work: float = 0.0  # multiplications so far
    most_nodes: int = 0  # in any year so far
    ruin: list[float] = field(default_factory=list)  # the chance of first insolvency, by year
    # The current year's grid:
    alive: Array = field(init=False)  # by row
    origin: Array = field(init=False)  # by row: the node of column 0
    mass: Array = field(init=False)

    def _place(self, values: Array) -> _Placed:
        place = values / self.step
        index = np.arange(len(values))
        if self.rounding == "split":
            node = np.floor(place)
            nodes = np.column_stack([node, node + 1]).ravel().astype(int)
            shares = np.column_stack([1 - (place - node), place - node]).ravel()  # keep the mean
            return _Placed(np.repeat(index, 2), nodes, shares)
        node = np.floor(place - NUDGE) if self.rounding == "down" else np.ceil(place + NUDGE)
        return _Placed(index, np.where(values == 0, 0, node).astype(int), np.ones(len(values)))

    def _allocate(self, alive: Array, first: Array, end: Array) -> Array:
        """A new grid, with room for pieces from node `first` to `end`; returns each piece's row."""
        rows = alive - alive.min()
        self.alive = np.arange(alive.min(), alive.max() + 1)
        self.origin = np.full(len(self.alive), first.max())
        np.minimum.at(self.origin, rows, first)
        ends = np.full(len(self.alive), end.min())
        np.maximum.at(ends, rows, end)
        width = math.ceil(max(int((ends - self.origin).max()), 1) / STRETCHES) * STRETCHES
        self.most_nodes = max(self.most_nodes, len(self.alive) * width)
        if self.most_nodes > MAX_NODES:
            raise TooLarge
        self.mass = np.zeros((len(self.alive), width))
        return rows

    def _start(self, states: States) -> None:
        if states.year == 0:  # nothing is paid yet; and a lattice's step, the premium, may be 0
            placed = _Placed(np.zeros(1, int), np.zeros(1, int), np.ones(1))
        else:
            placed = self._place(states.paid)
        state, nodes, shares = placed
        rows = self._allocate(states.alive[state], first=nodes, end=nodes + 1)
        np.add.at(self.mass, (rows, nodes - self.origin[rows]), states.mass[state] * shares)

    def _trim(self, year: int) -> _Trimmed:
        """Keep each row from the first stretch that matters to the last."""
        pruner = self.pruner
        size = self.mass.shape[1] // STRETCHES
        # A stretch is valued as if all its mass were at its top, which can only overstate it.
        tops = (self.origin[:, None] + size * np.arange(1, STRETCHES + 1) - 1) * self.step
        if self.rounding == "exact":
            tops = tops + (pruner.p.lives - self.alive)[:, None]
        masses = self.mass.reshape(len(self.alive), STRETCHES, size).sum(axis=2)
        worth = pruner.worth(year, self.alive[:, None], tops, masses)
        matters = worth.sum(axis=2) > pruner.threshold
        from_first = np.maximum.accumulate(matters, axis=1)
        up_to_last = np.maximum.accumulate(matters[:, ::-1], axis=1)[:, ::-1]
        kept = from_first & up_to_last
        pruner.lost += float(worth[~kept].sum())
        first = kept.argmax(axis=1)
        spans = Spans(start=size * first, stop=size * (first + kept.sum(axis=1)))
        return _Trimmed(spans, (worth * kept[..., None]).sum(axis=1))

    def _add_deaths(self, year: int) -> bool:
        """Move to the end of the year; returns whether any state is left."""
        p = self.pruner.p
        spans, worth = self._trim(year)
        ranges = self.pruner.death_ranges(year, self.alive, worth)
        if ranges.lengths.sum() > MAX_MOVES:
            raise TooLarge
        rows, deaths = ranges.branches()
        if not len(rows):
            return False
        weights = binomial_chances(deaths, self.alive[rows], p.q[year])
        if self.rounding != "exact":
            branch, shifts, shares = self._place(deaths * p.death_cost[year])
            rows, deaths, weights = rows[branch], deaths[branch], weights[branch] * shares
        elif p.premium > 0:
            shifts = -deaths * (year + 1)  # the premiums of the dead; the row counts their benefits
        else:
            shifts = np.zeros_like(deaths)
        self.work += float((spans.stop - spans.start)[rows].sum() + MOVE_OVERHEAD * len(rows))
        if self.work > self.budget:
            raise TooLarge

        source = self.mass
        moved_origin = self.origin[rows] + shifts
        targets = self._allocate(
            self.alive[rows] - deaths,
            first=moved_origin + spans.start[rows],
            end=moved_origin + spans.stop[rows],
        )
        order = np.argsort(targets, kind="stable")  # a row then stays in the cache while it fills
        moves = Moves(
            source_row=rows[order],
            target_row=targets[order],
            shift=(moved_origin - self.origin[targets])[order],
            weight=weights[order],
        )
        shift_and_add(source, spans, self.mass, moves)
        return True

    def _barriers(self, year: int) -> Array:
        """For each row, the place on the grid above which a state is insolvent."""
        if self.rounding == "exact":
            return self._lattice_barriers(year)
        p = self.pruner.p
        barriers = (p.u.item() + self.alive * p.income[year]) / self.step
        return barriers + NUDGE if self.rounding == "down" else barriers

    def _lattice_barriers(self, year: int) -> Array:
        """In exact decimals, because ties are common on a lattice."""
        p = self.pruner.p
        u, premium = typed_decimal(p.u.item()), typed_decimal(p.premium)
        spare = [
            u + alive * premium * (year + 1) - (p.lives - alive) for alive in self.alive.tolist()
        ]
        if premium == 0:  # all mass is at node 0
            return np.array([-1.0 if amount < 0 else 0.0 for amount in spare])
        return np.array([float(amount // premium) for amount in spare])

    def _absorb(self, year: int) -> float:
        """Take the insolvent mass off the grid, and return it."""
        width = self.mass.shape[1]
        barriers = np.clip(self._barriers(year) - self.origin, -1, width)
        ruined = 0.0
        for row in np.flatnonzero(barriers < width):
            # Column j covers j to j + 1, and what lies past `edge` is insolvent.
            if self.rounding == "split":  # a node stands for the half step on either side of it
                edge = max(barriers[row] + 0.5, 0)
            else:
                edge = math.floor(barriers[row]) + 1
            column = int(edge)
            if column < width:
                masses = self.mass[row]
                safe = masses[column] * (edge - column)
                masses[column] -= safe
                ruined += masses[column:].sum()
                masses[column:] = 0
                masses[column] = safe
        return float(ruined)

    def run(self, states: States) -> "GridPass":
        """Fills `ruin` from the states' year on; it ends early where the budget does."""
        years = len(self.pruner.p.q)
        with suppress(TooLarge):
            self._start(states)
            for year in range(states.year, years):
                if not self._add_deaths(year):
                    self.ruin += [0.0] * (years - year)
                    break
                self.ruin.append(self._absorb(year))
        self.mass = np.empty((0, 0))  # the pass is kept for its counts, which need no grid
        return self
