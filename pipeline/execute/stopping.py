"""Lets a task on one of the driver's own threads notice that the run has ended."""

import threading


class Stopped(BaseException):
    """Not an `Exception`, so that no unit takes it for a failure of its own."""


class _Watched(threading.local):
    stop: threading.Event | None = None


_WATCHED = _Watched()


def watch(stop: threading.Event) -> None:
    """For the calling thread."""
    _WATCHED.stop = stop


def checkpoint() -> None:
    if _WATCHED.stop is not None and _WATCHED.stop.is_set():
        raise Stopped
