"""Lets one call of a method hand its independent solves to workers that have nothing to do."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from contextvars import copy_context
from typing import TypeVar

Result = TypeVar("Result")


class _Shared(threading.local):
    pool: Executor | None = None


_SHARED = _Shared()


def share_work_with(pool: Executor) -> None:
    """Make `side_by_side` on the calling thread offer its work to this pool."""
    _SHARED.pool = pool


def side_by_side(calls: Sequence[Callable[[], Result]]) -> list[Result]:
    """Return the calls' results in order. No call may depend on another.

    This thread works from the last call to the first, and takes back each that no other has begun.
    So it never waits for a busy pool.
    """
    offered: dict[int, Future[Result]] = {}
    if _SHARED.pool is not None:
        with suppress(RuntimeError):  # the pool has been shut down
            for k, call in enumerate(calls[:-1]):
                offered[k] = _SHARED.pool.submit(copy_context().run, call)
    own: dict[int, Result] = {}
    try:
        for k in reversed(range(len(calls))):
            if k not in offered or offered[k].cancel():
                own[k] = calls[k]()
    finally:
        for future in offered.values():
            future.cancel()
    return [own[k] if k in own else offered[k].result() for k in range(len(calls))]
