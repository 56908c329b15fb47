"""Notices the workers that retire in mid-task, and those that run short of memory.

Dask would wait for ever on either: it reruns the task of a retired worker any number of times, and
a worker that it has paused keeps its tasks. Only the scheduler's own records are read here, so this
works on a user's cluster too.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from dask.utils import format_bytes
from distributed import get_worker

from pipeline.errors import RunError

STARTED = "ruinsweep-task-started"
# A task is too long once its tries have used this many lifetimes, which takes two whole ones. A try
# that began late in a worker's life counts for little, but never for less than LEAST_SHARE.
MOST_LIFETIMES, LEAST_SHARE = 1.5, 0.1
MEMORY_POLL_SECONDS = 2.0
PAUSED_SECONDS = 15.0  # a paused worker with no task running frees what it can well within this
# If no task has finished by then, the limit is too low for any. One hungry unit costs 8 restarts.
LEAST_RESTARTS, RESTARTS_PER_WORKER = 10, 3
MORE_MEMORY = "give each worker more memory: raise `memory_limit`, or a queue's `memory`"


def announce(name: str) -> None:
    """On a worker, note in the scheduler's log of that worker that this task starts now."""
    worker = get_worker()
    worker.log_event(worker.address, {"action": STARTED, "task": name})


class Retirements:
    """Adds up the share of each retired worker's life that a task has used in vain."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._present: set[str] = set()
        self._used: dict[str, float] = defaultdict(float)

    def review(self, workers: Collection[str]) -> tuple[dict[str, float], set[str]]:
        """Take note of the workers that have left since the last call.

        Return the tasks that are too long, each with the lifetime that it last outlasted, and the
        finished tasks whose results left with a worker.
        """
        too_long, lost = {}, set()
        departed, self._present = self._present.difference(workers), set(workers)
        for worker in departed:
            events = [(t, x) for t, x in self._client.get_events(worker) if isinstance(x, dict)]
            by_action = {event.get("action"): (when, event) for when, event in events}
            if "remove-worker" not in by_action:
                continue
            end, removal = by_action["remove-worker"]
            lost.update(removal.get("lost-computed-tasks", ()))
            # A worker that finds nobody to take its results closes without being expected to.
            if not (removal.get("expected") or "could-not-retire" in by_action):
                continue
            life = end - events[0][0]
            starts = {x["task"]: when for when, x in events if x.get("action") == STARTED}
            for name in removal["processing-tasks"]:
                if name in starts or not starts:  # otherwise it only waited for its turn
                    self._used[name] += max((end - starts.get(name, end)) / life, LEAST_SHARE)
                    if self._used[name] >= MOST_LIFETIMES:
                        too_long[name] = life
        return too_long, lost


class MemoryWatch:
    """Finds the workers that stay paused, and those that are restarted, for lack of memory."""

    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._last_poll = -math.inf
        self._earlier_restarts: int | None = None  # those from before this run
        self._has_warned = False
        self.paused: dict[str, float] = {}  # since when, for the workers that run nothing

    def review(self, has_results: bool) -> dict[str, str]:
        """Return the fault of each worker that will stay paused. Raise if no task can finish."""
        if (now := time.monotonic()) - self._last_poll < MEMORY_POLL_SECONDS:
            return {}
        self._last_poll = now
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        restarts = len(self._client.get_events("worker-restart-memory"))
        if self._earlier_restarts is None:
            self._earlier_restarts = restarts
        restarts -= self._earlier_restarts
        if not has_results and restarts >= max(LEAST_RESTARTS, RESTARTS_PER_WORKER * len(workers)):
            cause = f"workers ran out of memory {restarts} times, and have finished no task"
            raise RunError(cause, MORE_MEMORY)
        if restarts and not self._has_warned:
            self._has_warned = True
            self._say(f"warning: a worker ran out of memory and was restarted; {MORE_MEMORY}")
        self.paused = {
            address: self.paused.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        return {
            address: "stays paused, too near its memory limit of "
            + format_bytes(workers[address]["memory_limit"])
            for address, since in self.paused.items()
            if now - since > PAUSED_SECONDS
        }
