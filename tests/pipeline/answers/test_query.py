import csv
import io
import json
import math
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import pipeline
import ruinkernels as rk
from pipeline.answers.findings import Spread
from tests.support.common import COMMAND, definition, invoke

HOSTILE = '=SUM(A1), "<b>x</b>" $\\frac$ [red]/..'
EXPONENTIAL = {"family": "exponential", "rate": 1}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    """A cube alone, away from its records."""
    folder = tmp_path_factory.mktemp("answers")
    laws = {"unit": EXPONENTIAL, HOSTILE: {"family": "lognormal", "mu": -1.62, "sigma": 1.8}}
    sweep = definition(
        u=[0, 20, 50, 70], rho=[0.1, 0.3], distribution=laws, method=["lundberg_1964", "tilting"]
    )
    pipeline.run(sweep, folder / "run", report=False)
    return shutil.move(folder / "run" / "cube.zarr", folder / "copy.zarr")


def answer(*arguments):
    result = invoke(*arguments, "--format", "json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def test_query_by_value_list_and_range(cube):
    rows = answer(
        "query", cube, "method=Exact", "ρ=10%,0.3", "u=10:50", "distribution=unit", "delta=0"
    )
    assert [(row["rho"], row["u"]) for row in rows] == [(0.1, 20), (0.1, 50), (0.3, 20), (0.3, 50)]
    assert rows[0]["psi"] == pytest.approx(math.exp(-20 / 11) / 1.1)
    assert [rows[0][key] for key in ("method", "horizon", "stderr", "status")] == [
        "exact",
        "inf",
        None,
        "ok",
    ]
    (row,) = answer("query", cube, f"distribution={HOSTILE}", "method=tilting", "u=0", "rho=0.1")
    assert (row["distribution"], row["psi"], row["reason"]) == (HOSTILE, None, "needs a light tail")
    assert HOSTILE in invoke("query", cube).stdout


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("u=30", "20, 50"),
        ("u=51:60", "50, 70"),
        ("delta=0.1", "nearest on the axis: 0"),
        ("method=exakt", "`exact`"),
        ("roh=1", "`rho`"),
        ("u", "AXIS=VALUE"),
    ],
)
def test_a_value_off_the_axis_is_never_replaced(cube, term, words):
    result = invoke("query", cube, term)
    assert result.returncode == 2 and not result.stdout and words in result.stderr


def test_output_files(cube, tmp_path):
    psi = pipeline.open_cube(cube).psi.values.ravel()
    readers = {
        "csv": pd.read_csv,
        "xlsx": pd.read_excel,
        "parquet": pd.read_parquet,
        "json": pd.read_json,
        "nc": xr.load_dataset,
    }
    for extension, read in readers.items():
        assert invoke("query", cube, "--output", tmp_path / f"out.{extension}").returncode == 0
        np.testing.assert_allclose(
            read(tmp_path / f"out.{extension}")["psi"].values.ravel(), psi, rtol=1e-9
        )
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for cell in row]
    assert {cell.data_type for cell in cells if cell.value == HOSTILE} == {"s"}
    rows = list(csv.DictReader(io.StringIO(invoke("query", cube, "--format", "csv").stdout)))
    assert {row["distribution"] for row in rows} == {"unit", "'" + HOSTILE}
    for bad in ("out.txt", "nowhere/out.csv", "nowhere/out.xlsx"):
        assert invoke("query", cube, "--output", tmp_path / bad).returncode == 2


def test_query_into_head_ends_quietly(tmp_path):
    pipeline.run(
        definition(u={"start": 0, "stop": 1, "num": 5000}, method=["renyi"], reference="none"),
        tmp_path,
        report=False,
    )
    with subprocess.Popen(
        [COMMAND, "query", tmp_path], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"method")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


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


@pytest.mark.parametrize("size", [101, 100_001])
def test_median_in_bounded_memory(size):
    values, spread = np.random.default_rng(0).lognormal(-9, 5, size), Spread()
    for part in np.array_split(np.append(values, np.nan), 7):
        spread.add(part)
    assert spread.largest == values.max() and spread.median == pytest.approx(
        np.median(values), rel=0.002 * (size > 1e5)
    )
