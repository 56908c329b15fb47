"""psi by the last upcrossing of 0: Seal's formula for any law, with or without interest.

It serves laws with atoms or kinks over a few hundred claims at most. Let the surplus run on below
0. It rises continuously, so a ruined path that ends solvent passes 0 upwards for a last time. With
z_t the law of the claims' present value Z(t), and t(x) the time at which u + c a(t) = x,

    psi(u, T) = P(Z(T) > u + c a(T)) + int over u < x <= u + c a(T) of phi(T - t(x)) z_t(x)(dx),

where phi(t) = 1 - psi(0, t). `crossings` gives z.

1. At u = 0 the formula is a convolution equation in time. Solve it by FFT, for phi.
2. For each u, sum along its line. The integrand less the density of Z(T) vanishes at the line's
   end, so the sum is read there like a smooth tail.
3. Repeat on finer lattices, with more terms in time. The error is a multiple of the gap to the two
   before, since it falls erratically where u + c a(T) lies near a heavy sum of atoms.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from scipy import fft

from ruinkernels.aggregate.tail_kernel import FINER_SEGMENTS, tail_kernel
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.compiled.spreading import interpolate, interpolate_bent, spread_points
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.galerkin.quadrature import kink_sums
from ruinkernels.models.surplus.exact.seal.crossings import Line, MoreClaims, more_claims, one_claim
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.bands import bands
from ruinkernels.numerics.lagrange import BEHIND, MIDPOINT_FILTER, POINTS, on_ring

MOST_CLAIMS = 400  # the terms in time grow like its root, and the cells that are needed like itself
MOST_GROWTH = 3.0  # `delta` times the horizon; the line's late part has too few cells beyond it


class _Effort(NamedTuple):
    cells: int
    terms: float  # as a share of the usual number
    segments: int  # of the tail


# No size divides the next, so that two lattices do not err alike.
EFFORTS = (
    _Effort(2375, 0.8, FINER_SEGMENTS // 2),
    _Effort(3522, 0.9, FINER_SEGMENTS),
    _Effort(8192, 1.0, FINER_SEGMENTS),
    _Effort(14090, 1.15, 2 * FINER_SEGMENTS),
    _Effort(21870, 1.3, 2 * FINER_SEGMENTS),
    _Effort(32768, 1.45, 4 * FINER_SEGMENTS),
    _Effort(56360, 1.6, 4 * FINER_SEGMENTS),
)
# These go first from the tolerance `QUICK_FROM` on, and may make all but one of those needless.
QUICK_EFFORTS = _Effort(594, 0.7, FINER_SEGMENTS // 8), _Effort(880, 0.75, FINER_SEGMENTS // 4)
QUICK_FROM = 1e-5
# Budgets of time: cells times terms of any but the first three efforts. The smaller one is for
# atoms alone or with interest, once their bands are narrow enough: more digits come too slowly.
MOST_WORK, MOST_SLOW_WORK = 1.6e6, 3e5
ENOUGH = {0.9: 1e-6, 1.0: 1e-5}  # the relative error of each share of the cells
TRACE = 5e-9  # of `delta` times the horizon; below it the density of a discounted claim cancels
BAND_RATIO = 4  # of the horizons, or of the lines' ends, that share a lattice
MARGIN = POINTS  # cells past a line's end, for the stencil that reads it
LONGEST_STEP = 0.25  # the time that the line takes over a cell, in mean times between claims
LEAST_SURVIVAL_SHARE = 0.5  # of an effort's cells, for phi
CELLS_IN_PANEL = 32
LAST_SINGLE_CLAIM = 45.0  # by when a second claim has all but surely come, in mean times
KINK_DEPTH, MOST_KINKS = 3, 60  # of phi, at which panels end
TIME_RING, TIME_DAMPING = 4, 30.0  # for phi's equation
# Coarse lattices blur the kinks of sums of observed claims, and then err alike. So a gap gets the
# wide margin if it is to a quick effort, and otherwise as much of it as the tolerance leaves.
GAP_SAFETY, WIDE_GAP_SAFETY = 5.0, 50.0
SPARE_SHARE = 0.5  # of the tolerance
ROUNDING = 1e-10  # relative


def _running_median(values: Array, width: int) -> Array:
    """Return a running median, which does not ring at a kink. Entry i looks (width - 1) // 2
    back."""
    padded = np.pad(values, ((width - 1) // 2, width // 2), "edge")
    windows = np.sort(sliding_window_view(padded, width), axis=1)
    return np.asarray(windows[:, (width - 1) // 2] + windows[:, width // 2]) / 2


class _Survival(NamedTuple):
    """The chance phi of survival from 0, on an even grid of times."""

    step: float
    values: Array
    bends: Array

    def at(self, times: Array) -> Array:
        """Return phi at these times. Before 0 it goes on smoothly."""
        return interpolate_bent(self.values, self.bends, times / self.step)


@dataclass(frozen=True)
class _Solver:
    law: Law
    line: Line
    horizon: float  # the longest
    effort: _Effort

    @property
    def tail(self) -> Tail:
        return tail_kernel(self.law, self.effort.segments).tail

    @property
    def rate(self) -> float:
        return float(self.law.tail(0.0))

    @property
    def degree(self) -> int:
        usual = 12 + 7 * math.sqrt(self.horizon)
        if self.line.growth:
            usual += 8 + 12 * math.sqrt(self.line.growth * self.horizon)
        return math.ceil(self.effort.terms * usual)

    def _lattice(self, top: float, share_of_cells: float = 1.0) -> MoreClaims:
        """Return the law up to the level `top`, on nodes that hold the heaviest atom's
        multiples."""
        span = top / (share_of_cells * self.effort.cells)
        sizes, shares = self.law.atoms
        if np.any(sizes > span):
            heaviest = sizes[np.argmax(shares * (sizes > span))]
            span = heaviest / math.ceil(heaviest / span)
        cells = math.ceil(top / span) + 2 * MARGIN
        end = float(self.line.time_of(self.line.income(self.horizon) + (2 * MARGIN + 1) * span))
        growth, degree = self.line.growth, self.degree
        return more_claims(self.tail, growth, span=span, cells=cells, end=end, degree=degree)

    def survival(self, least_top: float) -> _Survival:
        """Solve psi + K * psi = D for phi = 1 - psi. K is the measure of upcrossings in time, and D
        is its mass so far plus the chance of lying below 0.

        Without interest, its lattice need be no finer than the finest that reads phi, which goes up
        to `least_top`.
        """
        line, rate = self.line, self.rate
        income = float(line.income(self.horizon))
        share = 1.0 if line.growth else max(income / least_top, LEAST_SURVIVAL_SHARE)
        more = self._lattice(income, share)
        levels = more.span * np.arange(more.masses.shape[1])
        moments = line.time_of(levels)
        crossing = more.along(more.masses, 0, moments)
        # Euler and Maclaurin's term for the kink at the line's end, here and in K * psi below.
        rise = more.along(chebyshev.chebder(more.masses, scl=2 / more.end), 0, moments)
        drive = more.along(more.tails, 0, moments) + np.cumsum(crossing)
        drive -= np.gradient(moments) / 12 * _running_median(rise, 5)
        drive -= drive[0]  # what spreading put on the nodes before 0

        step = more.span * self.horizon / income
        times = step * np.arange(int(moments[-1] / step) + 1)
        drive = interpolate(drive, line.income(times) / more.span)
        one = one_claim(self.tail, line, 0.0, times)
        single = one.crossing * np.exp(-rate * one.times)
        cell = np.searchsorted(times, one.times)
        drive += np.cumsum(np.bincount(cell, single, len(times)))
        above = np.cumsum(np.bincount(cell, one.exceeding - one.crossing, len(times)))
        drive += np.exp(-rate * times) * above
        places = np.append(moments, one.times) / step + BEHIND
        kernel = spread_points(places, np.append(crossing, single), len(times) + BEHIND)
        drive -= _running_median(kernel[BEHIND:], 5) * rate * step / 12

        ring = int(fft.next_fast_len(TIME_RING * len(times), real=True))
        damping = np.exp(-TIME_DAMPING / ring * np.arange(len(times)))
        divisor = 1 + fft.rfft(on_ring(kernel, -TIME_DAMPING / ring, ring))
        psi = fft.irfft(fft.rfft(drive * damping, ring) / divisor, ring)[: len(times)] / damping
        psi[0] = 0
        bends = _running_median(np.pad(np.diff(psi, 2), 1, "edge"), 4)
        return _Survival(step, 1 - psi, -bends)

    def _by_one_claim(self, phi: _Survival, u: float, horizon: float) -> float:
        line, rate = self.line, self.rate
        end = min(horizon, LAST_SINGLE_CLAIM / rate)
        kinks = horizon - line.time_to_reach(0.0, kink_sums(self.law, KINK_DEPTH, MOST_KINKS))
        cuts = np.linspace(0, end, self.effort.cells // CELLS_IN_PANEL)
        one = one_claim(self.tail, line, u, np.union1d(cuts, kinks[(kinks > 0) & (kinks < end)]))
        upcrossings = one.crossing * np.exp(-rate * one.times) @ phi.at(horizon - one.times)
        return float(upcrossings + math.exp(-rate * horizon) * (one.exceeding - one.crossing).sum())

    def solve(self, phi: _Survival, horizons: Array, u: Array) -> Solution:
        """Return psi by horizon and u, with its rounding."""
        line = self.line
        more = self._lattice(u.max() + float(line.income(self.horizon)))
        psi, rounding = np.empty((2, len(horizons), len(u)))
        for j, capital in enumerate(u):
            first = max(int(capital / more.span) - MARGIN, 0)
            ends = (capital + line.income(horizons)) / more.span
            nodes = np.arange(first, int(ends.max()) + MARGIN + 1)
            times = line.time_of(np.maximum(nodes * more.span - capital, 0))
            crossing = more.along(more.masses, first, times)
            for i, (horizon, end) in enumerate(zip(horizons, ends, strict=True)):
                count = int(end) + MARGIN + 1 - first
                near = min(2 * MARGIN + 1, count)
                sums = np.cumsum(crossing[:count] * phi.at(horizon - times[:count]))[-near:]
                sums += more.along(more.tails, first + count - near, np.full(near, horizon))
                place = np.array([end - 0.5 - (first + count - near)])
                filtered = np.convolve(np.pad(sums, BEHIND, "edge"), MIDPOINT_FILTER, "valid")
                psi[i, j] = interpolate(filtered, place)[0]
                psi[i, j] += self._by_one_claim(phi, capital, horizon)
                rounding[i, j] = more.rounding[[first, first + count - 1]].max()
        return Solution(psi, rounding)


def _is_resolved(line: Line, horizon: float, u: Array, effort: _Effort) -> Array:
    """Return whether this lattice has cells that the line crosses quickly."""
    income = line.income(horizon)
    span = (u + income) / effort.cells
    overrun = line.time_of(income + (2 * MARGIN + 1) * span) - horizon
    return np.asarray(overrun < (2 * MARGIN + 1) * LONGEST_STEP * max(1, math.sqrt(horizon)))


def _for_horizons(law: Law, line: Line, horizons: Array, u: Array, tolerance: float) -> Solution:
    longest, shape = float(horizons.max()), (len(horizons), len(u))
    found = Solution(np.zeros(shape), np.full(shape, np.inf))
    tops = np.where(_is_resolved(line, longest, u, EFFORTS[0]), u + line.income(longest), 0)
    open_bands = list(bands(tops, BAND_RATIO))
    least_top = min((tops[band].max() for band in open_bands), default=0.0)
    relative = np.full((len(horizons), 1), ROUNDING + tail_kernel(law).noise * longest)
    if line.growth:  # the jump density is a difference of two tails
        relative += EPSILON / (line.growth * horizons[:, None])
    before: list[Array] = []
    is_quick = tolerance >= QUICK_FROM and _is_resolved(line, longest, u, QUICK_EFFORTS[0]).all()
    for effort in QUICK_EFFORTS + EFFORTS if is_quick else EFFORTS:
        solver = _Solver(law, line, longest, effort)
        has_enough = all(
            np.mean(found.error <= error * found.psi + ROUNDING) >= share
            for share, error in ENOUGH.items()
        )
        budget = MOST_SLOW_WORK if has_enough and (law.is_discrete or line.growth) else MOST_WORK
        if not open_bands or (len(before) > 2 and effort.cells * solver.degree > budget):
            break
        safety = WIDE_GAP_SAFETY if effort in EFFORTS[:2] else GAP_SAFETY
        phi, psi, unfinished = solver.survival(least_top), np.zeros(shape), []
        for band in open_bands:
            psi[:, band], rounding = solver.solve(phi, horizons, u[band])
            if len(before) >= 2:
                gap = np.abs(psi - before[-2:]).max(axis=0)[:, band]
                lasting = rounding + relative * np.abs(psi[:, band])
                spare = SPARE_SHARE * tolerance * np.abs(psi[:, band]) - lasting
                margin = np.maximum(safety * gap, np.minimum(WIDE_GAP_SAFETY * gap, spare))
                found.psi[:, band], found.error[:, band] = psi[:, band], margin + lasting
                if np.all((found.error <= tolerance * psi)[:, band] | (gap <= lasting)):
                    continue
            unfinished.append(band)
        before.append(psi)
        open_bands = unfinished
    return found


def _with_trace(law: Law, line: Line, horizons: Array, u: Array, tolerance: float) -> Solution:
    """Bracket psi for a trace of interest, between none and all of it as initial capital."""
    longest = horizons.max()
    richer = u + (u + line.premium * longest) * math.expm1(line.growth * longest)
    found = _for_horizons(law, Line(line.premium, 0.0), horizons, np.append(u, richer), tolerance)
    (upper, lower), errors = (np.split(each, 2, axis=1) for each in found)
    return Solution((upper + lower) / 2, np.abs(upper - lower) / 2 + np.maximum(*errors))


def solve_by_upcrossing(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u. The error is infinite where u is too far beyond the premium."""
    premium, growth, times = s.scaled
    psi, error = np.empty((2, len(times), len(s.u)))
    for band in bands(times, BAND_RATIO):
        solve = _with_trace if 0 < growth * times[band].max() < TRACE else _for_horizons
        psi[band], error[band] = solve(s.law, Line(premium, growth), times[band], s.u, tolerance)
    return Solution(psi, error)
