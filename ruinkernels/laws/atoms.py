"""The atoms (point masses) of a claim law, found from the jumps of its tail."""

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
LEAST_ATOM = 1e-9  # relative to the tail before it; the sampling tables' error hides a smaller one
# An undeclared jump below this share of the tail ties too rarely to matter, and may be the noise of
# a tail that is computed by quadrature.
LEAST_UNDECLARED = 1e-6
NOISE = 8 * EPSILON  # absolute; a tail that is written as 1 - cdf moves in steps of about this
MAX_SUSPECTS = 2000  # intervals followed at once: a single jump is enough to refuse a law
MAX_LATTICE_POINTS = 10**7
LIKELY_ATOM = 0.01  # a probability; the steps that rarer atoms leave in psi merge into a slope
# A jump J anywhere between these 9 points gives the last Chebyshev term a size of J / 16.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
_LAST_TERMS = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 8)).T[:, -3:]
_MISFIT_PER_JUMP = 1 / 32  # half of that size, as a margin


class Atoms(NamedTuple):
    sizes: Array  # ascending
    shares: Array  # their probabilities


class Lattice(NamedTuple):
    span: Fraction
    multiples: Array  # each atom's size, in spans


def widest_gap(atoms: Atoms, lattice: Lattice | None) -> float:
    """Return the widest gap between likely atoms, or the lattice's span if that is wider."""
    gaps = np.diff(atoms.sizes[atoms.shares >= LIKELY_ATOM])
    return float(gaps.max(initial=float(lattice.span) if lattice else 0.0))


NO_ATOMS = Atoms(np.empty(0), np.empty(0))


def just_below(x: Array) -> Array:
    return np.nextafter(x, -np.inf)


def _jumps_at(tail: TailFunction, places: Array, least: float) -> Array:
    """Return the tail's jump at each positive place.

    It is 0 where the tail is only steep, or falls by less than the share `least` of itself.
    """
    reach = WINDOW * np.spacing(places)
    before, after = tail(just_below(places)), tail(places)
    beside = np.maximum(tail(places - reach) - before, after - tail(places + reach))
    fall = before - after
    return np.where((fall > least * before) & (fall > STEEPER * beside), fall, 0.0)


def atoms_at(tail: TailFunction, places: Array) -> Atoms:
    """Return the atoms that the tail has at 0 and at these positive places."""
    at_zero = 1 - float(tail(np.zeros(1))[0])
    sizes = np.append(0.0, places)
    shares = np.append(at_zero if at_zero > LEAST_ATOM else 0, _jumps_at(tail, places, LEAST_ATOM))
    return Atoms(sizes[shares > 0], shares[shares > 0])


def has_nothing_between(tail: TailFunction, sizes: Array) -> bool:
    """Return whether the tail is flat between these atoms, and 0 from the last one on."""
    starts, ends = np.append(1.0, tail(sizes[:-1])), tail(just_below(sizes))
    return bool(np.allclose(starts, ends, rtol=NOISE, atol=0) and tail(sizes[-1]) == 0)


def find_jump(tail: TailFunction, edges: Array, declared: Array) -> float | None:
    """Return a place between the outer edges where the tail has an undeclared jump, or None.

    The intervals on which no polynomial fits are halved until only a jump or a pole is left.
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
        suspects = np.flatnonzero(
            (misfit > _MISFIT_PER_JUMP) & (values[:, 0] - values[:, -1] > least)
        )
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
    """Return the coarsest lattice that holds all sizes, as typed; None if it is too fine."""
    span, largest = Fraction(0), float(sizes[-1])
    for size in map(typed_decimal, sizes[sizes > 0]):
        whole = math.gcd(span.numerator * size.denominator, size.numerator * span.denominator)
        span = Fraction(whole, span.denominator * size.denominator)
        if largest / span > MAX_LATTICE_POINTS:
            return None
    return Lattice(span, np.rint(sizes / float(span)).astype(np.int64))
