"""The equation of psi with noise and a penalty, on a given mesh.

With the mean time between claims as the unit of time, a(x) = (s^2 + sigma^2 x^2) / 2 and
p(x) = premium + (growth - sigma^2 / 2) x,

    d psi / dT = (a psi')' + p psi' + E[psi(x - X); X <= x] - psi(x) + penalty(x).

Where the surplus can creep down to 0, by noise or a negative premium, psi(0) is the penalty of
that. Otherwise there is no condition at 0.

- `FiniteHorizon` adds the first term to that of `equation`, by the local discontinuous Galerkin
  method: an element's slope takes in the jump to its right neighbour, and the term is -int a psi'
  P_i' of such slopes.
- `InfiniteHorizon` solves for d psi / dT = 0. Beyond the mesh psi goes on as the power that it
  tends to.
- `IntegratedEquation` is that equation integrated once, where there is neither interest nor
  volatility and the loading is not negative. It runs from left to right, in positive terms, and has
  no truncation boundary:

      a psi' + premium psi = int_x^inf penalty + int_0^x S(x - z) psi(z) dz.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ruinkernels.aggregate.tail_kernel import EVERY_SEGMENT, MAX_SEGMENTS, tail_kernel
from ruinkernels.compiled.galerkin import convolution_integrals
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.models.surplus.exact.galerkin.equation import (
    MAX_EXPONENT,
    MAX_REACH,
    FiniteProblem,
    as_generator,
    evolve,
    left_values,
    weak_form,
)
from ruinkernels.models.surplus.exact.galerkin.penalty import Penalty
from ruinkernels.models.surplus.exact.galerkin.quadrature import (
    element_moments,
    rules_for,
    slope_matrix,
)
from ruinkernels.numerics.legendre import gauss

DEVIATIONS = 7.5  # of the noises, for the reach: a path goes further with a chance of 1e-13
REFINEMENTS = 3  # of a linear solve; they give the small entries their digits


class _Form(NamedTuple):
    """The weak form. Each array is first by element, and has an equation for each of its terms."""

    submatrices: Array  # as from `weak_form`
    source: Array
    beyond: Array  # of the last element: what a psi of 1 beyond the mesh adds


@dataclass(frozen=True)
class FiniteHorizon(FiniteProblem):
    perturbation: float
    volatility: float
    penalty: Penalty

    @property
    def reach(self) -> float:
        """A level that the largest u all but surely stays below."""
        time = float(self.times.max())
        spread = DEVIATIONS * math.sqrt(time)
        start = self.u.max() + max(self.premium, 0) * time + self.perturbation * spread
        exponent = min(self.growth * time + self.volatility * spread, MAX_EXPONENT)
        return min(float(start) * math.exp(exponent), MAX_REACH)

    @property
    def power(self) -> float:
        """The exponent of psi's decay: far out psi is at most x^-power, and ultimately tends to
        it."""
        by_returns = 2 * self.growth / self.volatility**2 if self.volatility else math.inf
        return min(self.penalty.law.tail_index, by_returns)

    def layer_width(self, x: Array) -> Array:
        """Return the width of the boundary layer that the noises make at a kink at the level x."""
        half_variance = (self.perturbation**2 + (self.volatility * x) ** 2) / 2
        drift = np.abs(self.premium + (self.growth - self.volatility**2 / 2) * x)
        width = np.minimum(half_variance / np.maximum(drift, SMALLEST), np.sqrt(2 * half_variance))
        return np.asarray(width + SMALLEST)

    def _source(self, edges: Array, terms: int) -> Array:
        return element_moments(tail_kernel(self.penalty.law, EVERY_SEGMENT).tail, edges, terms)

    def _turn_upwind(self, form: _Form, income: Array) -> None:
        """Take the upwind flux from the left at each edge where the surplus drifts down."""
        at_left = (-1.0) ** np.arange(form.source.shape[1])
        matrices, elements = form.submatrices, len(form.source)
        for edge in np.flatnonzero(income < 0).tolist():
            speed = income[edge]
            if edge > 0:
                matrices[edge - 1, edge - 1] += speed
            if 0 < edge < elements:
                matrices[edge - 1, edge] -= speed * at_left
                matrices[edge, edge - 1] -= speed * at_left[:, None]
            if edge < elements:
                matrices[edge, edge] += speed * np.outer(at_left, at_left)
        if income[0] < 0:
            form.source[0] -= income[0] * self.penalty.creeping * at_left
        form.beyond[:] = max(income[-1], 0)

    def _diffuse(self, form: _Form, edges: Array) -> None:
        (elements, terms), widths = form.source.shape, np.diff(edges)
        odd, at_left = 2 * np.arange(terms) + 1.0, (-1.0) ** np.arange(terms)
        nodes, weights = gauss(terms + 1)
        basis = legendre.legvander(2 * nodes - 1, terms - 1)
        returns = self.volatility * (edges[:-1, None] + widths[:, None] * nodes)
        stiffness = (self.perturbation**2 + returns**2) / (2 * widths[:, None])
        masses = (basis.T * (stiffness * weights)[:, None, :]) @ basis  # int P_i a P_j / width
        # The series of width psi', from the element's own terms and from the next one's.
        own = np.tile(slope_matrix(terms) - odd[:, None], (elements, 1, 1))
        of_next = np.outer(odd, at_left)
        if self.perturbation:
            own[0] += np.outer(odd * at_left, at_left)
        own_flux, next_flux = own.transpose(0, 2, 1) @ masses, of_next.T @ masses
        each, matrices = np.arange(elements), form.submatrices
        matrices[each, each] -= own_flux @ own
        matrices[each[:-1], each[1:]] -= own_flux[:-1] @ of_next
        matrices[each[1:], each[:-1]] -= next_flux[:-1] @ own[:-1]
        matrices[each[1:], each[1:]] -= next_flux[:-1] @ of_next
        form.beyond[:] -= own_flux[-1] @ odd
        if self.perturbation:  # psi(0) enters the first slope, and a penalty holds it there
            pull = self.perturbation**2 / 2 * terms**2 / widths[0]
            matrices[0, 0] -= pull * np.outer(at_left, at_left)
            form.source[0] += self.penalty.creeping * (
                own_flux[0] @ (odd * at_left) + pull * at_left
            )
            form.source[1] += self.penalty.creeping * next_flux[0] @ (odd * at_left)

    def _form(self, edges: Array, terms: int, most_segments: int) -> _Form:
        tail = tail_kernel(self.law, most_segments).tail
        drift = self.growth - self.volatility**2 / 2
        submatrices, _ = weak_form(tail, self.premium, drift, edges, terms)
        form = _Form(submatrices, self._source(edges, terms), np.zeros(terms))
        self._turn_upwind(form, self.premium + drift * edges)
        if self.perturbation or self.volatility:
            self._diffuse(form, edges)
        return form

    def solve(self, edges: Array, terms: int, most_segments: int = MAX_SEGMENTS) -> Array:
        submatrices, source, _ = self._form(edges, terms, most_segments)
        states = evolve(as_generator(submatrices, source, np.diff(edges)), self.times)
        return states.T.reshape(len(self.times), len(edges) - 1, terms)


@dataclass(frozen=True)
class InfiniteHorizon(FiniteHorizon):
    """The stationary equation, d psi / dT = 0. Its `times` only shape the first mesh."""

    @property
    def reach(self) -> float:
        return math.inf

    @property
    def power(self) -> float:
        return super().power if self.growth else 0.0  # else ruin is certain

    def solve(self, edges: Array, terms: int, most_segments: int = MAX_SEGMENTS) -> Array:
        """Return psi's series, and in a second row its response to the value beyond the mesh."""
        submatrices, source, beyond = self._form(edges, terms, most_segments)
        fall = (edges[-2] / edges[-1]) ** self.power
        submatrices[-1, -1] += fall * np.outer(beyond, (-1.0) ** np.arange(terms))
        matrix = submatrices.transpose(0, 2, 1, 3).reshape(source.size, -1)
        sides = -np.column_stack([source.ravel(), np.pad(beyond, (source.size - terms, 0))])
        scales = np.abs(matrix).max(axis=1, keepdims=True)
        matrix, sides = matrix / scales, sides / scales
        factors, found = linalg.lu_factor(matrix, check_finite=False), np.zeros(sides.shape)
        for _ in range(1 + REFINEMENTS):
            found += linalg.lu_solve(factors, sides - matrix @ found, check_finite=False)
        return found.T.reshape(2, *source.shape)

    def truncation_misfit(self, edges: Array, series: Array) -> float:
        """Return how far psi is from its power law over the last elements."""
        values, places = left_values(series[-3:]), edges[-4:-1]
        expected = values[:-1] * (places[:-1] / places[1:]) ** self.power
        return float(np.abs(values[1:] - expected).max())


@dataclass(frozen=True)
class IntegratedEquation(FiniteHorizon):
    """The stationary equation integrated once, with the integrated `penalty`."""

    @property
    def reach(self) -> float:
        return float(self.u.max())

    def solve(self, edges: Array, terms: int, most_segments: int = MAX_SEGMENTS) -> Array:
        tail = tail_kernel(self.law, most_segments).tail
        pairs, _ = convolution_integrals(tail, rules_for(terms, tail), edges, terms)
        odd, at_left = 2 * np.arange(terms) + 1.0, (-1.0) ** np.arange(terms)
        half_variance = self.perturbation**2 / 2
        noise = half_variance * (slope_matrix(terms) / odd[:, None] + np.outer(at_left, at_left))
        series, inflow = self._source(edges, terms), self.penalty.creeping
        for e, width in enumerate(np.diff(edges)):
            known = series[e] + np.einsum("fij,fj->i", pairs[e, :e], series[:e])
            matrix = noise + np.diag(self.premium * width / odd) - pairs[e, e]
            series[e] = np.linalg.solve(matrix, known + half_variance * inflow * at_left)
            inflow = series[e].sum()
        return series[None]
