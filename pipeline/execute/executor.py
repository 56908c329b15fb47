"""A task of the graph, and what threads and a cluster alike must do with it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from dask.task_spec import Task

from pipeline.execute.progress import Progress
from pipeline.store.backends import Folder


@dataclass(frozen=True)
class Node:
    """`call` takes the results of `needs`, in order. Calling it twice must be harmless."""

    key: str
    call: Callable[..., Any]
    needs: tuple[str, ...] = ()
    done: Callable[[Any], None] | None = None  # the driver's use for the result
    is_last_use: bool = False  # of the results of `needs`, which are then forgotten
    # For a task that kills its workers. Smaller tasks, of which the last has this one's key, if
    # there are any; and failing those, its result once it has done so with nothing beside it.
    split: Callable[[], list["Node"]] = list
    give_up: Callable[[], Any] | None = None


@dataclass(frozen=True)
class _Bound:
    """A call with the results that the driver has already. Dask supplies the others."""

    call: Callable[..., Any]
    known: dict[int, Any]

    def __call__(self, *awaited: Any) -> Any:
        rest, count = iter(awaited), len(self.known) + len(awaited)
        return self.call(*(self.known[k] if k in self.known else next(rest) for k in range(count)))


class Submission(NamedTuple):
    node: Node
    known: dict[int, Any]  # the results of finished needs, by their place

    @property
    def awaited(self) -> list[str]:
        return [key for place, key in enumerate(self.node.needs) if place not in self.known]

    def as_task(
        self,
        name: str,
        reference: Callable[[str], Any],
        around: Callable[[Callable[..., Any]], Callable[..., Any]] = lambda call: call,
    ) -> Task:
        """With an edge from each need that is unfinished."""
        return Task(name, around(_Bound(self.node.call, self.known)), *map(reference, self.awaited))


class Mishap(NamedTuple):
    """In place of a result, where another try may succeed."""

    error: Exception  # to raise if none does
    killed_worker: bool = False


class Executor(Protocol):
    workers: int

    @property
    def window(self) -> int:
        """How many tasks that could run at once it should hold."""

    def session(self, records: Folder, progress: Progress) -> AbstractContextManager[None]:
        """Within which its workers may be used."""

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        """Start these tasks, and for a while pass on the keys and results of any that end."""

    def cancel(self) -> None:
        """Drop the tasks that it holds."""
