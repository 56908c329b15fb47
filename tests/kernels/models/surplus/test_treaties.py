"""Reinsurance, checks of solvency and an uncertain rate, by `exact`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ruinkernels as rk
from tests.support import random_models, random_treaties, treaty_oracles
from tests.support.agreement import holds
from tests.support.common import LAWS, family_of, lines, solve_line

REFERENCE = lines("treaties") + lines("uncertain_rate")
QUICK = [rk.Exponential(0.8), rk.Gamma(2.25, 1.5), rk.Lognormal(0, 0.7), rk.Weibull(2, 1)]


@pytest.mark.parametrize("line", REFERENCE, ids=lambda line: str(line["psi"]))
def test_reference_values(line):
    result = solve_line(line)
    digits = 1e-6 if line["distribution"]["family"] == "discrete" else 1e-8
    slack = line["rel_err"] * line["psi"]
    assert result.lower - slack <= line["psi"] <= result.upper + slack
    assert result.upper - result.lower <= 2 * digits * result.psi


@pytest.mark.study
@pytest.mark.parametrize("kind", random_treaties.KINDS)
def test_band_holds_an_independent_value(kind):
    for seed in range(1 if kind is random_treaties.checks_of_uncertain_rate else 3):
        model = random_models.case(kind, seed)
        psi, lower, upper, _ = model.solve()
        assert model.is_inside(lower, upper)
        assert upper - lower <= 2 * psi * (1e-6 if kind in random_treaties.WITH_ATOMS else 1e-8)


@pytest.mark.parametrize("claims", [3, 500, 1e6])
def test_negative_binomial_tail_down_to_1e_10(claims):
    """With a count of shape k, exponential claims sum to a binomial number of larger ones."""
    k, n = 16, np.arange(1, 17)
    scale = 1 + claims / k
    u = scale * np.array([5, 16, 30, 52 if claims > 3 else 45, 60])
    truth = stats.binom.pmf(n, k, 1 - 1 / scale) @ special.gammaincc(n[:, None], u / scale)
    model = {"premium": 0, "horizon": 1, "claim_rate": claims, "rate_cv": k**-0.5}
    result = rk.ruin_probability(u, rk.Exponential(1), **model)
    assert truth[-1] < 1e-10 and holds(result, truth) and (result.status == "ok").all()


def test_checks_are_counted_on_the_typed_decimals():
    model = {"rho": 0.1, "claim_rate": 20, "check_interval": 0.1}
    psi = rk.ruin_probability(2, QUICK[1], horizon=[0.29, 0.3, 0.39], **model).psi
    assert psi[0] < psi[1] == psi[2]


@pytest.mark.parametrize("method", ["exact", "crude"])
def test_before_the_first_check_there_is_no_ruin(method):
    model = {"rho": -0.5, "check_interval": 2, "horizon": [1, 2]}
    result = rk.ruin_probability(0, QUICK[1], **model, method=method)
    assert result.psi[0] == 0 < result.psi[1]
    assert method == "crude" or (result.status[0], result.upper[0]) == ("ok", 0)


@pytest.mark.parametrize(("loading", "debt"), [(1.4, 0.3), (1.6, 0.6), (1.8, 0.9), (2.2, 1.5)])
def test_a_debt_that_uses_up_the_capital_exactly_is_no_ruin(loading, debt):
    """Rounding leaves the net premium a little off, to either side."""
    treaty = {"rho": 0.1, "share": 0.5, "reinsurer_loading": loading, "horizon": 3}
    u, truth = [debt - 0.01, debt], [1, -math.expm1(-3)]
    assert holds(rk.ruin_probability(u, rk.Exponential(1), **treaty), truth)
    paths = rk.ruin_probability(u, rk.Exponential(1), **treaty, method="crude")
    assert paths.psi[0] == 1 and abs(paths.psi[1] - truth[1]) < 4 * paths.stderr[1]


def test_the_band_holds_at_a_jump_that_the_lattice_blurs():
    """A trace of interest leaves Z without atoms, and psi all but a staircase."""
    model = random_models.case(random_treaties.lattice_checks, 23)
    settings = {"delta": 1e-12, "tolerance": 0.05}
    result = rk.ruin_probability(model.u + 1e-6, model.law, **model.model, **settings)
    assert result.lower <= model.psi <= result.upper < 1.1 * result.lower


def test_observed_claims_over_a_short_horizon_keep_six_digits():
    sizes = np.random.default_rng(5).lognormal(0, 1, 12)
    law, u = rk.Empirical(0.9 + sizes), [0.5, 1.7, 2.5]
    truth = [treaty_oracles.seal_over_sums(law.sizes, law.shares, 3, x, 0.4) for x in u]
    result = rk.ruin_probability(u, law, premium=3, horizon=0.4)
    assert holds(result, truth) and (result.upper < (1 + 2e-6) * result.lower).all()


@pytest.mark.study
def test_units_of_money_and_time_change_nothing():
    def psi(money, time):
        model = {"rho": 0.2, "retention": 3 * money, "reinsurer_loading": 0.3, "claim_rate": time}
        model |= {"delta": 0.05 * time, "horizon": 6.5 / time}
        law = rk.Lognormal(math.log(money), 1)
        return [
            rk.ruin_probability(4 * money, law, **model, check_interval=interval / time).psi
            for interval in (0, 2, 6)
        ]

    np.testing.assert_allclose(psi(1e7, 365), psi(1, 1), rtol=1e-7)


@pytest.mark.parametrize("law", LAWS, ids=family_of)
def test_every_law_takes_a_treaty(law):
    """Without interest psi(0) is the net claims over the net premium."""
    kept = 0.8 * (law.m1 - law.integrated_tail(law.m1) + law.integrated_tail(3.5 * law.m1))
    treaty = {"share": 0.8, "retention": 0.8 * law.m1, "cover": 2 * law.m1}
    result = rk.ruin_probability(0, law, rho=0.3, **treaty, reinsurer_loading=0.35)
    premium = 1.3 * law.m1 - 1.35 * (law.m1 - kept)
    assert result.psi == pytest.approx(kept / premium, rel=1e-9)


books = given(
    st.sampled_from(QUICK),
    st.floats(0.1, 1),
    st.sampled_from([0, 0.1]),
    st.sampled_from([4.0, math.inf]),
    st.floats(0, 8),
)


@settings(max_examples=8)
@books
def test_a_treaty_that_cedes_nothing_changes_nothing(law, rho, delta, horizon, u):
    def psi(**treaty):
        return rk.ruin_probability(u, law, rho=rho, delta=delta, horizon=horizon, **treaty).psi

    assert psi(share=1, reinsurer_loading=5) == psi()
    assert psi(retention=1, cover=0, reinsurer_loading=5) == psi()
    assert psi(retention=1e9, reinsurer_loading=5) == pytest.approx(psi(), rel=2e-8)


@pytest.mark.study
@settings(max_examples=5)
@books
def test_checking_less_often_never_raises_psi(law, rho, delta, horizon, u):
    model = {"rho": rho, "delta": delta, "horizon": horizon, "tolerance": 1e-5}
    results = [rk.ruin_probability(u, law, **model, check_interval=h) for h in (0, 1, 2, 4)]
    assert (np.diff([result.psi for result in results]) < 0).all()


@pytest.mark.study
@settings(max_examples=5)
@books
def test_a_tiny_rate_cv_changes_little(law, rho, delta, horizon, u):
    model = {"rho": rho, "delta": delta, "horizon": horizon, "tolerance": 1e-7}
    known, uncertain = (rk.ruin_probability(u, law, **model, rate_cv=cv).psi for cv in (0, 1e-5))
    assert uncertain == pytest.approx(known, rel=3e-7)
