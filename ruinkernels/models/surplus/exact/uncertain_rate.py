"""psi for a claim rate that is drawn once from a gamma law: the mean of psi over that rate.

Let L(z) be the rate's quantile at the normal score z, and n the normal density. At a fixed premium,

    psi = int psi(L(z)) n(z) dz.

The trapezoid rule converges geometrically here. Its step is halved until the terms hold no waves
too short for it. For a large book the integrand is nearly a step, but it rises with z. So each node
lies between its solved neighbours, and is itself solved only if that leaves too much open.

Without interest, over an infinite horizon, psi is 1 from the score z0 at which the loading is 0,
and has a kink there. The rule then runs over t, with z = z0 - log(1 + exp(-t)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.core.idle_threads import side_by_side
from ruinkernels.core.routes import Bounds, Solution
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.bands import band_of, tighten
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.gamma_scores import gamma_at_score, score_of_gamma

LOWEST, HIGHEST = -9.0, 38.0  # scores; the normal tail is rounding below, and underflows above
NEAR_KINK = 40.0  # the last t, at which z is z0 but for rounding
FIRST_STEP = 0.68  # half of it gives eight digits where psi varies gently with the rate
HALVINGS = 11
LEAST_FACTOR = 1e-12  # of the rate; a lower one is only known to give a lower psi
# Budgets of time: the most solves, and the least psi that is refined. The second pair is for an
# infinite horizon without checks, whose solves are cheap.
BUDGET, ULTIMATE_BUDGET = (120, 1e-60), (400, 1e-280)
# Shares of the tolerance: for the solver's relative error, for the nodes left unsolved, and for
# the absolute error of one solve, which lets a node of little weight be solved roughly.
SOLVER_SHARE, UNSOLVED_SHARE, NODE_SHARE = 0.4, 0.1, 0.005
LOOSEST = 1e-3
NODES_AT_ONCE = 8  # fixed, since it sways the last digits; idle workers share them
# Where atoms make a solve miss its tolerance, it has tried every route in vain. It is charged as so
# many, and later ones are asked for no more than it reached, up to this.
MISS_CHARGE, LOOSEST_AFTER_MISS = 8, 0.02
# In radians a node. The further one is below pi, the safer and the wider is the band.
HIGH_FREQUENCIES = math.pi * np.array([1, 15 / 16, 7 / 8])
GAP_SAFETY = 4.0
ROUNDING = 1e-12  # relative, of the rate's quantiles


def _step_error(terms: Array) -> Array:
    """Estimate the trapezoid rule's error from its terms, which run along the first axis.

    The error is the integrand's Fourier transform at 2 pi a node, which is smaller than at the
    frequencies that the nodes can show. At pi they show only its real part, the difference of the
    sums over even and odd nodes, and that passes through 0 as u moves. Just below pi they show its
    modulus.
    """
    waves = np.exp(1j * np.outer(HIGH_FREQUENCIES, np.arange(len(terms))))
    return np.asarray(GAP_SAFETY * np.abs(np.tensordot(waves, terms, axes=1)).max(axis=0))


@dataclass
class _Nodes:
    """Limits of psi by node, horizon and u. The nodes are evenly spaced in t."""

    t: Array
    lower: Array
    upper: Array
    solved: Array

    def halve(self) -> None:
        between = np.arange(1, len(self.t))
        self.t = np.insert(self.t, between, (self.t[:-1] + self.t[1:]) / 2)
        self.lower = np.insert(self.lower, between, self.lower[:-1], axis=0)
        self.upper = np.insert(self.upper, between, self.upper[1:], axis=0)
        self.solved = np.insert(self.solved, between, False, axis=0)

    def learn(self, node: int, lower: Array, upper: Array) -> None:
        np.maximum(self.lower[node:], lower, out=self.lower[node:])
        np.minimum(self.upper[: node + 1], upper, out=self.upper[: node + 1])


def _next_nodes(needs: Array, is_solved: Array) -> list[int]:
    """Return the nodes of the greatest need, but only one between any two solved nodes, since its
    answer may make the others needless."""
    stretches = np.cumsum(is_solved)
    order = np.argsort(-needs, kind="stable")
    _, firsts = np.unique(stretches[order], return_index=True)
    best, *others = order[np.sort(firsts)][:NODES_AT_ONCE].tolist()
    return [best, *(node for node in others if needs[node] > NODE_SHARE)]


class _Request(NamedTuple):
    node: int
    factor: float  # on the claim rate
    rows: Array  # masks of the horizons and the capitals to solve for
    columns: Array
    tolerance: float


@dataclass
class _Quadrature:
    s: Surplus
    solve: Callable[[Surplus, float], Solution]
    tolerance: float
    kink: float  # z0, or infinite
    solves_left: int
    least_psi: float
    reachable: float = 0.0  # the solver's relative error, where it has missed its tolerance

    def rule(self, t: Array) -> tuple[Array, Array]:
        """Return each node's factor on the claim rate, and its weight."""
        scores, slopes = t, np.ones(len(t))
        if math.isfinite(self.kink):
            scores, slopes = self.kink - np.logaddexp(0, -t), special.expit(-t)
        weights = (t[1] - t[0]) * slopes * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        return gamma_at_score(self.s.rate_cv, scores), weights

    @property
    def certain(self) -> float:
        """The chance of a rate at which ruin is certain."""
        return float(special.ndtr(-self.kink))

    def _request(self, nodes: _Nodes, node: int, factor: float, allowed: Array) -> _Request:
        """`allowed` is each cell's absolute error, infinite if it needs no solve."""
        wanted = np.isfinite(allowed)
        relative = float((allowed / nodes.upper[node])[wanted].min())
        tolerance = max(SOLVER_SHARE * self.tolerance, min(relative, LOOSEST), self.reachable)
        rows, columns = (np.asarray(wanted.any(axis=k)) for k in (1, 0))
        return _Request(node, factor, rows, columns, tolerance)

    def _band(self, request: _Request) -> Bounds:
        known_rate = self.s.at(self.s.horizons[request.rows], self.s.u[request.columns])
        return band_of(self.solve(known_rate.with_rate(request.factor), request.tolerance))

    def _enter(self, nodes: _Nodes, request: _Request, band: Bounds) -> None:
        part = np.ix_(request.rows, request.columns)
        lower, upper = np.zeros(nodes.lower.shape[1:]), np.ones(nodes.lower.shape[1:])
        lower[part], upper[part] = band.lower, band.upper
        _, lower, upper, _ = tighten(self.s, band._replace(lower=lower, upper=upper))
        nodes.learn(request.node, lower, upper)
        nodes.solved[request.node][part] = True
        reached = float(((band.upper - band.lower) / (band.upper + band.lower)).max())
        self.solves_left -= 1
        if len(self.s.law.breaks) and reached > request.tolerance:
            self.reachable = max(self.reachable, min(2 * reached, LOOSEST_AFTER_MISS))
            self.solves_left -= MISS_CHARGE - 1

    def integrate(self, nodes: _Nodes, unfinished: Array) -> tuple[Solution, Array]:
        """Solve the nodes that matter, and return psi and the part of its error that the step
        makes."""
        factors, weights = self.rule(nodes.t)
        nodes.solved[factors < LEAST_FACTOR] = True
        by_node = weights[:, None, None]
        while True:
            least = self.certain + (by_node * nodes.lower).sum(axis=0)
            widths = by_node * np.abs(nodes.upper - nodes.lower)
            scale = self.tolerance * np.maximum(least, self.least_psi)
            # What the solved nodes leave open is no reason to solve many more.
            scale = np.maximum(scale, (widths * nodes.solved).sum(axis=0) * (least > 0))
            open_shares = widths * ~nodes.solved * unfinished / scale
            short = open_shares.sum(axis=0) > UNSOLVED_SHARE
            if not short.any() or self.solves_left <= 0:
                break
            needs = np.minimum(open_shares, 1e100)[:, short].sum(axis=1)
            requests = []
            for node in _next_nodes(needs, np.asarray(nodes.solved.any(axis=(1, 2)))):
                matters = open_shares[node] >= min(NODE_SHARE, open_shares[node][short].max())
                allowed = np.where(matters, NODE_SHARE * scale / weights[node], np.inf)
                requests.append(self._request(nodes, node, factors[node], allowed))
            bands = side_by_side([partial(self._band, request) for request in requests])
            for request, band in zip(requests, bands, strict=True):
                self._enter(nodes, request, band)
        terms = by_node * (nodes.lower + nodes.upper) / 2
        psi = self.certain + terms.sum(axis=0)
        gap = _step_error(terms)
        return Solution(psi, gap + widths.sum(axis=0) / 2 + ROUNDING * psi), gap


def mean_over_rate(
    s: Surplus, tolerance: float, solve: Callable[[Surplus, float], Solution]
) -> Solution:
    """Return psi by horizon and u, where `solve` gives it for a known rate. The horizons are all
    finite, or just the infinite one."""
    shape, ultimate = (len(s.horizons), len(s.u)), math.isinf(s.horizons[0])
    first, last, kink = LOWEST, HIGHEST, math.inf
    if ultimate and s.delta == 0 and (score := score_of_gamma(s.rate_cv, 1 + s.rho)) < HIGHEST:
        if score <= LOWEST + 1:
            return Solution(np.ones(shape), np.full(shape, ROUNDING))
        first, last, kink = LOWEST - score, NEAR_KINK, score
    budget = ULTIMATE_BUDGET if ultimate and not s.check_interval else BUDGET
    quadrature = _Quadrature(s, solve, tolerance, kink, *budget)
    t = np.arange(first, last, FIRST_STEP)
    size = len(t), *shape
    nodes = _Nodes(t, np.zeros(size), np.ones(size), np.zeros(size, dtype=bool))
    found = Solution(np.zeros(shape), np.full(shape, np.inf))
    unfinished = np.ones(shape, dtype=bool)
    for _ in range(HALVINGS):
        (psi, error), gap = quadrature.integrate(nodes, unfinished)
        better = unfinished & (error < found.error)
        found.psi[better], found.error[better] = psi[better], error[better]
        unfinished &= (error > tolerance * psi) & (gap > error / 2) & (psi > quadrature.least_psi)
        if not unfinished.any() or quadrature.solves_left <= 0:
            break
        nodes.halve()
    return found
