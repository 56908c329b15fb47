import math

import numpy as np
import pytest

import ruinkernels as rk
from tests.support.common import lines, solve_line


@pytest.mark.parametrize("method", ["cramer_lundberg", "renyi", "de_vylder", "beekman_bowers"])
def test_exact_for_exponential_claims(method):
    u, rho = np.array([0, 3, 200]), np.array([[1e-9], [0.01], [4]])
    psi = rk.ruin_probability(u, rk.Gamma(1, 2), rho=rho[:, 0], method=method).psi
    np.testing.assert_allclose(psi, np.exp(-2 * rho / (1 + rho) * u) / (1 + rho), rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "law", "model", "reason"),
    [
        ("de_vylder", rk.Pareto(2.5, 1), {}, "third moment"),
        ("de_vylder", rk.Exponential(1), {"delta": 0.1}, "no interest"),
        ("renyi", rk.Exponential(1), {"horizon": 5}, "infinite horizon"),
        ("cramer_lundberg", rk.Lognormal(0, 1), {}, "adjustment coefficient"),
        ("lundberg_bound", rk.InverseGaussian(1, 1), {"rho": 3}, "adjustment coefficient"),
        ("embrechts_veraverbeke", rk.Gamma(2, 1), {}, "heavy tail"),
        ("beekman_bowers", rk.Gamma(2, 1), {"rho": -0.1}, "positive loading"),
        ("diffusion", rk.Pareto(2, 1), {}, "finite variance"),
    ],
)
def test_not_applicable_with_the_reason(method, law, model, reason):
    result = rk.ruin_probability(5, law, **{"rho": 0.2} | model, method=method)
    assert np.isnan(result.psi) and result.status == "not_applicable" and reason in result.reason


def test_values_outside_the_unit_interval_are_kept():
    law = rk.Lognormal(-1.62, 1.8)
    assert rk.ruin_probability(0, law, rho=0.3, method="lundberg_1964").psi == pytest.approx(
        -4.1, abs=0.05
    )
    assert rk.ruin_probability(
        0, law, rho=0.1, method="embrechts_veraverbeke"
    ).psi == pytest.approx(10)


def test_silvas_scheme_and_asmussen_kluppelberg():
    rows = lines("published_interest", method="diffusion_implicit")[::5]
    for line in rows + lines("published_heavy_finite", method="asmussen_kluppelberg"):
        result = solve_line(line, method=line["method"], **line["options"])
        assert result.psi == pytest.approx(line["recomputed"], rel=1e-7, abs=0)


def test_asmussen_kluppelberg_with_the_true_tail():
    result = rk.ruin_probability(
        [10, 1e7],
        rk.Pareto(1.5, 1),
        rho=3,
        claim_rate=0.125,
        horizon=1000,
        method="asmussen_kluppelberg",
    )
    np.testing.assert_allclose(
        result.psi,
        [(11**-0.5 - 761**-0.5) / 3, ((1e7 + 1) ** -0.5 - (1e7 + 751) ** -0.5) / 3],
        rtol=1e-9,
    )


def test_local_bound_for_exponential_claims():
    u, c, delta = 30, 1.1, 0.05
    psi = rk.ruin_probability(
        u, rk.Exponential(1), premium=c, delta=delta, method="local_lundberg_bound"
    ).psi
    assert psi == pytest.approx(math.exp(-u) * (1 + delta * u / c) ** (1 / delta), rel=1e-9, abs=0)
