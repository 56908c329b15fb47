"""Feeds a graph of any size to an executor, a bounded window of tasks at a time.

Nodes come in an order in which needs come first. A need that is still in the window is an edge of
the Dask graph; the result of one that has left it travels with the task.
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
    node: Node
    mishaps: int = 0
    alone: bool = False  # it has killed workers, and gets a last try with nothing beside it
    had_edges: bool = False
    awaited: set[str] = field(default_factory=set)


class _Run:
    def __init__(self, nodes: Iterable[Node], executor: Executor) -> None:
        self.nodes, self.executor = iter(nodes), executor
        self.results: dict[str, Any] = {}
        self.flying: dict[str, _Attempt] = {}
        self.held: list[_Attempt] = []  # until all their needs have finished
        self.dependents: dict[str, list[_Attempt]] = defaultdict(list)

    def _launch(self, attempt: _Attempt) -> Submission:
        needs = attempt.node.needs
        known = {k: self.results[key] for k, key in enumerate(needs) if key in self.results}
        submission = Submission(attempt.node, known)
        attempt.awaited = set(submission.awaited)
        attempt.had_edges = bool(attempt.awaited)
        for key in attempt.awaited:
            self.dependents[key].append(attempt)
        self.flying[attempt.node.key] = attempt
        return submission

    def _release(self, alone: bool) -> list[Submission]:
        batch, held, self.held = list[Submission](), self.held, []
        for attempt in held:
            is_ready = all(key in self.results for key in attempt.node.needs)
            if is_ready and attempt.alone == alone and not (alone and batch):
                batch.append(self._launch(attempt))
            else:
                self.held.append(attempt)
        return batch

    def next_batch(self) -> list[Submission]:
        batch, window = self._release(alone=False), self.executor.window
        most = window * (1 + WAITING_PER_RUNNABLE) + LEAST_WAITING
        runnable = sum(not attempt.awaited for attempt in self.flying.values())
        while runnable < window and len(self.flying) + len(self.held) < most:
            if (node := next(self.nodes, None)) is None:
                break
            attempt = _Attempt(node)
            if all(key in self.results or key in self.flying for key in node.needs):
                batch.append(self._launch(attempt))
                runnable += not attempt.awaited
            else:
                self.held.append(attempt)
        return batch if self.flying else self._release(alone=True)

    def ended(self, key: str, result: Any) -> None:
        attempt = self.flying.pop(key)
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
        node = attempt.node
        if attempt.had_edges:  # Dask passes an error on to the dependents, so it may be a need's
            self.held.append(attempt)
        elif not mishap.killed_worker:
            if attempt.mishaps >= RETRIES:
                raise mishap.error
            self.held.append(_Attempt(node, attempt.mishaps + 1, attempt.alone))
        elif smaller := node.split():
            self.held += map(_Attempt, smaller)
        elif not attempt.alone:
            self.held.append(_Attempt(node, attempt.mishaps, alone=True))
        elif node.give_up:
            self._finish(node, node.give_up())
        else:
            raise mishap.error


def run_graph(nodes: Iterable[Node], executor: Executor) -> None:
    run = _Run(nodes, executor)
    try:
        while (batch := run.next_batch()) or run.flying:
            executor.advance(batch, run.ended)
    finally:
        executor.cancel()
    assert not run.held, "a task needs one that is not in the graph"
