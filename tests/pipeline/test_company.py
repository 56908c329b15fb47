"""A company through the pipeline: stored cubes, scenarios, resamples and its own commands."""

import numpy as np
import pytest
from distributed import Client, LocalCluster

import pipeline
from tests.support.common import bits, invoke
from tests.support.random_companies import solved
from tests.support.runs import answer

FIRE = {"claim_rate": 6, "rho": 0.3, "distribution": {"family": "lognormal", "mu": 0, "sigma": 1}}
LIVES = {"age": [0, 1] * 150, "benefit": np.linspace(1, 4, 300).tolist()}
LIFE = {"premium": 9, "policies": LIVES | {"mortality": {"qx": [0.005, 0.01]}}}
QUOTE = {
    "xl": {"line": "fire", "retention": 3, "cover": 9, "reinstatements": 1, "loading": 0.2},
    "stop_loss": {"stop_loss": 30, "cover": 10, "premium": 0.5},
}
AXES = {
    "book": {"fire": FIRE, "life": LIFE},
    "programme": {"gross": {}, "quote": QUOTE},
    "correlation": 0.3,
    "u": [5, 15],
    "method": ["exact", "crude"],
}
DEFINITION = {
    "model": "company",
    "axes": AXES,
    "scenarios": {"plan": {}, "busy": {"book.fire.claim_rate": 9}},
    "simulation": {"replications": 20_000},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("company")
    pipeline.run(DEFINITION, folder, report=False)
    return folder


def test_a_scenario_changes_a_line_and_the_lazy_cube_has_the_same_bits(folder):
    cube = pipeline.open_cube(folder).load()
    book = {"fire": FIRE | {"claim_rate": 9}, "life": LIFE}
    direct = solved({"book": book, "programme": QUOTE, "correlation": 0.3, "u": [5, 15]})
    cell = cube.sel(method_name="exact", programme="quote", scenario="busy")
    assert cell.psi.values.ravel().tolist() == direct.psi.tolist()
    lazy = pipeline.lazy_cube(DEFINITION).compute(scheduler="synchronous")
    for name in ("psi", "lower", "expected_profit"):
        assert lazy[name].values.tobytes() == cube[name].values.tobytes()


@pytest.mark.study
def test_worker_processes_give_the_same_bits(folder, tmp_path):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        cube = pipeline.run(DEFINITION, tmp_path, client=client, report=False)
    assert bits(cube) == bits(pipeline.open_cube(folder))


def test_the_treaties_costs_are_what_the_profit_loses(folder):
    capitals = answer("capital", folder, "--psi", "1%", "method=exact", "scenario=busy")
    gross, net = (row["expected_profit"] for row in capitals)
    assert gross == pytest.approx(0.3 * 9 * np.exp(0.5) + 9 - 150 * 0.015 * 2.5, rel=1e-2)
    treaties = answer("treaties", folder, "scenario=busy")
    assert [(row["programme"], row["treaty"]) for row in treaties] == [("quote", x) for x in QUOTE]
    assert sum(row["expected_cost"] for row in treaties) == pytest.approx(gross - net, rel=1e-4)


def test_capital_by_line_has_a_row_for_each_line_and_the_stop_loss(folder, tmp_path):
    arguments = "capital", folder, "--psi", "1%", "--by-line", "scenario=plan"
    rows = answer(*arguments)
    assert [row["line"] for row in rows] == ["fire", "life", "fire", "life", "stop_loss"]
    assert {row["status"] for row in rows} == {"ok"} and rows[-1]["allocation"] < 0
    assert invoke(*arguments, "--output", tmp_path / "lines.xlsx").returncode == 0


def test_cells_without_treaties_say_so(folder):
    result = invoke("treaties", folder, "programme=gross")
    assert result.returncode and "have no treaties" in result.stderr


def test_a_line_s_bootstrap_gives_an_interval_for_the_capital(here):
    claims = np.random.default_rng(1).lognormal(0, 1, 600).round(3)
    np.savetxt("claims.csv", claims, header="amount", comments="")
    law = {"family": "empirical", "file": "claims.csv", "bootstrap": 39}
    axes = {"book": {"fire": {"claim_rate": 50, "premium": 95, "distribution": law}}}
    axes["programme"] = {"share": {"line": "fire", "ceded": 0.2}}
    pipeline.run({"model": "company", "axes": axes}, "out", report=False)
    (here / "claims.csv").unlink()
    (row,) = answer("capital", "out", "--psi", "0.5%")
    assert row["resamples"] == 39 and row["bootstrap_lower"] < row["u"] < row["bootstrap_upper"]
    assert len(answer("treaties", "out")) == 1


def test_solve_finds_a_company_s_capital():
    law = "{family: discrete, values: [10], probabilities: [1]}"
    book = f"book={{a: {{claim_rate: 1, premium: 2, distribution: {law}}}}}"
    (row,) = answer("solve", "model=company", book, "--psi", "0.5%")
    assert (row["u"], row["expected_profit"]) == pytest.approx((38, -8), rel=1e-6)
