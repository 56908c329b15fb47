import math
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pipeline
import ruinkernels as rk
import sweeps
from ruinkernels.core.cells import with_error
from tests.support.common import definition, invoke
from tests.support.runs import EXPONENTIAL, HOSTILE, METHODS, answer, run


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
    assert row["status"] == "ok" and row["lower"] < row["u"] <= row["upper"]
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


@pytest.mark.study
@pytest.mark.parametrize(
    "data", [{}, {"fit": {"values": [0.5, 1, 2, 2.5, 4]}}], ids=["given", "fit"]
)
def test_capital_for_a_scipy_law_with_an_infinite_parameter(tmp_path, data):
    entry = {"family": "scipy", "name": "truncnorm", "params": {"a": 0, "b": "inf"}} | data
    sweep = sweeps.load(definition(distribution=entry, rho=0.1, method=[]))
    pipeline.run(sweep, tmp_path)
    (row,) = answer("capital", tmp_path, "--psi", 0.01)
    law = sweep.entries["distribution"]["scipy"].value
    assert rk.ruin_probability(row["u"], law, rho=0.1).psi == pytest.approx(0.01, rel=1e-6)


def suggested(row):
    return [float(x) for x in re.findall(r"\d[\d.e+]*", row["reason"].partition("values")[2])]


@pytest.mark.study
def test_capital_between_distant_values_is_imprecise_until_the_suggested_ones_are_added(tmp_path):
    book = {"claim_rate": 500, "rho": 0.1, "delta": 0.03, "horizon": 1, "method": ["simulation"]}
    book |= {"distribution": {"family": "pareto", "shape": 1.8, "scale": 40000}}
    u, verdicts = [0, 5e7, 1e8, 1e9], []
    for _ in range(3):
        sweep = definition(**book, u=u, reference="none", simulation={"replications": 20_000})
        pipeline.run(sweep, tmp_path, report=False)
        (row,) = answer("capital", tmp_path, "--psi", 0.005)
        assert row["lower"] < 24_007_297 < row["upper"]
        assert (row["status"] == "ok") == (row["upper"] - row["lower"] <= 0.05 * row["u"])
        verdicts.append(row["status"])
        u += suggested(row) if row["reason"] else []
    assert (verdicts[0], verdicts[-1]) == ("imprecise", "ok")


def test_capital_from_few_replications_asks_for_more(tmp_path):
    axes = {"u": list(range(15, 35)), "rho": 0.2, "distribution": EXPONENTIAL, "reference": "none"}
    cube = run(tmp_path, **axes, method=["crude"], simulation={"replications": 1000})
    found = pipeline.required_capital(cube, 0.02)
    assert found.status.item() == "imprecise" and "more replications" in found.reason.item()


@pytest.mark.parametrize(
    ("blur", "status"), [(1e-4, "ok"), (1e-3, "imprecise"), (0.05, "imprecise")]
)
def test_an_exact_capital_is_judged_by_its_own_band(tmp_path, monkeypatch, blur, status):
    """psi = exp(-u), so a relative error b in it is an error b in a capital of 5."""

    def blurred(s, tolerance):
        return with_error(np.exp(-s.u), blur * np.exp(-s.u), tolerance)

    monkeypatch.setitem(METHODS, "exact", replace(METHODS["exact"], compute=blurred))
    cube = run(tmp_path, rho=0.1, method=[])
    found = pipeline.required_capital(cube, math.exp(-5)).squeeze()
    assert (cube.status == 2).all() and found.status == status
    assert (found.upper - found.lower).item() == pytest.approx(2 * blur, rel=0.05)


def test_a_steep_curve_with_a_wide_band_still_gives_a_sharp_capital(tmp_path, monkeypatch):
    def cliff(s, tolerance):
        psi = np.where(s.u < 5, 0.5, 0.004)
        return with_error(psi, 0.1 * psi, tolerance)

    monkeypatch.setitem(METHODS, "exact", replace(METHODS["exact"], compute=cliff, inner=()))
    found = pipeline.required_capital(run(tmp_path, rho=0.1, method=[]), 0.005).squeeze()
    assert found.status == "ok" and found.lower <= 5 <= found.upper


def test_the_interval_allows_for_the_stairs_of_whole_deaths(tmp_path):
    axes = {"lives": 500, "age": 0, "premium": 0.0101, "mortality": {"qx": [0.01]}}
    axes |= {"u": [0, 2, 4, 6, 8, 10], "method": ["tilting"]}
    cube = pipeline.run({"model": "life", "axes": axes}, tmp_path, report=False)
    for target in (0.05, 0.02, 0.005):
        found = pipeline.required_capital(cube, target).squeeze()
        assert found.lower[1] <= found.u[0] <= found.upper[1] and found.status[1] == "imprecise"


def test_an_estimated_loading_between_distant_values_is_imprecise(cube):
    cells = pipeline.open_cube(cube).sel(distribution="unit", u=20, method_name="tilting")
    found = pipeline.required_loading(cells, 0.05)
    assert found.status == "imprecise" and "add the `rho` values 0.13, 0.17" in found.reason.item()
