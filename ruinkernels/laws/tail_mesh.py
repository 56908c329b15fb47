"""A law's tail as piecewise polynomials, to full relative accuracy however far out."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.legendre import (
    gauss,
    integral_to_right_end,
    legendre_transform,
    locate,
    piecewise_legendre,
)

TERMS = 16
LARGEST = 1e290
DEPTH = 760.0  # how far the logarithm may fall before the mesh ends
MAX_FALL = 2.5  # of the logarithm across one cell
MAX_CELLS = 40_000


class Tailed(Protocol):
    """What a mesh needs of a claim law. `Law` builds on the mesh, so it is not imported here."""

    low: float
    high: float

    @property
    def breaks(self) -> Array: ...

    @property
    def typical(self) -> float: ...

    def log_tail(self, x: ArrayLike) -> Array: ...


@dataclass(frozen=True)
class TailMesh:
    """exp(tilt x) P(X > x): on each cell, exp(`log_scale`) times a Legendre series."""

    edges: Array
    log_scale: Array
    coefficients: Array
    noise: float = 0.0  # the largest relative misfit left, where the tail itself is noisy

    def log_integral(self, power: float = 0, first_cell: int = 0) -> float:
        """log of the integral of x^power times the function."""
        nodes, weights = gauss(TERMS)
        widths = np.diff(self.edges)[:, None]
        x = self.edges[:-1, None] + widths * nodes
        values = (
            self.coefficients
            @ np.polynomial.legendre.legvander(2 * nodes - 1, self.coefficients.shape[1] - 1).T
        )
        logs = self.log_scale[:, None] + np.log(widths * weights) + power * np.log(x)
        return float(special.logsumexp(logs[first_cell:], b=np.maximum(values, 0)[first_cell:]))

    @cached_property
    def _log_beyond(self) -> Array:
        with np.errstate(divide="ignore"):
            masses = self.log_scale + np.log(self.coefficients[:, 0] * np.diff(self.edges))
        return np.append(np.logaddexp.accumulate(masses[::-1])[::-1][1:], -np.inf)

    @cached_property
    def _primitive(self) -> Array:
        return integral_to_right_end(self.edges, self.coefficients)

    def log_integral_from(self, x: Array) -> Array:
        """log of the integral from x to infinity."""
        cell, _ = locate(self.edges, x)
        part = np.maximum(piecewise_legendre(self.edges, self._primitive, x), 0)
        with np.errstate(divide="ignore"):
            logs = np.logaddexp(self.log_scale[cell] + np.log(part), self._log_beyond[cell])
        return np.where(x >= self.edges[-1], -np.inf, logs)


def _first_edges(law: Tailed, tilt: float) -> Array:
    """Powers of two past the support's start, cut where the function stops mattering."""
    top = min(law.high, LARGEST)
    with np.errstate(over="ignore"):
        edges = law.low + law.typical * 2.0 ** np.arange(-60, 1023)
    edges = np.unique(np.concatenate([edges[edges < top], law.breaks, [top]]))
    log_tail = law.log_tail(edges)
    with np.errstate(over="ignore", invalid="ignore"):
        logs = np.nan_to_num(log_tail + tilt * edges, nan=-np.inf, neginf=-np.inf)
    gone = (logs < np.maximum.accumulate(logs) - DEPTH) | (log_tail < -1e9)
    end = int(np.argmax(gone)) + 1 if gone.any() else len(edges)
    flat = max(int(np.argmax(log_tail < -EPSILON / 4)) - 1, 0)
    return np.unique(np.concatenate([[0.0], law.breaks, edges[flat:end]]))


@lru_cache(maxsize=64)
def tail_mesh(law: Tailed, tilt: float = 0.0) -> TailMesh:
    """Bisect cells until `TERMS` Legendre terms resolve the tilted tail on each."""
    nodes, _ = gauss(TERMS)
    edges = _first_edges(law, tilt)
    left, right = edges[:-1], edges[1:]
    done: list[tuple[Array, Array, Array]] = []
    peak, noise, cells = -math.inf, 0.0, 0
    budget = MAX_CELLS + len(edges)
    while len(left):
        width = right - left
        x = left[:, None] + width[:, None] * nodes
        log_tail = law.log_tail(x)
        logs = log_tail + tilt * x
        scale = logs.max(axis=1)
        peak = max(peak, scale.max())
        empty = np.maximum(scale, law.log_tail(left) + tilt * left) < peak - DEPTH
        with np.errstate(invalid="ignore"):
            fall = np.nan_to_num(scale - logs.min(axis=1), nan=1e300, posinf=1e300)
            values = np.nan_to_num(np.exp(logs - scale[:, None]))
        coefficients = values @ legendre_transform(TERMS)
        misfit = np.abs(coefficients[:, -2:]).sum(axis=1)
        # Rounding of the logarithm, and of x itself, sets the floor.
        floor = 40 * EPSILON * (4 - np.maximum(log_tail[:, 0], -1e9))
        floor += 40 * EPSILON * np.minimum(fall, MAX_FALL) * right / width
        resolved = (misfit <= floor) & (fall <= MAX_FALL)
        accept = empty | resolved | (width <= 1e-14 * np.maximum(right, 1e-3 * law.typical))
        if cells + 2 * len(left) > budget:
            noise = max(noise, misfit[~accept].max(initial=0))
            accept[:] = True
        done.append((left[accept], scale[accept], coefficients[accept]))
        cells += int(accept.sum())
        middle = (left + width / 2)[~accept]
        left, right = np.append(left[~accept], middle), np.append(middle, right[~accept])
    starts, scales, series = (np.concatenate(part) for part in zip(*done, strict=True))
    order = np.argsort(starts)
    count = int(np.flatnonzero(scales[order] >= peak - DEPTH)[-1]) + 1
    edges = np.append(starts[order], edges[-1])[: count + 1]
    return TailMesh(edges, scales[order][:count], series[order][:count], noise)
