"""Carries a portfolio's states forward on a grid of present values, one row for each number alive.

Without interest a death in year y costs 1 - y c, so a grid of step c is exact. Otherwise rounding
each year's cost down or up bounds psi, and splitting it between two cells estimates psi.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ruinkernels.compiled.portfolio import shift_and_add
from ruinkernels.floats import Array
from ruinkernels.models.life.pruning import Pruner, binomial_chances, expand
from ruinkernels.models.life.recursion import States
from ruinkernels.numerics.decimals import typed_decimal

Rounding = Literal["exact", "down", "up", "split"]
BLOCKS = 24  # of a row, for pruning
MAX_CELLS, MAX_MOVES = 4e7, 1e7
NUDGE = 1e-6  # of a cell: keeps floating point from rounding the wrong way


class TooLarge(ArithmeticError):
    pass


@dataclass
class GridPass:
    """One pass over the years. Column j of row r stands for the present value (origin[r] + j) step,
    plus the number dead where the rounding is `exact`."""

    pruner: Pruner
    step: float
    rounding: Rounding
    budget: float
    work: float = 0.0
    most_cells: int = 0
    ruin: list[float] = field(default_factory=list)

    def _cells(self, values: Array) -> tuple[Array, Array, Array]:
        """For each value, twice when splitting: its index, a cell, and that cell's share."""
        place, index = values / self.step, np.arange(len(values))
        if self.rounding != "split":
            cell = np.floor(place - NUDGE) if self.rounding == "down" else np.ceil(place + NUDGE)
            return index, np.where(values == 0, 0, cell).astype(int), np.ones(len(values))
        cell = np.floor(place)
        shares = np.column_stack([1 - (place - cell), place - cell]).ravel()
        return np.repeat(index, 2), np.column_stack([cell, cell + 1]).ravel().astype(int), shares

    def _allocate(self, alive: Array, first: Array, end: Array) -> Array:
        """Room for pieces that span cells `first` to `end`; returns each piece's row."""
        rows = alive - alive.min()
        self.alive = np.arange(alive.min(), alive.max() + 1)
        self.origin, ends = (
            np.full(len(self.alive), first.max()),
            np.full(len(self.alive), end.min()),
        )
        np.minimum.at(self.origin, rows, first)
        np.maximum.at(ends, rows, end)
        width = math.ceil(max(int((ends - self.origin).max()), 1) / BLOCKS) * BLOCKS
        self.most_cells = max(self.most_cells, len(self.alive) * width)
        if self.most_cells > MAX_CELLS:
            raise TooLarge
        self.mass = np.zeros((len(self.alive), width))
        return rows

    def _trim(self, year: int) -> tuple[Array, Array]:
        """The columns of each row that matter, and their worth by year."""
        pruner, size = self.pruner, self.mass.shape[1] // BLOCKS
        tops = (self.origin[:, None] + size * np.arange(1, BLOCKS + 1) - 1) * self.step
        if self.rounding == "exact":
            tops = tops + (pruner.p.lives - self.alive)[:, None]
        blocks = self.mass.reshape(len(self.alive), BLOCKS, size).sum(axis=2)
        worth = pruner.worth(year, self.alive[:, None], tops, blocks)
        matters = worth.sum(axis=2) > pruner.threshold
        kept = (
            np.maximum.accumulate(matters, 1) & np.maximum.accumulate(matters[:, ::-1], 1)[:, ::-1]
        )
        pruner.lost += float(worth[~kept].sum())
        first = kept.argmax(axis=1)
        return size * np.column_stack([first, first + kept.sum(axis=1)]), (
            worth * kept[..., None]
        ).sum(axis=1)

    def _add_deaths(self, year: int) -> bool:
        """Whether any state is left."""
        p = self.pruner.p
        spans, worth = self._trim(year)
        least, most = self.pruner.death_counts(year, self.alive, worth)
        if np.maximum(most - least + 1, 0).sum() > MAX_MOVES:
            raise TooLarge
        rows, deaths = expand(least, most)
        if not len(rows):
            return False
        weights = binomial_chances(deaths, self.alive[rows], p.q[year])
        if self.rounding == "exact":
            shifts = -deaths * (year + 1) * (p.premium > 0)
        else:
            index, shifts, shares = self._cells(deaths * p.death_cost[year])
            rows, deaths, weights = rows[index], deaths[index], weights[index] * shares
        self.work += float(np.diff(spans)[rows].sum() + 200 * len(rows))
        if self.work > self.budget:
            raise TooLarge
        source, moved = self.mass, self.origin[rows] + shifts
        targets = self._allocate(
            self.alive[rows] - deaths, moved + spans[rows, 0], moved + spans[rows, 1]
        )
        order = np.argsort(targets, kind="stable")  # a row then stays in the cache while it fills
        moves = rows, targets, moved - self.origin[targets], weights
        shift_and_add(source, spans, self.mass, *(column[order] for column in moves))
        return True

    def _barrier(self, year: int) -> Array:
        """For each row, the place on the grid above which a state is insolvent."""
        p = self.pruner.p
        if self.rounding != "exact":
            return (p.u.item() + self.alive * p.income[year]) / self.step + {"down": NUDGE}.get(
                self.rounding, 0
            )
        u, premium = typed_decimal(p.u.item()), typed_decimal(p.premium)
        spare = (
            u + alive * premium * (year + 1) - (p.lives - alive) for alive in self.alive.tolist()
        )
        return np.array([float(x // premium if premium else -(x < 0)) for x in spare])

    def _absorb(self, year: int) -> float:
        width, ruined = self.mass.shape[1], 0.0
        barriers = np.clip(self._barrier(year) - self.origin, -1, width)
        for row in np.flatnonzero(barriers < width):
            # A split cell stands for the half step on either side of it.
            edge = (
                barriers[row] + 0.5 if self.rounding == "split" else math.floor(barriers[row]) + 1
            )
            cell, cells = int(max(edge, 0)), self.mass[row]
            if cell < width:
                safe = cells[cell] * (max(edge, 0) - cell)
                cells[cell] -= safe
                ruined += cells[cell:].sum()
                cells[cell:], cells[cell] = 0, safe
        return float(ruined)

    def run(self, states: States) -> "GridPass":
        """Fills `ruin` from the states' year on; it ends early where the budget does."""
        years = len(self.pruner.p.q) - states.year
        index, cells, shares = (
            self._cells(states.paid)
            if states.year
            else (np.zeros(1, int), np.zeros(1, int), np.ones(1))
        )
        with suppress(TooLarge):
            rows = self._allocate(states.alive[index], cells, cells + 1)
            np.add.at(self.mass, (rows, cells - self.origin[rows]), states.mass[index] * shares)
            while len(self.ruin) < years and self._add_deaths(year := states.year + len(self.ruin)):
                self.ruin.append(self._absorb(year))
            self.ruin += [0.0] * (years - len(self.ruin))
        self.mass = np.empty((0, 0))
        return self
