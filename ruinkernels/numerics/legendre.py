"""Gauss rules, and functions held as a Legendre series on each piece of a mesh."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.floats import Array


class GaussRule(NamedTuple):
    nodes: Array
    weights: Array


class Location(NamedTuple):
    piece: Array  # an index into the mesh
    place: Array  # within that piece, from -1 at its left end to 1 at its right


@cache
def gauss(points: int) -> GaussRule:
    """Return the Gauss-Legendre nodes and weights on [0, 1], right to the last bit or two."""
    nodes = legendre.leggauss(points)[0].astype(np.longdouble)
    # The library's weights are off by 1e-14, which a small safety loading would amplify.
    # Two Newton steps on the Legendre polynomial, in extended precision, mend that.
    for _ in range(2):
        values = legendre.legvander(nodes, points)
        slope = points * (values[:, -2] - nodes * values[:, -1]) / (1 - nodes**2)
        nodes = nodes - values[:, -1] / slope
    weights = 1 / ((1 - nodes**2) * slope**2)
    return GaussRule(((nodes + 1) / 2).astype(float), weights.astype(float))


def gauss_panels(edges: Array, points: int) -> GaussRule:
    """Return a Gauss rule between each two ascending edges, with the shape (panels, points)."""
    nodes, weights = gauss(points)
    widths = np.diff(edges)[:, None]
    return GaussRule(edges[:-1, None] + widths * nodes, widths * weights)


@cache
def legendre_transform(points: int) -> Array:
    """Return the matrix that turns a row of values at Gauss nodes into Legendre coefficients."""
    nodes, weights = gauss(points)
    basis = legendre.legvander(2 * nodes.astype(np.longdouble) - 1, points - 1)
    return (basis * weights[:, None] * (2 * np.arange(points) + 1)).astype(float)


def locate(edges: Array, x: Array) -> Location:
    """Return each x's piece and its place there. An x outside the mesh moves to the nearer end."""
    piece = np.searchsorted(edges[1:-1], x, side="right")
    place = 2 * (x - edges[piece]) / (edges[piece + 1] - edges[piece]) - 1
    return Location(piece, np.clip(place, -1, 1))


def piecewise_legendre(edges: Array, coefficients: Array, x: Array) -> Array:
    """Evaluate a function held as one row of Legendre coefficients for each piece."""
    piece, place = locate(edges, x)
    return legendre.legval(place, np.moveaxis(coefficients[piece], -1, 0), tensor=False)


@cache
def _integration_matrix(terms: int) -> Array:
    return -legendre.legint(np.eye(terms), lbnd=1, axis=1) / 2


def integral_to_right_end(edges: Array, coefficients: Array) -> Array:
    """Return, for each piece, the Legendre series of the integral from x to its right end."""
    return coefficients @ _integration_matrix(coefficients.shape[1]) * np.diff(edges)[:, None]
