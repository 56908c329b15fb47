"""Runs tasks on the threads of this process, which opens no port."""

import math
import operator
import os
import queue
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline.execute.calls import Clock
from pipeline.execute.child import CallFailed, call_within
from pipeline.execute.executor import Node, Submission
from pipeline.execute.progress import Progress
from pipeline.execute.stopping import watch
from pipeline.store.backends import Folder
from ruinkernels.core.idle_threads import share_work_with

WINDOW = 4096  # tasks in one graph; workers idle only at its end
GRACE_SECONDS = 1.0  # for running tasks to store what they have; a long kernel is abandoned
POLL_SECONDS = 0.1  # on Windows, Ctrl-C cannot end a wait that has no limit

Ended = Callable[[str, Any], None]


def _quota() -> float:
    """Return the cores' worth of time that a container allows, by either version of cgroups."""
    root = Path("/sys/fs/cgroup")
    places = [
        [root / folder / f"cpu.cfs_{name}_us" for name in ("quota", "period")]
        for folder in ("cpuacct,cpu", "cpu,cpuacct")
    ]
    with suppress(OSError):
        group = Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        places.append([root / group.lstrip("/") / "cpu.max"])
    for files in places:
        with suppress(OSError, ValueError):  # no limit is written as `max`, or as -1
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            return quota / period if quota > 0 else math.inf
    return math.inf


@cache
def available_cores() -> int:
    """Return the number of cores that this process's affinity and container let it use."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _quota()))


def _in_a_child(call: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task in a child process. If it fails there, run it here, to get its own error."""
    with suppress(CallFailed, OSError), Clock(lambda: "many quick scenarios") as clock:
        return call_within(math.inf, clock, operator.call, call, *arguments)
    return call(*arguments)


class ThreadExecutor:
    """Threads under Dask's scheduler, whose order of tasks keeps a large graph's memory small."""

    lifetime = math.inf

    def __init__(self, workers: int) -> None:
        self.workers = workers

    @property
    def window(self) -> int:
        return WINDOW

    def session(self, records: Folder, progress: Progress) -> AbstractContextManager[None]:
        return nullcontext()

    def _placed(self, node: Node, call: Callable[..., Any]) -> Callable[..., Any]:
        return partial(_in_a_child, call) if node.holds_gil and self.workers > 1 else call

    def _schedule(self, batch: list[Submission], pool: ThreadPoolExecutor, ended: Ended) -> None:
        import dask.threaded
        from dask.task_spec import TaskRef

        graph = {
            each.node.key: each.as_task(each.node.key, TaskRef, partial(self._placed, each.node))
            for each in batch
        }
        needed = {key for each in batch for key in each.awaited}
        last = [key for key in graph if key not in needed]
        # Dask takes five callbacks. The fourth runs after each task.
        callbacks = None, None, None, lambda key, result, *_: ended(key, result), None
        dask.threaded.get(graph, last, pool=pool, callbacks=[callbacks])

    def advance(self, batch: list[Submission], ended: Ended) -> None:
        """Run the whole batch, and call `ended(key, result)` after each task."""
        stop = threading.Event()

        def start_thread() -> None:
            watch(stop)
            share_work_with(pool)

        pool: ThreadPoolExecutor = ThreadPoolExecutor(self.workers, "ruinsweep", start_thread)
        try:
            with threadpool_limits(1):  # BLAS results depend on the number of threads
                self._schedule(batch, pool, ended)
        finally:
            stop.set()
            shutdown = partial(pool.shutdown, cancel_futures=True)
            closing = threading.Thread(target=shutdown, daemon=True)
            closing.start()
            closing.join(GRACE_SECONDS)

    def cancel(self) -> None:
        pass


class PlainThreads(ThreadExecutor):
    """Threads that take each task once its needs are met, for a command too short to load Dask."""

    def _schedule(self, batch: list[Submission], pool: ThreadPoolExecutor, ended: Ended) -> None:
        results: dict[str, Any] = {}
        waiting: dict[str, list[Submission]] = defaultdict(list)  # by a need that they lack
        finished: queue.SimpleQueue[tuple[str, Future[Any]]] = queue.SimpleQueue()

        def offer(each: Submission) -> None:
            if lacking := [key for key in each.awaited if key not in results]:
                waiting[lacking[0]].append(each)
                return
            call = self._placed(each.node, each.call)
            future = pool.submit(call, *(results[key] for key in each.awaited))
            future.add_done_callback(lambda done: finished.put((each.node.key, done)))

        for each in batch:
            offer(each)
        while len(results) < len(batch):
            try:
                key, future = finished.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            results[key] = future.result()
            ended(key, results[key])
            for each in waiting.pop(key, ()):
                offer(each)
