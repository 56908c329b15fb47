"""A run of replications, and the random stream that belongs to it."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ruinkernels.compiled.streams import uniforms
from ruinkernels.floats import Array

# Replications in one call of an estimator. More would spread Python's overhead further, but their
# arrays would leave the processor's cache. Another number would give other draws.
BATCH = 25_000
# A path with no horizon is cut off after so many claims or steps, which take up to a second. That
# is enough for 20,000 claims a year at 3% interest.
MOST_STEPS = 1e7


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
    step_limit: float = math.inf  # of every path, with or without a horizon; a pilot run sets it

    def most_steps(self, horizon: float) -> float:
        """Return the number of steps after which a path to this horizon is cut off."""
        return min(self.step_limit, MOST_STEPS if math.isinf(horizon) else math.inf)

    def pieces(self) -> Iterator["Batch"]:
        """Yield parts that are small enough for the processor's cache."""
        for first in range(self.first, self.first + self.size, BATCH):
            yield replace(self, first=first, size=min(BATCH, self.first + self.size - first))

    def key(self, law_key: str, purpose: str = "") -> Array:
        """Return the three words that seed the streams. Each `purpose` has independent draws."""
        digest = hashlib.sha256(f"{self.stream}|{law_key}|{purpose}".encode()).digest()
        return np.frombuffer(digest[:24], dtype="<u8").copy()

    def uniforms(self, law_key: str, purpose: str) -> Array:
        """Return one uniform draw for each replication."""
        return uniforms(self.key(law_key, purpose), self.first, self.size)
