"""psi under discrete monitoring, on Galerkin elements, where aggregate claims have no atoms.

With the names of `periods`, S the tail of Z, and f(x) = psi_(n-1)(x / v), which is 1 below 0,

    psi_n(u) = E[f(u + q - Z)] = f(u + q) - int S(u + q - x) df(x).

No term is negative, so a small psi keeps its digits. On a mesh over [0, X] this is an affine map of
the Legendre coefficients: a finite horizon is a power of it, and an infinite one its fixed point.
With a deficit y, f is 0 below 0, and S(u + q + v y) is added; for the mean deficit, its integral.

1. Choose X. Either no path gets near it, or psi beyond it is bracketed by
   `Periods.continuous_band`.
2. Split the elements whose series have not died away, and solve again.
3. The error is the gap to a solve with fewer terms, plus the change that the error of S's table
   can make, the bracket's effect and rounding.

S's table is most of the work, so a first try makes it only as accurate as the tolerance needs.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ruinkernels.aggregate.few_claims import few_claims
from ruinkernels.aggregate.stop_loss import excess_table
from ruinkernels.aggregate.table import (
    FINEST,
    FULL_ACCURACY,
    LEAST_TAIL,
    Accuracy,
    aggregate_table,
    kinks_of,
)
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.exact.aliasing import in_capital
from ruinkernels.models.surplus.exact.discrete_monitoring.chain_step import Source, Step, step_on
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import (
    CUT_OFF_SHARE,
    FEW_CHECKS,
    Periods,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import locate, piecewise_legendre

TERMS, FEWER_TERMS = 14, 12
FIRST_ELEMENTS, MOST_ELEMENTS, MOST_ROUNDS = 24, 56, 8  # budgets of time
LEAST_PSI = 1e-30  # a smaller one is not refined
LIMIT_SHARE, TIGHTEST = 0.1, 1e-12  # an element's last terms may be this share of the tolerance
MOST_STEPS = (
    1e7  # without interest, to drift up to the truncation boundary; rounding grows with them
)
# Shares of the tolerance for the table's relative error, and its absolute error over the least psi.
RELATIVE_SHARE, ABSOLUTE_SHARE = 0.25, 0.02
GAP_SAFETY, KINKED_GAP_SAFETY = 2.0, 6.0
ROUNDING, ROUNDING_PER_CHECK = 1e-12, 100 * EPSILON
FLUSHED = 1e-150  # smaller entries of a power become 0, since subnormal products are slow


class _Truncation(NamedTuple):
    level: float
    psi: float | None  # beyond it; None lets psi stay as it ends
    error: float


def _truncation(periods: Periods, tolerance: float) -> _Truncation:
    s, most_checks = periods.s, periods.counts.max()
    # Twice the reach keeps the kink that the truncation boundary sends down away from every path.
    unreached = periods.reach(periods.reach(s.u.max()))
    if most_checks <= FEW_CHECKS and periods.total.growth * most_checks < 1:
        return _Truncation(unreached, None, 0.0)
    share, most = CUT_OFF_SHARE * tolerance, unreached
    if math.isinf(most_checks) and s.ruin_is_certain:  # so there is a deficit to solve for
        return _Truncation(periods.out_of_reach(), None, 0.0)
    if math.isinf(most_checks) and s.delta == 0:
        most = max(MOST_STEPS * (periods.income - periods.total.claims * s.law.m1), 4 * s.u.max())
    level, bound = periods.truncation_level(share, share * LEAST_PSI, most)
    if level == unreached:
        return _Truncation(unreached, None, 0.0)
    if math.isfinite(most_checks) or s.minds_deficit:
        return _Truncation(level, 0.0, bound)
    beyond = (level + periods.income) / periods.factor + periods.income
    lower, upper = periods.continuous_band(np.array([level, beyond]), tolerance)
    high = min(upper[0], bound)
    return _Truncation(level, (high + lower[1]) / 2, abs(high - lower[1]) / 2)


def _needed_accuracy(periods: Periods, tolerance: float) -> Accuracy:
    """Return the table's accuracy in powers of ten, so that similar solves share a table."""
    s, most_checks = periods.s, periods.counts.max()

    def rounded_down(x: float) -> float:
        return 10.0 ** math.floor(math.log10(x))

    relative = max(rounded_down(RELATIVE_SHARE * tolerance), FINEST)
    if math.isinf(most_checks) or s.minds_deficit:  # the far tail counts again and again
        return Accuracy(relative)
    negligible = ABSOLUTE_SHARE * tolerance * periods.at_first_check / most_checks
    return Accuracy(relative, rounded_down(negligible) if negligible > LEAST_TAIL else 0.0)


def _first_mesh(periods: Periods, end: float) -> Array:
    total = periods.total
    first = min(max(total.body[1] / 8, total.law.typical / 2), end / 2)
    count = min(math.ceil(math.log2(end / first)) + 1, FIRST_ELEMENTS)
    kinks = kinks_of(total) - periods.income
    kinks = np.append(kinks, kinks - periods.factor * periods.s.deficit)
    return np.union1d(
        np.append(0.0, np.geomspace(first, end, count)), kinks[(kinks > 0) & (kinks < end)]
    )


class _Series(NamedTuple):
    """Legendre coefficients by element."""

    wanted: Array  # of psi, by horizon
    earlier: list[tuple[int, Array]]  # of psi after 1, 2, 4, ... checks
    checks: Array  # by horizon: of psi times about the number of checks up to ruin


def _fixed_point(step: Step) -> _Series:
    matrix, constant = step.flat
    system = np.eye(len(matrix)) - matrix
    factors = linalg.lu_factor(system, check_finite=False)
    psi = np.zeros(len(matrix))
    for _ in range(3):  # refinement gives the small entries their digits
        psi += linalg.lu_solve(factors, constant - system @ psi, check_finite=False)
    checks = linalg.lu_solve(factors, psi, check_finite=False)
    shape = 1, *step.constant.shape
    return _Series(psi.reshape(shape), [], checks.reshape(shape))


def _powers(step: Step, counts: Array) -> _Series:
    (matrix, constant), shape = step.flat, step.constant.shape
    counts, rows = np.unique(counts, return_inverse=True)  # so that equal counts give equal bits
    psi, earlier = np.zeros((len(counts), len(matrix))), []
    for bit in range(int(counts.max()).bit_length()):
        if bit:
            matrix, constant = matrix @ matrix, matrix @ constant + constant
            matrix[np.abs(matrix) < FLUSHED] = 0
        earlier.append((2**bit, constant.reshape(shape)))
        has_bit = counts // 2.0**bit % 2 == 1
        psi[has_bit] = psi[has_bit] @ matrix.T + constant
    psi = psi.reshape(-1, *shape)
    return _Series(psi[rows], earlier, (counts[:, None, None] * psi)[rows])


@dataclass(frozen=True)
class _Chain:
    periods: Periods
    end: _Truncation
    tail: Tail  # of Z less `shift`, as are the errors
    errors: Tail
    shift: float
    sources: tuple[Source, Source]  # for the tail, and for its errors
    cut_off: float  # a bound on the effect of the tail past the table's end

    @classmethod
    def of(cls, periods: Periods, end: _Truncation, accuracy: Accuracy) -> "_Chain":
        beyond, least = periods.factor * periods.s.deficit, max(accuracy.absolute, LEAST_TAIL)
        reach = end.level + periods.income + beyond
        (edges, series), errors = aggregate_table(periods.total, reach, least, accuracy)
        cut_off = LEAST_TAIL * MOST_STEPS
        if accuracy.absolute and edges[-1] < reach:
            cut_off += (least + errors[-1]) * periods.counts.max()
        # What every period's claims exceed cancels against the premium.
        shift = min(periods.total.low, periods.income)
        edges = np.append(0.0, edges[1:] - shift)
        if edges[1] == 0:
            edges, series, errors = edges[1:], series[1:], errors[1:]
        tail, steps = Tail(edges, series), Tail(edges, errors[:, None])
        sources = Source(tail, beyond, 1.0), Source(steps, beyond, 1.0)
        if periods.s.weighs_deficit:
            values, misses = excess_table(periods.total)
            place = beyond + shift, 1 / periods.factor
            sources = Source(values, *place), Source(misses, *place)
        return cls(periods, end, tail, steps, shift, sources, cut_off)

    def step(self, edges: Array, of_errors: bool = False) -> Step:
        tail, source = self.errors if of_errors else self.tail, self.sources[of_errors]
        income = self.periods.income - self.shift
        return step_on(edges, tail, source, income=income, factor=self.periods.factor, terms=TERMS)

    def solve(self, step: Step, terms: int = TERMS) -> _Series:
        closed, counts = step.closed(terms, self.end.psi), self.periods.counts
        return _fixed_point(closed) if math.isinf(counts.max()) else _powers(closed, counts)

    def read(self, edges: Array, series: Array) -> Array:
        return np.array([piecewise_legendre(edges, one, self.periods.s.u) for one in series])

    def gap(self, edges: Array, step: Step, fine: Array) -> Array:
        """Return, by horizon and u, a multiple of the most that fewer terms change in u's
        element."""
        gap = fine.copy()
        gap[..., :FEWER_TERMS] -= self.solve(step, FEWER_TERMS).wanted
        safety = GAP_SAFETY if few_claims(self.periods.total) is None else KINKED_GAP_SAFETY
        return np.asarray(safety * np.abs(gap).sum(axis=-1)[:, locate(edges, self.periods.s.u)[0]])

    def shortfall(self, edges: Array, series: _Series) -> Array:
        """Return each element's last terms, over the least psi that they can disturb."""
        counts = self.periods.counts
        floors = np.maximum(np.abs(self.read(edges, series.wanted)).min(axis=1), LEAST_PSI)
        scales = np.maximum(np.abs(series.wanted.sum(axis=-1)), floors[:, None])
        worst = np.zeros(len(edges) - 1)
        for count, one in [*zip(counts, series.wanted, strict=True), *series.earlier]:
            last_terms = np.abs(one[:, FEWER_TERMS:]).sum(axis=1)
            worst = np.maximum(worst, last_terms / scales[counts >= count].min(axis=0))
        return np.where(edges[:-1] <= self.periods.reach(self.periods.s.u.max()), worst, 0)

    def _aliasing_error(self, edges: Array, series: Array) -> Array:
        """Estimate the relative aliasing error, which only claims damp: income moves all paths
        alike."""
        law, claims = self.periods.s.law, self.periods.total.claims
        coherence = in_capital.damping_per_claim(law, 0.0, 0.0)
        kept = math.exp(-claims * (1 - coherence)) if coherence else 0.0
        length = claims * in_capital.claim_length(law)
        return in_capital.aliasing_error(edges, series, self.periods.s.u, kept, length)

    def lasting_error(self, edges: Array, step: Step, series: _Series) -> Array:
        """Return the part of the error that no finer mesh reduces."""
        psi = self.read(edges, series.wanted)
        raised = self.solve(step.raised_by(self.step(edges, of_errors=True)))
        error = np.abs(self.read(edges, raised.wanted) - psi) + ROUNDING * np.abs(psi)
        if self.periods.s.minds_deficit:
            error += np.abs(psi) * self._aliasing_error(edges, series.wanted)
        error += ROUNDING_PER_CHECK * np.abs(self.read(edges, series.checks))
        return np.asarray(error + self.end.error + self.cut_off)


def _refined(chain: _Chain, tolerance: float) -> tuple[Solution, bool]:
    """Return psi, and whether a finer table could mend a cell that misses the tolerance."""
    edges = _first_mesh(chain.periods, chain.end.level)
    limit = max(LIMIT_SHARE * tolerance, TIGHTEST)
    for rounds_left in reversed(range(MOST_ROUNDS)):
        step = chain.step(edges)
        series = chain.solve(step)
        shortfall = chain.shortfall(edges, series)
        room = max(MOST_ELEMENTS + 1 - len(edges), 0) if rounds_left else 0
        worst = np.argsort(-shortfall)[: min(np.count_nonzero(shortfall > limit), room)]
        psi, gap = chain.read(edges, series.wanted), chain.gap(edges, step, series.wanted)
        if not len(worst) or np.all(gap <= tolerance / 2 * np.maximum(psi, LEAST_PSI)):
            break
        left, right = edges[worst], edges[worst + 1]
        # An element of many octaves is split in the logarithm.
        middles = np.where(
            (left > 0) & (right > 4 * left), np.sqrt(left * right), (left + right) / 2
        )
        edges = np.union1d(edges, middles)
    lasting = chain.lasting_error(edges, step, series)
    error = gap + lasting
    known = np.isfinite(psi) & np.isfinite(error) & (chain.periods.s.u <= chain.end.level)
    is_table_short = np.any(known & (error > tolerance * psi) & (lasting > gap))
    return Solution(np.where(known, psi, 0), np.where(known, error, np.inf)), bool(is_table_short)


def solve_by_chain(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u. The horizons are all finite, or just the infinite one."""
    periods = Periods(s)
    end, accuracy = _truncation(periods, tolerance), _needed_accuracy(periods, tolerance)
    found, is_table_short = _refined(_Chain.of(periods, end, accuracy), tolerance)
    if is_table_short and accuracy != FULL_ACCURACY:
        found, _ = _refined(_Chain.of(periods, end, FULL_ACCURACY), tolerance)
    return found
