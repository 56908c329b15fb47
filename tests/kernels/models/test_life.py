import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.models.life import exact, recursion
from tests.support.agreement import assert_agrees
from tests.support.common import lines

MAKEHAM = rk.Mortality.makeham(0.0007, 0.00005, 10**0.04)


def solve_line(line, method=None):
    model = {key: line[key] for key in ("years", "u", "interest", "premium")}
    return rk.insolvency_probability(
        line["lives"], rk.Mortality(line["qx"], 30), 30, **model, method=method or line["method"]
    )


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(exact, "GRID_WORK", 3e8)


@pytest.mark.parametrize(
    "line",
    [pytest.param(x, marks=[pytest.mark.study] * (x["years"] >= 60)) for x in lines("life")],
    ids=lambda x: f"{x['method']}-{x['lives']}-{x['years']}",
)
def test_reference_values(line, small_budget):
    result = solve_line(line)
    assert result.psi == pytest.approx(line["psi"], rel=max(line["rel_err"], 1e-11), abs=0)
    if "lower" in line:
        assert result.status == "imprecise" and result.lower < line["psi"] < result.upper
    else:
        assert result.status == "ok"
    for key, method in (
        ("psi_lattice", "blackwell_hodges_lattice"),
        ("union_bound", "cramer_bound"),
    ):
        if key in line:
            assert solve_line(line, method).psi == pytest.approx(line[key], rel=1e-9, abs=0)


@pytest.mark.parametrize("interest", [0.04, -0.01])
def test_grid_bounds_hold_the_recursion(interest, small_budget, monkeypatch):
    model = {"years": [1, 2, 3, 4, 5], "u": 0.7, "interest": interest, "premium": 0.021}
    truth = rk.insolvency_probability(80, MAKEHAM, 60, **model)
    monkeypatch.setattr(recursion, "MAX_WORK", 0)
    grid = rk.insolvency_probability(80, MAKEHAM, 60, **model)
    assert (truth.status == "ok").all()
    assert (
        (grid.lower <= truth.psi) & (truth.psi <= grid.upper) & (grid.upper < 1.02 * truth.psi)
    ).all()


@pytest.mark.parametrize(
    ("lives", "premium", "u", "interest", "affordable"),
    [
        (50, 0.02, 0, 0, 1),
        (100, 0.29, 0, 0, 29),
        (100, 0.57, 0, 0, 57),
        (100, 0.085, 1.5, 0.1, 11),
        (50, 0.0199999999999, 0, 0, 0),
    ],
)
def test_a_reserve_of_exactly_zero_is_solvent(lives, premium, u, interest, affordable):
    model = {"premium": premium, "u": u, "interest": interest}
    table, truth = rk.Mortality([premium]), stats.binom.sf(affordable, lives, premium)
    assert rk.insolvency_probability(lives, table, 0, **model).psi == pytest.approx(
        truth, rel=1e-12
    )
    for method in ("crude", "tilting"):
        assert_agrees(
            rk.insolvency_probability(lives, table, 0, **model, method=method, replications=20_000),
            truth,
        )


def test_one_pass_serves_every_year():
    model = {"u": 1, "premium": 0.02}
    together = rk.insolvency_probability(100, MAKEHAM, 50, years=[1, 7, 30], **model).psi
    apart = [rk.insolvency_probability(100, MAKEHAM, 50, years=y, **model).psi for y in (1, 7, 30)]
    np.testing.assert_allclose(together, apart, rtol=1e-11)
    for method in ("crude", "simulation"):
        estimates = rk.insolvency_probability(
            100, MAKEHAM, 50, years=[1, 7, 30], **model, method=method
        )
        assert_agrees(estimates, together)
        assert (
            estimates.psi[1]
            == rk.insolvency_probability(100, MAKEHAM, 50, years=7, **model, method=method).psi
        )


def test_tilting_a_large_portfolio():
    result = rk.insolvency_probability(
        100_000, MAKEHAM, 40, years=60, u=10, interest=0.04, premium=0.0147, method="tilting"
    )
    assert_agrees(result, 6.157e-12)
    assert result.status == "ok" and result.stderr < 0.012 * result.psi


def test_net_level_premium():
    assert MAKEHAM.net_level_premium(40, 0.06) == pytest.approx(0.01088807, rel=1e-6)


@pytest.mark.parametrize(
    ("age", "model", "message"),
    [
        (39, {"premium": 0.1}, "ages 40 to 41"),
        (41, {"premium": 0.1, "years": 2}, "nothing is extrapolated"),
        (40, {"pricing_interest": 0.04}, "last_age"),
    ],
)
def test_outside_the_table(age, model, message):
    with pytest.raises(rk.ParameterError, match=message):
        rk.insolvency_probability(10, rk.Mortality([0.01, 0.02], 40), age, **model)


def test_a_table_that_ends_in_certain_death():
    table = rk.Mortality([0, 0.5], last_age=2)
    for method in ("exact", "crude", "tilting"):
        psi = rk.insolvency_probability(
            1, table, 0, years=[1, 2, 3], premium=0.4, interest=0.01, method=method
        ).psi
        np.testing.assert_allclose(psi, [0, 0.5, 0.5], atol=0.01)


@pytest.mark.parametrize("method", ["exact", "crude", "tilting"])
def test_three_thirds_pay_for_one_death(method):
    table = rk.Mortality([0.1], first_age=0)
    result = rk.insolvency_probability(3, table, age=0, premium=1 / 3, method=method)
    assert abs(result.psi - 0.028) <= 4 * np.nan_to_num(result.stderr) + 1e-15


def test_a_loose_tolerance_is_met_on_a_coarse_grid_whose_band_holds():
    model = {"years": 5, "u": 40, "interest": 0.03, "premium": 0.002}
    fine = rk.insolvency_probability(20_000, MAKEHAM, 35, **model)
    loose = rk.insolvency_probability(20_000, MAKEHAM, 35, **model, tolerance=0.01)
    assert loose.status == "ok" and loose.upper - loose.lower > 8 * (fine.upper - fine.lower)
    assert loose.lower < fine.lower < fine.upper < loose.upper


@pytest.mark.parametrize("seed", range(12))
def test_a_coarse_and_hard_pruned_grid_still_holds_the_recursion(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    lives, age = int(10 ** rng.uniform(1, 2.5)), int(rng.integers(30, 75))
    q = MAKEHAM.from_age(age)[0]
    model = {
        "years": [2, 4],
        "u": round(rng.uniform(0, 6) * (lives * q + 0.2) ** 0.5, 2),
        "interest": rng.choice([0.04, -0.02]),
        "premium": round(q * rng.uniform(0.3, 2), 4),
    }
    truth = rk.insolvency_probability(lives, MAKEHAM, age, **model)
    monkeypatch.setattr(recursion, "MAX_WORK", 0)
    monkeypatch.setattr(exact, "MOST_REFINEMENT", 100)
    monkeypatch.setattr(exact, "SHARE_FOR_ENDS", 100)
    grid = rk.insolvency_probability(lives, MAKEHAM, age, **model)
    assert (truth.status == "ok").all()
    assert ((grid.lower <= truth.upper) & (truth.lower <= grid.upper)).all()
