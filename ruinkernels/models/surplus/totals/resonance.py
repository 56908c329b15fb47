"""The ripple that claims on or near a lattice leave in the law of their total.

A claim keeps the share q = E[cos(f Y)] of a wave of frequency f, its *coherence*, and a Poisson
number of claims with the mean N keeps exp(-N (1 - q)). Where q returns to near 1, the total's
density carries a ripple of that relative *height*. A lattice or an element that is too coarse for f
converges to the answer without it, so no comparison of two solves can show that error.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.tail_kernel import EVERY_SEGMENT, tail_kernel
from ruinkernels.models.surplus.totals.total import Total, later_masses
from ruinkernels.numerics.lagrange import on_ring

# One FFT of the spread law finds the peaks of q. Its length is a budget of time.
BINS, BINS_IN_CLAIM = 2**18, 800  # the second counts the steps in a claim
SEEN = 0.7  # radians a step: the highest frequency that spreading follows well
MOST_CLAIMS = 1000  # more would make a peak narrower than the FFT's own step
LEAST_COHERENCE = 0.25  # lower peaks are many, and their ripple dies within a few claims
UNSCANNED_OCTAVES = 4  # each is taken to hold as much as the last one scanned
MOST_DECIMALS = 13  # significant ones; sizes with more are not taken to be rounded


class Ripples(NamedTuple):
    frequencies: Array
    heights: Array


@lru_cache(maxsize=16)
def rounding_span(law: Law) -> float:
    """A span of which every claim is a multiple, however fine; 0 if there is none."""
    if law.lattice is not None:
        return float(law.lattice.span)
    if law.is_discrete:
        first = math.floor(math.log10(law.breaks[-1]))
        for power in range(first, first - MOST_DECIMALS, -1):
            multiples = law.breaks / 10.0**power
            if np.allclose(multiples, np.rint(multiples), rtol=1e-15, atol=0):
                return 10.0**power
    return 0.0


@lru_cache(maxsize=16)
def coherent_waves(law: Law) -> tuple[Array, Array, Array]:
    """The frequency and coherence of each peak, and for how many like it the peak stands."""
    any_size = float(law.tail(0.0))  # claims of size 0 only thin out the others
    scale = math.sqrt(law.moment(2) / any_size) if law.is_discrete else law.typical
    step, seen = scale / BINS_IN_CLAIM, int(BINS * SEEN / (2 * math.pi))
    later = later_masses(tail_kernel(law, EVERY_SEGMENT).tail, 0.0, step, BINS)
    steps = np.expm1(-2j * math.pi * np.arange(seen) / BINS)
    cosines = 1 + (steps * fft.rfft(on_ring(later, 0.0, BINS))[:seen]).real / any_size
    inner = cosines[1:-1]
    peaks = 1 + np.flatnonzero(
        (inner > cosines[:-2]) & (inner >= cosines[2:]) & (inner > LEAST_COHERENCE)
    )
    multiples = np.where(2 * peaks > len(cosines), 1 + UNSCANNED_OCTAVES, 1)
    return 2 * math.pi * peaks / (BINS * step), np.minimum(cosines[peaks], 1), multiples


def ripples(law: Law, claims: float, growth: float, above: float) -> Ripples:
    """Those of a frequency `above` this. `growth` is the force of interest times the period."""
    frequencies, coherence, multiples = coherent_waves(law)
    span = rounding_span(law)
    if span and not np.any(np.abs(frequencies * span / (2 * math.pi) - 1) < 0.01):
        # Too fine for the scan. Twice the height stands for its harmonics.
        frequencies = np.append(frequencies, 2 * math.pi / span)
        coherence, multiples = np.append(coherence, 1.0), np.append(multiples, 2)
    # Interest smears an atom over `growth` times its size, which damps the wave like a sinc.
    smear = frequencies * growth * min(law.m1, law.typical) / 4
    coherence = coherence / np.sqrt(1 + smear**2 / 3)
    count = min(claims * float(law.tail(0.0)), MOST_CLAIMS)
    # Fewer than two claims are always treated off the lattice.
    heights = np.exp(-count * (1 - coherence)) - math.exp(-count) * (1 + count * coherence)
    unseen = frequencies > above
    return Ripples(frequencies[unseen], (np.maximum(heights, 0) * multiples)[unseen])


def unseen_width(total: Total, resolved: float, at_midpoints: bool = False) -> float:
    """By about how much the ripples of a frequency above `resolved` can shift the tail."""
    # With an uncertain rate, the ripple is that of as many claims as leave the same chance of none.
    claims = -total.log_pgf(np.array(-total.claims)).item()
    frequencies, heights = ripples(total.law, claims, total.growth, above=resolved)
    span = rounding_span(total.law)
    if at_midpoints:  # where the ripple of the claims' own lattice passes through 0
        heights = np.where(frequencies * span < math.pi, heights, 0)
    return float(2 * (heights / frequencies).sum())
