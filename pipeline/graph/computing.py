"""The graph's first stage: a task for each job of a plan."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pipeline.execute.executor import Node
from pipeline.execute.progress import Progress
from pipeline.execute.task import failure, run_job, store, units_of
from pipeline.plan.jobs import Job, Plan
from pipeline.store.backends import Folder
from pipeline.store.index import Stored

MOST_PARTS = 16  # into which a job that kills its workers is split at a time
KILLER = "it killed its worker every time"


def joined(*results: Stored) -> Stored:
    return {name: extent for stored in results for name, extent in stored.items()}


def _parts(job: Job) -> list[Job]:
    """None for a single unit."""
    if len(job) == 1:
        job = [unit for _, unit in units_of(job[0])]
    count = min(len(job), MOST_PARTS)
    edges = [len(job) * k // count for k in range(count + 1)]
    return [job[start:stop] for start, stop in itertools.pairwise(edges)] if count > 1 else []


class Computing:
    """Hands out each job's node once, when the first chunk asks for it."""

    def __init__(self, plan: Plan, records: Folder, progress: Progress) -> None:
        self.plan, self.records, self.progress = plan, records, progress
        self.stored: Stored = {}
        self._handed_out: set[int] = set()

    @staticmethod
    def key(number: int) -> str:
        return f"compute-{number}"

    def _node(self, key: str, job: Job, done: Callable[[Stored], None] | None = None) -> Node:
        def split() -> list[Node]:
            parts = [self._node(f"{key}.{k}", part) for k, part in enumerate(_parts(job))]
            join = Node(key, joined, tuple(part.key for part in parts), done)
            return [*parts, join] if parts else []

        def give_up() -> Stored:
            return store(self.records, [failure(piece, KILLER) for piece in job], failed=True)

        call = partial(run_job, self.records, [piece.detached() for piece in job])
        return Node(key, call, done=done, split=split, give_up=give_up)

    def _done(self, job: Job, stored: Stored) -> None:
        self.stored |= stored
        self.progress.advance(job)

    def nodes(self, numbers: Iterable[int]) -> Iterator[Node]:
        for number in numbers:
            if number not in self._handed_out:
                self._handed_out.add(number)
                job = self.plan.jobs[number]
                yield self._node(self.key(number), job, partial(self._done, job))
