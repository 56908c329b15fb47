"""Replications are run and stored in blocks whose edges depend on nothing in a sweep.

So more replications add blocks, tallies merge in one order, and a precision target is tested at
the same counts on any scheduler.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.core.cells import Cells, Status, remark
from ruinkernels.core.method import Method
from ruinkernels.core.problem import P
from ruinkernels.floats import Array
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.intervals import (
    CARRIED,
    CUT_OFF,
    FEW_HITS,
    MOST_HIDDEN,
    estimate,
    is_cut_short,
    mark_biased,
    meets_target,
)
from ruinkernels.sampling.tally import Tally, merge

Block = tuple[int, int]  # its first replication, and the one after its last
DEFAULT_REPLICATIONS = 100_000
DEFAULT_CONFIDENCE = 0.95
MISSED = "missed its target within `max_replications`"
TIME_LIMIT = remark("stopped at the time limit")
REASONS = (FEW_HITS, CARRIED, CUT_OFF, MISSED)  # those that arise only when blocks are merged
# Round counts, so that a usual `replications` ends a block. Stored work depends on every edge.
_FIRST_EDGES = (10_000, 20_000, 50_000, 100_000, 200_000, 300_000, 500_000, 700_000, 1_000_000)
# Later blocks are a multiple of this size, and grow by it every `_GROW_EVERY` replications: small
# enough to share among workers, yet few enough to store.
_LATER_SIZE = 500_000
_GROW_EVERY = 50_000_000
# A round starts at this multiple of the last one's start, or later. Less would waste fewer
# replications past a target, but wait for the scheduler more often.
_ROUND_GROWTH = 1.3


def blocks(replications: int) -> Iterator[Block]:
    """Yield the blocks of a run, in order. Only the last may end short of an edge."""
    first = 0
    while first < replications:
        later_size = _LATER_SIZE * max(1, first // _GROW_EVERY)
        edge = next((edge for edge in _FIRST_EDGES if edge > first), first + later_size)
        yield first, min(edge, replications)
        first = edge


def run_block(
    method: Method[P],
    problem: P,
    options: dict[str, Any],
    seed: int,
    block: Block,
    checkpoint: Callable[[], None] = lambda: None,
) -> Tally:
    """Return the tally of one block. `checkpoint` is called often, and may raise to stop it."""

    # A model's first labelled axis enters a stream through `Batch.key`; any other only when given.
    entries = (value.key for axis, value in problem.departures.items() if axis.labelled)
    stream = "|".join([str(seed), method.name, *entries])
    first, stop = block
    tallies = []
    for batch in Batch(stream, first, stop - first).pieces():
        checkpoint()
        tallies.append(Tally.of(method.evaluate(problem, batch=batch, **options)))
        if tallies[-1].is_empty:  # the batches before it would be a biased selection
            return tallies[-1]
    return reduce(merge, tallies)


class Settled(NamedTuple):
    """The estimates that the stored blocks allow, and the blocks that are still needed."""

    cells: Cells  # the estimates, pending where a block is lacking
    needed: dict[Block, Array]  # the cells that each lacking block is needed for


@dataclass(frozen=True)
class Precision:
    """How many replications a cell gets: `replications`, or with `rel_halfwidth` at most that."""

    replications: int = DEFAULT_REPLICATIONS
    confidence: float = DEFAULT_CONFIDENCE
    rel_halfwidth: float | None = None

    def rounds(self) -> list[list[Block]]:
        """Return the blocks in groups, after each of which the target is tested."""
        groups: list[list[Block]] = []
        round_start = 0
        for first, stop in blocks(self.replications):
            if not groups or (self.rel_halfwidth and first >= _ROUND_GROWTH * round_start):
                groups.append([])
                round_start = first
            groups[-1].append((first, stop))
        return groups

    def settle(self, shape: tuple[int, ...], tally_of: Callable[[Block], Tally]) -> Settled:
        """Merge the blocks at hand into estimates.

        Blocks are merged round by round. A cell leaves with its estimate after the first round in
        which it meets the target, or after the last. A cell that lacks a block in the round it has
        reached stays pending. One that the time limit stopped keeps the blocks before that.
        """
        result = Cells(shape, {"status": np.array(Status.PENDING, dtype=np.int8)})
        running = np.ones(shape, dtype=bool)
        needed: dict[Block, Array] = {}
        total: Tally | None = None
        for group in self.rounds():
            waiting = np.zeros(shape, dtype=bool)
            for block in group:
                tally = tally_of(block)
                missing = running & (tally["status"] == Status.PENDING)
                if missing.any():
                    needed[block] = missing
                    waiting = waiting | missing
                ended = running & (tally["status"] >= Status.NOT_APPLICABLE)
                if ended.any():
                    result.put(ended, tally.select(ended, ("status", "reason")))
                    running = running & ~ended
                    if total is not None and TIME_LIMIT in tally.reasons:
                        is_stopped = tally["reason"] == tally.reasons.index(TIME_LIMIT)
                        self._keep(result, total, ended & is_stopped & ~waiting)
                total = tally if total is None else merge(total, tally)
            running = running & ~waiting
            if total is None or not running.any():
                break
            cells = estimate(total, self.confidence)
            _, reached = group[-1]
            done = running & self._may_stop(cells, total, reached)
            result.put(done, cells.select(done))
            running = running & ~done
            if not running.any():
                break
        return Settled(result, needed)

    def _keep(self, result: Cells, total: Tally, stopped: Array) -> None:
        """Put the estimates of the `stopped` cells into `result`, as imprecise ones."""
        cells = estimate(total, self.confidence).select(stopped)
        cells.data["status"] = np.full(cells.shape, Status.IMPRECISE, np.int8)
        cells.data["reason"], cells.reasons = np.ones(cells.shape, np.int16), ["", TIME_LIMIT]
        result.put(stopped, cells)

    def _may_stop(self, cells: Cells, total: Tally, reached: int) -> Array | bool:
        """Return where `reached` replications suffice or more are futile; mark cells off target."""
        if not self.rel_halfwidth:
            return True
        met = meets_target(cells, self.rel_halfwidth)
        is_futile = ~met & is_cut_short(cells, total, min(2 * self.rel_halfwidth, MOST_HIDDEN))
        mark_biased(cells, total, is_futile)
        if reached < self.replications:
            return np.asarray(met | is_futile)
        cells.mark(~met, Status.IMPRECISE, MISSED)
        return True
