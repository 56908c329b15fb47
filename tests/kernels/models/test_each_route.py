"""Each route to an exact value, called alone and held to an independent value.

`exact` takes the first route that answers, or the narrowest band of several, so a wrong route can
hide behind a right one. `CASES` has a list of cases for each route, by table and by name.
"""

import importlib
import itertools
import math
import pkgutil
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import ruinkernels as rk
import ruinkernels.models
from ruinkernels.core.method import is_served
from ruinkernels.core.model import MODELS
from ruinkernels.core.routes import Bounds, Route
from ruinkernels.models.life.exact import ROUTES as LIFE_ROUTES
from ruinkernels.models.sums.exact import ROUTES as SUM_ROUTES
from ruinkernels.models.surplus.exact.renewal.routes import RENEWAL_ROUTES
from ruinkernels.models.surplus.exact.routes import (
    DISCRETE_MONITORING_ROUTES,
    FINITE_HORIZON_ROUTES,
    INFINITE_HORIZON_ROUTES,
)
from tests.support import surplus_route_cases as surplus
from tests.support.route_cases import case, reference, slow
from tests.support.surplus_route_cases import GAMMA, IRRATIONAL


def sum_of_atoms(sizes, shares, n, u, **settings):
    def truth(u):
        draws = itertools.product(zip(sizes, shares, strict=True), repeat=n)
        pairs = (zip(*draw, strict=True) for draw in draws)
        return math.fsum(math.prod(chances) for claims, chances in pairs if sum(claims) > u)

    return case(rk.Discrete(sizes, shares), u, truth, n=n, **settings)


def irwin_hall_tail(u):
    """Return the tail of the sum of 7 claims that are uniform on (1, 3)."""
    x = (Fraction(u) - 7) / 2
    below = sum((-1) ** k * math.comb(7, k) * (x - k) ** 7 for k in range(int(x) + 1))
    return float(1 - below / math.factorial(7))


def inverse_gaussian_pair_tail(u):
    """Return the tail of the sum of two claims of mean 1 and shape 2, by convolution."""
    law = stats.invgauss(0.5, scale=2)
    return law.sf(u) + law.expect(lambda x: law.sf(u - x), ub=u, epsabs=0, epsrel=1e-12)


LIFE_CASES = {
    "recursion on a lattice whose step is the premium": [
        reference("life", lives=300, years=3),
        reference("life", lives=50, years=12),
    ],
    "a coarse grid, if it meets a loose tolerance": [
        reference("life", lives=200, years=4, tolerance=1e-2),
        reference("life", lives=50, years=30, interest=0.04, tolerance=1e-2, width=1e-2),
    ],
    "the binomial recursion, then a grid of present values": [
        slow(reference("life", lives=50, years=30, interest=0.04, width=1e-4)),
        reference("life", lives=20, years=7),
        reference("life", interest=-0.01),
        reference("life", lives=300, years=3),
    ],
}
SUM_CASES = {
    "the closed form of the sum's law": [
        case(GAMMA, [9, 90], lambda u: float(mp.gammainc(10, u, regularized=True)), n=4),
        case(rk.InverseGaussian(1, 2), [1, 9], inverse_gaussian_pair_tail, n=2),
    ],
    "the Irwin-Hall recursion": [case(rk.Uniform(1, 3), [8, 14.5, 20.9], irwin_hall_tail, n=7)],
    "lattice convolution": [sum_of_atoms([3, 5, 11], [0.5, 0.3, 0.2], 6, [18, 31, 65.5])],
    "enumeration of the distinct sums": [sum_of_atoms(*IRRATIONAL, 6, [5, 12, 18])],
    "convolution of densities by repeated doubling": [
        case(rk.Weibull(1, 2), [20, 150], lambda u: special.gammaincc(11, u / 2), n=11)
    ],
    "bounds from rounding the claims down and up": [
        case(rk.Uniform(1, 3), [8, 14.5, 19], irwin_hall_tail, n=7, width=1e-3),
        sum_of_atoms(*IRRATIONAL, 6, [5, 12]),
    ],
}
CASES = {
    "infinite": ("surplus", INFINITE_HORIZON_ROUTES, surplus.INFINITE_HORIZON_CASES),
    "monitoring": ("surplus", DISCRETE_MONITORING_ROUTES, surplus.DISCRETE_MONITORING_CASES),
    "finite": ("surplus", FINITE_HORIZON_ROUTES, surplus.FINITE_HORIZON_CASES),
    "renewal": ("surplus", RENEWAL_ROUTES, surplus.RENEWAL_CASES),
    "life": ("life", LIFE_ROUTES, LIFE_CASES),
    "sum": ("sum", SUM_ROUTES, SUM_CASES),
}


def problem_of(model, axes):
    given = {axis.name: axes[axis.name] for axis in model.axes if axes.get(axis.name) is not None}
    vectors = {
        name: np.atleast_1d(np.array(given[name], float)) for name in given.keys() & model.vector
    }
    return model.problem(given | vectors)


def band_of(answer):
    if isinstance(answer, Bounds):
        return np.ravel(answer.lower), np.ravel(answer.upper)
    return np.ravel(answer.psi - answer.error), np.ravel(answer.psi + answer.error)


@pytest.mark.parametrize(
    ("model", "route", "case"),
    [
        pytest.param(
            model,
            route,
            one,
            id=f"{table}-{route.name}-{number}",
            marks=[pytest.mark.study] * one.slow,
        )
        for table, (model, routes, cases) in CASES.items()
        for route in routes
        for number, one in enumerate(cases.get(route.name, []))
    ],
)
def test_a_route_alone_holds_the_truth_in_a_narrow_band(model, route, case):
    problem = problem_of(MODELS[model], case.axes)
    assert is_served(problem, route.needs, route.supports), route.name
    with np.errstate(all="ignore"):  # as for every method
        answer = route.solve(problem, case.tolerance)
    assert answer is not None, route.name
    truth = np.array([case.truth(u) for u in np.ravel(problem.u).tolist()])
    # A route of the life model also gives the years before the one that is asked for.
    lower, upper = (end[-1:] if model == "life" else end for end in band_of(answer))
    slack = case.truth_error * truth
    assert lower.shape == truth.shape and (truth > 0).all()
    assert ((lower - slack <= truth) & (truth <= upper + slack)).all(), route.name
    assert (upper - lower <= case.width * truth).all(), route.name


def test_every_route_of_every_model_has_a_case():
    tested = {id(routes): cases for _, routes, cases in CASES.values()}
    found = set()
    for module in pkgutil.walk_packages(ruinkernels.models.__path__, "ruinkernels.models."):
        for name, table in vars(importlib.import_module(module.name)).items():
            if isinstance(table, list | tuple) and any(isinstance(x, Route) for x in table):
                cases = tested.get(id(table), {})
                assert list(cases) == [route.name for route in table], f"{module.name}.{name}"
                assert all(cases.values()), f"{module.name}.{name}"
                found.add(id(table))
    assert found == tested.keys()
