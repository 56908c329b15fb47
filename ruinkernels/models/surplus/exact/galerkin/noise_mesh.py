"""The first mesh of the solver for noise and the deficit, and its error indicator.

It is that of `mesh`, with short elements in the boundary layers that a Brownian term makes: at 0,
and after each kink that has a u in its layer. No edge is put at a u: a narrow element would
multiply the rounding of the noise's terms.
"""

import math

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin import mesh
from ruinkernels.models.surplus.exact.galerkin.equation import left_values, right_values
from ruinkernels.models.surplus.exact.galerkin.mesh import BUFFER, FAST_WIDTH, FLOOR, NARROWEST
from ruinkernels.models.surplus.exact.galerkin.noise_equation import (
    FiniteHorizon,
    InfiniteHorizon,
    IntegratedEquation,
)
from ruinkernels.models.surplus.exact.galerkin.quadrature import (
    ROUNDING_GAP,
    distinct,
    is_rough,
    kink_sums,
)
from ruinkernels.numerics.legendre import locate, piecewise_legendre

# In widths of the layer. They follow exp(-x) until it is spent, and then grow quickly.
LAYER_EDGES = np.append([1.5, 4, 8, 14], 24 * 6.0 ** np.arange(14))
THINNEST_LAYER = 1e-13  # in claim scales
LAYER_DEPTH = 20  # in widths: a u beyond it feels less than rounding of a layer at a kink
MOST_LAYERS, MOST_ULTIMATE_LAYERS = 4, 12  # at kinks: budgets of time
FARTHEST = 1e60  # in claim scales
FAR_DECADES = 9  # a power tail gets a mesh over which it falls by these, or over as many of capital
KINK_DEPTH, MOST_KINKS, MOST_ULTIMATE_KINKS = 5, 24, 80
SMOOTHED_KINK_DEPTH = 3  # noise leaves psi two more derivatives at each
LEAST_GAP = 1e-5  # relative, between two edges at kinks


def kinks_of(problem: FiniteHorizon) -> Array:
    """Return the kinks of the claims and of the penalty, and their sums with further claims."""
    is_noisy = problem.perturbation or problem.volatility
    depth = SMOOTHED_KINK_DEPTH if is_noisy else KINK_DEPTH
    most = MOST_KINKS if type(problem) is FiniteHorizon else MOST_ULTIMATE_KINKS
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


def _with_layers_at_kinks(problem: FiniteHorizon, edges: Array, kinks: Array) -> Array:
    """Add short elements after the first few kinks that have a u in their boundary layer."""
    kinks = np.intersect1d(kinks, edges[:-1])
    widths, levels = problem.layer_width(kinks), np.append(np.sort(problem.u), math.inf)
    next_u = levels[np.searchsorted(levels, kinks * (1 - ROUNDING_GAP))]
    is_needed = (next_u < kinks + LAYER_DEPTH * widths) & (widths > NARROWEST * kinks)
    most = MOST_LAYERS if type(problem) is FiniteHorizon else MOST_ULTIMATE_LAYERS
    for kink, width in zip(kinks[is_needed][:most], widths[is_needed], strict=False):
        inner, room = (
            width * LAYER_EDGES[LAYER_EDGES < 2 * LAYER_DEPTH],
            edges[edges > kink][0] - kink,
        )
        edges = np.union1d(edges, kink + inner[inner < room / 2])
    return edges


def extended(problem: FiniteHorizon, edges: Array, factor: float) -> Array:
    """Return the edges with the last moved out by about this factor, unless no path gets there."""
    end, longer = min(edges[-1] * factor, FARTHEST * problem.claim_scale), edges.tolist()
    while longer[-1] < end and longer[-BUFFER] < problem.reach:
        longer.append(longer[-1] * (1 + FAST_WIDTH))
    return np.array(longer)


def first_mesh(problem: FiniteHorizon) -> Array:
    scale, noise = problem.claim_scale, problem.perturbation
    shortest = float(problem.times.min()) if type(problem) is FiniteHorizon else math.inf
    moved = abs(problem.premium) * min(shortest, 1) + noise * math.sqrt(min(shortest, 1))
    first_width = mesh.FIRST_SHARE * min(scale, max(moved, mesh.LEAST_PREMIUM * scale))
    edges = mesh.free_edges(problem, first_width)
    if problem.volatility or isinstance(problem, InfiniteHorizon):
        edges = extended(problem, edges, 10 ** (FAR_DECADES / max(problem.power, 1)))
    if noise:
        layer = min(
            noise**2 / 2 / max(abs(problem.premium), 1e-300), noise * math.sqrt(shortest) / 2
        )
        inner = max(min(layer, noise), THINNEST_LAYER * scale) * LAYER_EDGES
        edges = np.union1d(edges, inner[inner < first_width / 2])
    kinks = kinks_of(problem)
    edges = mesh.with_fixed_edges(edges, kinks, first_width)
    if noise and problem.premium > 0:
        edges = _with_layers_at_kinks(problem, edges, kinks)
    if isinstance(problem, IntegratedEquation):
        return edges[: np.searchsorted(edges, problem.reach, side="right") + 1]
    return edges


def least_wanted(problem: FiniteHorizon, edges: Array, series: Array) -> Array:
    """Return the least psi that is asked for, by time as a column. At u = 0 it may be given."""
    u = problem.u[problem.u > 0] if problem.perturbation else problem.u
    values = np.abs([piecewise_legendre(edges, one, u) for one in series])
    return np.asarray(values.min(axis=1, keepdims=True, initial=math.inf) + FLOOR)


def unresolved_layer(problem: FiniteHorizon, edges: Array, series: Array) -> Array:
    """Return, by time and u, what is missing of a boundary layer at the left edge of u's element.

    With a Brownian term psi is continuous. An element that is much wider than a layer replaces it
    by a jump at its edge, and does so at every order, so no gap between two solves shows the loss.
    """
    element = locate(edges, problem.u).piece
    if not problem.perturbation:
        return np.zeros((len(series), len(element)))
    left = edges[element]
    before = np.insert(right_values(series)[:, :-1], 0, left_values(series)[:, 0], axis=1)
    jumps = np.abs(left_values(series) - before)[:, element]
    return np.asarray(jumps * np.exp((left - problem.u) / problem.layer_width(left)))


def indicator(problem: FiniteHorizon, edges: Array, series: Array) -> Array:
    """Return the part of psi that each element leaves unresolved, as in `mesh.shortfall`."""
    local = np.minimum(left_values(series), right_values(series))
    misfit = np.abs(series[..., -1]) + np.abs(series[..., -2]) / 4
    element = locate(edges, problem.u).piece
    np.maximum.at(misfit.T, element, unresolved_layer(problem, edges, series).T)
    shares = (misfit / np.maximum(local, least_wanted(problem, edges, series))).max(axis=0)
    holds_u = np.isin(np.arange(len(shares)), element)
    shares *= np.where(holds_u, 1, mesh.LEAKED_SHARE)
    shares[edges[:-1] > problem.reach] *= mesh.BEYOND_REACH_SHARE
    return np.nan_to_num(shares, nan=math.inf)
