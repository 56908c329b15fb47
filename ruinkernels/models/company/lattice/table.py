"""An even lattice, the transforms on it, and a law held as masses on its nodes.

Masses are spread by `numerics.lagrange`, so a step may exceed a typical claim. Some are negative,
and a few lie below 0. Mass past the last node is dropped. A transform has twice the length, and is
damped, so what wraps around is at most `WRAP_AROUND` of the mass that is dropped.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinkernels.compiled.spreading import interpolate, spread_points
from ruinkernels.floats import Array
from ruinkernels.models.company.claims import Claims, Points
from ruinkernels.numerics.lagrange import MIDPOINT_FILTER, POINTS
from ruinkernels.numerics.piecewise import Piecewise

SPARE = 64  # nodes below 0, and past the reach
DAMPING = 8.0  # over the nodes; more would wrap less around, but magnify the rounding errors
WRAP_AROUND = 2 * math.exp(-2 * DAMPING)
ROUNDING = 1e-11  # absolute, of a probability; several times the largest that was measured
FAR = 1e200  # where dropped mass is taken to lie
MOST_WIDENING = 4  # a lattice for a wider range keeps the step up to this many times the cells
MOST_WHOLE_CELLS = 2**19
ON_NODE = 1e-9  # of a step


class _Ring(NamedTuple):
    length: int
    damping: Array  # by node
    difference: Array  # the transform of 1 - z


@lru_cache(maxsize=32)
def _ring(size: int) -> _Ring:
    length = fft.next_fast_len(2 * size, real=True)
    log_z = -DAMPING / size - 2j * math.pi * np.arange(length // 2 + 1) / length
    return _Ring(length, np.exp(-DAMPING * (np.arange(size) - SPARE) / size), -np.expm1(log_z))


@dataclass(frozen=True)
class Lattice:
    """Nodes `step` apart, from 0 to `cells` steps. If it `is_whole`, no loss lies between two."""

    step: float
    cells: int
    is_whole: bool = False

    @property
    def size(self) -> int:
        return self.cells + 2 * SPARE

    @property
    def reach(self) -> float:
        return self.step * self.cells

    @property
    def nodes(self) -> Array:
        return self.step * (np.arange(self.size) - SPARE)

    def covering(self, reach: float) -> "Lattice":
        """Return a lattice for another range, whose step differs by a power of two at most."""
        if self.is_whole and reach / self.step <= MOST_WHOLE_CELLS:
            return Lattice(self.step, max(math.ceil(reach / self.step), 1), True)
        if reach <= 0:
            return Lattice(self.step, 1)
        octaves = math.ceil(math.log2(reach / self.reach))
        widening = min(max(octaves, 0), int(math.log2(MOST_WIDENING)))
        return Lattice(self.step * 2.0 ** (octaves - widening), self.cells * 2**widening)

    def spread(self, places: Array, masses: Array) -> Array:
        return spread_points(places / self.step + SPARE, masses, self.size)

    def transform(self, masses: Array) -> Array:
        length, damping, _ = _ring(self.size)
        damped, ring = masses * damping, np.zeros(length)
        ring[: self.size - SPARE], ring[-SPARE:] = damped[SPARE:], damped[:SPARE]
        return fft.rfft(ring, overwrite_x=True)

    def shift(self, place: float) -> Array:
        """Return the transform of a certain amount."""
        return self.transform(self.spread(np.array([place]), np.ones(1)))

    def masses(self, transform: Array) -> Array:
        length, damping, _ = _ring(self.size)
        ring = fft.irfft(transform, length)
        return np.append(ring[-SPARE:], ring[: self.size - SPARE]) / damping

    def cuts(self, part: Piecewise) -> Array:
        """Return the claim sizes at which a `part` of a claim bends or crosses a node."""
        return np.append(part.knots, part.inverse(self.nodes[SPARE:]))

    def exponent(self, points: Points, part: Piecewise) -> Array:
        """Return the sum of w (1 - z^y) over the points, with y their `part`.

        It is (1 - z) times the transform of tail sums, which keeps its digits for many claims.
        """
        places = points.multiples * part(points.sizes)
        is_dropped = places > self.step * (self.cells + SPARE - POINTS)
        masses = self.spread(places[~is_dropped], points.rates[~is_dropped])
        later = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
        later[:SPARE] = -np.cumsum(masses[:SPARE])
        return points.rates[is_dropped].sum() + _ring(self.size).difference * self.transform(later)

    def frail_transform(self, claims: Claims, part: Piecewise) -> Array | float:
        """Return the transform of the year's sum of a `part`, over the frail lives."""
        benefits, q, counts = claims.frail
        places, total = part(benefits), 1.0
        for place in np.unique(places):
            shift, alike = self.shift(place), places == place
            chances, groups = np.unique(q[alike], return_inverse=True)
            for chance, count in zip(chances, np.bincount(groups, counts[alike]), strict=True):
                total = total * (1 - chance + chance * shift) ** count
        return total

    def compound(self, claims: Claims, part: Piecewise) -> "Table":
        """Return the law of the year's sum of a `part` of each claim."""
        exponent = self.exponent(claims.points(self.cuts(part)), part)
        transform = np.exp(claims.log_transform(exponent)) * self.frail_transform(claims, part)
        return Table(self, self.masses(transform))

    def read(self, values: Array, places: Array) -> Array:
        """Interpolate values that are given on the nodes."""
        return interpolate(values, places.clip(*self._ends) / self.step + SPARE)

    def read_whole(self, values: Array, places: Array) -> Array:
        """Return the values at the last node that does not exceed each place."""
        return values[np.floor(places.clip(*self._ends) / self.step + ON_NODE).astype(int) + SPARE]

    @property
    def _ends(self) -> tuple[float, float]:
        return -SPARE * self.step, (self.cells + SPARE - 1) * self.step


@dataclass(frozen=True, eq=False)
class Table:
    """A law on a lattice. What the masses lack of 1 lies past the last node."""

    lattice: Lattice
    masses: Array

    @cached_property
    def later(self) -> Array:
        """The mass after each node."""
        return 1 - self.masses.sum() + np.append(np.cumsum(self.masses[:0:-1])[::-1], 0.0)

    @cached_property
    def _halfway_tails(self) -> Array:
        margin = len(MIDPOINT_FILTER) // 2
        return np.convolve(np.pad(self.later, margin, mode="edge"), MIDPOINT_FILTER, "valid")

    def smooth_tail(self, levels: Array) -> Array:
        """Return the chance of exceeding each level, with any step smoothed over a few nodes."""
        return self.lattice.read(self._halfway_tails, levels - self.lattice.step / 2)

    def tail(self, levels: Array) -> Array:
        """Return the chance of exceeding each level. An infinite one is never exceeded."""
        if self.lattice.is_whole:
            tails = self.lattice.read_whole(self.later, levels)
        else:
            tails = self.smooth_tail(levels)
        return np.where(levels < 0, 1.0, np.where(np.isinf(levels), 0.0, tails))

    def points(self) -> tuple[Array, Array]:
        """Return the nodes and masses, followed by the dropped mass at `FAR`."""
        return np.append(self.lattice.nodes, FAR), np.append(self.masses, self.later[-1])

    def mean(self, bounded: Piecewise, power: int = 1) -> float:
        """Return the mean of a power of a function that is constant past the lattice's reach."""
        places, masses = self.points()
        return float(masses @ bounded(places) ** power)
