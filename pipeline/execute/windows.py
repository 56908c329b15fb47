"""Feeds a graph of any size to an executor, a bounded window of tasks at a time.

Nodes must come in topological order. A dependency that is still in the window becomes an edge of
the Dask graph. The result of one that has finished is sent with the task.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pipeline.execute.executor import Executor, Mishap, Node, Submission

RETRIES = 3
# Tasks that only wait for others take no worker, so the window has this much more room for them.
WAITING_PER_RUNNABLE, LEAST_WAITING = 2, 256


@dataclass
class _Attempt:
    """One try at running a node, with what its earlier tries have shown."""

    node: Node
    mishaps: int = 0
    alone: bool = False  # it has killed workers, and gets a last try with no other task running
    had_edges: bool = False
    awaited: set[str] = field(default_factory=set)


class _Run:
    """The state of `run_graph`: finished results, submitted tasks, and tasks held back."""

    def __init__(self, nodes: Iterable[Node], executor: Executor) -> None:
        self.nodes, self.executor = iter(nodes), executor
        self.results: dict[str, Any] = {}
        self.in_flight: dict[str, _Attempt] = {}
        self.held: list[_Attempt] = []  # not submitted until all their needs have finished
        self.dependents: dict[str, list[_Attempt]] = defaultdict(list)

    def _launch(self, attempt: _Attempt) -> Submission:
        needs = attempt.node.needs
        known = {k: self.results[key] for k, key in enumerate(needs) if key in self.results}
        submission = Submission(attempt.node, known)
        attempt.awaited = set(submission.awaited)
        attempt.had_edges = bool(attempt.awaited)
        for key in attempt.awaited:
            self.dependents[key].append(attempt)
        self.in_flight[attempt.node.key] = attempt
        return submission

    def _release(self, alone: bool) -> list[Submission]:
        """Launch the held tasks that are ready. With `alone`, launch one that must run alone."""
        batch, held, self.held = list[Submission](), self.held, []
        for attempt in held:
            is_ready = all(key in self.results for key in attempt.node.needs)
            if is_ready and attempt.alone == alone and not (alone and batch):
                batch.append(self._launch(attempt))
            else:
                self.held.append(attempt)
        return batch

    def next_batch(self) -> list[Submission]:
        """Return the tasks to submit next: held ones that are ready, then new ones that fit."""
        batch, window = self._release(alone=False), self.executor.window
        most = window * (1 + WAITING_PER_RUNNABLE) + LEAST_WAITING
        runnable = sum(not attempt.awaited for attempt in self.in_flight.values())
        while runnable < window and len(self.in_flight) + len(self.held) < most:
            if (node := next(self.nodes, None)) is None:
                break
            attempt = _Attempt(node)
            if all(key in self.results or key in self.in_flight for key in node.needs):
                batch.append(self._launch(attempt))
                runnable += not attempt.awaited
            else:
                self.held.append(attempt)
        return batch if self.in_flight else self._release(alone=True)

    def ended(self, key: str, result: Any) -> None:
        attempt = self.in_flight.pop(key)
        if isinstance(result, Mishap):
            self._try_again(attempt, result)
        else:
            self._finish(attempt.node, result)

    def _finish(self, node: Node, result: Any) -> None:
        self.results[node.key] = result
        for dependent in self.dependents.pop(node.key, []):
            dependent.awaited.discard(node.key)
        if node.is_last_use:
            for key in node.needs:
                self.results.pop(key, None)
        if node.done:
            node.done(result)

    def _try_again(self, attempt: _Attempt, mishap: Mishap) -> None:
        """Retry a failed task, or raise.

        One that killed a worker is split, then run alone, then given up. One that outlasted its
        workers is not run alone, since no other task can be to blame.
        """
        node = attempt.node
        if attempt.had_edges:  # Dask passes errors on to dependents, so a need may be at fault
            self.held.append(attempt)
        elif not mishap.reason:
            if attempt.mishaps >= RETRIES:
                raise mishap.error
            self.held.append(_Attempt(node, attempt.mishaps + 1, attempt.alone))
        elif smaller := node.split():
            self.held += map(_Attempt, smaller)
        elif mishap.killed_worker and not attempt.alone:
            self.held.append(_Attempt(node, attempt.mishaps, alone=True))
        elif node.give_up:
            self._finish(node, node.give_up(mishap.reason))
        else:
            raise mishap.error


def run_graph(nodes: Iterable[Node], executor: Executor) -> None:
    """Run every node on the executor, retrying tasks that fail for a transient reason."""
    run = _Run(nodes, executor)
    try:
        while (batch := run.next_batch()) or run.in_flight:
            executor.advance(batch, run.ended)
    finally:
        executor.cancel()
    assert not run.held, "a task needs one that is not in the graph"
