"""A run of replications, and the random stream that belongs to it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ruinkernels.compiled.streams import uniforms
from ruinkernels.floats import Array

# Replications in one call of an estimator. More would spread Python's overhead further, but their
# arrays would leave the processor's cache. Another number would give other draws.
BATCH = 25_000


def _make_allocator_keep_arrays() -> None:
    """Allocate 16 MiB and free them at once.

    glibc then keeps freed memory up to that size for reuse. Before that it returns a batch's arrays
    to the system, and faulting them in again takes a third of a cheap estimator's time.
    """
    np.empty(2**21)


_make_allocator_keep_arrays()


@dataclass(frozen=True)
class Batch:
    """Replications `first` to `first + size`. `stream` names the seed and the method."""

    stream: str
    first: int
    size: int

    def pieces(self) -> Iterator["Batch"]:
        """Parts small enough for the processor's cache."""
        for first in range(self.first, self.first + self.size, BATCH):
            yield replace(self, first=first, size=min(BATCH, self.first + self.size - first))

    def key(self, law_key: str, purpose: str = "") -> Array:
        """The three words that seed the lanes. Each `purpose` has independent draws."""
        digest = hashlib.sha256(f"{self.stream}|{law_key}|{purpose}".encode()).digest()
        return np.frombuffer(digest[:24], dtype="<u8").copy()

    def uniforms(self, law_key: str, purpose: str) -> Array:
        """One uniform draw for each replication."""
        return uniforms(self.key(law_key, purpose), self.first, self.size)
