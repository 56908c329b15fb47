"""psi with volatility, a Brownian term or a deficit: any claim law, premium and horizon.

The loop is that of `refinement`, on one of the equations in `noise_equation`: solve at the lower
order, split the elements that fall short, move the truncation boundary out if it matters, and at
last solve at the higher order. The error is the sum of

1. the gap between the two orders, anywhere in the element that holds u, and any boundary layer
   that this element leaves out, times a safety factor;
2. what the truncation boundary changes;
3. for a law with atoms and a finite horizon, the aliasing error that the noise leaves
   (`aliasing.in_time`);
4. near a lattice, the aliasing error in u (`aliasing.in_capital`);
5. rounding and the tail's own noise.

Elements and work have budgets, so the time is bounded. Once one is spent, the error is what it is.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ruinkernels.aggregate.tail_kernel import FINER_SEGMENTS, tail_kernel
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.models.surplus.exact.aliasing import in_capital
from ruinkernels.models.surplus.exact.aliasing.in_time import EARLIER, aliasing_in_time
from ruinkernels.models.surplus.exact.galerkin import noise_mesh, refinement
from ruinkernels.models.surplus.exact.galerkin.equation import left_values
from ruinkernels.models.surplus.exact.galerkin.error import (
    FINER_TERMS,
    FLUSHED,
    KINKED_TERMS,
    TERMS,
)
from ruinkernels.models.surplus.exact.galerkin.mesh import BUFFER, FLOOR
from ruinkernels.models.surplus.exact.galerkin.noise_equation import (
    FiniteHorizon,
    InfiniteHorizon,
    IntegratedEquation,
)
from ruinkernels.models.surplus.exact.galerkin.penalty import penalty_of
from ruinkernels.models.surplus.exact.galerkin.quadrature import claim_scale, is_rough
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import locate, piecewise_legendre

GAP_SAFETY, FAR_SAFETY = 3.0, 10.0
CUT_OFF_SHARE = 0.05  # of the tolerance
EXTENSION = 1e3  # of a truncation boundary that is too near
# Relative allowances for floating point: in all, and for each claim or ladder step on the way.
ROUNDING, ROUNDING_PER_STEP = 2e-10, 100 * EPSILON
RAREST_DEFICIT = 1e-200  # a claim's chance to exceed it; psi is then all but 0
MOST_CLAIMS = 1e60  # that a path can have near enough to 0 for one of those to ruin it
LAYER_REACH = 60  # in widths of the layer at 0, whose effect falls exponentially
SETTLING = 10  # over `delta`: the time in which the ultimate fate of a path is decided


FINITE_BUDGET = refinement.Budget(elements=120, full_size=120, work=1.8, exponent=3, least_work=0.1)
INFINITE_BUDGET = refinement.Budget(elements=220, full_size=220, work=4, exponent=2, least_work=0.1)
# Where kinks move with the horizon, more elements buy little.
ATOMS_BUDGET = FINITE_BUDGET._replace(elements=70, full_size=70)


def _read(edges: Array, series: Array, u: Array) -> Array:
    return np.array([piecewise_legendre(edges, one, u) for one in series])


def _wanted(problem: FiniteHorizon, solved: Array) -> Array:
    return solved[:1] if isinstance(problem, InfiniteHorizon) else solved


def _cut_off(problem: FiniteHorizon, edges: Array, solved: Array) -> Array:
    """Return the most that truncating the mesh can have changed psi, by time and u."""
    if isinstance(problem, InfiniteHorizon):
        influence = np.abs(solved[1]).sum(axis=1)[locate(edges, problem.u).piece]
        return np.asarray(
            FAR_SAFETY * problem.truncation_misfit(edges, solved[0]) * influence[None]
        )
    if isinstance(problem, IntegratedEquation) or edges[-BUFFER] >= problem.reach:
        return np.zeros((len(solved), len(problem.u)))
    # With noise, psi is drawn down to the 0 beyond the mesh over many elements.
    last = np.abs(left_values(solved[:, -1:])) + np.abs(solved[:, -1, :1])
    return np.asarray(len(edges) * last * np.ones(len(problem.u)))


def _smoothing(problem: FiniteHorizon, time: float) -> float:
    """Return the least variance that the noises add to a surviving surplus."""
    level = min(abs(problem.premium), problem.claim_scale) * min(time, 1) / 4
    return (problem.perturbation**2 + (problem.volatility * level) ** 2) * time / 2


def _steps(problem: FiniteHorizon, psi: Array) -> Array:
    """Return about how many claims, or ladder steps, an error in the tail compounds over."""
    if type(problem) is FiniteHorizon:
        return problem.times[:, None]
    margin = abs(problem.premium / problem.law.m1 - 1) + math.sqrt(problem.growth)
    falls = 1 + np.abs(np.log(np.abs(psi) + SMALLEST))
    steps = (1 + 1 / max(margin, problem.volatility, 1e-300)) * falls
    if isinstance(problem, IntegratedEquation):
        return np.minimum(steps, 10 * (1 + problem.u / problem.claim_scale) * falls)
    return np.asarray(steps)


def _assess(problem: FiniteHorizon, edges: Array, coarse: Array) -> Solution:
    law, u = problem.law, problem.u
    has_aliasing = (
        type(problem) is FiniteHorizon and law.has_atoms and len(law.breaks) and problem.premium
    )
    finer = problem
    if has_aliasing:
        finer = replace(problem, times=np.append(EARLIER * problem.times, problem.times))
    solved = finer.solve(edges, FINER_TERMS, FINER_SEGMENTS)
    earlier, solved = np.split(solved, 2) if has_aliasing else (solved, solved)
    fine = _wanted(problem, solved)
    psi, gap = _read(edges, fine, u), fine.copy()
    gap[..., :TERMS] -= coarse
    misfit = np.abs(gap).sum(axis=-1)
    if len(law.breaks) or problem.premium < 0:  # near a kink both orders err alike
        misfit += np.abs(fine[..., -KINKED_TERMS:]).sum(axis=-1)
    misfit = misfit[:, locate(edges, u).piece] + noise_mesh.unresolved_layer(problem, edges, fine)
    error = GAP_SAFETY * misfit + _cut_off(problem, edges, solved)
    for k, time in enumerate(problem.times if has_aliasing else ()):
        smoothing = _smoothing(problem, time)
        error[k] += aliasing_in_time(
            problem, time, edges, earlier=earlier[k], now=fine[k], noise=smoothing
        )
    # Interest can bring a surplus with a negative premium to a standstill.
    speed = max(problem.premium, 0) if problem.growth else problem.premium
    kept = in_capital.damping_per_claim(law, speed, problem.perturbation**2 / 2)
    error += np.abs(psi) * in_capital.aliasing_error(
        edges, fine, u, kept, in_capital.claim_length(law)
    )
    noise = tail_kernel(law).noise + problem.penalty.law.tail_error
    relative = ROUNDING + (ROUNDING_PER_STEP + noise) * _steps(problem, psi)
    return Solution(psi, error + relative * np.abs(psi) + FLUSHED)


def _refined(problem: FiniteHorizon, tolerance: float) -> Solution:
    law, budget = problem.law, INFINITE_BUDGET
    if type(problem) is FiniteHorizon:
        budget = ATOMS_BUDGET if law.has_atoms else FINITE_BUDGET
    has_kinks_everywhere = is_rough(law) and not (problem.perturbation or problem.volatility)
    is_given = (problem.u == 0) & (problem.perturbation > 0)

    def try_mesh(edges: Array) -> refinement.Trial:
        solved = problem.solve(edges, TERMS)
        coarse, further = _wanted(problem, solved), np.empty(0)
        allowed = CUT_OFF_SHARE * tolerance * (np.abs(_read(edges, coarse, problem.u)) + FLOOR)
        is_too_near = (_cut_off(problem, edges, solved) > allowed) & ~is_given
        if is_too_near.any() and len(edges) <= budget.elements:
            further = noise_mesh.extended(problem, edges, EXTENSION)[len(edges) :]
        indicator = noise_mesh.indicator(problem, edges, coarse)
        return refinement.Trial(indicator, further, partial(_assess, problem, edges, coarse))

    def is_enough(found: Solution) -> bool:
        is_within = (found.error <= tolerance * found.psi) | (found.psi < FLOOR) | is_given
        return has_kinks_everywhere or bool(is_within.all())

    limit = min(max(tolerance, refinement.TIGHTEST), refinement.LOOSEST)
    if has_kinks_everywhere:
        limit = refinement.LOOSEST
    kinks = noise_mesh.kinks_of(problem) if problem.perturbation else law.breaks
    return refinement.refine_until(
        is_enough, try_mesh, noise_mesh.first_mesh(problem), limit=limit, kinks=kinks, budget=budget
    )


def _problem(s: Surplus) -> FiniteHorizon:
    (premium, growth, times), penalty, kind = s.scaled, penalty_of(s), FiniteHorizon
    if math.isinf(times[0]):
        kind, times = InfiniteHorizon, np.array([SETTLING / growth if growth else 1.0])
        if not (growth or s.volatility) and s.rho >= 0:
            kind, penalty = IntegratedEquation, penalty.integrated()
    return kind(
        law=s.law,
        u=s.u,
        premium=premium,
        growth=growth,
        times=times,
        claim_scale=claim_scale(s.law),
        perturbation=s.perturbation / math.sqrt(s.claim_rate),
        volatility=s.volatility / math.sqrt(s.claim_rate),
        penalty=penalty,
    )


def solve_with_noise(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u. The horizons are all finite, or just the infinite one."""
    shape, beyond = (len(s.horizons), len(s.u)), float(s.law.tail(s.deficit))
    if beyond < RAREST_DEFICIT:
        error = 0.0 if s.deficit >= s.law.high else MOST_CLAIMS * RAREST_DEFICIT
        return Solution(np.zeros(shape), np.full(shape, error))
    problem = _problem(s)
    layer = s.perturbation**2 / (2 * s.premium) if s.premium > 0 else math.inf
    is_faint = layer < noise_mesh.THINNEST_LAYER * problem.claim_scale
    if is_faint:  # outside its layer such a Brownian term changes psi by less than `ROUNDING`
        problem = replace(problem, perturbation=0.0)
    psi, error = np.multiply(problem.penalty.factor, _refined(problem, tolerance))
    if is_faint:
        error[:, s.u < LAYER_REACH * layer] = math.inf
    if s.perturbation or s.premium < 0:  # ruin comes at once, by creeping
        psi[:, s.u == 0], error[:, s.u == 0] = penalty_of(s).creeping, 0.0
    known = np.isfinite(psi) & np.isfinite(error)
    return Solution(np.where(known, psi, 0.0), np.where(known, error, np.inf))
