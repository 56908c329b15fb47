"""Continuous functions that are linear between knots, as every term of a treaty is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.floats import Array

SAME_KNOT = 1e-12  # relative; the top of one layer may miss the start of the next by rounding


class Ramp(NamedTuple):
    """The function `slope` min(max(x - `start`, 0), `width`)."""

    start: float
    width: float
    slope: float = 1.0

    def times(self, factor: float) -> "Ramp":
        return self._replace(slope=self.slope * factor)


WHOLE = Ramp(0.0, math.inf)


@dataclass(frozen=True)
class Piecewise:
    """A function that is 0 at 0 and never falls. Below 0 it keeps its first slope."""

    knots: tuple[float, ...]  # ascending from 0
    slopes: tuple[float, ...]  # from each knot on

    @classmethod
    def of(cls, ramps: Iterable[Ramp]) -> "Piecewise":
        """Return the sum of these ramps."""
        ramps = [ramp for ramp in ramps if ramp.slope and ramp.width]
        ends = {end for start, width, _ in ramps for end in (start, start + width)} - {math.inf}
        knots = [0.0]
        for end in sorted(ends):
            if end > knots[-1] * (1 + SAME_KNOT):
                knots.append(end)
        slopes = [
            math.fsum(slope for start, width, slope in ramps if start <= inside < start + width)
            for inside in (knot * (1 + SAME_KNOT) for knot in knots)
        ]
        return cls(tuple(knots), tuple(slopes))

    @cached_property
    def values(self) -> Array:
        """The function at its knots."""
        return np.append(0.0, np.cumsum(np.diff(self.knots) * self.slopes[:-1]))

    def __call__(self, x: ArrayLike) -> Array:
        piece = np.maximum(np.searchsorted(self.knots, x, side="right") - 1, 0)
        return self.values[piece] + np.take(self.slopes, piece) * (x - np.take(self.knots, piece))

    def inverse(self, y: ArrayLike) -> Array:
        """Return the greatest x at which the function is at most y. It may be infinite."""
        piece = np.maximum(np.searchsorted(self.values, y, side="right") - 1, 0)
        slope, rest = np.take(self.slopes, piece), y - self.values[piece]
        with np.errstate(all="ignore"):
            run = np.where(slope > 0, rest / slope, np.where(rest < 0, rest, np.inf))
        return np.take(self.knots, piece) + run

    def reach(self, y: ArrayLike) -> Array:
        """Return an x past which the function either exceeds y or is constant."""
        x = self.inverse(y)
        return np.where(np.isinf(x), self.knots[-1], x)

    @property
    def bounded_part(self) -> "Piecewise":
        """The function less its last slope times x. This one may fall."""
        return Piecewise(self.knots, tuple(slope - self.slopes[-1] for slope in self.slopes))

    def after(self, start: float) -> "Piecewise":
        """Return f(`start` + x) - f(`start`) as a function of x."""
        piece = int(np.searchsorted(self.knots, start * (1 + SAME_KNOT), side="right")) - 1
        later = (knot - start for knot in self.knots[piece + 1 :])
        return Piecewise((0.0, *later), self.slopes[piece:])


IDENTITY = Piecewise.of([WHOLE])
