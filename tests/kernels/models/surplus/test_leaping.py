import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.estimators import automatic
from ruinkernels.models.surplus.estimators.light_tails import leaping, period_tilting
from tests.support.agreement import assert_agrees

LAW = rk.Exponential(1)
A_LOSS = {"rho": -0.2, "delta": 1e-4}


@pytest.mark.parametrize(
    ("u", "model", "truth"),
    [
        (2000, A_LOSS, 0.49867019166004),
        (2500, A_LOSS, 4.2758724550596e-07),
        (1000, {"rho": 0.1, "delta": 1e-4}, 1.7850148896329e-57),
    ],
)
def test_it_meets_segerdahls_formula(u, model, truth):
    found = rk.ruin_probability(u, LAW, **model, method="leaping", replications=10_000)
    assert found.stderr < 0.015 * truth
    assert_agrees(found, truth)


@pytest.mark.study
def test_no_leap_passes_the_horizon_or_a_ruin():
    model = {"claim_rate": 3000, "rho": 0.01, "horizon": 1}
    found = rk.ruin_probability([100, 400], LAW, **model, method="leaping", replications=20_000)
    truth = rk.ruin_probability([100, 400], LAW, **model, tolerance=1e-4).psi
    assert np.all(np.abs(found.psi - truth) < 4 * found.stderr)
    assert np.all(found.stderr < 0.02 * truth)


def test_simulation_leaps_only_on_long_paths_whose_total_has_a_table():
    def chosen(law, u, rho):
        vectors = {"rho": np.array([rho]), "delta": np.array([1e-4]), "u": np.array(u, float)}
        return automatic._choose(SURPLUS.problem({"distribution": law} | vectors)).names

    assert chosen(LAW, [100, 1000], 0.1) == ["local_tilting", "leaping"]
    assert chosen(rk.Discrete([1, 2], [0.5, 0.5]), [2000], 0.1) == ["local_tilting"]


@pytest.mark.parametrize(
    ("module", "method", "model", "fallback"),
    [
        (leaping, "leaping", {"delta": 1e-4, "horizon": np.inf}, "local_tilting"),
        (period_tilting, "period_tilting", {"delta": 0, "horizon": 4}, "crude"),
    ],
)
def test_tables_are_built_only_to_run_and_may_fail_then(
    monkeypatch, module, method, model, fallback
):
    built = []
    monkeypatch.setattr(module, "tabulated", built.append)  # None: the table is not accurate
    scalars = {"distribution": LAW, "check_interval": 2.0 if module is period_tilting else 0.0}
    vectors = model | {"rho": 0.1, "u": 1001}  # a u that no other test leaves in a cache
    problem = SURPLUS.problem(scalars | {k: np.array([x], float) for k, x in vectors.items()})
    assert SURPLUS.methods[method].applies(problem)
    assert SURPLUS.methods[method].cost(problem) > 0
    assert SURPLUS.methods["simulation"].cost(problem) > 0
    assert not built

    found = rk.ruin_probability(**scalars, **vectors, method=method, replications=100)
    assert found.status == "not_applicable"
    assert "aggregate claims without atoms" in str(found.reason)
    assert automatic._choose(problem).names == [fallback]
