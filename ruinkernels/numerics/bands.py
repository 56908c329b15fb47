"""Groups of values of similar size, which can share one lattice."""

from collections.abc import Iterator

import numpy as np

from ruinkernels.floats import Array


def bands(values: Array, ratio: float) -> Iterator[Array]:
    """Yield masks of the positive values, largest first; each spans a factor of `ratio` at most."""
    left = values > 0
    while left.any():
        these = left & (values >= values[left].max() / ratio)
        yield these
        left = left & np.logical_not(these)
