"""psi for an infinite horizon, by `operators`: for any claims, inter-arrival times and interest.

Beyond the mesh phi is E[(X - x)+] / (rho E[X]), which a heavy tail without interest tends to, or
else 0. Where there is an adjustment coefficient R, psi(u) exp(R u) tends to a constant. Once it has
settled, that gives a far u without the elements to get there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinkernels.aggregate.tail_kernel import FINER_SEGMENTS, MAX_SEGMENTS
from ruinkernels.core.routes import Solution
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.surplus import arrivals
from ruinkernels.models.surplus.exact.renewal.error import assessed
from ruinkernels.models.surplus.exact.renewal.mesh import FINER_TERMS, Equation, Series, resolve
from ruinkernels.models.surplus.exact.renewal.operators import claim_on, solve_by_blocks, wait_on
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.models.surplus.ties import least_safe_capital

SETTLING_FALLS = (14.0, 56.0)  # values of R u at which psi(u) exp(R u) may have settled
WORTH_SETTLING = 1.5  # only a u this many times as far saves elements
SLOW_POWER, FAR_TERMS, SERIES_REACH = 0.5, 5, 0.3
SAMPLES, DRIFT_SAFETY = 200, 4.0  # over the second half of the way, and on their range


@dataclass(frozen=True)
class InfiniteHorizon(Equation):
    @property
    def reach(self) -> float:
        return least_safe_capital(self.s) + self.s.law.high

    def psi_beyond(self, x: Array) -> Array:
        s = self.s
        if s.delta or math.isfinite(s.law.high):
            return np.zeros(x.shape)
        first, power = s.law.integrated_tail(x) / (s.rho * s.law.m1), s.law.tail_index - 1
        if power > SLOW_POWER:
            return first
        # The limit is then Mittag-Leffler's function, and its first term alone is neared slowly.
        orders, base = np.arange(1, FAR_TERMS + 1), -special.gamma(1 - power) * first[..., None]
        series = -(base**orders) @ special.rgamma(1 - power * orders)
        return np.where(-base[..., 0] < SERIES_REACH, series, first)

    def solve(self, edges: Array, terms: int, segments: int = MAX_SEGMENTS) -> Series:
        claim, wait = (
            claim_on(self.s, edges, terms, segments),
            wait_on(self.s, edges, terms, segments),
        )
        matrix, side = wait.system(claim)
        side += self.psi_beyond(edges[-1:]) * wait.beyond
        psi = solve_by_blocks(matrix, side[:, None], terms)[:, 0]
        return Series(psi.reshape(1, -1, terms), claim.before(psi).reshape(1, -1, terms))


def solve_on_mesh(equation: Equation, tolerance: float) -> Solution:
    """Return psi by u with its error, from two orders on one adaptive mesh."""
    edges, coarse = resolve(equation, tolerance)
    fine = equation.solve(edges, FINER_TERMS, FINER_SEGMENTS)
    return assessed(equation, edges, coarse.psi[0], fine.psi[0])


def root_error(s: Surplus) -> float:
    """Return R's relative error. Its equation subtracts two terms that are 1 + 1 / rho times R."""
    root = s.coefficients.item()
    rounding = arrivals.ROOT_ROUNDING + s.law.tail_error
    from_waits = arrivals.laplace_error(s.interarrival_law, s.premium * root) / (
        root * s.premium / s.claim_rate
    )
    return 2 * (rounding + from_waits) * (1 + 1 / s.rho)


def solve_exponential(s: Surplus, tolerance: float) -> Solution:
    """Return k(c R) exp(-R u), by horizon and u, for exponential claims without interest."""
    root = s.coefficients.item()
    exponent = root * s.u - arrivals.log_laplace(s.interarrival_law, s.premium * root)
    relative = (1 + exponent) * root_error(s) + arrivals.laplace_error(
        s.interarrival_law, s.premium * root
    )
    psi = np.exp(-exponent)
    return Solution(psi[None], relative * psi[None] + SMALLEST)


def _settled(s: Surplus, tolerance: float, start: float) -> tuple[Solution, bool]:
    """Return psi, by its exponential decay beyond `start`, and whether no later start does
    better."""
    root, is_near = s.coefficients.item(), s.u <= start
    samples = np.linspace(start / 2, start, SAMPLES)
    found = solve_on_mesh(
        InfiniteHorizon(s.at(math.inf, np.append(s.u[is_near], samples))), tolerance
    )
    constants, errors = (part[-SAMPLES:] * np.exp(root * samples) for part in found)
    drift = DRIFT_SAFETY * np.ptp(constants)
    decay = np.exp(-root * s.u)
    psi = constants[-1] * decay
    error = (drift + errors[-1] + constants[-1] * root * s.u * root_error(s)) * decay + SMALLEST
    psi[is_near], error[is_near] = found.psi[:-SAMPLES], found.error[:-SAMPLES]
    return Solution(psi, error), drift <= max(tolerance / 4 * constants[-1], errors[-1])


def _by_u(s: Surplus, tolerance: float) -> Solution:
    root = math.nan if s.delta else s.coefficients.item()
    for fall in SETTLING_FALLS:
        if not root * s.u.max() > WORTH_SETTLING * fall:
            return solve_on_mesh(InfiniteHorizon(s), tolerance)
        found, is_final = _settled(s, tolerance, fall / root)
        if is_final:
            break
    return found


def solve_ultimate(s: Surplus, tolerance: float) -> Solution:
    """Return psi by horizon and u, for the infinite horizon alone."""
    psi, error = _by_u(s, tolerance)
    return Solution(psi[None], error[None])
