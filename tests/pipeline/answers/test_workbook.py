"""A workbook says what its numbers rest on, in the words that the model declares."""

import json

import openpyxl
import pytest

import pipeline
import sweeps
from pipeline.answers.assumptions import assumptions
from tests.support.common import invoke
from tests.support.runs import EXPONENTIAL, answer

CAPTIONS = {"title": "=Fire, 2026", "currency": "EUR m", "time_unit": "year"}
AXES = {"u": [0, 10], "claim_rate": 197, "rho": ["10%", "20%"], "delta": 0}


@pytest.fixture
def book(here):
    (here / "losses.csv").write_text("amount\n" + "\n".join(map(str, range(1, 13))))
    law = {"family": "exponential", "fit": {"file": "losses.csv"}}
    (here / "book.json").write_text(json.dumps({"axes": AXES | {"distribution": law}}))
    assert invoke("run", "book.json", "--no-report").returncode == 0
    return invoke("run", "book.json", "--no-report", *(f"{k}={x}" for k, x in CAPTIONS.items()))


def test_the_title_and_the_units_reach_the_cube_and_change_no_work(book):
    assert "nothing to compute" in book.stderr and "are consistent with this fit" in book.stderr
    stored = json.loads(pipeline.open_cube("results/book").attrs["definition"])
    assert CAPTIONS.items() <= stored.items()
    assert not CAPTIONS.keys() & sweeps.load("book.json").definition().keys()
    with pytest.raises(sweeps.InputError, match="currency"):
        sweeps.load({"axes": AXES | {"distribution": EXPONENTIAL}, "currency": ["EUR"]})


def test_a_workbook_has_formats_the_target_and_the_assumptions(book):
    invoke("capital", "results/book", "--psi", "0.5%", "--output", "capital.xlsx")
    results, about = openpyxl.load_workbook("capital.xlsx")
    wanted = answer("capital", "results/book", "--psi", "0.5%")[0]
    row = {name.value: cell for name, cell in zip(results[1], results[2], strict=True)}
    assert list(row) == list(wanted) and row["u"].value == pytest.approx(wanted["u"], rel=1e-14)
    assert (row["u"].number_format, row["rho"].number_format) == ("#,##0.00", "0.0###%")
    said = dict(about.values)
    assert (said["target_psi"], said["claim_rate"]) == (0.005, "197 claims a year")
    assert said["rho"] == "safety loading 10% or 20%" and not {"u", "delta"} & said.keys()
    assert "losses.csv" in said["data"] and "12 rows" in said["data"]
    assert (about["B1"].value, about["B1"].data_type) == (CAPTIONS["title"], "s")


def test_a_default_among_other_values_has_words_of_its_own(tmp_path):
    treaty = {"retention": [10, "inf"], "reinsurer_loading": "40%", "horizon": [1, 5]}
    axes = AXES | treaty | {"distribution": EXPONENTIAL, "method": "lundberg_bound"}
    cube = pipeline.lazy_cube({"axes": axes, "currency": "£", "time_unit": "months"})
    said = dict(assumptions(cube))
    assert said["retention"] == "retention £10 a claim, or no reinsurance"
    assert said["horizon"] == "the chance of ruin within 1 or 5 months"
