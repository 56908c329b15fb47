"""A stand-in for a large law, so that a thousand resamples need no more memory than a few."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ruinkernels.core.identity import Identified
from ruinkernels.laws.family import PluginFamilies

_latest = threading.local()  # work goes law by law, so each thread keeps only the one it last made


class Deferred(Identified):
    """An entry's value that is made again whenever it is needed. It has that value's key.

    `make` must be picklable, since it travels in tasks.
    """

    def __init__(self, make: Callable[[], Identified]) -> None:
        self.families = PluginFamilies()  # `make` may name them, so they are unpickled before it
        self.make = make
        self.like: Identified | None = None
        self._identity: tuple[str, int] | None = None

    def made(self) -> Identified:
        if getattr(_latest, "make", None) is not self.make:
            _latest.value, _latest.make = self.make(), self.make
        value: Identified = _latest.value
        return value

    def _identified(self) -> tuple[str, int]:
        self._identity = self._identity or (self.made().key, self.made().revision)
        return self._identity

    def settle(self, like: Identified) -> None:
        """Take the key while the value is at hand, and name one that costs as much to solve."""
        self._identified()
        self.like = None if like is self else like

    @cached_property
    def key(self) -> str:
        return self._identified()[0]

    @property
    def revision(self) -> int:
        return self._identified()[1]

    def describe(self) -> dict[str, Any]:
        return self.made().describe()


def made(value: Identified) -> Identified:
    """Return the value itself, or the one that it stands for."""
    return value.made() if isinstance(value, Deferred) else value


def alike(value: Identified) -> Identified:
    """Return the value by which to estimate this one's cost. A law's resamples share one."""
    return (value.like or value) if isinstance(value, Deferred) else value
