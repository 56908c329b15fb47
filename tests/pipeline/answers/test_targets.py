import json
import math
import subprocess
import sys

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.answers.capital import questions as capital
from tests.support.common import definition, invoke, write_definition
from tests.support.runs import EXPONENTIAL, answer

TREATY = {"retention": [0.5, 1.5, "inf"], "reinsurer_loading": [0.2, 0.3, 5], "rho": 0.2}


def closed_form(psi, rho):
    return -math.log(psi * (1 + rho)) * (1 + rho) / rho


def run_for(path, targets, **changes):
    path.write_text(json.dumps(definition(**changes) | {"target_psi": targets}))
    return invoke("run", path, "--out", path.parent / "out")


def test_the_run_and_the_page_give_the_capital_and_solve_it_once(tmp_path, monkeypatch):
    axes = {"distribution": EXPONENTIAL, "method": "de_vylder"}
    first = run_for(tmp_path / "a.json", ["0.5%", 0.01], **axes)
    rows = [line.split() for line in first.stdout.split("by exact:\n")[1].splitlines()[1:]]
    assert len(rows) == 4
    for psi, rho, *figures in ([*map(float, row[:5])] for row in rows):
        assert figures == pytest.approx([closed_form(psi, rho), 1 + rho, rho])
    assert "expected_profit" not in pipeline.open_cube(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.index(f"{closed_form(0.005, 0.2):.3f}<small>premium 1.2000") < page.index(
        "<h2>Findings"
    )

    monkeypatch.setattr(capital, "capital_of", None)
    again = run_for(tmp_path / "a.json", ["0.5%", 0.01], **axes, u=[0, 1, 2])
    assert again.stdout.split("by exact")[1] == first.stdout.split("by exact")[1]
    assert invoke("report", tmp_path / "out", "rho=0.5").returncode == 0


def test_a_kept_capital_is_not_that_of_other_claims_nor_a_damaged_one(tmp_path):
    for rate in (1, 2, 2):
        law = {"same": EXPONENTIAL | {"rate": rate}}
        said = run_for(tmp_path / "a.json", 0.01, distribution=law, rho=0.2, method="exact").stdout
        assert float(said.split()[-4]) == pytest.approx(closed_form(0.01, 0.2) / rate)
        if rate == 2:
            (tmp_path / "out" / ".capital.json").write_text('{"code": [')


def test_the_best_retention_is_marked(tmp_path):
    said = run_for(tmp_path / "a.json", 0.01, distribution=EXPONENTIAL, method="exact", **TREATY)
    rows = [line.split() for line in said.stdout.split("by exact:\n")[1].splitlines()[1:]]
    best = {row[2]: row[1] for row in rows if "retention" in row}
    assert best == {"0.2": "0.5", "0.3": "1.5", "5": "inf"}
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count('"amount best"') == 3 and "a better one may lie beyond" in page


def closing_rows(said):
    return said.stdout.split("by exact:\n")[1].splitlines()[1:]


def test_a_choice_that_loses_money_is_never_the_best(tmp_path):
    axes = TREATY | {"rho": 0.1, "reinsurer_loading": 0.4, "horizon": 1, "check_interval": 1}
    said = run_for(tmp_path / "a.json", 0.01, distribution=EXPONENTIAL, method="exact", **axes)
    low, middle, _ = rows = closing_rows(said)
    capitals, profits = ([float(row.split()[k]) for row in rows] for k in (2, 4))
    assert profits == pytest.approx([0.1 - 0.4 * math.exp(-x) for x in (0.5, 1.5, math.inf)])
    assert capitals == sorted(capitals) and "loses money" in low
    assert [row for row in rows if "retention" in row] == [middle]


def test_a_refuted_law_has_no_best_choice_and_comes_last_on_the_page(tmp_path):
    fit = {"values": [1 + k / 100 for k in range(100)] + [300]}
    laws = {"poor": {"family": "exponential", "fit": fit}, "given": EXPONENTIAL}
    axes = {"retention": [3, "inf"], "reinsurer_loading": 0.2, "rho": 0.2, "tolerance": 1e-4}
    rows = closing_rows(
        run_for(tmp_path / "a.json", 0.01, distribution=laws, method="exact", **axes)
    )
    assert ["refuted fit" in row for row in rows] == [True, True, False, False]
    assert [row.split()[1] for row in rows if "retention" in row] == ["given"]


def test_resamples_give_the_capital_an_interval_on_any_number_of_workers(tmp_path):
    law = {"family": "exponential", "fit": {"values": list(range(1, 40))}, "bootstrap": 40}
    run_for(tmp_path / "a.json", 0.01, distribution=law, rho=0.2, method="exact")
    one, many = (answer("capital", tmp_path / "out", "--psi", 0.01, "--workers", n) for n in (1, 3))
    ends = (f"{one[0][end]:.2f}" for end in ("bootstrap_lower", "bootstrap_upper"))
    assert one == many
    assert "resampled: " + " to ".join(ends) in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("target", [0, 1, "five", [0.1, 2]])
def test_a_target_must_be_a_probability(target):
    with pytest.raises(sweeps.InputError, match="target_psi"):
        sweeps.load(definition() | {"target_psi": target})


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet", "nc"])
def test_capital_is_written_to_a_file(here, suffix):
    import pandas as pd

    invoke("run", write_definition(here / "a.json", distribution=EXPONENTIAL, method="exact"))
    result = invoke("capital", "results/a", "--psi", "1%", "--output", f"c.{suffix}")
    assert result.returncode == 0 and not result.stdout
    read = {"csv": pd.read_csv, "json": pd.read_json, "xlsx": pd.read_excel, "nc": xr.load_dataset}
    found = read.get(suffix, pd.read_parquet)(f"c.{suffix}")["u"].values.ravel()
    assert found == pytest.approx([closed_form(0.01, rho) for rho in (0.2, 0.5)])


def test_a_place_that_cannot_be_written_is_refused_before_any_solve(here, monkeypatch):
    pipeline.run(definition(method="exact"), "out", report=False)
    monkeypatch.setattr(capital, "capital_of", None)
    result = invoke("capital", "out", "--psi", "1%", "--output", "absent/c.csv")
    assert result.returncode == 2 and "cannot be written" in result.stderr


def test_one_changed_digit_is_no_capital(tmp_path):
    axes = {"distribution": EXPONENTIAL, "rho": 0.2, "method": "exact"}
    first, kept = run_for(tmp_path / "a.json", 0.01, **axes), tmp_path / "out" / ".capital.json"
    right = f"{closed_form(0.01, 0.2):.6f}"[:5]
    wrong = str(int(right[0]) + 1) + right[1:]
    for command in (("run", tmp_path / "a.json", "--out"), ("report",)):
        assert right in kept.read_text()
        kept.write_text(kept.read_text().replace(right, wrong))
        said = invoke(*command, tmp_path / "out").stdout
        page = (tmp_path / "out" / "report.html").read_text()
        assert f"{closed_form(0.01, 0.2):.3f}<small>" in page and wrong not in said
    assert right in first.stdout


KILLED_RUN = """
import os, signal, sys
import pipeline
from pipeline.execute.progress import Progress

def die_at_three(self, done, total):
    if done == 3:
        os.kill(os.getpid(), signal.SIGKILL)

Progress.count_capitals = die_at_three
pipeline.run(sys.argv[1], sys.argv[2], workers=1)
"""


def test_a_killed_run_keeps_the_capitals_that_it_found(tmp_path, monkeypatch):
    study = definition(distribution=EXPONENTIAL, rho=[0.1, 0.2, 0.3, 0.4, 0.5], method="exact")
    (tmp_path / "a.json").write_text(json.dumps(study | {"target_psi": 0.01}))
    arguments = [tmp_path / "a.json", tmp_path / "out"]
    assert subprocess.run([sys.executable, "-c", KILLED_RUN, *arguments]).returncode == -9
    solved, solve = [], capital.capital_of
    monkeypatch.setattr(capital, "capital_of", lambda *given: solved.append(1) or solve(*given))
    pipeline.run(*arguments)
    assert len(solved) == 2 and not (tmp_path / "out" / ".capitals").exists()
