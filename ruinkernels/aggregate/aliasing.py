"""The aliasing error that arises when claims lie on or near a lattice.

The cause. If claims cluster at the multiples of some span p, as rounded amounts do, then so do
their sums. The law of the aggregate claims, and with it psi as a function of u or of time, is then
a smooth function plus an oscillation of angular frequency f = 2 pi / p, and its harmonics.

Its size. Adding one claim Y multiplies an oscillation of frequency f by the characteristic function
of Y. Its real part q(f) = E[cos(f Y)] is called the *coherence* here. A Poisson number of claims
with the mean N thus leaves the relative amplitude

    exp(-N (1 - q(f))).

For a smooth law q falls to 0 as f grows, and nothing is left. On a lattice q returns to 1, and the
oscillation outlasts any number of claims. Near one it fades over about 1 / (1 - q) claims. Interest
damps it too, since discounting moves claims off the lattice.

Why it needs its own estimate. A solver's grid or element that is too coarse for f averages the
oscillation away. Its solutions converge, but to the smooth part alone. So they agree with each
other, and the usual error estimate, the gap between two resolutions, misses this error.

The estimate. It comes from the claim law instead:

1. `coherent_waves` finds the peaks of q, by one FFT.
2. `unresolved_oscillations` gives the amplitudes at the peaks above the highest frequency that a
   solver resolves.
3. The solver turns those into an error in its own result, and widens its band by that.
   `unseen_width` does so for the tail of the aggregate claims.

The result is an estimate, not a proven bound.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinkernels.aggregate.claims import AggregateClaims, later_masses
from ruinkernels.aggregate.tail_kernel import EVERY_SEGMENT, tail_kernel
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.numerics.lagrange import on_ring

# One FFT of the spread law finds the peaks of q. Its length is a budget of time.
BINS, BINS_IN_CLAIM = 2**18, 800  # the second is the number of bins in a typical claim
SEEN = 0.7  # in radians per lattice step: the highest frequency that spreading resolves
MOST_CLAIMS = 1000  # more would make a peak narrower than the FFT's own step
LEAST_COHERENCE = 0.25  # lower peaks are many, and their oscillation dies within a few claims
UNSCANNED_OCTAVES = 4  # above the FFT's range; each is taken to hold as much as its top octave
MOST_DECIMALS = 13  # significant digits; sizes with more are not taken to be rounded


class Oscillations(NamedTuple):
    frequencies: Array
    amplitudes: Array


@lru_cache(maxsize=16)
def rounding_span(law: Law) -> float:
    """Return a span, however fine, of which every claim is a multiple; 0 if there is none."""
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
def _positive_share(law: Law) -> float:
    return float(law.tail(0.0))


@lru_cache(maxsize=16)
def coherent_waves(law: Law) -> tuple[Array, Array, Array]:
    """Return the frequency, the coherence and the multiplicity of each peak of q.

    The multiplicity exceeds 1 in the top octave of the scan, whose peaks stand for higher ones too.
    """
    any_size = _positive_share(law)  # claims of size 0 only thin out the others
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


def unresolved_oscillations(law: Law, claims: float, growth: float, above: float) -> Oscillations:
    """Return the oscillations of the aggregate claims' density at frequencies beyond `above`.

    `claims` is the expected number of claims, and `growth` the force of interest times the period.
    The amplitudes are relative to the density.
    """
    frequencies, coherence, multiples = coherent_waves(law)
    span = rounding_span(law)
    if span and not np.any(np.abs(frequencies * span / (2 * math.pi) - 1) < 0.01):
        # Too fine for the scan. Twice the amplitude stands for its harmonics.
        frequencies = np.append(frequencies, 2 * math.pi / span)
        coherence, multiples = np.append(coherence, 1.0), np.append(multiples, 2)
    # Interest smears an atom over `growth` times its size, which damps the oscillation like a sinc.
    smear = frequencies * growth * min(law.m1, law.typical) / 4
    coherence = coherence / np.sqrt(1 + smear**2 / 3)
    count = min(claims * _positive_share(law), MOST_CLAIMS)
    # Outcomes with fewer than two claims are left out: they are computed off the solver's lattice.
    amplitudes = np.exp(-count * (1 - coherence)) - math.exp(-count) * (1 + count * coherence)
    unresolved = frequencies > above
    return Oscillations(
        frequencies[unresolved], (np.maximum(amplitudes, 0) * multiples)[unresolved]
    )


def unseen_width(aggregate: AggregateClaims, resolved: float, at_midpoints: bool = False) -> float:
    """Estimate the tail's aliasing error as a shift in x, to be multiplied by the density.

    `resolved` is the highest frequency that the solver resolves. `at_midpoints` says that the tail
    is read halfway between the points of the claims' own lattice.
    """
    # An uncertain rate counts as the Poisson mean that gives the same probability of no claim.
    claims = -aggregate.log_pgf(np.array(-aggregate.claims)).item()
    frequencies, amplitudes = unresolved_oscillations(
        aggregate.law, claims, aggregate.growth, above=resolved
    )
    span = rounding_span(aggregate.law)
    if at_midpoints:  # where the oscillation from the claims' own lattice passes through 0
        amplitudes = np.where(frequencies * span < math.pi, amplitudes, 0)
    return float(2 * (amplitudes / frequencies).sum())
