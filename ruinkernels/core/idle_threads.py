"""Lets one call of a method hand its independent solves to workers that have nothing to do."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from contextvars import copy_context
from functools import partial
from typing import TypeVar

Result = TypeVar("Result")


class _Shared(threading.local):
    pool: Executor | None = None
    borrowed_seconds = 0.0


_SHARED = _Shared()


def share_work_with(pool: Executor) -> None:
    """Make `side_by_side` on the calling thread offer its work to this pool."""
    _SHARED.pool = pool


def borrowed_seconds() -> float:
    """Return the CPU time that other threads have spent on this one's work."""
    return _SHARED.borrowed_seconds


def _timed(call: Callable[[], Result]) -> tuple[Result, float]:
    start = time.thread_time()
    return call(), time.thread_time() - start


def side_by_side(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Return the calls' results in order. No call may depend on another.

    This thread works from the last call to the first, and takes back each that no other has begun.
    So it never waits for a busy pool.
    """
    offered: dict[int, Future[tuple[Result, float]]] = {}
    if _SHARED.pool is not None:
        with suppress(RuntimeError):  # the pool has been shut down
            for k, call in enumerate(calls[:-1]):
                offered[k] = _SHARED.pool.submit(copy_context().run, partial(_timed, call))
    results: dict[int, Result] = {}
    try:
        for k in reversed(range(len(calls))):
            if k not in offered or offered[k].cancel():
                results[k] = calls[k]()
    finally:
        for future in offered.values():
            future.cancel()
    for k in offered.keys() - results.keys():
        results[k], seconds = offered[k].result()
        _SHARED.borrowed_seconds += seconds
    return [results[k] for k in range(len(calls))]
