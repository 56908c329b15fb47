"""Bisection for a fixed number of steps, which the estimators use to choose their tilts.

Any tilt gives an unbiased estimate, so a rough root will do. But the root's bits enter every
replication: other steps or another midpoint need a new `version` of the method.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ruinkernels.floats import Array

Point = TypeVar("Point", float, Array)


def arithmetic_mean(low: Array, high: Array) -> Array:
    return (low + high) / 2


def geometric_mean(low: float, high: float) -> float:
    """Return the midpoint for a positive bracket that spans many orders of magnitude."""
    return math.sqrt(low * high)


def bisect(
    is_beyond: Callable[[Point], bool | Array],
    low: Point,
    high: Point,
    *,
    steps: int,
    midpoint: Callable[[Point, Point], Point],
) -> Point:
    """Return the highest point tried that is not beyond the root, or `low` if all are.

    `is_beyond` is false below the root and true above it. Arrays hold one bracket in each entry.
    """
    for _ in range(steps):
        middle = midpoint(low, high)
        beyond = is_beyond(middle)
        if isinstance(middle, np.ndarray):
            low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        elif beyond:
            high = middle
        else:
            low = middle
    return low
