import math

import numpy as np
import pytest

import ruinkernels as rk
from benchmarks import coverage
from ruinkernels.core.model import MODELS
from tests.support.common import LAWS, family_of

SETTINGS = [{"rho": 0.4}, {"rho": 0.4, "horizon": 6}, {"rho": -0.1, "delta": 0.3}]


def assert_agrees(result, exact, label=""):
    """Within 4.5 standard errors, since there are some thousand of these comparisons."""
    ok = result.status == "ok"
    assert (
        np.abs(result.psi - exact)
        <= 4.5 * result.stderr + 2e-4 * exact * (result.stderr < 1e-12) + 1e-9 * exact
    )[ok].all(), label
    assert (result.upper > result.lower)[ok].all(), label


@pytest.mark.parametrize("law", LAWS, ids=family_of)
@pytest.mark.parametrize("model", SETTINGS, ids=["classical", "finite", "interest"])
def test_every_estimator_agrees_with_exact(law, model):
    u = law.m1 * np.array([0, 1.1, 5.3])
    exact, compared = rk.ruin_probability(u, law, **model, tolerance=1e-4).psi, 0
    for label, settings in coverage.estimators():
        result = rk.ruin_probability(u, law, **model, **settings, replications=10_000)
        assert_agrees(result, exact, label)
        compared += (result.status == "ok").sum()
    assert compared >= 6


@pytest.mark.parametrize(
    ("law", "model", "u"),
    [
        (rk.Exponential(1), {"rho": 1}, 920),  # 1e-200, whose square underflows
        (rk.Weibull(0.5, 0.5), {"rho": 0.25}, 300),  # ruin by many moderate claims
        (rk.Weibull(0.5, 0.5), {"rho": 0.25}, 5000),
        (rk.Lognormal(0, 0.5), {"rho": 0.2}, 100),
        (rk.Pareto(4, 3), {"rho": 3}, 1e6),
        (rk.Uniform(1, 2), {"rho": -0.3, "delta": 0.1}, 40),
        (rk.Gamma(2, 1), {"rho": 0.1, "horizon": 2}, 80),
        (rk.Pareto(1.5, 1), {"rho": 0.1, "delta": 0.05}, 1e6),
        (rk.Pareto(0.7, 1), {"premium": 2, "delta": 0.5}, 1e5),
        (rk.Weibull(0.5, 0.5), {"rho": 0.1, "delta": 0.05}, 500),
    ],
    ids=str,
)
def test_simulation_reaches_two_percent_on_rare_events(law, model, u):
    result = rk.ruin_probability(
        u, law, **model, method="simulation", rel_halfwidth=0.02, replications=4e6
    )
    assert result.status == "ok" and result.upper - result.lower <= 0.04 * result.psi
    assert_agrees(result, rk.ruin_probability(u, law, **model, tolerance=1e-5).psi)


@pytest.mark.parametrize(
    "method", ["conditional", "asmussen_binswanger", "asmussen_kroese", "hazard_twisting"]
)
def test_textbook_estimators_admit_the_weibull_trap(method):
    result = rk.ruin_probability(
        300, rk.Weibull(0.5, 0.5), rho=0.25, method=method, replications=10_000
    )
    assert result.status == "imprecise" and result.lower < 5.6e-8 < result.upper


def test_intervals_cover():
    cases = [
        (rk.Pareto(2.5, 1), {"rho": 3}, [10, 10_000]),
        (rk.Gamma(2, 1), {"rho": 0.5, "horizon": 5}, [8]),
    ]
    for case in cases:
        for label, _, ok, covered, _ in coverage.study(case, seeds=40):
            assert covered >= 0.95 * ok - 4 * math.sqrt(ok * 0.95 * 0.05), label


def test_endless_crude_paths_allow_for_their_stop():
    finite, endless = rk.ruin_probability(
        1e3,
        rk.Exponential(1),
        rho=0.1,
        delta=0.1,
        horizon=[5, math.inf],
        method="crude",
        replications=1000,
    ).upper
    assert endless - finite == pytest.approx(1e-7)


def paulsen_gjessing(u, premium, delta, volatility):
    """For exponential(1) claims and a Brownian log return, psi' solves a second-order equation."""
    from scipy.integrate import solve_ivp

    drift, half = delta + volatility**2 / 2, volatility**2 / 2

    def slopes(x, state):
        g, dg, _ = state
        first = half * x * x + (drift + 2 * half) * x + premium
        return [dg, -(first * dg + (drift * x + premium + drift - 1) * g) / (half * x * x), g]

    start, bend = 1e-6, (1 - drift - premium) / premium
    solution = solve_ivp(
        slopes,
        (start, 1e6),
        [1 + bend * start, bend, start],
        "Radau",
        [*u, 1e6],
        rtol=1e-8,
        atol=1e-22,
    )
    survival = premium + solution.y[2]
    return 1 - survival[:-1] / survival[-1]


@pytest.mark.parametrize("step_variance", [1e-3, 0.5])
def test_volatility_has_no_visible_bias(step_variance):
    u, model = [1, 8], {"premium": 1.1, "delta": 0.2, "volatility": 0.3}
    result = rk.ruin_probability(
        u,
        rk.Exponential(1),
        **model,
        method="crude",
        step_variance=step_variance,
        replications=30_000,
    )
    assert (result.status == "ok").all()
    assert_agrees(result, paulsen_gjessing(u, **model))


@pytest.mark.parametrize("name", MODELS["surplus"].estimators[1:])
def test_a_cell_does_not_depend_on_its_neighbours(name):
    compared = 0
    for law in (rk.Gamma(2, 2), rk.Pareto(2.5, 1)):
        for delta in (0, 0.2):
            model = {"rho": 0.5, "delta": delta, "method": name, "replications": 1500}
            grid = rk.ruin_probability([9, 0, 3], law, horizon=[math.inf, 4, 9], **model).psi
            for row, horizon in enumerate((math.inf, 4)):
                np.testing.assert_array_equal(
                    rk.ruin_probability(3, law, horizon=horizon, **model).psi, grid[row, 2]
                )
                compared += not np.isnan(grid[row, 2])
    assert compared


def test_the_seed_changes_the_stream():
    results = [
        rk.ruin_probability(
            3, rk.Gamma(2, 2), rho=0.5, method="tilting", replications=500, seed=seed
        ).psi
        for seed in (1, 1, 2)
    ]
    assert results[0] == results[1] != results[2]


@pytest.mark.parametrize(
    "bad",
    [{"confidence": 95}, {"rel_halfwidth": 2}, {"seed": 0.5}, {"distribution": "gamma"}, {"dt": 1}],
)
def test_bad_settings_are_named(bad):
    arguments = {"distribution": rk.Exponential(1), "rho": 0.1, "method": "crude"} | bad
    with pytest.raises(rk.ParameterError, match=f"`{next(iter(bad))}`"):
        rk.ruin_probability(1, **arguments)
