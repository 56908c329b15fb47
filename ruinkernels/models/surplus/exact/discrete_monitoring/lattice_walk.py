"""Lindley's recursion for claims on a lattice, without interest: nothing is discretised.

After j periods without a fresh start, V (`lindley`) is a multiple of the span less j q. So its law
is an array of masses, and a period is one convolution. The error is the cap's and rounding.
"""

import math

import numpy as np
import scipy  # its parts load on first use, which keeps start-up short

from ruinkernels.aggregate.aliasing import rounding_span
from ruinkernels.aggregate.inversion import MOST_OWN_CELLS, aggregate_tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import Periods, cycle_weights
from ruinkernels.models.surplus.problem import Surplus

# Budgets of time. Work is periods times nodes, and a period has the overhead of so many.
MOST_WORK, OVERHEAD, MOST_CHECKS = 6e7, 2000, 30_000
MOST_DIRECT = 4e6  # products of a convolution that is summed directly, and so keeps small masses
SETTLED = 1e-5  # times the tolerance and psi: the mass at which V is no longer followed
LEAST_MASS = 1e-30
ROUNDING, FFT_ROUNDING = 1e-12, 20 * EPSILON  # relative; and absolute, for a mass of 1
UNREAD = 1e-45  # Z's masses end where its tail is below this


def _aggregate_masses(periods: Periods, span: float, end: float) -> tuple[int, Array, float]:
    """Return Z's first node, its masses from there (the last takes all beyond), and their error."""
    first = math.floor(min(periods.total.low, end) / span)
    levels = span * (np.arange(first, math.ceil(end / span) + 1) + 0.5)
    tails, errors = aggregate_tail(periods.total, levels, tolerance=0.0)
    count = max(np.count_nonzero(tails > UNREAD), 1)
    shown = tails[:count] > math.sqrt(UNREAD)
    relative = (errors / tails)[:count][shown].max(initial=0)
    return first, -np.diff(tails[:count], prepend=1, append=0), float(relative)


def solve_by_walk(s: Surplus, tolerance: float) -> Solution | None:
    """Return psi by horizon and u. The horizons are all finite, or just the infinite one."""
    periods, span = Periods(s), rounding_span(s.law)
    income, most = periods.income, periods.counts.max()
    if MOST_CHECKS < most < math.inf or max(income - periods.total.low, 0) > span * MOST_OWN_CELLS:
        return None
    end, cut_off = periods.cap(tolerance, most=span * MOST_OWN_CELLS / 2)
    first, z, z_error = _aggregate_masses(periods, span, end + income)
    nodes = math.ceil(end / span) + 2
    method = "direct" if nodes * len(z) <= MOST_DIRECT else "fft"
    levels = np.append(0.0, s.u) + periods.total.slack
    masses, start, tails, sums = np.ones(1), 0, [], np.zeros(len(levels))
    for j in range(1, int(min(most, MOST_WORK / (nodes + len(z) + OVERHEAD))) + 1):
        masses, start = scipy.signal.convolve(masses, z, method=method), start + first
        # Entry i lies at (start + i) span - j q.
        reached = (levels + j * income) * (1 + 4 * EPSILON) / span
        above = np.clip(np.floor(reached) + 1 - start, 0, len(masses)).astype(int)
        beyond = np.append(np.cumsum(masses[::-1])[::-1], 0.0)
        tails.append(beyond[above])
        sums += tails[-1]
        top = min(max(math.ceil((end + j * income) / span) + 1 - start, above[0]), len(masses))
        masses, start = np.append(masses[above[0] : top], beyond[top]), start + int(above[0])
        left = abs(tails[-1][0])
        if j == most or left * j <= max(SETTLED * tolerance * sums.min(), LEAST_MASS):
            break
    else:
        return None
    by_period = np.array(tails)
    weights = cycle_weights(by_period[:, 0], periods.counts)
    psi = weights @ by_period[:, 1:]
    # An error in Z's masses, or of rounding, counts once for each period before ruin.
    ages = weights * np.arange(1, j + 1) @ np.abs(by_period[:, 1:])
    error = ROUNDING * np.abs(psi) + 2 * (z_error + FFT_ROUNDING) * ages + cut_off + LEAST_MASS
    if j < most:
        error += left * j * j
    if method == "fft":
        error += FFT_ROUNDING * (1 + np.abs(by_period[:, 0]).sum()) * math.sqrt(nodes)
    return Solution(psi, np.where(s.u < end, error, np.inf))
