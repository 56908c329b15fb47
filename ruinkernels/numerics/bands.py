"""Groups of values of a like size, which can share one lattice."""

from collections.abc import Iterator

import numpy as np

from ruinkernels.floats import Array


def bands(values: Array, ratio: float) -> Iterator[Array]:
    """Masks of the positive values, largest first. In each, the values lie within `ratio`."""
    left = values > 0
    while left.any():
        these = left & (values >= values[left].max() / ratio)
        yield these
        left = left & np.logical_not(these)
