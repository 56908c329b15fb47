"""The graph's first stage: a task for each job of a plan."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pipeline.execute.executor import Node
from pipeline.execute.progress import Progress
from pipeline.execute.task import Outcome, failure, run_job, store
from pipeline.execute.units import Cell, cells_in, units_of
from pipeline.plan.jobs import Job, Plan
from pipeline.scenario_values import ScenarioValues
from pipeline.store.backends import Folder
from pipeline.store.index import Stored

MOST_PARTS = 16  # into which a job that kills its workers is split at a time
MANY_SCENARIOS = 10_000  # fewer do not repay the start of child processes


def are_many(scenarios: ScenarioValues | None) -> bool:
    return scenarios is not None and len(scenarios.places) >= MANY_SCENARIOS


def _parts(job: Job) -> list[Job]:
    """Split a job into at most `MOST_PARTS` smaller ones. Return none for a single unit."""
    if len(job) == 1:
        job = [unit for _, unit in units_of(job[0])]
    count = min(len(job), MOST_PARTS)
    edges = [len(job) * k // count for k in range(count + 1)]
    return [job[start:stop] for start, stop in itertools.pairwise(edges)] if count > 1 else []


class Computing:
    """Hands out each job's node once, when the first chunk asks for it.

    `spent` has what each cell has used of the time limit, and is kept up to date.
    """

    def __init__(
        self, plan: Plan, records: Folder, progress: Progress, spent: dict[Cell, float]
    ) -> None:
        self.plan, self.records, self.progress, self._spent = plan, records, progress, spent
        self.stored: Stored = {}
        self._handed_out: set[int] = set()

    @staticmethod
    def key(number: int) -> str:
        return f"compute-{number}"

    def _node(self, key: str, job: Job, done: Callable[[Outcome], None] | None = None) -> Node:
        def split() -> list[Node]:
            parts = [self._node(f"{key}.{k}", part) for k, part in enumerate(_parts(job))]
            join = Node(key, Outcome.joined, tuple(part.key for part in parts), done)
            return [*parts, join] if parts else []

        def give_up(reason: str) -> Outcome:
            parts = [part for piece in job for part in failure(piece, reason)]
            return Outcome(store(self.records, parts, failed=True))

        pieces = [piece.detached() for piece in job]
        cells = {cell for x in pieces if x.block and self._spent for cell in cells_in(x)}
        spent = {cell: self._spent[cell] for cell in cells if cell in self._spent}
        call = partial(run_job, self.records, pieces, self.plan.time_limit, spent)
        are_quick = all(x.is_quick_scenarios and are_many(x.group.scenarios) for x in job)
        holds_gil = are_quick and self.plan.time_limit == math.inf
        return Node(key, call, done=done, holds_gil=holds_gil, split=split, give_up=give_up)

    def _done(self, job: Job, outcome: Outcome) -> None:
        self.stored |= outcome.stored
        self._spent |= outcome.spent
        self.progress.advance(job, outcome)

    def nodes(self, numbers: Iterable[int]) -> Iterator[Node]:
        for number in numbers:
            if number not in self._handed_out:
                self._handed_out.add(number)
                job = self.plan.jobs[number]
                yield self._node(self.key(number), job, partial(self._done, job))
