"""The nodes of a task graph, and the interface that thread and cluster executors share."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from pipeline.execute.progress import Progress
from pipeline.store.backends import Folder

if TYPE_CHECKING:
    from dask.task_spec import Task


@dataclass(frozen=True)
class Node:
    """One task of the graph.

    `call` takes the results of the nodes in `needs`, in order. Calling it twice must be harmless.
    """

    key: str
    call: Callable[..., Any]
    needs: tuple[str, ...] = ()
    done: Callable[[Any], None] | None = None  # called on the driver with the result
    is_last_use: bool = False  # if so, the results of `needs` are dropped when this node finishes
    holds_gil: bool = False  # it is mostly Python, so threads cannot run two such tasks at once
    # Two fallbacks for a task that kills or outlasts its workers. `split` returns smaller tasks,
    # the last of which has this node's key. If there are none, and no retry can help, `give_up`
    # takes the reason and supplies its result.
    split: Callable[[], list["Node"]] = list
    give_up: Callable[[str], Any] | None = None


@dataclass(frozen=True)
class _Bound:
    """A call bound to the results that the driver already has. Dask supplies the others."""

    call: Callable[..., Any]
    known: dict[int, Any]

    def __call__(self, *awaited: Any) -> Any:
        rest, count = iter(awaited), len(self.known) + len(awaited)
        return self.call(*(self.known[k] if k in self.known else next(rest) for k in range(count)))


class Submission(NamedTuple):
    """A node as it is handed to an executor."""

    node: Node
    known: dict[int, Any]  # the results of finished needs, by their position in `node.needs`

    @property
    def awaited(self) -> list[str]:
        return [key for place, key in enumerate(self.node.needs) if place not in self.known]

    @property
    def call(self) -> Callable[..., Any]:
        """The node's call, which takes the results of the `awaited` needs."""
        return _Bound(self.node.call, self.known)

    def as_task(
        self,
        name: str,
        reference: Callable[[str], Any],
        around: Callable[[Callable[..., Any]], Callable[..., Any]] = lambda call: call,
    ) -> "Task":
        """Return the Dask task, with an edge from each unfinished need.

        `reference` turns a need's key into a Dask reference, and `around` wraps the call.
        """
        from dask.task_spec import Task

        return Task(name, around(self.call), *map(reference, self.awaited))


class Mishap(NamedTuple):
    """A failure that stands in for a task's result, and that a retry may overcome."""

    error: Exception  # raised if no retry succeeds
    killed_worker: bool = False
    reason: str = ""  # for `Node.give_up`, if the task has killed or outlasted its workers


class Executor(Protocol):
    """What `run_graph` needs from a pool of threads or a cluster."""

    workers: int
    lifetime: float  # the seconds after which a worker retires; infinite if unknown

    @property
    def window(self) -> int:
        """The number of runnable tasks that the executor should hold at once."""

    def session(self, records: Folder, progress: Progress) -> AbstractContextManager[None]:
        """Return the context within which the workers may be used."""

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        """Start these tasks, wait a while, and call `ended(key, result)` for each that ends."""

    def cancel(self) -> None:
        """Drop all unfinished tasks."""
