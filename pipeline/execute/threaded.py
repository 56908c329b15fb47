"""Runs tasks on Dask's threaded scheduler, which opens no port."""

import math
import operator
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any

from dask.task_spec import Task, TaskRef
from threadpoolctl import threadpool_limits

from pipeline.execute.calls import Clock
from pipeline.execute.child import CallFailed, call_within
from pipeline.execute.executor import Submission
from pipeline.execute.progress import Progress
from pipeline.execute.stopping import watch
from pipeline.store.backends import Folder
from ruinkernels.core.idle_threads import share_work_with

WINDOW = 4096  # tasks in one graph; workers idle only at its end
GRACE_SECONDS = 1.0  # for running tasks to store what they have; a long kernel is abandoned


def available_cores() -> int:
    from dask.system import CPU_COUNT  # respects affinity and container quotas

    return int(CPU_COUNT)


def _in_a_child(call: Callable[..., Any], *arguments: Any) -> Any:
    """Run a task in a child process. If it fails there, run it here, to get its own error."""
    with suppress(CallFailed, OSError), Clock(lambda: "many quick scenarios") as clock:
        return call_within(math.inf, clock, operator.call, call, *arguments)
    return call(*arguments)


class ThreadExecutor:
    lifetime = math.inf

    def __init__(self, workers: int) -> None:
        self.workers = workers

    @property
    def window(self) -> int:
        return WINDOW

    def session(self, records: Folder, progress: Progress) -> AbstractContextManager[None]:
        return nullcontext()

    def _task(self, submission: Submission) -> Task:
        key = submission.node.key
        if submission.node.holds_gil and self.workers > 1:
            return submission.as_task(key, TaskRef, lambda call: partial(_in_a_child, call))
        return submission.as_task(key, TaskRef)

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        """Run the whole batch, and call `ended(key, result)` after each task."""
        import dask.threaded

        graph = {each.node.key: self._task(each) for each in batch}
        needed = {key for each in batch for key in each.awaited}
        # Dask takes five callbacks. The fourth runs after each task.
        callbacks = None, None, None, lambda key, result, *_: ended(key, result), None
        stop = threading.Event()

        def start_thread() -> None:
            watch(stop)
            share_work_with(pool)

        pool: ThreadPoolExecutor = ThreadPoolExecutor(self.workers, "ruinsweep", start_thread)
        try:
            with threadpool_limits(1):  # BLAS results depend on the number of threads
                last = [key for key in graph if key not in needed]
                dask.threaded.get(graph, last, pool=pool, callbacks=[callbacks])
        finally:
            stop.set()
            shutdown = partial(pool.shutdown, cancel_futures=True)
            closing = threading.Thread(target=shutdown, daemon=True)
            closing.start()
            closing.join(GRACE_SECONDS)

    def cancel(self) -> None:
        pass
