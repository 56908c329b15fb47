import math

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate

import ruinkernels as rk
from tests.support.common import COMPOSITE, LAWS, family_of, law_of

ALL = LAWS + COMPOSITE
WITH_DENSITY = [law for law in ALL if law.has_density and not law.has_atoms]
LIGHT = [law for law in ALL if law.light_tailed]


def integral(function, law, start=0.0):
    edges = np.unique(
        [start, *law.breaks[law.breaks > start], *(start + law.m1 * 4.0 ** np.arange(-8, 50))]
    )
    alive = law.tail(edges[:-1]) > 0
    with np.errstate(all="ignore"):
        pieces = integrate.tanhsinh(
            function, edges[:-1][alive], edges[1:][alive], rtol=1e-13, minlevel=4, maxlevel=6
        )
    return pieces.integral.sum()


@pytest.mark.parametrize(
    ("law", "x", "log_tail"),
    [
        (rk.Gamma(2.5, 3), 400, lambda x: mp.log(mp.gammainc(2.5, 3 * x, regularized=True))),
        (rk.Lognormal(0, 0.5), 1e9, lambda x: mp.log(mp.ncdf(-2 * mp.log(x)))),
        (
            rk.InverseGaussian(1, 2),
            900,
            lambda x: mp.log(
                mp.ncdf(-mp.sqrt(2 / x) * (x - 1)) - mp.exp(4) * mp.ncdf(-mp.sqrt(2 / x) * (x + 1))
            ),
        ),
        (rk.PhaseType([1, 0], [[-2, 2], [0, -2]]), 500, lambda x: mp.log1p(2 * x) - 2 * x),
        (
            rk.Hyperexponential([0.5, 0.5], [3, 7]),
            400,
            lambda x: mp.log(mp.exp(-3 * x) + mp.exp(-7 * x)) - mp.log(2),
        ),
        (rk.Burr(2, 3, 1), 1e200, lambda x: -2 * mp.log1p(x**3)),
        (rk.LogGamma(2, 3), 1e120, lambda x: mp.log1p(3 * mp.log(x)) - 3 * mp.log(x)),
    ],
)
def test_tail_keeps_its_accuracy_past_underflow(law, x, log_tail):
    with mp.workdps(40):
        assert law.log_tail(x) == pytest.approx(float(log_tail(mp.mpf(x))), rel=1e-14)


@pytest.mark.parametrize("law", ALL, ids=family_of)
def test_integrated_tail_and_moments_match_quadrature(law):
    for x in (0, 0.7 * law.m1, 1.2 * law.m1, 20 * law.m1):
        assert law.integrated_tail(x) == pytest.approx(integral(law.tail, law, x), rel=1e-10, abs=0)
    for k in (1, 2, 3):
        expected = (
            integral(lambda x, k=k: k * x ** (k - 1) * law.tail(x), law)
            if k < law.tail_index
            else math.inf
        )
        assert law.moment(k) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("law", WITH_DENSITY, ids=family_of)
def test_density_integrates_to_the_tail(law):
    assert integral(lambda x: np.exp(law.log_density(x)), law, law.m1) == pytest.approx(
        law.tail(law.m1), rel=1e-9
    )


@pytest.mark.parametrize("law", LIGHT, ids=family_of)
def test_generating_function_and_its_derivatives(law):
    r, h = min(law.mgf_limit / 2, 3.0), 1e-4
    assert law.mgf(r) == pytest.approx(
        1 + r * integral(lambda x: np.exp(r * x + law.log_tail(x)), law), rel=1e-10
    )
    below, at, above = (math.log(law.mgf(r + k * h)) for k in (-1, 0, 1))
    expected = at, (above - below) / (2 * h), (above - 2 * at + below) / h**2
    assert law.tilted_moments(r) == pytest.approx(expected, rel=1e-4, abs=1e-6)
    assert law.mgf_excess(1e-14) == pytest.approx(law.m1, rel=1e-11)


@pytest.mark.parametrize("law", ALL, ids=family_of)
def test_description_rebuilds_the_same_law(law):
    assert law_of(law.describe()) == law


@pytest.mark.parametrize("family", ["lognormal", "gamma", "weibull", "pareto", "inverse_gaussian"])
@pytest.mark.parametrize("cv", [0.01, 1, 1.2, 30])
def test_a_law_by_mean_and_cv_has_them(family, cv):
    entry = {"family": family, "mean": 3e6, "cv": cv}
    if family == "pareto" and cv <= 1:
        with pytest.raises(ValueError, match="above 1"):
            law_of(entry)
        return
    law = law_of(entry)
    assert law.m1 == pytest.approx(3e6, rel=1e-12)
    assert math.sqrt(law.moment(2) / law.m1**2 - 1) == pytest.approx(cv, rel=1e-9)


def test_a_moment_just_short_of_the_tail_index_keeps_its_far_tail():
    """Beyond a deductible d, a Lomax excess is Lomax again, with d added to its scale."""
    loss = rk.Pareto(2.002, 1)
    expected = loss.tail(3) * rk.Pareto(2.002, 4).moment(2)
    assert rk.Payment(loss, deductible=3).moment(2) == pytest.approx(expected, rel=1e-9)


def test_rebuilding_does_not_renormalise_again():
    for seed in range(50):
        law = rk.Discrete(np.arange(1, 8), np.random.default_rng(seed).dirichlet(np.ones(7)))
        assert law_of(law.describe()) == law
