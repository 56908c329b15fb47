import math

import numpy as np
import pytest

import ruinkernels as rk
from benchmarks import coverage
from ruinkernels.compiled import paths
from ruinkernels.core.model import MODELS
from tests.support import oracles
from tests.support.agreement import assert_agrees, holds
from tests.support.common import LAWS, family_of
from tests.support.oracles import paulsen_gjessing

SETTINGS = [{"rho": 0.4}, {"rho": 0.4, "horizon": 6}, {"rho": -0.1, "delta": 0.3}]


@pytest.mark.study
@pytest.mark.parametrize("law", LAWS, ids=family_of)
@pytest.mark.parametrize("model", SETTINGS, ids=["classical", "finite", "interest"])
def test_every_estimator_agrees_with_exact(law, model):
    u = law.m1 * np.array([0, 1.1, 5.3])
    exact, applied = rk.ruin_probability(u, law, **model, tolerance=1e-4).psi, 0
    for label, settings in coverage.estimators():
        result = rk.ruin_probability(u, law, **model, **settings, replications=10_000)
        if result.status[0] != "not_applicable":
            assert_agrees(result, exact, label, least_ok=1)
            applied += 1
    assert applied >= 3


@pytest.mark.study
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


@pytest.mark.study
@pytest.mark.parametrize(
    "case",
    [
        (rk.Pareto(2.5, 1), {"rho": 3}, [2, 10_000]),
        (rk.Gamma(2, 1), {"rho": 0.5, "horizon": 5}, [8]),
    ],
    ids=["heavy", "light"],
)
def test_intervals_cover(case):
    """Within three standard errors of 95%: 91.7% in one cell, and about 94% in all together."""
    seeds, (_, _, u) = 400, case
    rows = coverage.study(case, seeds)
    labels = [f"{label}, {cell}" for label, cell, *_ in rows]
    ok, covered = np.array([row[2:4] for row in rows]).T
    assert len(rows) >= 7 and (ok[:: len(u)] >= 0.9 * seeds).all()  # each suits the first u
    for label, runs, held in [
        *zip(labels, ok, covered, strict=True),
        ("all", sum(ok), sum(covered)),
    ]:
        assert held >= 0.95 * runs - 3 * math.sqrt(runs * 0.95 * 0.05), label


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


@pytest.mark.study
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


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS["surplus"].estimators[1:])
def test_a_cell_does_not_depend_on_its_neighbours(name):
    compared = 0
    for law in (rk.Gamma(2, 2), rk.Pareto(2.5, 1)):
        for delta in (0, 0.2):
            model = {"rho": 0.5, "delta": delta, "method": name, "replications": 1500}
            model["check_interval"] = 2 if name == "period_tilting" else 0
            model["perturbation"] = 0.5 if name == "creeping_ladder" else 0
            if name in ("each_claim", "renewal_tilting"):
                model["waiting_time"] = rk.Gamma(2, 2)
            grid = rk.ruin_probability([9, 0, 3], law, horizon=[math.inf, 4, 9], **model).psi
            for row, horizon in enumerate((math.inf, 4)):
                np.testing.assert_array_equal(
                    rk.ruin_probability(3, law, horizon=horizon, **model).psi, grid[row, 2]
                )
                compared += not np.isnan(grid[row, 2])
    assert compared


RARE_LARGE = rk.Discrete([1, 100], [0.999, 0.001])


@pytest.mark.parametrize("seed", range(4))
def test_a_tilt_that_hides_the_likeliest_way_to_ruin_says_so(seed):
    model = {"rho": 0.5, "horizon": 1 / 365}
    truth = oracles.lattice_by_steps([1, 100], [0.999, 0.001], 1.5 * RARE_LARGE.m1, 1, 1 / 365)
    result = rk.ruin_probability(1, RARE_LARGE, **model, method="simulation", seed=seed)
    assert holds(result, truth) and result.status == "imprecise"


def test_a_coefficient_at_the_end_of_the_generating_function():
    def at_zero(method):
        return rk.ruin_probability(0, rk.Gamma(0.02, 1), rho=50, method=method, replications=2000)

    assert at_zero("tilting").status == "not_applicable"
    assert holds(at_zero("simulation"), 1 / 51)


def test_largest_claim_draws_a_second_claim_in_a_moment():
    law, model = rk.Gamma(300, 2), {"rho": -0.3, "delta": 0.05, "horizon": 1e-4}
    result = rk.ruin_probability(200, law, **model, method="largest_claim", replications=20_000)
    one, two = 1e-4 * law.tail(200.005), 1e-8 / 2
    assert abs(result.psi - one - two) < 4 * result.stderr < 0.15 * two


def test_a_repeated_infinite_horizon_lets_paths_end():
    assert paths.last_finite(np.array([3, math.inf, math.inf])) == 3
    model = {"rho": 0.3, "delta": 0.1, "method": "crude", "replications": 100}
    twice = rk.ruin_probability(3, rk.Gamma(2, 1), horizon=[math.inf] * 2, **model).psi
    assert twice.tolist() == [rk.ruin_probability(3, rk.Gamma(2, 1), **model).psi] * 2
