import math

import numpy as np
import pytest
from scipy import stats

import pipeline
import ruinkernels as rk
from tests.support.common import definition, invoke
from tests.support.runs import EXPONENTIAL, HOSTILE, answer


def test_capital(cube):
    exact, _, tilting = answer("capital", cube, "--psi", "0.5%", "distribution=unit", "rho=0.1")
    truth = 11 * math.log(200 / 1.1)
    assert exact["u"] == pytest.approx(truth, rel=1e-7) == pytest.approx(57.23308, abs=1e-5)
    assert tilting["lower"] < truth < tilting["upper"] < truth + 0.2 and tilting["status"] == "ok"
    (beyond,) = answer(
        "capital", cube, "--psi", "1e-9", "distribution=unit", "rho=0.1", "method=tilting"
    )
    assert (
        beyond["u"] is None
        and "outside" in beyond["reason"]
        and (beyond["lower"], beyond["upper"]) == (70, "inf")
    )
    assert [
        row["u"]
        for row in answer(
            "capital", cube, "--psi", "0.95", "distribution=unit", "method=exact,tilting"
        )
    ] == [0] * 4
    assert invoke("capital", cube, "--psi", "5").returncode == 2


def test_slow_capital_says_how_far_it_is(cube, monkeypatch):
    monkeypatch.setattr("pipeline.cli.terminal.FIRST_LINE_SECONDS", 0)
    result = invoke("capital", cube, "--psi", "0.01", "distribution=unit", "rho=0.1")
    assert "2 of 3 answers" in result.stderr and "answers" not in result.stdout


def test_capital_takes_the_last_crossing_or_none(cube):
    part = pipeline.open_cube(cube).sel(distribution=HOSTILE, rho=0.3)
    found = pipeline.required_capital(part, 0.005)
    for method in ("exact", "lundberg_1964"):
        u = found.u.sel(method_name=method).item()
        psi = rk.ruin_probability(
            u * np.array([1 - 1e-6, 1, 2]), rk.Lognormal(-1.62, 1.8), rho=0.3, method=method
        ).psi
        assert psi[0] > 0.005 >= psi[1] * (1 - 1e-9) > psi[2] > 0
    assert found.status.sel(method_name="tilting") == "not_applicable"
    never_above = pipeline.required_capital(part.sel(method_name="lundberg_1964"), 0.95)
    assert np.isnan(never_above.u) and "negative" in never_above.reason.item()


def test_required_loading(cube):
    found = pipeline.required_loading(pipeline.open_cube(cube).sel(distribution="unit", u=20), 0.05)
    rho = found.rho.sel(method_name="exact").item()
    assert math.exp(-20 * rho / (1 + rho)) / (1 + rho) == pytest.approx(0.05, rel=1e-5)
    assert found.lower.sel(method_name="tilting") < rho < found.upper.sel(method_name="tilting")


def test_no_capital_is_enough_without_a_loading(tmp_path):
    found = pipeline.required_capital(
        pipeline.run(definition(rho=0, method=[]), tmp_path, report=False), 0.005
    )
    assert found.u.isnull().all() and "never" in found.reason.item()


def test_capital_from_stored_claims_and_with_an_imprecise_exact_value(tmp_path):
    (tmp_path / "c.csv").write_text("1\n2\n4\n" * 100)
    sweep = definition(
        distribution={"a": {"family": "empirical", "file": str(tmp_path / "c.csv")}},
        rho=0.5,
        method=[],
        tolerance=1e-15,
    )
    pipeline.run(sweep, tmp_path / "out", report=False)
    (tmp_path / "c.csv").unlink()
    (row,) = answer("capital", tmp_path / "out", "--psi", "0.01")
    assert row["status"] == "imprecise" and row["lower"] < row["u"] <= row["upper"]
    assert rk.ruin_probability(row["u"], rk.Empirical([1, 2, 4]), rho=0.5).psi == pytest.approx(
        0.01, rel=1e-6
    )


def test_capital_for_the_other_models(tmp_path):
    axes = {
        "lives": 500,
        "age": 0,
        "premium": 0.0101,
        "mortality": {"qx": [0.01]},
        "method": ["normal", "blackwell_hodges"],
    }
    found = pipeline.required_capital(
        pipeline.run({"model": "life", "axes": axes}, tmp_path / "life", report=False), 0.005
    ).u.squeeze()
    expected = stats.binom.isf(0.005, 500, 0.01), stats.norm.isf(0.005, 5, math.sqrt(4.95))
    np.testing.assert_allclose(found[:2], np.array(expected) - 5.05, rtol=1e-6)
    assert abs(found[2] - found[0]) < 1
    axes = {"n": 10, "u": 1, "distribution": EXPONENTIAL, "method": "lugannani_rice"}
    found = pipeline.required_capital(
        pipeline.run({"model": "sum", "axes": axes}, tmp_path / "sum", report=False), 0.005
    ).u.squeeze()
    np.testing.assert_allclose(found[0], stats.gamma.isf(0.005, 10), rtol=1e-6)
    np.testing.assert_allclose(found[1], found[0], rtol=1e-3)


def test_capital_from_a_handful_of_hits_is_imprecise(tmp_path):
    axes = {"u": [20, 25, 30, 35], "rho": 0.2, "distribution": EXPONENTIAL, "reference": "none"}
    sweep = definition(**axes, method=["crude"], simulation={"replications": 1000})
    found = pipeline.required_capital(pipeline.run(sweep, tmp_path, report=False), 0.006)
    assert found.status.item() == "imprecise"
