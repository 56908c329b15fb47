"""Point masses, read off a tail: where it jumps, and by how much."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.decimals import typed_decimal

TailFunction = Callable[[Array], Array]

# A jump is a fall between two neighbouring floats that is `STEEPER` times the fall over the next
# `WINDOW` floats on either side. Even a pole of the density is not that steep.
WINDOW, STEEPER = 1024, 100
LEAST_ATOM = 1e-9  # of the tail before it; less is lost in the sampling tables' own error
# An undeclared jump below this share of the tail ties too rarely to matter, and may be the noise of
# a tail that is computed by quadrature.
LEAST_UNDECLARED = 1e-6
NOISE = 8 * EPSILON  # absolute; a tail that is written as 1 - cdf moves in steps of about this
MAX_SUSPECTS = 2000  # intervals followed at once: a single jump is enough to refuse a law
MAX_LATTICE_POINTS = 10**7
LIKELY_ATOM = 0.01  # rarer ones blur each other's stairs
# A jump J anywhere between these 9 points gives the last Chebyshev term a size of J / 16.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 8)).T[:, -3:]
_SEEN_SHARE = 1 / 32


class Atoms(NamedTuple):
    sizes: Array  # ascending
    shares: Array  # their probabilities


class Lattice(NamedTuple):
    span: Fraction
    multiples: Array  # of the span, for each atom


def widest_gap(atoms: Atoms, lattice: Lattice | None) -> float:
    """The lattice's span, or if more the widest gap between likely atoms."""
    gaps = np.diff(atoms.sizes[atoms.shares >= LIKELY_ATOM])
    return float(gaps.max(initial=float(lattice.span) if lattice else 0.0))


NO_ATOMS = Atoms(np.empty(0), np.empty(0))


def just_below(x: Array) -> Array:
    return np.nextafter(x, -np.inf)


def _jumps_at(tail: TailFunction, places: Array, least: float) -> Array:
    """The jump at each positive place; 0 where it is below the share `least`, or only steep."""
    reach = WINDOW * np.spacing(places)
    before, after = tail(just_below(places)), tail(places)
    beside = np.maximum(tail(places - reach) - before, after - tail(places + reach))
    fall = before - after
    return np.where((fall > least * before) & (fall > STEEPER * beside), fall, 0.0)


def atoms_at(tail: TailFunction, places: Array) -> Atoms:
    """The atoms at 0 and at these positive places."""
    at_zero = 1 - float(tail(np.zeros(1))[0])
    sizes = np.append(0.0, places)
    shares = np.append(at_zero if at_zero > LEAST_ATOM else 0, _jumps_at(tail, places, LEAST_ATOM))
    return Atoms(sizes[shares > 0], shares[shares > 0])


def has_nothing_between(tail: TailFunction, sizes: Array) -> bool:
    """Whether the tail is flat between these atoms, and 0 from the last."""
    starts, ends = np.append(1.0, tail(sizes[:-1])), tail(just_below(sizes))
    return bool(np.allclose(starts, ends, rtol=NOISE, atol=0) and tail(sizes[-1]) == 0)


def find_jump(tail: TailFunction, edges: Array, declared: Array) -> float | None:
    """A place between the first and the last edge, other than those declared, where the tail jumps.

    Halve the intervals on which no polynomial fits. Only a jump or a pole is left in the end.
    """
    edges = np.union1d(edges, declared[declared > 0])
    left, right = (
        edges[:-1],
        np.where(np.isin(edges[1:], declared), just_below(edges[1:]), edges[1:]),
    )
    while len(left):
        x = left[:, None] + (right - left)[:, None] * _NODES
        x[:, -1] = right
        values = tail(x)
        least = np.maximum(LEAST_UNDECLARED * values[:, -1], NOISE)
        misfit = np.abs((values - values[:, :1]) @ _LAST_TERMS).sum(axis=1) / least
        suspects = np.flatnonzero((misfit > _SEEN_SHARE) & (values[:, 0] - values[:, -1] > least))
        suspects = suspects[np.argsort(-misfit[suspects], kind="stable")[:MAX_SUSPECTS]]
        left, right = left[suspects], right[suspects]
        closed_in = just_below(right) <= left
        if closed_in.any():
            jumps = _jumps_at(tail, right[closed_in], LEAST_UNDECLARED)
            if jumps.any():
                return float(right[closed_in][jumps.argmax()])
        left, right = left[~closed_in], right[~closed_in]
        middle = left + (right - left) / 2
        left, right = np.append(left, middle), np.append(middle, right)
    return None


def lattice_of(sizes: Array) -> Lattice | None:
    """The largest span of which all sizes, as typed, are multiples; None if it is too fine."""
    span, largest = Fraction(0), float(sizes[-1])
    for size in map(typed_decimal, sizes[sizes > 0]):
        whole = math.gcd(span.numerator * size.denominator, size.numerator * span.denominator)
        span = Fraction(whole, span.denominator * size.denominator)
        if largest / span > MAX_LATTICE_POINTS:
            return None
    return Lattice(span, np.rint(sizes / float(span)).astype(np.int64))
