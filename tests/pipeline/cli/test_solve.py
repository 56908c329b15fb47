import math

import pytest
from scipy import stats

import pipeline
from tests.support.common import definition, invoke
from tests.support.runs import answer

UNIT = "distribution={family: exponential, rate: 1}"


def test_it_prints_the_rows_of_query_and_leaves_no_file(here, tmp_path_factory):
    rows = answer("solve", "u=0,5", "ρ=20%", "method=diffusion", "horizon=[2, inf]", UNIT)
    assert not list(here.iterdir())
    law, folder = {"family": "exponential", "rate": 1}, tmp_path_factory.mktemp("stored")
    axes = {"u": [0, 5], "rho": 0.2, "horizon": [2, "inf"], "method": "diffusion"}
    pipeline.run(definition(**axes, distribution=law), folder, report=False)
    stored = answer("query", folder, "method=diffusion")
    for row, wanted in zip(rows, stored, strict=True):
        assert list(row) == list(wanted)
        for key in row.keys() - {"seconds"}:
            is_number = isinstance(wanted[key], float)
            assert row[key] == (pytest.approx(wanted[key]) if is_number else wanted[key])


def test_value_at_risk_and_its_tail_need_no_u():
    terms = "premium=0", "horizon=1", "check_interval=1", "claim_rate=30"
    law = "distribution={family: discrete, values: [1], probabilities: [1]}"
    (row,) = answer("solve", *terms, law, "--psi", "1%", "--mean-deficit")
    counts = stats.poisson(30)
    assert row["u"] == pytest.approx(counts.ppf(0.99), rel=1e-6)
    tail_mean = counts.expect(lb=counts.ppf(0.99) + 1, conditional=True)
    assert row["u"] + row["mean_deficit"] == pytest.approx(tail_mean, rel=1e-5)


def test_an_estimator_finds_its_own_capitals():
    (row,) = answer("solve", "rho=0.25", UNIT, "method=tilting", "seed=3", "--psi", "1e-4")
    assert row["status"] == "ok" and row["lower"] < 5 * math.log(8000) < row["upper"]


def test_other_models_and_files(here):
    (here / "c.csv").write_text("amount\n1\n2\n")
    law = "distribution={family: empirical, file: c.csv}"
    assert answer("solve", "model=sum", "n=2", "u=3.5", law)[0]["psi"] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ([], "nothing to solve"),
        (["rho=0.1", UNIT], "`axes.u` is missing"),
        (["u=1", "rho=0.1", UNIT, "--psi", "1%"], "what --psi solves for"),
        (["u=1", "rho=0.1", UNIT, "--mean-deficit"], "add --psi"),
        (["u=0:10", "rho=0.1", UNIT], "a range without steps"),
        (["u=1", "rho=0,05", UNIT], "0,05"),
        (["u=1", "u=2"], "given twice"),
        (["u=1", "rho="], "has no value"),
        (["u=1", "roh=1", UNIT], "rho"),
        (["u=1", "rho=1", "distribution={family:", "gamma}"], "not valid YAML"),
        (["rho=1", UNIT, "--psi", "5"], "between 0 and 1"),
    ],
)
def test_bad_input(terms, words):
    result = invoke("solve", *terms)
    assert result.returncode == 2 and words in result.stderr and "hint:" in result.stderr


@pytest.mark.parametrize(("target", "is_warned"), [("99.5%", True), ("0.5%", False)])
def test_a_chance_of_survival_as_the_target_is_warned_of(target, is_warned, here):
    (here / "s.yaml").write_text(
        f"target_psi: {target}\naxes: {{u: 1, rho: 0.2, {UNIT.replace('=', ': ')}}}"
    )
    for command in (("solve", "rho=0.2", UNIT, "--psi", target), ("run", "s.yaml", "--dry-run")):
        assert ("for the latter, give 0.5%" in invoke(*command).stderr) == is_warned
