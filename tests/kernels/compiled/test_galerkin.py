"""The Galerkin integrals against a plain twin.

The twin integrates over x and z as the definitions say, cutting wherever the tail has an edge.
It shares neither the kernels' change to the lag, nor their recurrences, nor their Gauss rules.
"""

from itertools import pairwise

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy.special import roots_sh_legendre

from ruinkernels.compiled import galerkin
from ruinkernels.compiled.galerkin import Tail
from ruinkernels.models.surplus.exact.galerkin.quadrature import rules_for
from ruinkernels.models.surplus.exact.volterra import marching

NODES, WEIGHTS = roots_sh_legendre(24)  # exact for every polynomial below
# A wide element after a narrow one and the reverse, two of one width, and a pair out of reach.
EDGES = np.array([0, 0.25, 1.5, 2, 2.5, 6, 6.125])


def random_tail(edges, terms):
    """No law's tail: it jumps at every edge, and its last terms are as large as its first."""
    series = np.random.default_rng(1).uniform(-1, 1, (len(edges) - 1, terms))
    return Tail(np.array(edges, dtype=float), series)


TAILS = {
    "steps": random_tail([0, 0.3, 1.1, 2, 3.7], terms=1),
    "lines": random_tail([0, 0.7, 1.9, 9], terms=2),
    "polynomials": random_tail([0, 0.1, 1.3, 4.4], terms=16),
}
each_tail = pytest.mark.parametrize("tail", TAILS.values(), ids=TAILS)


def quadrature(low, high, cuts):
    """Points and weights for a function that is a polynomial between the cuts."""
    ends = np.unique(np.clip(np.append(cuts, [low, high]), low, high))
    widths = np.diff(ends)[:, None]
    return (ends[:-1, None] + widths * NODES).ravel(), (widths * WEIGHTS).ravel()


def basis(x, low, high, terms):
    """P_k on [low, high], by point and k."""
    return legendre.legvander(2 * (x - low) / (high - low) - 1, terms - 1)


def tail_at(tail, y):
    values = np.zeros(len(y))
    for (low, high), series in zip(pairwise(tail.edges), tail.series, strict=True):
        inside = (low <= y) & (y < high)
        values[inside] = basis(y[inside], low, high, len(series)) @ series
    return values


def plain_moments(tail, low, high, terms):
    """The integrals of S(y) P_k(y) over [low, high]."""
    y, weights = quadrature(low, high, tail.edges)
    return (weights * tail_at(tail, y)) @ basis(y, low, high, terms)


def plain_convolution(tail, x, source, terms):
    """The integrals of S(x - z) P_j(z) over the z of the source. S is 0 for z above x."""
    z, weights = quadrature(*source, x - tail.edges)
    return (weights * tail_at(tail, x - z)) @ basis(z, *source, terms)


def plain_pair(tail, target, source, terms):
    """The integrals of P_i(x) S(x - z) P_j(z) over both elements."""
    xs, weights = quadrature(*target, np.add.outer(source, tail.edges))
    inner = np.array([plain_convolution(tail, x, source, terms) for x in xs])
    return (basis(xs, *target, terms).T * weights) @ inner


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def moments(tail, start, length, terms):
    rules, out = rules_for(terms, tail), np.full(terms, np.nan)
    galerkin.tail_moments(tail, rules, start, length, galerkin.scratch(rules).work, out)
    return out


@each_tail
@pytest.mark.parametrize(("start", "length"), [(0.0, 0.05), (0.2, 3.0), (2.0, 20.0), (9.0, 1.0)])
def test_moments_of_the_tail(tail, start, length):
    assert_close(moments(tail, start, length, 12), plain_moments(tail, start, start + length, 12))


def test_more_segments_than_the_scratch_holds_at_once():
    tail = random_tail(np.linspace(0, 5, 400), terms=2)
    assert_close(moments(tail, 0.1, 4.5, 4), plain_moments(tail, 0.1, 4.6, 4))


def test_a_narrow_interval_far_out_keeps_its_length():
    tail = Tail(np.array([0, 2e30]), np.array([[0.5]]))
    assert_close(moments(tail, 1e30, 1e-9, 4) / 1e-9, [0.5, 0, 0, 0])


@pytest.mark.study
@each_tail
@pytest.mark.parametrize("terms", [2, 10])
def test_integrals_of_a_whole_mesh(tail, terms):
    found = galerkin.convolution_integrals(tail, rules_for(terms, tail), EDGES, terms)
    for e, target in enumerate(pairwise(EDGES)):
        pairs = [plain_pair(tail, target, source, terms) for source in pairwise(EDGES)]
        steps = [plain_moments(tail, *np.subtract(target, edge), terms) for edge in EDGES]
        assert_close(found.pairs[e], pairs)
        assert_close(found.steps[e], steps)


@each_tail
def test_convolution_with_a_series_of_an_odd_number_of_terms(tail):
    series = np.random.default_rng(2).uniform(-1, 1, (len(EDGES) - 1, 13))
    plain = [plain_convolution(tail, EDGES[-1], source, 13) for source in pairwise(EDGES)]
    found = marching.tail_convolution(tail, EDGES, series)
    assert_close(found, np.sum(series * plain))
