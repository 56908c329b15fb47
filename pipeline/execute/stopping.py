"""Lets a task on one of the driver's own threads notice that the run has ended."""

import threading


class Stopped(BaseException):
    """The run has ended. This is not an `Exception`, so no unit records it as its own failure."""


class _Watched(threading.local):
    stop: threading.Event | None = None


_WATCHED = _Watched()


def watch(stop: threading.Event) -> None:
    """Make `checkpoint` on the calling thread raise once `stop` is set."""
    _WATCHED.stop = stop


def checkpoint() -> None:
    """Raise `Stopped` if the run that this thread works for has ended."""
    if _WATCHED.stop is not None and _WATCHED.stop.is_set():
        raise Stopped
