"""psi for finite horizons: chooses the mesh for `evolution`, and bounds the error."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.exact.elements import (
    MAX_STEPS,
    distinct,
    is_rough,
    kink_sums,
    tail_kernel,
)
from ruinkernels.models.surplus.exact.finite_equation import evolve
from ruinkernels.models.surplus.exact.lattice_ripple import EARLIER, ripple
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import locate, piecewise_legendre

TERMS, FINER_TERMS = 10, 12
MAX_ELEMENTS = 130
MAX_ATOMIC_ELEMENTS = 80  # where kinks move with the horizon, more elements buy little
MAX_WORK = 1.8  # in solves of the largest size
BUFFER = 7
FLOOR = 1e-90  # smaller values get a band, and no elements
SAFETY, KINKED_SAFETY = 5.0, 10.0


@dataclass(frozen=True)
class _Scaled:
    """The problem with the claim rate as the unit of time."""

    s: Surplus
    premium: float
    growth: float
    times: Array
    unit: float

    @property
    def reach(self) -> float:
        """The level that the largest u attains without claims. Nothing beyond it matters."""
        time, u = float(self.times.max()), float(self.s.u.max())
        exponent = min(self.growth * time, 400.0)
        annuity = math.expm1(exponent) / self.growth if self.growth else time
        return min(u * math.exp(exponent) + self.premium * annuity, 1e250)

    def solve(self, edges: Array, terms: int, steps: int = MAX_STEPS) -> Array:
        tail, _ = tail_kernel(self.s.law, steps)
        return evolve(tail, self.premium, self.growth, edges, terms, self.times)


def _first_mesh(problem: _Scaled) -> Array:
    law, unit, u = problem.s.law, problem.unit, problem.s.u
    time = float(problem.times.max())
    start = min(unit, max(problem.premium * float(problem.times.min()), unit / 64)) / 4
    # Under a negative drift a front sweeps right, as wide as the square root of its way.
    drift = min(law.m1, 20 * unit * time) - problem.premium
    variance = min(law.moment(2), 20 * max(unit, min(law.m1, law.typical)) ** 2)
    span = min(time, 1 / problem.growth) if problem.growth else time
    front = max(drift, 0) * span + 6 * math.sqrt(variance * span)
    calm = 2 * u.max() + 10 * unit
    far = 4 * max(calm, front)
    if math.isfinite(law.tail_index):
        far *= 10 ** min(10 / law.tail_index, 60)
    edges = [0.0, start]
    # The far end's error fades by about 40 with each element that lies beyond the reach.
    while len(edges) < 8 or (edges[-1] < far and edges[-BUFFER] < problem.reach):
        x = edges[-1]
        width = x * (1.0 if x < calm or x > problem.reach else 2.5)
        if drift > 0 and x < min(front, 2 * problem.reach) and law.tail_index > 2:
            width = min(width, 3 * math.sqrt(variance * max(x, unit) / drift) + front / 60)
        edges.append(x + width)
    if len(edges) > MAX_ATOMIC_ELEMENTS + 20:
        edges = list(np.append(0, np.geomspace(start, edges[-1], MAX_ATOMIC_ELEMENTS + 20)))
    kinks = kink_sums(law, 5, 24)
    # The value at an element's left edge has twice the order of those inside.
    fixed = np.append(kinks, u if len(u) <= 12 else [])
    fixed = distinct(fixed[(fixed > 1e-6 * start) & (fixed < edges[-2])], 1e-9)
    if not len(fixed):
        return np.array(edges)
    free = np.array(edges[1:-1])
    clear = np.abs(free[:, None] - fixed).min(axis=1) > 0.05 * free
    return np.unique(np.concatenate([[0, edges[-1]], free[clear], fixed]))


def _ends(series: Array) -> tuple[Array, Array]:
    return series @ (-1.0) ** np.arange(series.shape[-1]), series.sum(axis=-1)


def _badness(problem: _Scaled, edges: Array, series: Array) -> tuple[Array, Array]:
    """Each element's unresolved part, and psi at the far end, relative to what matters."""
    u_max = problem.s.u.max(keepdims=True)
    floor = np.abs([piecewise_legendre(edges, one, u_max) for one in series]) + FLOOR
    left, right = _ends(series)
    misfit = np.abs(series[..., -1]) + np.abs(series[..., -2]) / 4
    badness = (misfit / np.maximum(np.minimum(left, right), floor)).max(axis=0)
    cut_off = np.abs(left[:, -1:]) + np.abs(series[:, -1, :1])
    if edges[-BUFFER] >= problem.reach:
        cut_off *= 0
    # An element passes little of its error on, and a narrow one least.
    element, place = locate(edges, problem.s.u)
    holds_u = np.isin(np.arange(len(badness)), element[place > -1])
    badness *= np.where(holds_u, 1, 0.05 * np.minimum(1, np.diff(edges) / problem.unit) ** 0.5)
    badness[edges[:-1] > problem.reach] *= 1e-6
    return badness, cut_off / floor


def _refine(edges: Array, badness: Array, limit: float, room: int, kinks: Array) -> Array:
    """Split the worst elements; towards a kink or the origin, in shrinking steps."""
    added: list[float] = []
    for e in np.argsort(-badness, kind="stable")[: int((badness > limit).sum())]:
        left, width = edges[e], edges[e + 1] - edges[e]
        if left == 0 or (left in kinks and badness[e] > 1e3 * limit):
            cuts = [1 / 9, 1 / 3] if badness[e] > 30 * limit else [1 / 3]
        else:
            cuts = [0.25, 0.5, 0.75] if badness[e] > 3e4 * limit else [0.5]
        if len(added) + len(cuts) > room:
            break
        if width > 1e-9 * left:
            added += [left + width * cut for cut in cuts]
    return np.sort(np.append(edges, added))


def _error(problem: _Scaled, edges: Array, coarse: Array, fine: Array) -> tuple[Array, Array]:
    s = problem.s
    psi = np.array([piecewise_legendre(edges, one, s.u) for one in fine])
    element, place = locate(edges, s.u)
    gap = fine.copy()
    gap[..., :TERMS] -= coarse
    spread = np.abs(gap).sum(axis=-1)[:, element]
    if not len(s.law.breaks):
        return psi, np.where(place > -1, 2 * spread, SAFETY * _edge_gap(gap, fine, element))
    # Near a moving kink both orders err alike, by about the size of their last terms.
    spread += np.abs(fine[..., -3:]).sum(axis=-1)[:, element]
    return psi, np.maximum(KINKED_SAFETY * _edge_gap(gap, fine, element), 2 * spread)


def _edge_gap(gap: Array, fine: Array, element: Array) -> Array:
    """The disagreement at an element's left edge, or relatively at its neighbours' if worse."""
    values = np.abs(_ends(fine)[0]) + 1e-300
    relative = np.pad(np.minimum(np.abs(_ends(gap)[0]) / values, 1), ((0, 0), (1, 1)))
    worst = np.maximum(np.maximum(relative[:, :-2], relative[:, 2:]), relative[:, 1:-1])
    return (worst * values)[:, element]


def _assess(problem: _Scaled, edges: Array, coarse: Array, cut_off: Array) -> tuple[Array, Array]:
    law, times = problem.s.law, problem.times
    twice = replace(problem, times=np.append(EARLIER * times, times))
    earlier, fine = np.split(twice.solve(edges, FINER_TERMS, 2 * MAX_STEPS), 2)
    psi, error = _error(problem, edges, coarse, fine)
    if law.has_atoms and len(law.breaks):
        for k, time in enumerate(times):
            series = earlier[k], fine[k]
            error[k] += ripple(
                law, problem.premium, problem.growth, time, edges, series, problem.s.u
            )
    noise = tail_kernel(law)[1]
    rounding = 1e-11 + (100 * EPSILON + noise) * times[:, None]
    least = np.abs(psi).min(axis=1, keepdims=True) + FLOOR
    return psi, error + rounding * np.abs(psi) + cut_off * least + 1e-120


def solve_finite(s: Surplus, tolerance: float) -> Solution:
    """psi by horizon and u, and a bound on its error from solving at two orders."""
    law = s.law
    unit = min(law.m1, law.typical * (4 if math.isinf(law.m1) else 1e3))
    rate = s.claim_rate
    problem = _Scaled(s, s.premium / rate, s.delta / rate, s.horizons * rate, unit)
    most = MAX_ATOMIC_ELEMENTS if law.is_discrete else MAX_ELEMENTS
    limit = 1e-5 if is_rough(law) else 3 * min(max(tolerance, 1e-11), 1e-5)
    edges, work = _first_mesh(problem), 0.0
    while True:
        coarse = problem.solve(edges, TERMS)
        badness, cut_off = _badness(problem, edges, coarse)
        badness = np.nan_to_num(badness, nan=math.inf)
        work += max(len(edges) / MAX_ELEMENTS, 0.5) ** 3
        room = most + 1 - len(edges) if work < MAX_WORK else 0
        finer = _refine(edges, badness, limit, room, law.breaks)
        if cut_off.max() > 1e-3 * tolerance and work < MAX_WORK:
            finer = np.append(finer, edges[-1] * 3.0 ** np.arange(1, 5))
        elif len(finer) == len(edges) or badness.max() < 10 * limit:
            psi, error = _assess(problem, edges, coarse, cut_off)
            if is_rough(law) or np.all((error <= tolerance * psi) | (psi < FLOOR)):
                return Solution(psi, error)
            limit = min(limit, badness.max()) / 30
            finer = _refine(edges, badness, limit, room, law.breaks)
            if len(finer) == len(edges):
                return Solution(psi, error)
            work += 0.2
        edges = finer
