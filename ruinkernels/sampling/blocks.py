"""Replications are run and stored in blocks whose edges depend on nothing in a sweep.

So more replications add blocks, tallies merge in one order, and a precision target is tested at
the same counts on any scheduler.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.method import Method
from ruinkernels.core.problem import P
from ruinkernels.floats import Array
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.intervals import CARRIED, FEW_HITS, estimate, meets_target
from ruinkernels.sampling.tally import Tally, merge

Block = tuple[int, int]
DEFAULT_REPLICATIONS = 100_000
DEFAULT_CONFIDENCE = 0.95
MISSED = "missed its target within `max_replications`"
REASONS = (FEW_HITS, CARRIED, MISSED)  # those that arise only when blocks are merged
_FIRST_EDGES = (10_000, 20_000, 50_000, 100_000, 200_000, 300_000, 500_000, 700_000, 1_000_000)


def blocks(replications: int) -> Iterator[Block]:
    first = 0
    while first < replications:
        later = 500_000 * max(1, first // 50_000_000)
        edge = next((edge for edge in _FIRST_EDGES if edge > first), first + later)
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
    """The tally of one block. `checkpoint` is called often, and may raise to stop the work."""

    # A model's first labelled axis enters a stream through `Batch.key`; any other only when given.
    entries = (value.key for axis, value in problem.departures.items() if axis.labelled)
    stream = "|".join([str(seed), method.name, *entries])

    def tallies() -> Iterator[Tally]:
        for batch in Batch(stream, block[0], block[1] - block[0]).pieces():
            checkpoint()
            tally = Tally.of(method.evaluate(problem, batch=batch, **options))
            yield tally
            if tally.is_empty:
                return

    return reduce(merge, tallies())


class Settled(NamedTuple):
    cells: Cells  # the estimates, pending where a block is lacking
    needed: dict[Block, Array]  # the cells that each lacking block is needed for


@dataclass(frozen=True)
class Precision:
    """`replications` of every cell; with `rel_halfwidth`, at most that many."""

    replications: int = DEFAULT_REPLICATIONS
    confidence: float = DEFAULT_CONFIDENCE
    rel_halfwidth: float | None = None

    def rounds(self) -> list[list[Block]]:
        """Blocks in groups, after each of which the target is tested."""
        groups: list[list[Block]] = []
        for block in blocks(self.replications):
            if not groups or (self.rel_halfwidth and block[0] >= 1.3 * groups[-1][0][0]):
                groups.append([])
            groups[-1].append(block)
        return groups

    def settle(self, shape: tuple[int, ...], tally_of: Callable[[Block], Tally]) -> Settled:
        """Estimates from the blocks at hand.

        A cell that lacks a block in the round it has reached stays pending.
        """
        result = Cells(shape, {"status": np.array(Status.PENDING, dtype=np.int8)})
        running, needed = np.ones(shape, dtype=bool), {}
        total: Tally | None = None
        for group in self.rounds():
            waiting = np.zeros(shape, dtype=bool)
            for block in group:
                tally = tally_of(block)
                missing = running & (tally["status"] == Status.PENDING)
                if missing.any():
                    needed[block], waiting = missing, waiting | missing
                ended = running & (tally["status"] >= Status.NOT_APPLICABLE)
                if ended.any():
                    result.put(ended, tally.select(ended, ("status", "reason")))
                    running = running & ~ended
                total = tally if total is None else merge(total, tally)
            running = running & ~waiting
            if total is None or not running.any():
                break
            cells, done = estimate(total, self.confidence), running
            if self.rel_halfwidth and group[-1][1] < self.replications:
                done = running & meets_target(cells, self.rel_halfwidth)
            elif self.rel_halfwidth:
                short = ~meets_target(cells, self.rel_halfwidth)
                cells.mark(short, Status.IMPRECISE, MISSED)
            result.put(done, cells.select(done))
            running = running & ~done
            if not running.any():
                break
        return Settled(result, needed)
