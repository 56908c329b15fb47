"""Runs tasks on Dask's threaded scheduler, which opens no port."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from dask.task_spec import TaskRef
from threadpoolctl import threadpool_limits

from pipeline.execute.executor import Submission
from pipeline.execute.progress import Progress
from pipeline.execute.stopping import watch
from pipeline.store.backends import Folder

WINDOW = 4096  # tasks in one graph; workers idle only at its end
GRACE_SECONDS = 1.0  # for running tasks to store what they have; a long kernel is left behind


def available_cores() -> int:
    from dask.system import CPU_COUNT  # respects affinity and container quotas

    return int(CPU_COUNT)


class ThreadExecutor:
    def __init__(self, workers: int) -> None:
        self.workers = workers

    @property
    def window(self) -> int:
        return WINDOW

    def session(self, records: Folder, progress: Progress) -> AbstractContextManager[None]:
        return nullcontext()

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        """Runs the whole batch."""
        import dask.threaded

        graph = {each.node.key: each.as_task(each.node.key, TaskRef) for each in batch}
        needed = {key for each in batch for key in each.awaited}
        # Of Dask's five callbacks, the one after each task.
        callbacks = None, None, None, lambda key, result, *_: ended(key, result), None
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.workers, "ruinsweep", watch, (stop,))
        try:
            with threadpool_limits(1):  # BLAS gives other bits on more threads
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
