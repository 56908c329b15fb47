"""The adaptive mesh on which an equation of the embedded Markov chain is solved.

1. Start from elements that shrink towards 0 and double away from it, with edges at psi's kinks.
2. Solve. Split the elements whose series have not died away, and move the truncation boundary out
   while psi differs there from what is assumed beyond it. Repeat until neither is needed, or a
   budget ends.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus.exact.galerkin.equation import left_values, right_values
from ruinkernels.models.surplus.exact.galerkin.quadrature import distinct, is_rough, kink_sums
from ruinkernels.models.surplus.exact.renewal.operators import claim_scale, clock, is_stepped, level
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.legendre import locate, piecewise_legendre

TERMS, FINER_TERMS = 12, 16
FLOOR = 1e-90  # a smaller psi gets a band, and no elements
# An element's last terms may be this share of the tolerance, within these limits.
TOLERANCE_SHARE, TIGHTEST, LOOSEST = 0.03, 1e-12, 1e-5
LEAKED_SHARE = 0.1  # of an element's misfit, in the others
NEAR_ZERO, MOST_SHRINKS = 1e-9, 28  # the first element holds this share of the steps that matter
FIRST_CLAIMS, FAR_RATIO, MOST_ADDED, FARTHEST = 30, 2.5, 24, 1e60
KINK_ROUNDS, MOST_KINKS, LEAST_GAP = 8, 60, 1e-7
CROWDED = 0.15  # relative; a free edge this near to a kink gives way to it
# Budgets of time. With kinks everywhere, more elements buy little.
MOST_ELEMENTS, MOST_ROUGH_ELEMENTS, MOST_ROUNDS = 150, 80, 24
MOST_WORK, WORK_EXPONENT = 2.0, 2.5  # in solves on the largest mesh


class Series(NamedTuple):
    """Legendre coefficients by element. Further rows must be resolved too, on psi's scale."""

    psi: Array  # the first row is the answer
    phi: Array


@dataclass(frozen=True)
class Equation(ABC):
    s: Surplus

    @abstractmethod
    def solve(self, edges: Array, terms: int, segments: int = MAX_SEGMENTS) -> Series: ...

    @property
    def reach(self) -> float:
        """A level at or beyond which the mesh can end without loss."""
        return math.inf

    @property
    def most_elements(self) -> int:
        return MOST_ROUGH_ELEMENTS if is_rough(self.s.law) else MOST_ELEMENTS

    def psi_beyond(self, x: Array) -> Array:
        """Return the psi that is assumed beyond the mesh."""
        return np.zeros(x.shape)


def positive_mass(law: Law, x: float) -> float:
    """Return P(0 < X <= x), also where it is far below rounding."""
    start, end = law.log_tail([0.0, x])
    return float(np.exp(start) * -np.expm1(end - start))


def _own_kinks(law: Law, most: int) -> Array:
    """Return the law's kinks, with 0 if it starts there, since its density jumps."""
    return np.union1d(kink_sums(law, depth=1, most=most), law.low)


def _kinks(s: Surplus, most: int) -> Array:
    """Return psi's kinks. From 0, a claim's kink leads right and an inter-arrival time's left."""
    claims, waits = _own_kinks(s.law, most // 2), _own_kinks(s.interarrival_law, most // 2)
    found = after = np.zeros(1)
    for _ in range(KINK_ROUNDS):
        before = distinct(np.ravel(after[:, None] + claims), LEAST_GAP)
        moved = level(s, np.ravel(clock(s, before)[:, None] - waits)) if waits.any() else before
        after = distinct(np.append(0.0, moved[moved > LEAST_GAP * claim_scale(s)]), LEAST_GAP)
        for places in (before, after):
            more = distinct(np.append(found, places), LEAST_GAP)
            if len(more) > most + 1:
                return found[1:]
            found = more
    return found[1:]


def _first_mesh(equation: Equation) -> Array:
    s, scale = equation.s, claim_scale(equation.s)
    edges = [scale / 2]
    while len(edges) < MOST_SHRINKS:
        short_wait = positive_mass(s.interarrival_law, edges[0] / s.premium)
        if positive_mass(s.law, edges[0]) * max(short_wait, edges[0] / scale) < NEAR_ZERO:
            break
        edges.insert(0, edges[0] / 4)
    while edges[-1] < 2 * s.u.max() + FIRST_CLAIMS * scale:
        edges.append(2 * edges[-1])
    free = np.array(edges)
    kinks = _kinks(s, min(MOST_KINKS, equation.most_elements // 2))
    kinks = kinks[kinks < free[-1] / (1 + CROWDED)]
    is_crowded = (np.abs(free[:, None] - kinks) < CROWDED * free[:, None]).any(axis=1)
    return np.union1d(np.append(0.0, free[~is_crowded]), kinks)


def places_of(s: Surplus) -> Array:
    """Return where to read psi: a little right of u if it jumps, since an edge may be rounded."""
    return s.u + 1e-12 * (s.u + claim_scale(s)) if is_stepped(s) else s.u


def truncation_gap(equation: Equation, edges: Array, psi: Array) -> Array:
    """Return how far psi is from what is assumed, well before the truncation boundary and again
    nearer to it.

    Each is the larger gap at two places, since the two curves may cross at either.
    """
    if edges[-1] >= equation.reach:
        return np.zeros(2)
    places = edges[-1] / np.outer([FAR_RATIO, 1], [3, 2])
    gaps = np.abs(piecewise_legendre(edges, psi, places) - equation.psi_beyond(places))
    return np.asarray(gaps.max(axis=1))


def _further_edges(equation: Equation, edges: Array, psi: Array, allowed: float) -> Array:
    """Return the edges that the truncation gap needs, if it goes on falling like a power."""
    earlier, gap = truncation_gap(equation, edges, psi)
    if not gap > allowed or edges[-1] > FARTHEST * claim_scale(equation.s):
        return np.empty(0)
    fall = math.log(earlier / gap) if earlier > 1.01 * gap else 0.0
    count = min(math.ceil(math.log(gap / allowed) / fall), MOST_ADDED) if fall else 2
    is_power = math.isfinite(equation.s.law.tail_index)
    further = edges[-1] * FAR_RATIO ** np.arange(1, (count if is_power else 1) + 1)
    return further[further < FAR_RATIO * equation.reach]


def _shortfall(s: Surplus, edges: Array, series: Series, least: float) -> Array:
    """Return each element's last terms over its least value, or over the least psi wanted."""

    def misfit(rows: Array) -> Array:
        smallest = np.minimum(left_values(rows[0]), right_values(rows[0]))
        return np.asarray(
            np.abs(rows[..., -2:]).sum(axis=-1).max(axis=0) / np.fmax(smallest, least)
        )

    own, widths = misfit(series.psi), np.diff(edges)
    # A path seldom stops in a narrow element.
    visits = np.maximum(widths / claim_scale(s), 1 - s.interarrival_law.tail(widths / s.premium))
    leaked = LEAKED_SHARE * np.minimum(visits, 1) * np.maximum(own, misfit(series.phi))
    holds_u = np.isin(np.arange(len(widths)), locate(edges, places_of(s)).piece)
    return np.nan_to_num(np.maximum(leaked, own * holds_u), nan=math.inf)


def resolve(equation: Equation, tolerance: float) -> tuple[Array, Series]:
    """Return the mesh, and the solution on it with `TERMS` terms."""
    s, limit = equation.s, min(max(TOLERANCE_SHARE * tolerance, TIGHTEST), LOOSEST)
    edges, work = _first_mesh(equation), 0.0
    for rounds_left in reversed(range(MOST_ROUNDS)):
        series = equation.solve(edges, TERMS)
        least = np.abs(piecewise_legendre(edges, series.psi[0], places_of(s))).min() + FLOOR
        shortfall = _shortfall(s, edges, series, least)
        further = _further_edges(equation, edges, series.psi[0], LEAKED_SHARE * limit * least)
        room = max(equation.most_elements + 1 - len(edges), 0)
        further = further[: max(room // 2, min(room, 2))]
        wanting = int(np.count_nonzero(shortfall > limit))
        # Near the budget's end only the worst are split, so that what is left goes where it helps.
        count = min(wanting, (room - len(further) + 1) // 2 if room > 8 else room - len(further))
        work += (len(edges) / MOST_ELEMENTS) ** WORK_EXPONENT
        if not rounds_left or work > MOST_WORK or count + len(further) == 0:
            break
        worst = np.argsort(-shortfall)[:count]
        left, right = edges[worst], edges[worst + 1]
        middles = np.where(left > 0, (left + right) / 2, right / 4)
        edges = np.union1d(edges, np.append(middles, further))
    return edges, series
