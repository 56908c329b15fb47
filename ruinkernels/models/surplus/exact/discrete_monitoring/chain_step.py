"""One period of `chain`, as an affine map of Legendre coefficients.

f lives on the mesh times v, and its result is wanted on the mesh plus q. Both are polynomials on
the union of those two meshes, where the convolution with S is integrated exactly.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ruinkernels.compiled.galerkin import Tail, convolution_integrals
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin.quadrature import (
    element_moments,
    rules_for,
    slope_matrix,
)
from ruinkernels.numerics.legendre import gauss_panels, legendre_transform, locate


class Step(NamedTuple):
    """The map of one period. Each array is by element and term of the result."""

    matrix: Array  # then by element and term of psi one check earlier
    constant: Array  # ruin at the first check
    beyond: Array  # the effect of a psi of 1 beyond the mesh
    without_claims: tuple[Array, Array]  # the part of `matrix` and `beyond` that is not from S

    @property
    def flat(self) -> tuple[Array, Array]:
        return self.matrix.reshape(self.constant.size, -1), self.constant.ravel()

    def raised_by(self, other: "Step") -> "Step":
        """Return the map for the sum of the two maps' tails."""
        matrix, beyond = other.without_claims
        return self._replace(
            matrix=self.matrix + (other.matrix - matrix),
            constant=self.constant + other.constant,
            beyond=self.beyond + (other.beyond - beyond),
        )

    def closed(self, terms: int, psi_beyond: float | None) -> "Step":
        """Return the map with fewer terms. Beyond the mesh psi is `psi_beyond`, or else stays as it
        ends."""
        matrix, beyond = self.matrix[:, :terms, :, :terms].copy(), self.beyond[:, :terms]
        if psi_beyond is None:
            matrix[:, :, -1] += beyond[:, :, None]
        constant = self.constant[:, :terms] + (psi_beyond or 0.0) * beyond
        return self._replace(matrix=matrix, constant=constant)


def _restriction(edges: Array, finer: Array, terms: int) -> Array:
    """Return the series [e, i] on each finer element of P_j on element f, [f, j]; 0 outside it."""
    inside = np.flatnonzero((finer[:-1] >= edges[0]) & (finer[1:] <= edges[-1]))
    owners = locate(edges, finer[inside]).piece
    starts, widths = finer[inside] - edges[owners], np.diff(finer)[inside]
    nodes = gauss_panels(np.array([0.0, 1.0]), terms).nodes
    places = (starts[:, None] + widths[:, None] * nodes) / np.diff(edges)[owners, None]
    values = legendre.legvander(2 * places - 1, terms - 1)
    out = np.zeros((len(finer) - 1, terms, len(edges) - 1, terms))
    out[inside, :, owners] = np.triu(legendre_transform(terms).T @ values)
    return out


class Source(NamedTuple):
    """The penalty of a ruin at the next check: `weight` times `tail` at x + q + `shift`."""

    tail: Tail
    shift: float
    weight: float


def step_on(
    edges: Array, tail: Tail, ruin: Source, *, income: float, factor: float, terms: int
) -> Step:
    source, target = factor * edges, edges + income
    union = np.union1d(source, target)
    widths, elements, degrees = np.diff(union), len(edges) - 1, np.arange(terms)
    pairs, steps = convolution_integrals(tail, rules_for(terms, tail), union, terms)

    # Minus the integral of S df, from each element's slope and from its values at both ends.
    claims = -(pairs @ slope_matrix(terms)) / widths[:, None, None]
    claims += steps[:, 1:, :, None] - steps[:, :-1, :, None] * (-1.0) ** degrees
    claims = claims.transpose(0, 2, 1, 3).reshape(len(widths) * terms, -1)

    # The columns are psi's coefficients, and last its value beyond the mesh.
    far = np.outer(union[:-1] >= source[-1], degrees == 0).reshape(-1, 1)
    f = np.hstack([_restriction(source, union, terms).reshape(len(far), -1), far])
    masses, target_masses = (np.outer(np.diff(e), 1 / (2 * degrees + 1)) for e in (union, target))
    project = _restriction(target, union, terms).reshape(len(far), -1).T
    project /= target_masses.reshape(-1, 1)
    plain = project @ (masses.reshape(-1, 1) * f)
    whole = plain + project @ (claims @ f)

    shape = elements, terms
    counted = ruin.weight * element_moments(ruin.tail, union, terms, ruin.shift)
    return Step(
        matrix=whole[:, :-1].reshape(*shape, *shape),
        constant=(project @ counted.ravel()).reshape(shape),
        beyond=whole[:, -1].reshape(shape),
        without_claims=(plain[:, :-1].reshape(*shape, *shape), plain[:, -1].reshape(shape)),
    )
