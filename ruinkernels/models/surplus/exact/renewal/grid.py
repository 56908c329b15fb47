"""psi for discrete claims and inter-arrival times, on a grid: for a finite horizon or interest.

    phi_j = P(X > j) + sum_i P(X = i) psi_(j - i),    psi_j = E[phi at the surplus after a wait].

Without interest the grid is that of a walk (`walks`). With it, the surplus is rounded down after
each inter-arrival time for an upper limit, and up for a lower one.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.exact.renewal import walks
from ruinkernels.models.surplus.exact.renewal.constant_waits import BEYOND_REACH, reach_by
from ruinkernels.models.surplus.exact.renewal.walks import Steps, Walk
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import least_safe_capital, most_claims, whole_spans

# Budgets of time. Work is steps times nodes times passes over them.
MOST_WORK, MOST_NODES, FEWEST_NODES = 4e8, 2**20, 600
FFT_PASSES, GATHER_PASSES = 40, 3  # as costly as so many atoms
FAR_FALL = 60.0  # R times the distance from the largest u to the grid's end
FAR_DEVIATIONS, FAR_CLAIMS = (
    12.0,
    6.0,
)  # without R: of the claims' present value, and largest claims
SETTLING, PATIENCE = 12.0, 3  # delta times the time in which psi settles as a rule; and a margin
SETTLED, LATE_SAFETY = 1e-7, 4.0
MOST_GROWTH = 100.0  # over one wait; it keeps exp finite

Moves = list[tuple[float, Array | slice]]  # the chance of each wait, and where it takes each node


class _Plan(NamedTuple):
    extent: float
    is_cut: bool  # whether a path that passes the extent could still be ruined
    steps: int


def _plan(s: Surplus) -> _Plan:
    steps, lossless = most_claims(s), least_safe_capital(s)
    if math.isfinite(s.horizon):
        lossless = min(lossless, reach_by(s, s.horizon) / BEYOND_REACH)
    far = s.u.max() + FAR_FALL / s.coefficients.item()
    if s.delta:
        steps = min(steps, SETTLING / s.scaled.growth + 1)
        even = max(s.claim_rate * s.law.m1 - s.premium, 0) / s.delta
        spread = math.sqrt(s.step_variance / (2 * s.scaled.growth))
        far = np.fmin(far, s.u.max() + even + FAR_DEVIATIONS * spread + FAR_CLAIMS * s.law.high)
    return _Plan(float(np.fmin(far, lossless)), far < lossless, int(steps))


def _claim_step(claims: Steps, nodes: int) -> tuple[Callable[[Array], Array], float]:
    """Return the map from psi to phi, and its absolute rounding."""
    masses = np.bincount(np.minimum(claims.sizes, nodes), claims.shares, minlength=nodes + 1)
    tail = np.cumsum(masses[::-1])[::-1][1:]
    atoms = [(size, masses[size]) for size in np.flatnonzero(masses[:nodes]).tolist()]

    def directly(psi: Array) -> Array:
        phi = tail.copy()
        for size, share in atoms:
            phi[size:] += share * psi[: nodes - size]
        return phi

    if len(atoms) <= FFT_PASSES:
        return directly, 0.0
    points = fft.next_fast_len(nodes + atoms[-1][0], real=True)
    transform = fft.rfft(masses[:nodes], points)
    return (
        lambda psi: tail + fft.irfft(fft.rfft(psi, points) * transform, points)[:nodes],
        4 * EPSILON,
    )


class _Grid(NamedTuple):
    claims: Steps
    nodes: int  # of psi, which is 0 beyond them

    @classmethod
    def of(cls, plan: _Plan, span: Fraction, claims: Steps) -> "_Grid":
        return cls(claims, math.ceil(plan.extent / span) + 2)

    @property
    def last(self) -> int:
        """The first node at which phi is 0 too."""
        return self.nodes + int(self.claims.sizes[-1])


def _iterate(s: Surplus, plan: _Plan, grid: _Grid, moves: Moves, places: Array) -> Solution:
    nodes, count = grid.nodes, most_claims(s)
    before_claim, rounding = _claim_step(grid.claims, grid.last + 1)
    psi, late, done = np.zeros(grid.last + 1), 0.0, 0
    while done < min(count, PATIENCE * plan.steps):
        done += 1
        phi = before_claim(psi)
        new = sum(share * phi[targets] for share, targets in moves)
        if s.delta:  # what later claims add falls at least like the discount
            late = LATE_SAFETY * np.max(new - psi[:nodes]) * (1 + 1 / s.scaled.growth)
        psi[:nodes] = new
        if s.delta and late <= SETTLED * psi[places.max()]:
            break
    error = (4 * EPSILON * psi[places] + rounding) * done + (late if done < count else 0) + SMALLEST
    if plan.is_cut:
        error += abs(psi[(places.max() + nodes) // 2])
    return Solution(psi[places], error)


def _without_interest(s: Surplus, plan: _Plan, walk: Walk) -> Solution:
    grid = _Grid.of(plan, walk.span, walk.claims)
    gain = int(min(walk.gains.sizes[0], walk.claims.sizes[-1]))
    moves: Moves = [(1.0, slice(gain, gain + grid.nodes))]
    return _iterate(s, plan, grid, moves, whole_spans(s.u, walk.span).astype(np.int64))


def _with_interest(s: Surplus, plan: _Plan, least_span: float) -> Solution:
    span, lattice = walks.binary_span(least_span), s.law.lattice
    claims = s.law.atoms.sizes / float(span)
    if lattice and lattice.span >= least_span:  # then the claims need no rounding
        parts = int(lattice.span / least_span)
        span, claims = lattice.span / parts, lattice.multiples * parts
    found = []
    for down, up in ((np.floor, np.ceil), (np.ceil, np.floor)):
        grid = _Grid.of(plan, span, walks.merged(down(claims), s.law.atoms.shares))
        x = np.arange(grid.nodes)
        moves: Moves = []
        for wait, share in zip(*s.interarrival_law.atoms, strict=True):
            rise = (x + s.premium / s.delta / span) * math.expm1(min(s.delta * wait, MOST_GROWTH))
            moves.append((share, np.minimum(x + up(rise), grid.last).astype(np.int64)))
        found.append(_iterate(s, plan, grid, moves, up(s.u / float(span)).astype(np.int64)))
    return walks.enclosed(*found)


def solve_on_grid(s: Surplus, tolerance: float) -> Solution | None:
    """Return psi by horizon and u for one horizon. A finite one needs a constant inter-arrival
    time."""
    plan = _plan(s)
    passes = min(len(s.law.atoms.sizes), FFT_PASSES) + GATHER_PASSES * len(
        s.interarrival_law.atoms.sizes
    )
    nodes = min(MOST_WORK / (plan.steps * passes), MOST_NODES)
    if nodes < FEWEST_NODES:
        return None
    least_span = (plan.extent + s.law.high) / nodes
    if s.delta:
        return _with_interest(s, plan, least_span)
    found = [_without_interest(s, plan, walk) for walk in walks.enclosing_walks(s, least_span)]
    return walks.enclosed(found[0], found[-1])
