"""Claims and premiums as whole numbers of one span, where both laws are discrete.

If they share a lattice that is coarse enough, that is the model itself. Otherwise two walks enclose
it, since psi rises with each claim and falls with each premium:

- claims and inter-arrival times on lattices: the premium becomes the nearest fraction on either
  side of it;
- any others: each amount is rounded to the span, against the insurer and in its favour.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import MOST_PARTS, gain_over_span

OWN_LATTICE = 4  # the model's own span may be this much finer, as it takes one walk and has no gap


class Steps(NamedTuple):
    sizes: Array  # whole numbers, ascending
    shares: Array


class Walk(NamedTuple):
    span: Fraction
    claims: Steps
    gains: Steps  # the premium of an inter-arrival time


def merged(sizes: Array, shares: Array) -> Steps:
    distinct, which = np.unique(sizes.astype(np.int64), return_inverse=True)
    return Steps(distinct, np.bincount(which, shares))


def _neighbours(ratio: Fraction, most: int) -> list[Fraction]:
    """Return the nearest fractions either side with denominators up to `most`, or the ratio
    itself."""
    near = ratio.limit_denominator(most)
    if near == ratio:
        return [ratio]
    # Farey's neighbours a / b and p / q have a q - b p = 1 or -1.
    p, q, side = near.numerator, near.denominator, 1 if near < ratio else -1
    b = most - (most + side * pow(p, -1, q)) % q
    return sorted([near, Fraction((side + b * p) // q, b)], reverse=True)


def _on_lattices(s: Surplus, least_span: float) -> list[Walk]:
    ratio, claims, waits = gain_over_span(s), s.law.lattice, s.interarrival_law.lattice
    if ratio is None or claims is None or waits is None:
        return []
    most = min(claims.span / least_span, MOST_PARTS)
    if ratio.denominator <= OWN_LATTICE * most:
        most = ratio.denominator
    if most < 1:
        return []
    ratios = _neighbours(ratio, int(most))
    # A long wait multiplies the gap between the two premiums, which rounding would not.
    mean_multiple = s.interarrival_law.m1 / waits.span
    if (ratios[0] - ratios[-1]) * claims.span * mean_multiple > 2 * least_span:
        return []
    return [
        Walk(
            claims.span / one.denominator,
            merged(claims.multiples * one.denominator, s.law.atoms.shares),
            merged(waits.multiples * one.numerator, s.interarrival_law.atoms.shares),
        )
        for one in ratios
    ]


def binary_span(least_span: float) -> Fraction:
    """Return the next power of two, which divides every float exactly."""
    return Fraction(2) ** math.ceil(math.log2(least_span))


def enclosing_walks(s: Surplus, least_span: float) -> list[Walk]:
    """Return the walk of the lower psi and that of the higher, or just one if it is the model."""
    if walks := _on_lattices(s, least_span):
        return walks
    span = binary_span(least_span)
    (claims, claim_shares), (waits, wait_shares) = s.law.atoms, s.interarrival_law.atoms
    claims, gains = claims / float(span), s.premium * waits / float(span)
    return [
        Walk(span, merged(down(claims), claim_shares), merged(up(gains), wait_shares))
        for down, up in ((np.floor, np.ceil), (np.ceil, np.floor))
    ]


def enclosed(lower: Solution, upper: Solution) -> Solution:
    """Return psi by horizon and u, from its limits by u at one horizon."""
    error = np.abs(upper.psi - lower.psi) / 2 + np.maximum(lower.error, upper.error)
    return Solution((lower.psi + upper.psi)[None] / 2, error[None])
