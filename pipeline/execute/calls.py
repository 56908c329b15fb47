"""Keeps the clock of each call of a method, or search, that is running in this process."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

from ruinkernels.compiled.jit import watch_compiler

LOADING_SECONDS = 0.5  # a longer hold of the compiler is no mere loading of a cached kernel


class Running(NamedTuple):
    """A call in progress."""

    subject: Hashable  # what it computes
    seconds: float
    is_compiling: bool


class Clock:
    """Measures a call's wall time, compilation aside. As a context, it lists the call as running.

    `subject` is called only if somebody asks what is running.
    """

    def __init__(self, subject: Callable[[], Hashable]) -> None:
        self.subject = subject
        # Other threads read this pair, so it is replaced as a whole.
        self._started_and_paused: tuple[float, float | None] = time.monotonic(), None

    def __enter__(self) -> "Clock":
        _CLOCKS[threading.get_ident()] = self
        watch_compiler(self.set_paused)
        return self

    def __exit__(self, *error: object) -> None:
        watch_compiler(None)
        del _CLOCKS[threading.get_ident()]

    def set_paused(self, is_paused: bool) -> None:
        now = time.monotonic()
        self._started_and_paused = now - self.seconds, now if is_paused else None

    @property
    def seconds(self) -> float:
        started, paused = self._started_and_paused
        return (time.monotonic() if paused is None else paused) - started

    @property
    def is_compiling(self) -> bool:
        _, paused = self._started_and_paused
        return paused is not None and time.monotonic() - paused > LOADING_SECONDS


_CLOCKS: dict[int, Clock] = {}  # by thread


def running_calls() -> list[Running]:
    return [Running(x.subject(), x.seconds, x.is_compiling) for x in list(_CLOCKS.values())]
