"""What the two element solvers share: the tail as a kernel, quadrature rules and kinks."""

import math
from functools import cache, lru_cache

import numpy as np

from ruinkernels.compiled.galerkin import Rules, Tail
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.laws.tail_mesh import tail_mesh
from ruinkernels.numerics.legendre import gauss, legendre_transform, locate

FEW_ATOMS = 40
MAX_STEPS = 2500


@cache
def rules_for(terms: int, tail_terms: int) -> Rules:
    """Exact for elements of `terms` terms, an even number, and a tail of `tail_terms`."""
    cell = gauss(4 * math.ceil((terms + tail_terms // 2) / 4))
    lags = gauss(2 * terms)[0]
    return (*cell, lags, legendre_transform(2 * terms), *gauss(terms))


@lru_cache(maxsize=16)
def tail_kernel(law: Law, steps: int = MAX_STEPS) -> tuple[Tail, float]:
    """The tail as the compiled code takes it, and its relative noise.

    A law with more than `steps` atoms is thinned: between the atoms kept the tail becomes its
    least-squares line, which leaves the first two moments as they are.
    """
    if not law.is_discrete:
        mesh = tail_mesh(law)
        return (mesh.edges, mesh.coefficients * np.exp(mesh.log_scale)[:, None]), mesh.noise
    edges = np.append(0.0, law.breaks)
    heights = law.tail(edges[:-1])
    if len(heights) <= steps:
        return (edges, heights[:, None]), 0.0
    # Equal shares of this measure even out each piece's error relative to the tail.
    measure = np.cumsum(np.sqrt(np.diff(edges) * -np.diff(heights, append=0) / heights))
    kept = np.searchsorted(measure, np.linspace(0, measure[-1], steps, endpoint=False))
    kept = np.unique(np.concatenate([[0], kept, np.minimum(kept + 1, len(heights) - 1)]))
    pieces, areas = np.append(edges[kept], edges[-1]), heights * np.diff(edges)
    _, places = locate(pieces, (edges[:-1] + edges[1:]) / 2)
    series = np.add.reduceat(np.column_stack([areas, 3 * areas * places]), kept)
    return (pieces, series / np.diff(pieces)[:, None]), 0.0


def is_rough(law: Law) -> bool:
    """Whether the tail has too many jumps for elements to end at their sums."""
    return len(law.breaks) > FEW_ATOMS


def kink_sums(law: Law, depth: int, most: int) -> Array:
    """Sums of up to `depth` kinks of the tail, where psi is not smooth; low orders first."""
    kinks = law.breaks
    if len(kinks) > most:
        drops = law.tail(np.nextafter(kinks, 0)) / np.maximum(law.tail(kinks), 1e-300)
        return np.sort(kinks[np.argsort(-drops, kind="stable")[:most]])
    sums = kinks
    for _ in range(depth - 1 if 0 < len(kinks) <= FEW_ATOMS else 0):
        more = distinct(np.append(sums, sums[:, None] + kinks))
        if len(more) > most:
            break
        sums = more
    return sums


def distinct(places: Array, gap: float = 1e-12) -> Array:
    """Ascending places without those that differ from their predecessor by rounding alone."""
    places = np.unique(places)
    return places[np.diff(places, prepend=-np.inf) > gap * places]
