"""psi by a horizon T, from L(q) = E[exp(-q time of ruin)], for inter-arrival times without atoms.

L solves the chain of `operators` with discounted inter-arrival times. By Abate and Whitt's Euler
summation,

    psi = exp(a / 2) / T sum_j (-1)^j Re[L(q_j) / q_j],    q_j = (a / 2 + i pi j) / T,

with half of the first term, and the last partial sums averaged. The two orders of the elements take
different a, so that their gap also shows rounding and the aliased exp(-a) psi(3 T).
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ruinkernels.aggregate.aliasing import coherent_waves
from ruinkernels.aggregate.tail_kernel import FINER_SEGMENTS, MAX_SEGMENTS
from ruinkernels.core.routes import Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.renewal import mesh
from ruinkernels.models.surplus.exact.renewal.constant_waits import reach_by
from ruinkernels.models.surplus.exact.renewal.error import assessed
from ruinkernels.models.surplus.exact.renewal.mesh import FINER_TERMS, TERMS, Equation, Series
from ruinkernels.models.surplus.exact.renewal.operators import (
    Claim,
    claim_on,
    solve_by_blocks,
    wait_on,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import piecewise_legendre

DAMPING, FINER_DAMPING = 23.0, 25.0  # a: more means less aliasing, and more rounding
MOST_EXTRA_DAMPING = 20.0
AVERAGED = 14  # partial sums, less one
FIRST_POINTS, MORE_POINTS, MOST_POINTS = 30, 12, 102
KINKED_POINTS = 54  # where psi has kinks in time, the sum converges slowly whatever is done
MESH_RATE = 3.0  # over the horizon: the transform that the mesh is fitted to
REACH_HORIZONS = 4  # the truncation boundary then kinks psi too late to slow the sum
MOST_ELEMENTS, MOST_KINKED_ELEMENTS = 64, 40  # budgets of time
EULER_SAFETY = 4.0
ALIASED = 1e-10  # relative; the least that is allowed for
RESOLVED_WAVE = 20  # points past a wave's frequency


def _transform(s: Surplus, edges: Array, claim: Claim, rate: complex, segments: int) -> Array:
    terms = len(claim.source) // (len(edges) - 1)
    matrix, side = wait_on(s, edges, terms, segments, rate).system(claim)
    return solve_by_blocks(matrix, side[:, None], terms).reshape(-1, terms)


def _has_kinks_in_time(s: Surplus) -> bool:
    return bool(len(s.law.breaks) or len(s.interarrival_law.breaks))


@dataclass(frozen=True)
class _Discounted(Equation):
    """The equation of L at one real rate. L has the shape of psi, so the mesh is fitted to it."""

    @property
    def reach(self) -> float:
        return reach_by(self.s, REACH_HORIZONS * self.s.horizon)

    @property
    def most_elements(self) -> int:
        return MOST_KINKED_ELEMENTS if self.s.law.has_atoms else MOST_ELEMENTS

    def solve(self, edges: Array, terms: int, segments: int = MAX_SEGMENTS) -> Series:
        claim = claim_on(self.s, edges, terms, segments)
        psi = _transform(self.s, edges, claim, MESH_RATE / self.s.horizon, segments)
        return Series(psi[None], claim.before(psi.ravel()).reshape(1, -1, terms))


@dataclass
class _Sum:
    """Euler's sum for the series of psi, at one order."""

    s: Surplus
    edges: Array
    claim: Claim
    damping: float
    segments: int
    addends: list[Array] = field(default_factory=list)

    def up_to(self, points: int) -> Array:
        """Return each binomial average of partial sums, of which the last is the best."""
        for j in range(len(self.addends), points):
            scaled = complex(self.damping / 2, math.pi * j) if j else self.damping / 2
            found = _transform(
                self.s, self.edges, self.claim, scaled / self.s.horizon, self.segments
            )
            weight = math.exp(self.damping / 2) * ((-1) ** j if j else 0.5)
            self.addends.append(weight * (found / scaled).real)
        sums = np.cumsum(self.addends, axis=0)
        windows = np.lib.stride_tricks.sliding_window_view(sums, AVERAGED + 1, axis=0)
        return np.asarray(windows @ (special.binom(AVERAGED, range(AVERAGED + 1)) / 2**AVERAGED))


def _waves(s: Surplus) -> tuple[Array, Array]:
    """Return the index j and the height of each oscillation that regular arrivals leave in psi."""
    frequencies, coherence, _ = coherent_waves(s.interarrival_law)
    claims = s.scaled.times.item()
    heights = coherence ** max(claims - 1, 1) * min(FINER_DAMPING / claims, 1)
    return frequencies * s.horizon / math.pi, heights


def _unsettled(s: Surplus, edges: Array, averages: Array) -> Array:
    """Estimate the sum's truncation error by u. Past a kink it converges slowly, so more sums
    count."""
    last = len(averages) * 2 // 3 if _has_kinks_in_time(s) else 3
    values = np.array([piecewise_legendre(edges, one, s.u) for one in averages[-last:]])
    return np.asarray(EULER_SAFETY * np.abs(values - values[-1]).max(axis=0))


def _extra_damping(s: Surplus, edges: Array, fitted: Array) -> float:
    """Return further damping for a short T, at which psi(3 T) is far above psi(T)."""
    claim = claim_on(s, edges, TERMS, MAX_SEGMENTS)
    later = _transform(s, edges, claim, MESH_RATE / 3 / s.horizon, MAX_SEGMENTS)
    growths = piecewise_legendre(edges, later, s.u) / piecewise_legendre(edges, fitted, s.u)
    return float(np.clip(np.nan_to_num(np.log(growths.min()) - 1), 0, MOST_EXTRA_DAMPING))


def _on_mesh(equation: _Discounted, edges: Array, extra: float, tolerance: float) -> Solution:
    s = equation.s
    coarse, fine = (
        _Sum(s, edges, claim_on(s, edges, terms, segments), damping + extra, segments)
        for terms, segments, damping in (
            (TERMS, MAX_SEGMENTS, DAMPING),
            (FINER_TERMS, FINER_SEGMENTS, FINER_DAMPING),
        )
    )
    places, heights = _waves(s)
    matter = (heights > tolerance / 10) & (places + RESOLVED_WAVE <= MOST_POINTS)
    points = KINKED_POINTS if _has_kinks_in_time(s) else FIRST_POINTS
    points = max(points, math.ceil(places[matter].max(initial=0)) + RESOLVED_WAVE)
    while True:
        averages = fine.up_to(points)
        psi, error = assessed(equation, edges, coarse.up_to(points)[-1], averages[-1])
        unsettled = _unsettled(s, edges, averages)
        is_worth_more = np.any(unsettled > np.maximum(tolerance / 4 * psi, error / 2))
        if _has_kinks_in_time(s) or not is_worth_more or points >= MOST_POINTS:
            break
        points += MORE_POINTS
    lost = heights[places + RESOLVED_WAVE > points].max(initial=0)
    return Solution(
        psi, np.nan_to_num(error + unsettled + (ALIASED + lost) * np.abs(psi), nan=np.inf)
    )


def solve_by_inversion(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, for one horizon."""
    equation = _Discounted(s)
    edges, series = mesh.resolve(equation, tolerance)
    psi, error = _on_mesh(equation, edges, _extra_damping(s, edges, series.psi[0]), tolerance)
    return Solution(psi[None], error[None])
