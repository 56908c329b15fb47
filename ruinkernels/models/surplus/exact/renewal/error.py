"""The error of a solution of the chain. It is the sum of

1. the gap between two orders, anywhere in the element that holds u, times a safety factor;
2. what the truncation boundary changes;
3. the aliasing error in u, where the claims lie on or near a lattice;
4. near u = 0, the steps that are too small for the tables of the two tails;
5. rounding and the tails' own noise.
"""

import math

import numpy as np

from ruinkernels.aggregate.aliasing import coherent_waves
from ruinkernels.aggregate.tail_kernel import tail_kernel
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.laws.atoms import just_below
from ruinkernels.models.surplus.exact.aliasing import in_capital
from ruinkernels.models.surplus.exact.renewal.mesh import (
    Equation,
    places_of,
    positive_mass,
    truncation_gap,
)
from ruinkernels.models.surplus.exact.renewal.operators import is_stepped
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import locate, piecewise_legendre
from ruinkernels.sampling.law_tables import quantiles

GAP_SAFETY, STEPPED_SAFETY, FAR_SAFETY = 3.0, 8.0, 4.0
KINKED_TERMS = 4  # near a kink both orders err alike, so the finer one's last terms count too
ROUNDING, ROUNDING_PER_STEP = 1e-12, 40 * EPSILON
UNRESOLVED_STAIRS = 1e-3  # the least relative error, where psi is nothing but jumps
WAIT_SAMPLES = 2048  # of equal chance, for how much a wait blurs a wave
FIRST_CELLS = 1e6  # a u this many times the tables' first cell is clear of it
FLUSHED = 1e-150


def _damping_per_step(s: Surplus) -> float:
    """Return the largest share of an oscillation that outlasts one claim and the time before it."""
    frequencies, coherence, _ = coherent_waves(s.law)
    if not len(frequencies):
        return 0.0
    hazards = -np.log((np.arange(WAIT_SAMPLES) + 0.5) / WAIT_SAMPLES)
    gains = s.premium * quantiles(s.interarrival_law, hazards)
    return float((coherence * np.abs(np.exp(1j * np.outer(frequencies, gains)).mean(axis=1))).max())


def _untabulated(s: Surplus) -> Array:
    claims, waits = (tail_kernel(law).tail.edges[1] for law in (s.law, s.interarrival_law))
    cell = float(just_below(np.array(max(claims, s.premium * waits))))
    chance = positive_mass(s.law, cell) * positive_mass(
        s.interarrival_law, cell / s.premium * (1 - 1e-9)
    )
    return np.where(s.u < FIRST_CELLS * cell, 4 * chance, 0.0)


def _steps(s: Surplus, psi: Array) -> Array:
    """Return about how many claims, or ladder steps, an error in a tail compounds over."""
    margin = math.sqrt(s.scaled.growth) + (max(s.rho, 0) if math.isfinite(s.law.m1) else 1)
    by_ladder = (1 + 1 / max(margin, SMALLEST)) * (1 + np.abs(np.log(np.abs(psi) + SMALLEST)))
    return np.minimum(by_ladder, 1 + s.scaled.times)


def assessed(equation: Equation, edges: Array, coarse: Array, fine: Array) -> Solution:
    """Return psi by u with its error, from its series at two orders."""
    s, u = equation.s, places_of(equation.s)
    psi, gap = piecewise_legendre(edges, fine, u), fine.copy()
    gap[:, : coarse.shape[1]] -= coarse
    misfit = np.abs(gap).sum(axis=1)
    if len(s.law.breaks):
        misfit += np.abs(fine[:, -KINKED_TERMS:]).sum(axis=1)
    error = (STEPPED_SAFETY if is_stepped(s) else GAP_SAFETY) * misfit[locate(edges, u).piece]
    error += FAR_SAFETY * truncation_gap(equation, edges, fine)[1]
    noise = tail_kernel(s.law).noise + tail_kernel(s.interarrival_law).noise
    relative = ROUNDING + (ROUNDING_PER_STEP + noise) * _steps(s, psi) + _untabulated(s)
    if kept := _damping_per_step(s):
        relative += in_capital.aliasing_error(edges, fine, u, kept, in_capital.claim_length(s.law))
    if s.law.is_discrete and s.interarrival_law.is_discrete:
        relative += UNRESOLVED_STAIRS
    error += relative * np.abs(psi) + FLUSHED
    known = np.isfinite(psi) & np.isfinite(error)
    return Solution(np.where(known, psi, 0.0), np.where(known, error, np.inf))
