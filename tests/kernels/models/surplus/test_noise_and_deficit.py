"""Exact values and approximations with volatility, a Brownian term and a deficit."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import ruinkernels as rk
from ruinkernels.core.cells import Status
from ruinkernels.models.surplus import SURPLUS
from tests.support import noise_oracles, random_models, random_noises
from tests.support.common import lines, solve_line

TWO_STAGES = rk.Gamma(2, 2), [1, 0], [[-2, 2], [0, -2]]
GAMMA = TWO_STAGES[0]


@pytest.mark.parametrize("line", lines("returns_and_deficit"), ids=lambda line: line["psi"])
def test_the_reference_lines(line):
    result, slack = solve_line(line), line["rel_err"] * line["psi"]
    assert result.status == "ok" and result.lower - slack <= line["psi"] <= result.upper + slack


@pytest.mark.study
@pytest.mark.parametrize("kind", random_noises.KINDS)
def test_the_band_holds_an_independent_value(kind):
    model = random_models.case(kind, 1)
    psi, lower, upper, _ = model.solve()
    assert model.is_inside(lower, upper) and psi == pytest.approx(model.psi, rel=1e-7)


def test_creeping_from_zero_is_ruin_without_a_deficit():
    model = {"rho": 0.1, "delta": 0.05, "perturbation": 0.3, "horizon": [2, math.inf]}
    any_ruin, deep = (rk.ruin_probability([0, 1], GAMMA, **model, deficit=y) for y in (0, 1e-9))
    assert any_ruin.psi[:, 0].tolist() == [1, 1] and deep.upper[:, 0].tolist() == [0, 0]
    assert (deep.status == "ok").all() and np.all(deep.psi[:, 1] < 0.99 * any_ruin.psi[:, 1])


def test_no_ruin_has_a_deficit_beyond_the_largest_claim():
    result = rk.ruin_probability([0, 3], rk.Uniform(0, 2), rho=-0.5, deficit=2)
    assert result.upper.tolist() == [0, 0] and (result.status == "ok").all()


def test_bands_are_not_tightened_along_u_where_psi_rises():
    """No band meets so fine a tolerance, so all of them go through the tightening."""
    result = rk.ruin_probability([0, 20], rk.Pareto(2.5, 1.5), rho=0.2, deficit=10, tolerance=1e-14)
    assert result.psi == pytest.approx([(1.5 / 11.5) ** 1.5 / 1.2, 0.060531459100843], rel=1e-8)
    assert np.all(result.upper - result.lower < 1e-8)


def test_a_treaty_acts_as_its_net_law_and_premium():
    model = {"delta": 0.05, "volatility": 0.2, "perturbation": 0.4, "deficit": 0.5}
    treaty = rk.ruin_probability(
        [1, 9], rk.Exponential(1), rho=0.3, retention=2, reinsurer_loading=0.5, **model
    )
    net = rk.Payment(rk.Exponential(1), limit=2)
    direct = rk.ruin_probability([1, 9], net, premium=1.3 - 1.5 * math.exp(-2), **model)
    assert (treaty.status == "ok").all() and treaty.psi == pytest.approx(direct.psi, rel=1e-8)


@pytest.mark.study
def test_where_the_work_runs_out_the_band_still_holds():
    """Next to no noise leaves the kinks of atoms, and the value of Seal's sum."""
    law, model = rk.Discrete([1, 2, 5], [0.6, 0.3, 0.1]), {"rho": 0.2, "horizon": 3}
    plain = rk.ruin_probability([0.5, 4], law, **model).psi
    result = rk.ruin_probability([0.5, 4], law, **model, volatility=1e-7, tolerance=1e-5)
    assert (result.status == "imprecise").any()
    assert np.all((result.lower <= plain) & (plain <= result.upper) & (result.upper < 1.1 * plain))


@pytest.mark.study
@pytest.mark.parametrize(
    ("law", "model"),
    [
        (rk.Discrete([1], [1]), {"premium": 0}),
        (rk.Discrete([1], [1]), {"premium": 0.03}),
        (rk.Uniform(0.99, 1.01), {"premium": 0.01, "perturbation": 0.01}),
        (rk.Discrete([1], [1]), {"premium": 0.01, "horizon": 200}),
        (rk.Discrete([1], [1]), {"premium": 1, "check_interval": 1, "claim_rate": 2}),
    ],
)
def test_the_band_allows_for_waves_that_last_far_out(law, model):
    """With next to no income, the deficit keeps the fraction that u had."""
    u, model = [100, 100.6], model | {"deficit": 0.5}
    exact = rk.ruin_probability(u, law, **model, tolerance=1e-4)
    crude = rk.ruin_probability(u, law, **model, method="crude", replications=20_000)
    assert abs(np.diff(crude.psi)) > 0.05
    assert np.all((exact.lower <= crude.upper) & (crude.lower <= exact.upper))


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(0, 0.4), st.floats(0, 2), st.floats(0.01, 3), st.floats(-0.2, 0.5))
@pytest.mark.study
def test_psi_rises_with_time_and_falls_with_the_deficit(volatility, perturbation, deficit, rho):
    model = {"volatility": round(volatility, 2), "perturbation": round(perturbation, 2), "rho": rho}
    model |= {"delta": 0.05, "horizon": [1, 10, math.inf], "tolerance": 1e-5}
    shallow, deep = (rk.ruin_probability([1, 6], GAMMA, **model, deficit=y) for y in (0, deficit))
    assert np.all(deep.psi < shallow.psi) and np.all(np.diff(deep.psi, axis=0) > 0)


def mean_deficit(u, law, horizon=math.inf, delta=0.0, **axes):
    vectors = {"u": u, "horizon": horizon, "delta": delta}
    vectors |= {name: axes.pop(name) for name in ("rho", "premium") if name in axes}
    values = {name: np.array([x], float) for name, x in vectors.items()}
    problem = SURPLUS.problem(values | axes | {"distribution": law})
    cells = SURPLUS.capital_figures["mean_deficit"](problem, 1e-8)
    assert cells["status"].item() == Status.OK
    return cells["mean_deficit"].item()


@pytest.mark.parametrize(("s", "y"), [(0, 0), (0.7, 0), (0.7, 1.5)])
def test_the_mean_deficit_of_phase_type_claims(s, y):
    law, *chain = TWO_STAGES
    chance, excess = (noise_oracles.phase_type(*chain, 0.2, s, y, 3, w) for w in (False, True))
    found = mean_deficit(3, law, rho=0.2, perturbation=s, deficit=y)
    assert found == pytest.approx(y + excess / chance, rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        {"rho": 0.1, "delta": 0.05, "volatility": 0.2},
        {"rho": -0.2},
        {"rho": 0.1, "delta": 0.1, "horizon": 5},
    ],
)
def test_an_exponential_claim_leaves_its_own_mean(model):
    assert mean_deficit(3e6, rk.Exponential(mean=1e6), **model) == pytest.approx(1e6, rel=1e-6)


def test_the_mean_deficit_is_infinite_where_it_is():
    heavy, wild = rk.Pareto(1.5, 1), rk.Pareto(0.9, 1)
    assert mean_deficit(5, heavy, rho=0.2) == mean_deficit(5, wild, 3, premium=9) == math.inf
    assert mean_deficit(5, heavy, rho=0.2, check_interval=1) == math.inf
    for model in ({"horizon": 3}, {"delta": 0.1}, {"horizon": 1, "check_interval": 1}):
        assert 10 < mean_deficit(5, heavy, rho=0.2, **model) < 100


@pytest.mark.parametrize(
    ("law", "rate", "u", "levels"),
    [
        (rk.Lognormal(7.3, 1.2), 2e4, 6.3e7, np.append(0, np.geomspace(3e3, 3e7, 600))),
        (rk.Discrete([1, 2, 5], [0.6, 0.3, 0.1]), 5, 24, np.arange(150.0)),
    ],
)
def test_the_mean_deficit_of_a_year_is_the_area_under_its_tail(law, rate, u, levels):
    model = {"premium": 0, "horizon": 1, "check_interval": 1, "claim_rate": rate}
    tails = rk.ruin_probability(u + levels, law, **model).psi
    area = tails.sum() if law.is_discrete else integrate.simpson(tails, x=levels)
    assert mean_deficit(u, law, **model) == pytest.approx(area / tails[0], rel=1e-5)


def test_one_check_gives_the_tail_value_at_risk():
    counts, rate, u = np.arange(1, 400), 150, 190
    chances, totals = stats.poisson.pmf(counts, rate), stats.gamma(2 * counts, scale=0.5)
    above = chances @ (counts * stats.gamma.sf(u, 2 * counts + 1, scale=0.5))
    model = {"premium": 0, "horizon": 1, "check_interval": 1, "claim_rate": rate}
    expected = above / (chances @ totals.sf(u))
    assert u + mean_deficit(u, GAMMA, **model) == pytest.approx(expected, rel=1e-9)
    deep = rk.ruin_probability(u - 7, GAMMA, **model, deficit=7)
    assert deep.psi == pytest.approx(chances @ totals.sf(u), rel=1e-8)


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        {"rho": 0.2, "delta": 0.1, "horizon": 2},
        {"rho": 0.2, "delta": 0.1, "horizon": 6},
        {"rho": 0.5},
        {"rho": -0.3},
    ],
)
def test_the_mean_deficit_at_a_check_is_the_integral_of_psi(model):
    model, (nodes, weights) = model | {"check_interval": 2}, np.polynomial.laguerre.laggauss(5)
    any_ruin, *tails = (
        rk.ruin_probability(2, GAMMA, **model, deficit=y, tolerance=1e-5).psi
        for y in (0, *(0.7 * nodes))
    )
    expected = 0.7 * (weights * np.exp(nodes)) @ tails / any_ruin
    assert mean_deficit(2, GAMMA, **model) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "model", [{"perturbation": 0.8}, {"deficit": 1}, {"perturbation": 0.8, "deficit": 1}]
)
def test_the_asymptotics_and_the_bounds(model):
    def ask(method, u, law=GAMMA, **more):
        return rk.ruin_probability(u, law, rho=0.2, method=method, **model, **more).psi

    assert ask("cramer_lundberg", 40) == pytest.approx(ask("exact", 40), rel=1e-8)
    assert ask("exact", 40) < ask("lundberg_bound", 40) < 9 * ask("exact", 40)
    assert ask("local_lundberg_bound", 40) == pytest.approx(ask("lundberg_bound", 40))
    assert 0.01 < ask("exact", 15, delta=0.1) / ask("local_lundberg_bound", 15, delta=0.1) < 1

    def tilt(level):
        noise = model.get("perturbation", 0)
        return rk.adjustment_coefficient(GAMMA, 0.2 + 0.1 * level, perturbation=noise)

    exponent = integrate.quad(tilt, 0, 15)[0] + tilt(0) * model.get("deficit", 0)
    assert ask("local_lundberg_bound", 15, delta=0.1) == pytest.approx(math.exp(-exponent))
    heavy = rk.Pareto(2.5, 1.5)
    assert ask("embrechts_veraverbeke", 1e5, heavy) == pytest.approx(ask("exact", 1e5, heavy), 1e-3)


def test_the_moment_approximations_with_a_brownian_term():
    def ask(method, law, rho):
        u = np.array([0, 0.3, 2, 5]) / rho
        return rk.ruin_probability(
            u, law, rho=rho, claim_rate=3, perturbation=1.5, method=method
        ).psi

    law = rk.Exponential(0.5)
    assert ask("de_vylder", law, 0.2) == pytest.approx(ask("exact", law, 0.2), rel=1e-9)
    for method in ("de_vylder", "beekman_bowers", "diffusion", "diffusion_bound"):
        assert ask(method, GAMMA, 1e-4) == pytest.approx(ask("exact", GAMMA, 1e-4), rel=1e-3)
    assert math.isnan(ask("renyi", GAMMA, 0.2)[0])


def test_the_adjustment_coefficient_with_a_brownian_term():
    r = rk.adjustment_coefficient(GAMMA, 0.2, perturbation=3, claim_rate=4)
    assert 4 * (GAMMA.mgf(r) - 1) / r + 9 * r / 2 == pytest.approx(1.2 * 4, rel=1e-13)
