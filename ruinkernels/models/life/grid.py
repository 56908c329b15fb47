"""The life model's solver on a grid of present values, with one row for each number alive.

With N dead and W the present value of those deaths, year y's state is V = W - N death_cost[y].
That year's own deaths leave V as it is, so they only mix the rows:

    mass'(L - D, V) = sum over L of P(Binomial(L, q_y) = D) mass(L, V),

which is a matrix product. Between two years V moves by N times the fall in `death_cost`, which is
one shift for each row. Without interest that fall is the premium c, so a grid of step c is exact.
Otherwise rounding each shift down or up bounds psi, and splitting it between two nodes
estimates it.

In each year:

1. Trim the ends of each row that do not matter, and find the numbers of deaths that do.
2. Shift the rows, and multiply them into the next year's grid, a tile at a time.
3. Take out the mass with W > u + L income[y]. It is the chance of first insolvency in that year.

The last year needs no grid of its own: each move reads its insolvent mass off the row it leaves.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ruinkernels.compiled.portfolio import Rows, Spans, gather
from ruinkernels.floats import Array
from ruinkernels.models.life.pruning import Pruner, binomial_chances
from ruinkernels.models.life.recursion import States
from ruinkernels.numerics.decimals import typed_decimal

Rounding = Literal["exact", "down", "up", "split"]
STRETCHES = 24  # a row is pruned in this many parts: more trim closer, but cost more bounds
TILE_ROWS, TILE_COLUMNS = 32, 768  # so that the rows that feed a tile stay in the cache
# Budgets of memory, for one year.
MAX_NODES = 4e7  # 320 MB
MAX_MOVES = 1e7
MOVE_OVERHEAD = 200  # what setting up a move is taken to cost, in multiplications
NUDGE = 1e-6  # of a step: keeps floating point from rounding the wrong way


class TooLarge(ArithmeticError):
    """A budget of time or memory is spent."""


class _Placed(NamedTuple):
    """Values rounded to the grid, or split between two of its nodes."""

    node: Array
    onward: Array  # the share that goes to the next node


class _Trimmed(NamedTuple):
    spans: Spans
    contribution: Array  # of each row's span, by year


class _Moves(NamedTuple):
    """A year's deaths: one entry for each row and each number of them that matters."""

    spans: Spans  # by row
    sources: Array
    left: Array  # the number left alive
    chances: Array


class _Block(NamedTuple):
    """Some rows of the next grid, which share their nodes."""

    rows: slice
    sources: Array  # the rows that feed them
    first: int
    end: int


@dataclass
class GridPass:
    """One pass over the years. Column j of row r stands for V = (origin[r] + j) step."""

    pruner: Pruner
    step: float
    rounding: Rounding
    budget: float  # for `work`
    work: float = 0.0  # multiplications so far, of masses and chances that matter
    most_nodes: int = 0  # in any year so far
    ruin: list[float] = field(default_factory=list)  # the chance of first insolvency, by year
    # The current grid:
    year: int = field(init=False)  # whose `death_cost` V is for
    alive: Array = field(init=False)  # by row
    origin: Array = field(init=False)  # by row: the node of column 0
    mass: Array = field(init=False)

    @property
    def _dead(self) -> Array:
        return self.pruner.p.lives - self.alive

    def _place(self, values: Array) -> _Placed:
        """Round the values to nodes, or split them between two, as `rounding` says."""
        place = values / self.step
        if self.rounding == "split":  # which keeps the mean
            return _Placed(np.floor(place).astype(int), place - np.floor(place))
        node = np.floor(place - NUDGE) if self.rounding == "down" else np.ceil(place + NUDGE)
        return _Placed(np.where(values == 0, 0, node).astype(int), np.zeros(len(values)))

    def _allocate(self, alive: Array, origin: Array, end: Array) -> None:
        width = math.ceil(max(int((end - origin).max()), 1) / STRETCHES) * STRETCHES
        self.most_nodes = max(self.most_nodes, len(alive) * width)
        if self.most_nodes > MAX_NODES:
            raise TooLarge
        self.alive, self.origin, self.mass = alive, origin, np.zeros((len(alive), width))

    def _start(self, states: States) -> None:
        """Put the recursion's states on the first grid."""
        p, self.year = self.pruner.p, states.year
        nodes, onward = np.zeros(1, int), np.zeros(1)
        if states.year:  # else nothing is paid yet; and a lattice's step, the premium, may be 0
            nodes, onward = self._place(
                states.paid - (p.lives - states.alive) * p.death_cost[self.year]
            )
        alive = np.arange(states.alive.min(), states.alive.max() + 1)
        rows = states.alive - alive[0]
        origin, end = np.full(len(alive), nodes.max()), np.full(len(alive), nodes.min())
        np.minimum.at(origin, rows, nodes)
        np.maximum.at(end, rows, nodes + 2)
        self._allocate(alive, origin, end)
        flat, places = self.mass.reshape(-1), rows * self.mass.shape[1] + nodes - origin[rows]
        np.add.at(flat, places, states.mass * (1 - onward))
        np.add.at(flat, places + 1, states.mass * onward)

    def _trim(self, year: int) -> _Trimmed:
        """Keep each row from the first stretch that matters to the last."""
        pruner = self.pruner
        size = self.mass.shape[1] // STRETCHES
        # A stretch is valued as if all its mass were at its top, which can only overstate it.
        tops = (self.origin[:, None] + size * np.arange(1, STRETCHES + 1) - 1) * self.step
        tops += (self._dead * pruner.p.death_cost[self.year])[:, None]
        masses = (self.mass.reshape(-1, size) @ np.ones(size)).reshape(-1, STRETCHES)
        contribution = pruner.contribution(year, self.alive[:, None], tops, masses)
        matters = contribution.sum(axis=2) > pruner.threshold
        from_first = np.maximum.accumulate(matters, axis=1)
        up_to_last = np.maximum.accumulate(matters[:, ::-1], axis=1)[:, ::-1]
        kept = from_first & up_to_last
        pruner.lost += float(contribution[~kept].sum())
        first = kept.argmax(axis=1)
        spans = Spans(start=size * first, stop=size * (first + kept.sum(axis=1)))
        return _Trimmed(spans, (contribution * kept[..., None]).sum(axis=1))

    def _unrounded_shifts(self, year: int) -> Array:
        """Return, by row, how far V moves from the grid's year to `year`, in benefits."""
        death_cost = self.pruner.p.death_cost
        return self._dead * (death_cost[self.year] - death_cost[year])

    def _shifts(self, year: int) -> _Placed:
        """Return, by row, how far V moves from the grid's year to `year`, rounded to nodes."""
        if self.rounding != "exact":
            return self._place(self._unrounded_shifts(year))
        nodes = self._dead * (year - self.year) * (self.pruner.p.premium > 0)
        return _Placed(nodes, np.zeros(len(self.alive)))

    def _multiply(self, rows: Rows, block: _Block, chances: Array) -> None:
        """Fill a block of the new grid from the old rows.

        `chances` has the shape (rows, sources).
        """
        firsts = (rows.origin + rows.spans.start)[block.sources]
        ends = (rows.origin + rows.spans.stop + 1)[block.sources]
        tile = np.empty((len(block.sources), TILE_COLUMNS))
        for first in range(block.first, block.end, TILE_COLUMNS):
            width, column = min(TILE_COLUMNS, block.end - first), first - block.first
            (feeding,) = ((firsts < first + width) & (ends > first)).nonzero()
            gather(rows, block.sources[feeding], first, tile)
            out = self.mass[block.rows, column : column + width]
            np.matmul(chances[:, feeding], tile[: len(feeding), :width], out=out)

    def _moves(self, year: int) -> _Moves:
        """Trim the rows, and list each one's numbers of deaths that matter, with their chances."""
        spans, contribution = self._trim(year)
        ranges = self.pruner.death_ranges(year, self.alive, contribution)
        if ranges.lengths.sum() > MAX_MOVES:
            raise TooLarge
        sources, deaths = ranges.branches()
        chances = binomial_chances(deaths, self.alive[sources], self.pruner.p.q[year])
        return _Moves(spans, sources, self.alive[sources] - deaths, chances)

    def _add_deaths(self, year: int, all_moves: _Moves) -> None:
        """Apply the year's deaths, which replaces the grid by that of the year's end."""
        spans, sources, left, weights = all_moves
        self.work += float((spans.stop - spans.start + MOVE_OVERHEAD)[sources].sum())
        if self.work > self.budget:
            raise TooLarge
        shifts = self._shifts(year)
        rows = Rows(self.mass, spans, self.origin + shifts.node, shifts.onward)

        alive, targets = np.arange(left.min(), left.max() + 1), left - left.min()
        origin, end = np.zeros((2, len(alive)), dtype=int)
        order, blocks = np.argsort(targets // TILE_ROWS, kind="stable"), []
        for moves in np.split(order, np.flatnonzero(np.diff(targets[order] // TILE_ROWS)) + 1):
            start = targets[moves[0]] // TILE_ROWS * TILE_ROWS
            feeding, columns = np.unique(sources[moves], return_inverse=True)
            block = _Block(
                slice(start, min(start + TILE_ROWS, len(alive))),
                feeding,
                first=int((rows.origin + spans.start)[feeding].min()),
                end=int((rows.origin + spans.stop)[feeding].max()) + 1,
            )
            chances = np.zeros((block.rows.stop - start, len(feeding)))
            chances[targets[moves] - start, columns] = weights[moves]
            origin[block.rows], end[block.rows] = block.first, block.end
            blocks.append((block, chances))
        self._allocate(alive, origin, end)
        self.year = year
        for block, chances in blocks:
            self._multiply(rows, block, chances)

    def _barriers(self, year: int, alive: Array) -> Array:
        """Return, for each number alive, the place on the grid above which a state is insolvent."""
        if self.rounding == "exact":
            return self._lattice_barriers(year, alive)
        p = self.pruner.p
        spare = p.u.item() + alive * p.income[year] - (p.lives - alive) * p.death_cost[year]
        barriers = spare / self.step
        return barriers + NUDGE if self.rounding == "down" else barriers

    def _lattice_barriers(self, year: int, alive: Array) -> Array:
        """Return the barriers by exact decimal arithmetic, because ties are common on a lattice."""
        p = self.pruner.p
        u, premium = typed_decimal(p.u.item()), typed_decimal(p.premium)
        spare = [u + p.lives * premium * (year + 1) - dead for dead in (p.lives - alive).tolist()]
        if premium == 0:  # all mass is at node 0
            return np.array([-1.0 if amount < 0 else 0.0 for amount in spare])
        return np.array([float(amount // premium) for amount in spare])

    def _insolvent_from(self, barriers: Array) -> Array:
        """Return where the insolvent mass starts, for barriers that are counted from column 0.

        Column j covers j to j + 1. With split rounding a node stands for the half step on either
        side of it, so a column may be insolvent in part.
        """
        edges = barriers + 0.5 if self.rounding == "split" else np.floor(barriers) + 1
        return np.clip(edges, 0, self.mass.shape[1])

    def _absorb(self, year: int) -> float:
        """Take the insolvent mass off the grid, and return it."""
        edges = self._insolvent_from(self._barriers(year, self.alive) - self.origin)
        ruined = 0.0
        for row in np.flatnonzero(edges < self.mass.shape[1]):
            masses, column = self.mass[row], int(edges[row])
            safe = masses[column] * (edges[row] - column)
            masses[column] -= safe
            ruined += masses[column:].sum()
            masses[column:] = 0
            masses[column] = safe
        return float(ruined)

    def _last_ruin(self, year: int, moves: _Moves) -> float:
        """Return the chance of first insolvency in the last year, without building its grid.

        It is what `_add_deaths` and `_absorb` would give, except that the shifts are not rounded.
        """
        width = self.mass.shape[1]
        shifts = self._unrounded_shifts(year) / self.step
        if self.rounding == "up":
            shifts += NUDGE * (self._dead > 0)
        barriers = self._barriers(year, moves.left) - (shifts + self.origin)[moves.sources]
        edges = self._insolvent_from(barriers)
        column = np.minimum(edges.astype(int), width - 1)
        ruined = self.mass[moves.sources, column] * (column + 1 - edges)
        backwards = self.mass[:, ::-1]
        np.cumsum(backwards, axis=1, out=backwards)
        has_more = column + 1 < width
        ruined[has_more] += self.mass[moves.sources[has_more], column[has_more] + 1]
        return float(ruined @ moves.chances)

    def run(self, states: States) -> "GridPass":
        """Fill `ruin` from the states' year on, and return the pass.

        It stops if a budget runs out.
        """
        years = len(self.pruner.p.q)
        with suppress(TooLarge):
            self._start(states)
            for year in range(states.year, years):
                moves = self._moves(year)
                if not len(moves.sources):
                    self.ruin += [0.0] * (years - year)
                    break
                if year == years - 1 and self.rounding != "exact":
                    self.ruin.append(self._last_ruin(year, moves))
                else:
                    self._add_deaths(year, moves)
                    self.ruin.append(self._absorb(year))
        self.mass = np.empty((0, 0))  # the pass is kept for its counts, which need no grid
        return self
