"""The finite-horizon solver's answer on a given mesh, with an estimate of its error.

The mesh is solved again with more terms, and with more segments if the tail was thinned. That
solution is the answer. Its error is taken as the sum of

1. its gap to the coarser solution, times a safety factor;
2. for a law with atoms, the aliasing error, which neither solution can see (`aliasing.in_time`);
3. rounding and the tail's own noise, which grow with the expected number of claims;
4. what the truncation boundary cuts off.

This is an estimate and not a proof. The safety factors trade the width of the band against the
chance that it misses; the tests hold it against independent values on random models.
"""

from dataclasses import replace

import numpy as np

from ruinkernels.aggregate.tail_kernel import FINER_SEGMENTS, tail_kernel
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.exact.aliasing.in_time import EARLIER, aliasing_in_time
from ruinkernels.models.surplus.exact.galerkin.equation import FiniteProblem, left_values
from ruinkernels.models.surplus.exact.galerkin.mesh import FLOOR
from ruinkernels.numerics.legendre import locate, piecewise_legendre

TERMS, FINER_TERMS = 10, 12  # even, as the quadrature needs; a solve costs their cube
# On the gap at an edge, which is a single number and can be small by chance.
EDGE_SAFETY, KINKED_EDGE_SAFETY = 5.0, 10.0
INSIDE_SAFETY = 2  # on a bound of the gap over a whole element
KINKED_TERMS = 3  # the last terms of a series, which stand for what a kink leaves unresolved
# Allowances for floating point: relative, relative for each expected claim, and absolute. The last
# covers the entries that `equation` flushes to 0.
ROUNDING, ROUNDING_PER_CLAIM, FLUSHED = 1e-11, 100 * EPSILON, 1e-120


def _edge_gap(gap: Array, fine: Array) -> Array:
    """Return the gap at each element's left edge, or relatively at its neighbours' if larger."""
    values = np.abs(left_values(fine)) + SMALLEST
    relative = np.pad(np.minimum(np.abs(left_values(gap)) / values, 1), ((0, 0), (1, 1)))
    before, here, after = relative[:, :-2], relative[:, 1:-1], relative[:, 2:]
    return np.maximum(np.maximum(before, after), here) * values


def _discretisation_error(
    problem: FiniteProblem, edges: Array, coarse: Array, fine: Array
) -> Array:
    """Estimate the discretisation error by time and u, from the gap between the two orders."""
    element, place = locate(edges, problem.u)
    gap = fine.copy()
    gap[..., :TERMS] -= coarse
    at_edge = _edge_gap(gap, fine)[:, element]
    inside = np.abs(gap).sum(axis=-1)[:, element]  # a bound, since no |P_k| exceeds 1
    if not len(problem.law.breaks):
        return np.where(place > -1, INSIDE_SAFETY * inside, EDGE_SAFETY * at_edge)
    # Near a moving kink both orders err alike, by about the size of their last terms.
    inside += np.abs(fine[..., -KINKED_TERMS:]).sum(axis=-1)[:, element]
    return np.maximum(KINKED_EDGE_SAFETY * at_edge, INSIDE_SAFETY * inside)


def assess(problem: FiniteProblem, edges: Array, coarse: Array, cut_off: Array) -> Solution:
    """Return psi by time and u with its error, given the solution with `TERMS` terms."""
    law, times = problem.law, problem.times
    # The aliasing error needs psi a little before each horizon, and further times cost almost
    # nothing.
    twice = replace(problem, times=np.append(EARLIER * times, times))
    earlier, fine = np.split(twice.solve(edges, FINER_TERMS, FINER_SEGMENTS), 2)
    psi = np.array([piecewise_legendre(edges, one, problem.u) for one in fine])

    error = _discretisation_error(problem, edges, coarse, fine)
    if law.has_atoms and len(law.breaks):
        for k, time in enumerate(times):
            error[k] += aliasing_in_time(problem, time, edges, earlier=earlier[k], now=fine[k])
    rounding = ROUNDING + (ROUNDING_PER_CLAIM + tail_kernel(law).noise) * times[:, None]
    least_wanted = np.abs(psi).min(axis=1, keepdims=True) + FLOOR
    return Solution(psi, error + rounding * np.abs(psi) + cut_off * least_wanted + FLUSHED)
