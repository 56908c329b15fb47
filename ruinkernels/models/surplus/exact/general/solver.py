"""psi with volatility, a Brownian term or a deficit: any claim law, premium and horizon.

The loop is that of `finite_horizon`, on one of the equations in `equation`: solve at the lower
order, split the elements that fall short, move the far end out if it matters, and at last solve at
the higher order. The error is the sum of

1. the gap between the two orders, anywhere in the element that holds u, times a safety factor;
2. what the far end changes;
3. for a law with atoms and a finite horizon, the ripple that the noise leaves (`lattice_ripple`);
4. near a lattice, the waves in u that the elements lose (`lost_waves`);
5. rounding and the tail's own noise.

Elements and work have budgets, so the time is bounded. Once one is spent, the error is what it is.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.exact import finite_horizon, lost_waves
from ruinkernels.models.surplus.exact.elements import is_rough
from ruinkernels.models.surplus.exact.finite_equation import left_values
from ruinkernels.models.surplus.exact.finite_error import FINER_TERMS, FLUSHED, KINKED_TERMS, TERMS
from ruinkernels.models.surplus.exact.finite_mesh import BUFFER, FLOOR, refine
from ruinkernels.models.surplus.exact.general import mesh
from ruinkernels.models.surplus.exact.general.equation import Endless, Finite, Renewal
from ruinkernels.models.surplus.exact.general.penalty import penalty_of
from ruinkernels.models.surplus.exact.lattice_ripple import EARLIER, ripple
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.tail_kernel import FINER_SEGMENTS, tail_kernel
from ruinkernels.numerics.legendre import locate, piecewise_legendre

GAP_SAFETY, FAR_SAFETY = 3.0, 10.0
CUT_OFF_SHARE = 0.05  # of the tolerance
EXTENSION = 1e3  # of a far end that is too near
# Relative allowances for floating point: in all, and for each claim or ladder step on the way.
ROUNDING, ROUNDING_PER_STEP = 2e-10, 100 * EPSILON
RAREST_DEFICIT = 1e-200  # a claim's chance to exceed it; psi is then all but 0
MOST_CLAIMS = 1e60  # that a path can have near enough to 0 for one of those to ruin it
LAYER_REACH = 60  # in widths of the layer at 0, whose effect falls exponentially
SETTLING = 10  # over `delta`: the time in which an endless path's fate is decided


class _Budget(NamedTuple):
    elements: int
    work: float  # in solves of that size
    exponent: int  # of the number of elements, in a solve's work


FINITE_BUDGET, ENDLESS_BUDGET = _Budget(120, 1.8, 3), _Budget(220, 4.0, 2)
ATOMS_BUDGET = _Budget(70, 1.8, 3)  # where kinks move with the horizon, more elements buy little
LEAST_WORK = 0.1  # of a round, which limits their number


def _read(edges: Array, series: Array, u: Array) -> Array:
    return np.array([piecewise_legendre(edges, one, u) for one in series])


def _wanted(problem: Finite, solved: Array) -> Array:
    return solved[:1] if isinstance(problem, Endless) else solved


def _cut_off(problem: Finite, edges: Array, solved: Array) -> Array:
    """By time and u: the most that ending the mesh can have changed."""
    if isinstance(problem, Endless):
        influence = np.abs(solved[1]).sum(axis=1)[locate(edges, problem.u).piece]
        return np.asarray(FAR_SAFETY * problem.far_misfit(edges, solved[0]) * influence[None])
    if isinstance(problem, Renewal) or edges[-BUFFER] >= problem.reach:
        return np.zeros((len(solved), len(problem.u)))
    # With noise, psi is drawn down to the 0 beyond the mesh over many elements.
    last = np.abs(left_values(solved[:, -1:])) + np.abs(solved[:, -1, :1])
    return np.asarray(len(edges) * last * np.ones(len(problem.u)))


def _smoothing(problem: Finite, time: float) -> float:
    """The least variance that the noises add to a surviving surplus, which is seldom near 0."""
    level = min(abs(problem.premium), problem.claim_scale) * min(time, 1) / 4
    return (problem.perturbation**2 + (problem.volatility * level) ** 2) * time / 2


def _steps(problem: Finite, psi: Array) -> Array:
    """About how many claims, or ladder steps, an error in the tail compounds over."""
    if type(problem) is Finite:
        return problem.times[:, None]
    margin = abs(problem.premium / problem.law.m1 - 1) + math.sqrt(problem.growth)
    falls = 1 + np.abs(np.log(np.abs(psi) + SMALLEST))
    steps = (1 + 1 / max(margin, problem.volatility, 1e-300)) * falls
    if isinstance(problem, Renewal):
        return np.minimum(steps, 10 * (1 + problem.u / problem.claim_scale) * falls)
    return np.asarray(steps)


def _assess(problem: Finite, edges: Array, coarse: Array) -> Solution:
    law, u = problem.law, problem.u
    has_ripple = type(problem) is Finite and law.has_atoms and len(law.breaks) and problem.premium
    finer = problem
    if has_ripple:
        finer = replace(problem, times=np.append(EARLIER * problem.times, problem.times))
    solved = finer.solve(edges, FINER_TERMS, FINER_SEGMENTS)
    earlier, solved = np.split(solved, 2) if has_ripple else (solved, solved)
    fine = _wanted(problem, solved)
    psi, gap = _read(edges, fine, u), fine.copy()
    gap[..., :TERMS] -= coarse
    misfit = np.abs(gap).sum(axis=-1)
    if len(law.breaks) or problem.premium < 0:  # near a kink both orders err alike
        misfit += np.abs(fine[..., -KINKED_TERMS:]).sum(axis=-1)
    error = GAP_SAFETY * misfit[:, locate(edges, u).piece] + _cut_off(problem, edges, solved)
    for k, time in enumerate(problem.times if has_ripple else ()):
        smoothing = _smoothing(problem, time)
        error[k] += ripple(problem, time, edges, earlier=earlier[k], now=fine[k], noise=smoothing)
    # Interest can bring a surplus with a negative premium to a standstill.
    speed = max(problem.premium, 0) if problem.growth else problem.premium
    kept = lost_waves.kept_by_a_claim(law, speed, problem.perturbation**2 / 2)
    error += np.abs(psi) * lost_waves.lost_share(edges, fine, u, kept, lost_waves.claim_length(law))
    noise = tail_kernel(law).noise + problem.penalty.law.tail_error
    relative = ROUNDING + (ROUNDING_PER_STEP + noise) * _steps(problem, psi)
    return Solution(psi, error + relative * np.abs(psi) + FLUSHED)


def _is_within(problem: Finite, found: Solution, tolerance: float) -> bool:
    is_given = (problem.u == 0) & (problem.perturbation > 0)
    return bool(np.all((found.error <= tolerance * found.psi) | (found.psi < FLOOR) | is_given))


def _refined(problem: Finite, tolerance: float) -> Solution:
    budget = FINITE_BUDGET if type(problem) is Finite else ENDLESS_BUDGET
    if budget is FINITE_BUDGET and problem.law.has_atoms:
        budget = ATOMS_BUDGET
    limit = min(max(tolerance, finite_horizon.TIGHTEST), finite_horizon.LOOSEST)
    has_kinks_everywhere = is_rough(problem.law) and not (
        problem.perturbation or problem.volatility
    )
    if has_kinks_everywhere:
        limit = finite_horizon.LOOSEST
    edges, work = mesh.first_mesh(problem), 0.0
    while True:
        solved = problem.solve(edges, TERMS)
        coarse = _wanted(problem, solved)
        indicator = mesh.indicator(problem, edges, coarse)
        work += max((len(edges) / budget.elements) ** budget.exponent, LEAST_WORK)
        room = max(budget.elements + 1 - len(edges), 0) if work < budget.work else 0
        allowed = CUT_OFF_SHARE * tolerance * (np.abs(_read(edges, coarse, problem.u)) + FLOOR)
        counts = (problem.u > 0) | (problem.perturbation == 0)
        finer = edges
        if room and np.any((_cut_off(problem, edges, solved) > allowed) & counts):
            finer = mesh.extended(problem, edges, EXTENSION)
        splits = refine(edges, indicator, limit=limit, room=room, kinks=problem.law.breaks)
        is_near = indicator.max() < finite_horizon.NEARLY_RESOLVED * limit
        if len(finer) == len(edges) and (is_near or len(splits) == len(edges)):
            found = _assess(problem, edges, coarse)
            if has_kinks_everywhere or _is_within(problem, found, tolerance):
                return found
            limit = min(limit, indicator.max()) / finite_horizon.TIGHTENING
            splits = refine(edges, indicator, limit=limit, room=room, kinks=problem.law.breaks)
            if len(splits) == len(edges) or limit < EPSILON * finite_horizon.TIGHTENING:
                return found
            work += finite_horizon.ASSESSMENT_WORK
        edges = np.union1d(finer, splits)


def _problem(s: Surplus) -> Finite:
    (premium, growth, times), penalty, kind = s.scaled, penalty_of(s), Finite
    if math.isinf(times[0]):
        kind, times = Endless, np.array([SETTLING / growth if growth else 1.0])
        if not (growth or s.volatility) and s.rho >= 0:
            kind, penalty = Renewal, penalty.integrated()
    return kind(
        law=s.law,
        u=s.u,
        premium=premium,
        growth=growth,
        times=times,
        claim_scale=finite_horizon.claim_scale(s.law),
        perturbation=s.perturbation / math.sqrt(s.claim_rate),
        volatility=s.volatility / math.sqrt(s.claim_rate),
        penalty=penalty,
    )


def solve_general(s: Surplus, tolerance: float) -> Solution:
    """psi by horizon and u. Horizons are all finite, or there is only the infinite one."""
    shape, beyond = (len(s.horizons), len(s.u)), float(s.law.tail(s.deficit))
    if beyond < RAREST_DEFICIT:
        error = 0.0 if s.deficit >= s.law.high else MOST_CLAIMS * RAREST_DEFICIT
        return Solution(np.zeros(shape), np.full(shape, error))
    problem = _problem(s)
    layer = s.perturbation**2 / (2 * s.premium) if s.premium > 0 else math.inf
    is_faint = layer < mesh.THINNEST_LAYER * problem.claim_scale
    if is_faint:  # outside its layer such a Brownian term changes psi by less than `ROUNDING`
        problem = replace(problem, perturbation=0.0)
    psi, error = np.multiply(problem.penalty.factor, _refined(problem, tolerance))
    if is_faint:
        error[:, s.u < LAYER_REACH * layer] = math.inf
    if s.perturbation or s.premium < 0:  # ruin comes at once, by creeping
        psi[:, s.u == 0], error[:, s.u == 0] = penalty_of(s).creeping, 0.0
    known = np.isfinite(psi) & np.isfinite(error)
    return Solution(np.where(known, psi, 0.0), np.where(known, error, np.inf))
