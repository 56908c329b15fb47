import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.estimators import automatic
from ruinkernels.models.surplus.estimators.heavy_tails import conditioned
from tests.support.agreement import assert_agrees

FIRES = rk.Lognormal(0.78695, 0.716555)
MOTOR = {"distribution": rk.Lognormal(7.2864, 1.2), "claim_rate": 20_000, "rho": 0.05}


def test_simulation_finds_ruin_by_many_ordinary_claims():
    model = {"claim_rate": 197, "rho": 0.1, "delta": 0.03, "horizon": 5}
    found = rk.ruin_probability(400, FIRES, **model, method="simulation", replications=4000)
    assert found.upper < 1.05 * found.lower
    assert_agrees(found, 2.172e-8)


@pytest.mark.parametrize(
    ("u", "law", "model"),
    [
        (1e5, rk.Pareto(1.5, 1), {"rho": 3, "horizon": 100}),
        (50, rk.Pareto(0.8, 1), {"premium": 5, "delta": 0.1}),
        (100, rk.Pareto(2.5, 1.5), {"rho": 0.1, "delta": 1e-4}),
        (300, rk.Weibull(0.5, 0.5), {"rho": 0.25, "delta": 0.01, "horizon": 100}),
    ],
)
def test_it_meets_exact(u, law, model):
    found = rk.ruin_probability(u, law, **model, method="conditioned", replications=10_000)
    assert_agrees(found, rk.ruin_probability(u, law, **model, tolerance=1e-4).psi)


def test_a_wrong_guide_brings_no_bias(monkeypatch):
    law, model = rk.Pareto(2.7, 1), {"rho": 0.2, "delta": 0.1, "horizon": 6}
    right = conditioned._rough_logs
    monkeypatch.setattr(conditioned, "_rough_logs", lambda *given: 0.8 * right(*given) - 1)
    found = rk.ruin_probability(8, law, **model, method="conditioned")
    assert found.stderr < 0.01 * found.psi
    assert found.psi == pytest.approx(
        rk.ruin_probability(8, law, **model).psi, abs=4 * found.stderr
    )


def test_no_pilot_runs_the_endless_paths_of_a_large_book(monkeypatch):
    def never(*arguments, **keywords):
        raise AssertionError("this would take minutes")

    monkeypatch.setattr("ruinkernels.compiled.paths.greatest_losses", never)
    vectors = {"rho": np.array([0.05]), "delta": np.array([0.03]), "u": np.array([2e5])}
    assert automatic._choose(SURPLUS.problem(MOTOR | vectors)).names == ["conditioned"]


def test_where_ruin_is_common_plain_paths_need_no_guide(monkeypatch):
    monkeypatch.setattr(conditioned, "_guide", None)
    found = rk.ruin_probability(
        1, FIRES, rho=0.1, horizon=3, method="simulation", replications=2000
    )
    assert found.status == "ok"
