"""The general solver's first mesh, and where a mesh falls short.

It is `finite_mesh`'s, with short elements in the layer that a Brownian term makes at 0. No edge is
put at a u: a narrow element would multiply the rounding of the noise's terms.
"""

import math

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact import finite_mesh
from ruinkernels.models.surplus.exact.elements import distinct, is_rough, kink_sums
from ruinkernels.models.surplus.exact.finite_equation import left_values, right_values
from ruinkernels.models.surplus.exact.finite_mesh import BUFFER, FAST_WIDTH, FLOOR
from ruinkernels.models.surplus.exact.general.equation import Endless, Finite, Renewal
from ruinkernels.numerics.legendre import locate, piecewise_legendre

# In widths of the layer. They follow exp(-x) until it is spent, and then grow quickly.
LAYER_EDGES = np.append([1.5, 4, 8, 14], 24 * 6.0 ** np.arange(14))
THINNEST_LAYER = 1e-13  # in claim scales
FARTHEST = 1e60  # in claim scales
FAR_DECADES = 9  # a power tail gets a mesh over which it falls by these, or over as many of capital
KINK_DEPTH, MOST_KINKS, MOST_ENDLESS_KINKS = 5, 24, 80
SMOOTHED_KINK_DEPTH = 3  # noise leaves psi two more derivatives at each
LEAST_GAP = 1e-5  # relative, between two edges at kinks


def _kinks(problem: Finite) -> Array:
    """Those of the claims and of the penalty, and what further claims add to either."""
    is_noisy = problem.perturbation or problem.volatility
    depth = SMOOTHED_KINK_DEPTH if is_noisy else KINK_DEPTH
    most = MOST_KINKS if type(problem) is Finite else MOST_ENDLESS_KINKS
    own = kink_sums(problem.penalty.law, depth=1, most=most // 2)
    if is_rough(problem.law):
        return own
    kinks = np.union1d(own, problem.law.breaks)
    for _ in range(depth - 1):
        more = distinct(np.append(kinks, kinks[:, None] + problem.law.breaks))
        if len(more) > most:
            break
        kinks = more
    if problem.premium < 0 < problem.growth:  # where the drift turns
        kinks = np.append(kinks, -problem.premium / problem.growth)
    return distinct(kinks, LEAST_GAP)


def extended(problem: Finite, edges: Array, factor: float) -> Array:
    """With the far end moved out by about this factor, unless no path gets there."""
    end, longer = min(edges[-1] * factor, FARTHEST * problem.claim_scale), edges.tolist()
    while longer[-1] < end and longer[-BUFFER] < problem.reach:
        longer.append(longer[-1] * (1 + FAST_WIDTH))
    return np.array(longer)


def first_mesh(problem: Finite) -> Array:
    scale, noise = problem.claim_scale, problem.perturbation
    shortest = float(problem.times.min()) if type(problem) is Finite else math.inf
    moved = abs(problem.premium) * min(shortest, 1) + noise * math.sqrt(min(shortest, 1))
    first_width = finite_mesh.FIRST_SHARE * min(
        scale, max(moved, finite_mesh.LEAST_PREMIUM * scale)
    )
    edges = finite_mesh.free_edges(problem, first_width)
    if problem.volatility or isinstance(problem, Endless):
        edges = extended(problem, edges, 10 ** (FAR_DECADES / max(problem.power, 1)))
    if noise:
        layer = min(
            noise**2 / 2 / max(abs(problem.premium), 1e-300), noise * math.sqrt(shortest) / 2
        )
        inner = max(min(layer, noise), THINNEST_LAYER * scale) * LAYER_EDGES
        edges = np.union1d(edges, inner[inner < first_width / 2])
    edges = finite_mesh.with_fixed_edges(edges, _kinks(problem), first_width)
    if isinstance(problem, Renewal):
        return edges[: np.searchsorted(edges, problem.reach, side="right") + 1]
    return edges


def least_wanted(problem: Finite, edges: Array, series: Array) -> Array:
    """By time, as a column. psi need not fall in u, and at 0 it may be given."""
    u = problem.u[problem.u > 0] if problem.perturbation else problem.u
    values = np.abs([piecewise_legendre(edges, one, u) for one in series])
    return np.asarray(values.min(axis=1, keepdims=True, initial=math.inf) + FLOOR)


def indicator(problem: Finite, edges: Array, series: Array) -> Array:
    """By element: the part of psi that it leaves unresolved, as in `finite_mesh.shortfall`."""
    local = np.minimum(left_values(series), right_values(series))
    misfit = np.abs(series[..., -1]) + np.abs(series[..., -2]) / 4
    shares = (misfit / np.maximum(local, least_wanted(problem, edges, series))).max(axis=0)
    holds_u = np.isin(np.arange(len(shares)), locate(edges, problem.u).piece)
    shares *= np.where(holds_u, 1, finite_mesh.LEAKED_SHARE)
    shares[edges[:-1] > problem.reach] *= finite_mesh.BEYOND_REACH_SHARE
    return np.nan_to_num(shares, nan=math.inf)
