"""The mesh of the finite-horizon solver: a first guess, where it falls short, and its refinement.

A solve costs the cube of the number of elements, so the first mesh is sparse and tries to foresee
where psi is steep. From left to right it has

1. one short element, since in a short time only the levels near 0 differ from one another;
2. elements that double, through the near range that holds every u;
3. elements that grow faster, out to a truncation boundary where psi should be negligible;
4. if the surplus's `reach` comes before that end, a buffer of doubling elements past the reach.

Where claims outrun the premium, psi falls from 1 to 0 across a *front* that moves right with time,
and the elements on its way are kept near its width. Last, edges are put at the kinks of psi and at
each u.

The numbers here steer only the effort: `error` judges whatever mesh comes out. Unless its
comment derives it, each is a rule of thumb that trades elements against rounds of refinement.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin.equation import (
    FiniteProblem,
    left_values,
    right_values,
)
from ruinkernels.models.surplus.exact.galerkin.quadrature import distinct, kink_sums
from ruinkernels.numerics.legendre import locate, piecewise_legendre

FLOOR = 1e-90  # smaller values get a band, and no elements

# The first mesh.
FIRST_SHARE = 1 / 4  # the first element, over the premium of the shortest horizon or a claim scale
LEAST_PREMIUM = 1 / 64  # in claim scales; a shorter horizon counts as earning this
NEAR_SCALES = 10  # the near range ends this many claim scales past twice the largest u
FAST_WIDTH = 2.5  # of an element past the near range, over its left edge
FAR_MARGIN = 4  # the truncation boundary, over the end of the near range or of the front's way
TAIL_DECADES = 10  # a power tail moves the truncation boundary out until it has fallen by these,
MOST_DECADES = 60  # but by no more than these decades of capital
# The truncation boundary's error fades by about 40 with each element that lies beyond the reach, so
# the six between this many edges leave 2e-10 of it.
BUFFER = 7
MOMENT_CAP = 20  # a heavy tail's moments come from claims too rare to move the front
FRONT_DEVIATIONS = 6  # how far the front's foot runs ahead of its middle
ELEMENT_DEVIATIONS = 3  # an element on the front's way spans this many of its deviations,
FRONT_ELEMENTS = 60  # and more, so that the way takes no more elements than this
LEAST_EDGES = BUFFER + 1
MOST_FIRST_ELEMENTS = 100  # a budget of time; more than these are replaced by a geometric mesh

# Edges at given levels.
KINK_DEPTH, MOST_KINKS = 5, 24  # each further claim in a sum of kinks leaves psi smoother there
MOST_U_AT_EDGES = 12
LEAST_FIXED_EDGE = 1e-6  # over the first element; a narrower one would add many doublings of time
CLEARANCE = 0.05  # a free edge that is relatively this near to a fixed one gives way to it
NARROWEST = 1e-9  # of an element over its left edge; its places still have seven digits

# The weight of an element's misfit, if it has no u inside.
LEAKED_SHARE = 0.05
BEYOND_REACH_SHARE = 1e-6

# Refinement. An element gets more cuts at once where its indicator is this many times the limit.
TWO_GRADED_CUTS, GRADED_AT_KINK, THREE_EVEN_CUTS = 30, 1e3, 3e4
EXTENSION = 3.0 ** np.arange(
    1, 5
)  # the new edges past a truncation boundary that was too near, over that end


class _Front(NamedTuple):
    """Claims less premiums as a Brownian motion."""

    drift: float
    variance: float
    end: float  # the level that its foot gets to


class Shortfall(NamedTuple):
    """The errors of a solution on one mesh, relative to the values of psi that matter."""

    indicator: Array  # by element: the part of psi that it leaves unresolved
    cut_off: (
        Array  # by time, as a column: psi at the truncation boundary, which the equation takes as 0
    )


def _front(problem: FiniteProblem) -> _Front:
    law, scale = problem.law, problem.claim_scale
    time = float(problem.times.max())
    drift = min(law.m1, MOMENT_CAP * scale * time) - problem.premium
    variance = min(law.moment(2), MOMENT_CAP * max(scale, min(law.m1, law.typical)) ** 2)
    # Interest discounts what comes later, which brings the front to a halt.
    span = min(time, 1 / problem.growth) if problem.growth else time
    end = max(drift, 0) * span + FRONT_DEVIATIONS * math.sqrt(variance * span)
    return _Front(drift, variance, end)


def free_edges(problem: FiniteProblem, first_width: float) -> Array:
    """Return edges from 0 to the truncation boundary, with no regard to kinks or values of u."""
    law, scale, reach = problem.law, problem.claim_scale, problem.reach
    front = _front(problem)
    has_front = front.drift > 0 and law.tail_index > 2  # an infinite variance smears it out
    near_end = 2 * problem.u.max() + NEAR_SCALES * scale
    far = FAR_MARGIN * max(near_end, front.end)
    if math.isfinite(law.tail_index):
        far *= 10 ** min(TAIL_DECADES / law.tail_index, MOST_DECADES)

    edges = [0.0, first_width]
    while len(edges) < LEAST_EDGES or (edges[-1] < far and edges[-BUFFER] < reach):
        x = edges[-1]
        width = x if x < near_end or x > reach else FAST_WIDTH * x
        if has_front and x < min(front.end, 2 * reach):
            # The front passes x at the time x / drift.
            deviation = math.sqrt(front.variance * max(x, scale) / front.drift)
            width = min(width, ELEMENT_DEVIATIONS * deviation + front.end / FRONT_ELEMENTS)
        edges.append(x + width)
    if len(edges) > MOST_FIRST_ELEMENTS:
        return np.append(0, np.geomspace(first_width, edges[-1], MOST_FIRST_ELEMENTS))
    return np.array(edges)


def first_mesh(problem: FiniteProblem) -> Array:
    """Return the edges to start from."""
    scale = problem.claim_scale
    earned = max(problem.premium * float(problem.times.min()), LEAST_PREMIUM * scale)
    first_width = FIRST_SHARE * min(scale, earned)
    edges = free_edges(problem, first_width)

    fixed = kink_sums(problem.law, depth=KINK_DEPTH, most=MOST_KINKS)
    if len(problem.u) <= MOST_U_AT_EDGES:
        # The value at an element's left edge has twice the order of those inside.
        fixed = np.append(fixed, problem.u)
    return with_fixed_edges(edges, fixed, first_width)


def with_fixed_edges(edges: Array, fixed: Array, first_width: float) -> Array:
    inside = (fixed > LEAST_FIXED_EDGE * first_width) & (fixed < edges[-2])
    fixed = distinct(fixed[inside], NARROWEST)
    if not len(fixed):
        return edges
    free = edges[1:-1]
    clear = np.abs(free[:, None] - fixed).min(axis=1) > CLEARANCE * free
    return np.unique(np.concatenate([[0, edges[-1]], free[clear], fixed]))


def shortfall(problem: FiniteProblem, edges: Array, series: Array) -> Shortfall:
    """Judge a mesh by one solution on it: the last terms of a series show what it leaves out."""
    u_max = problem.u.max(keepdims=True)
    least_wanted = np.abs([piecewise_legendre(edges, one, u_max) for one in series]) + FLOOR
    left, right = left_values(series), right_values(series)
    # Two terms, because either can vanish by chance; the lower one counts for less.
    misfit = np.abs(series[..., -1]) + np.abs(series[..., -2]) / 4
    indicator = (misfit / np.maximum(np.minimum(left, right), least_wanted)).max(axis=0)

    # An element passes little of its error on, and a narrow one least.
    element, place = locate(edges, problem.u)
    holds_u = np.isin(np.arange(len(indicator)), element[place > -1])
    leakage = LEAKED_SHARE * np.minimum(1, np.diff(edges) / problem.claim_scale) ** 0.5
    indicator *= np.where(holds_u, 1, leakage)
    indicator[edges[:-1] > problem.reach] *= BEYOND_REACH_SHARE

    last_mean = series[:, -1, :1]
    cut_off = np.abs(left[:, -1:]) + np.abs(last_mean)
    if edges[-BUFFER] >= problem.reach:
        cut_off *= 0  # the buffer keeps it from every u
    return Shortfall(np.nan_to_num(indicator, nan=math.inf), cut_off / least_wanted)


def _cuts(left: float, indicator: float, limit: float, kinks: Array) -> list[float]:
    """Return where to split an element. Towards a kink or the origin the steps shrink."""
    if left == 0 or (left in kinks and indicator > GRADED_AT_KINK * limit):
        return [1 / 9, 1 / 3] if indicator > TWO_GRADED_CUTS * limit else [1 / 3]
    return [0.25, 0.5, 0.75] if indicator > THREE_EVEN_CUTS * limit else [0.5]


def refine(edges: Array, indicator: Array, *, limit: float, room: int, kinks: Array) -> Array:
    """Split the elements whose indicator is over `limit`, worst first, by at most `room` edges."""
    worst_first = np.argsort(-indicator, kind="stable")
    added: list[float] = []
    for e in worst_first[: np.count_nonzero(indicator > limit)]:
        left, width = edges[e], edges[e + 1] - edges[e]
        cuts = _cuts(left, indicator[e], limit, kinks)
        if len(added) + len(cuts) > room:
            break
        if width > NARROWEST * left:
            added += [left + width * cut for cut in cuts]
    return np.sort(np.append(edges, added))
