import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import xarray as xr

import pipeline
from tests.support.common import invoke
from tests.support.runs import HOSTILE, answer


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


def test_a_file_holds_just_the_answer(cube, tmp_path):
    flags = ["psi=0.1:", "--columns", "psi,rel_halfwidth", "--sort", "psi"]
    psi = [row["psi"] for row in answer("query", cube, *flags)]
    for name, read in {
        "xlsx": pd.read_excel,
        "parquet": pd.read_parquet,
        "nc": xr.load_dataset,
    }.items():
        result = invoke("query", cube, *flags, "--output", tmp_path / f"out.{name}")
        found = read(tmp_path / f"out.{name}")
        assert f"wrote {len(psi)} cells" in result.stderr and "stderr" not in found
        np.testing.assert_allclose(found["psi"], psi)
    invoke("query", cube, "--columns", "lower", "--output", tmp_path / "grid.nc")
    grid = xr.load_dataset(tmp_path / "grid.nc")
    assert list(grid) == ["lower"] and grid["lower"].ndim == 4
    heading = invoke("query", cube, "--pivot", "distribution", "--format", "csv").stdout
    assert next(csv.reader(io.StringIO(heading)))[-1] == "'" + HOSTILE
