import math

import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
import sweeps
from ruinkernels.core.method import Method

UNIT, ERLANG = rk.Exponential(1), rk.Gamma(2, 2)


def test_capital_over_prices_and_targets():
    rho, psi = np.array([[0.1], [0.5]]), np.array([0.9, 0.01, 1e-6])
    found = rk.required_capital(psi, UNIT, rho=rho.ravel())
    wanted = np.maximum(-np.log(psi * (1 + rho)) * (1 + rho) / rho, 0)
    np.testing.assert_allclose(found.u, wanted, rtol=1e-6)
    assert (found.status == "ok").all()


def test_a_simulated_capital_holds_the_exact_one():
    model = {"rho": 0.1, "horizon": 1, "claim_rate": 30}
    exact = rk.required_capital(0.005, rk.Lognormal(12, 1), **model).u
    found = rk.required_capital(
        0.005, rk.Lognormal(12, 1), **model, method="crude", confidence=0.9999
    )
    assert found.lower < exact < found.upper < 1.2 * found.lower
    few = rk.required_capital(0.005, UNIT, **model, method="crude", replications=2000)
    assert few.status == "imprecise" and "more replications" in few.reason


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        {"delta": 0.3},
        {"retention": 1, "reinsurer_loading": 0.5, "rate_cv": 0.5},
        {"perturbation": 1.5, "volatility": 0.4},
        {"perturbation": 1, "deficit": 0.5},
        {"check_interval": 1.5},
        {"retention": 0.4, "reinsurer_loading": 0.85},
        {"waiting_time": rk.Discrete([0.5], [1])},
    ],
    ids=lambda model: " ".join(model),
)
def test_the_share_of_ruined_paths_is_psi(model):
    model, count = {"rho": 0.1, "horizon": 3} | model, 1500
    psi = rk.ruin_probability(1.5, ERLANG, **model, tolerance=1e-2).psi
    paths = rk.sample_paths(1.5, ERLANG, **model, paths=count)
    assert abs(np.mean([p.ruined for p in paths]) - psi) < 4 * math.sqrt(psi * (1 - psi) / count)
    assert all(np.all(np.diff(path.time) >= 0) and path.time[-1] <= 3 for path in paths)


def test_a_path_of_the_walk_survives_at_zero():
    one = rk.Discrete([0.1], [1])
    (path,) = rk.sample_paths(
        0, rk.Discrete([0.3], [1]), premium=3, waiting_time=one, horizon=0.3, paths=1
    )
    assert not path.ruined
    np.testing.assert_allclose(path.surplus, [0, 0.3, 0, 0.3, 0, 0.3, 0, 0], atol=1e-12)


def test_a_seed_gives_the_same_paths_however_many():
    few, many = (rk.sample_paths(9, UNIT, rho=0.1, horizon=5, paths=n, seed=4) for n in (2, 5))
    np.testing.assert_array_equal(few[1].surplus, many[1].surplus)
    assert few[0].time[1] != few[1].time[1]


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": math.inf},
        {"paths": 0},
        {"rho": [1, 2]},
        {"claim_rate": 1e9},
        {"method": "crude"},
    ],
)
def test_paths_that_cannot_be_drawn(changes):
    with pytest.raises(rk.ParameterError):
        rk.sample_paths(1, UNIT, **{"rho": 0.1, "horizon": 1} | changes)


def test_things_print_readably():
    assert (
        repr(rk.ruin_probability(0, UNIT, rho=1, method="de_vylder"))
        == "Result(psi=0.5, status='ok')"
    )
    lines = repr(rk.ruin_probability(np.arange(500), UNIT, rho=1)).splitlines()
    assert len(lines) == 15 and lines[2].split() == ["[0]", "0.5", "0.5", "0.5", "ok"]
    spliced = rk.Spliced(5, 0.1, rk.Empirical(np.arange(1, 3000)), UNIT)
    assert "Empirical(values=[1, 2, ..., 2999: 2,999 in all])" in repr(spliced)
    assert repr(sweeps.load("mixture")).startswith(
        "Sweep 'mixture' of the surplus model, 72 cells\n"
    )


def test_a_capital_takes_one_solve_at_full_precision(monkeypatch):
    solve, tolerances = Method.solve, []

    def noting(self, problem, options, tolerance):
        tolerances.append(tolerance)
        return solve(self, problem, options, tolerance)

    monkeypatch.setattr(Method, "solve", noting)
    model = {"rho": 0.1, "claim_rate": 50, "horizon": 1}
    found = rk.required_capital(0.005, rk.Lognormal(0, 1), **model)
    assert tolerances.count(1e-8) == 1
    at_capital = rk.ruin_probability(found.u, rk.Lognormal(0, 1), **model)
    assert at_capital.psi == pytest.approx(0.005, rel=3e-7)


def test_fine_stairs_are_not_smoothed_over():
    year = {"premium": 0, "claim_rate": 300_000, "horizon": 1, "check_interval": 1}
    found = rk.required_capital(0.005, rk.Discrete([1], [1]), **year)
    assert found.u == pytest.approx(stats.poisson(300_000).isf(0.005), abs=0.02)
