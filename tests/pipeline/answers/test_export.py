import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import xarray as xr

import pipeline
from tests.support.common import invoke
from tests.support.runs import HOSTILE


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
