"""Runs Dask graphs on the threaded scheduler, which opens no port."""

import itertools
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

WINDOW = 4096  # tasks in one graph
GRACE_SECONDS = 2.0


def available_cores() -> int:
    from dask.system import CPU_COUNT  # respects affinity and container quotas

    return int(CPU_COUNT)


def run_graph(
    name: str,
    function: Callable[[Any], None],
    items: Iterable[Any],
    workers: int,
    stop: threading.Event | None = None,
) -> None:
    """One task for each item. On an interrupt or an error `stop` is set, and running tasks get a
    moment to finish; without `stop` they are waited for."""
    import dask.threaded
    from dask.task_spec import Task

    pool, rest = ThreadPoolExecutor(workers, "ruinsweep"), iter(items)
    try:
        while window := list(enumerate(itertools.islice(rest, WINDOW))):
            # Dask tends to start with the last key in text order. Only speed depends on that.
            tasks = (Task(f"{name}-{WINDOW - i:04}", partial(function, x)) for i, x in window)
            graph = {task.key: task for task in tasks}
            dask.threaded.get(graph, list(graph), pool=pool)
    finally:
        closing = threading.Thread(target=partial(pool.shutdown, cancel_futures=True), daemon=True)
        if stop and sys.exception():
            stop.set()
        closing.start()
        closing.join(GRACE_SECONDS if stop else None)
