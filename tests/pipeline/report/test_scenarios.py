"""The report sets scenarios beside the first, and ranks the axes of a sample."""

import base64
import gzip
import html
import json
import math
import re

import numpy as np
import pytest
import yaml
from scipy.stats import qmc

import pipeline
import sweeps
from pipeline.answers.findings.reduce import gather_findings
from pipeline.report import entries, explorer
from pipeline.report.excerpt import take_excerpt
from pipeline.report.page import render
from pipeline.report.scenarios import compare_scenarios, share_explained
from pipeline.report.tables import scenario_table
from tests.support.common import invoke

LAW = {"family": "exponential", "rate": 1}
STRESSES = {
    "axes": {"u": [0, 20, 100], "rho": 0.25, "distribution": LAW},
    "scenarios": {
        "base": {},
        "quoted": {"premium": 1.3},
        "big": {"distribution.rate": 0.5},
        "loss": {"rho": -0.1},
    },
    "target_psi": 0.01,
}


def psi(u, rho, mean=1):
    return math.exp(-rho * u / (1 + rho) / mean) / (1 + rho)


def first_table(page):
    rows = re.findall("<tr.*?</tr>", page.partition("<tbody>")[2].partition("</tbody>")[0])
    return [re.findall(">([^<]*)</td>", row.replace("\xa0", " ")) for row in rows]


@pytest.fixture(scope="module")
def stressed(tmp_path_factory):
    pipeline.run(STRESSES, folder := tmp_path_factory.mktemp("stressed"))
    return folder


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    ranges = {
        "claim_rate": {"start": 0.1, "stop": 10, "scale": "log"},
        "rho": {"start": 0.2, "stop": 0.4},
        "u": {"start": 1, "stop": 30},
    }
    axes = {"distribution": LAW, "method": ["diffusion", "de_vylder"]}
    sweep = {"axes": axes, "sample": {"count": 64, "ranges": ranges}}
    return pipeline.run(sweep, tmp_path_factory.mktemp("sampled"), report=False)


def test_each_scenario_stands_beside_the_first(stressed):
    page = (stressed / "report.html").read_text("utf-8")
    _, quoted, big, loss = first_table(page)
    assert "at u\xa020" in page and quoted[:2] == ["quoted", "premium 1.3"]
    ratio, capital = psi(20, 0.25, 2) / psi(20, 0.25), 5 * math.log(80)
    assert big[1:4] == ["distribution.rate 0.5", f"{psi(20, 0.25, 2):.4g}", f"×{ratio:.3g}"]
    assert big[4:] == [f"{2 * capital:.3f}", f"+{capital:.3f}"] and loss[4:] == ["∞", "+∞"]
    printed = yaml.safe_load(html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1]))
    assert sweeps.load(printed).definition() == sweeps.load(STRESSES).definition()
    (bars,) = pipeline.figures(stressed)["scenarios"].axes
    assert [label.get_text() for label in bars.get_yticklabels()] == ["loss", "big", "quoted"]


def test_the_first_of_a_selection_is_the_base(stressed, tmp_path):
    invoke("report", stressed, "scenario=quoted,big", "u=0", "--output", tmp_path / "part.html")
    quoted, big = first_table((tmp_path / "part.html").read_text("utf-8"))
    assert quoted[0] == "quoted" and big[1:4] == ["distribution.rate 0.5, rho 0.25", "0.8", "×1.04"]


def test_paths_have_their_own_scenarios_values(stressed):
    cube = pipeline.open_cube(stressed).sel(scenario=["quoted", "big"], u=[20])
    excerpt = take_excerpt(cube)
    drawn = entries.sample_paths(excerpt, entries.shown_sweep(cube, excerpt, most=1))
    time, surplus, _ = drawn.paths[0]
    assert "rate=0.5" in drawn.note and (surplus[1] - 20) / time[1] == pytest.approx(2.5)


def test_noise_and_imprecise_values_are_marked(stressed):
    cube = pipeline.open_cube(stressed).sel(u=20).compute()
    cube["lower"], cube["upper"] = cube.psi / 2, cube.psi * 2
    cube["status"].loc[{"scenario": "big"}] = 2
    rows = scenario_table(compare_scenarios(cube, take_excerpt(cube))).rows
    assert [row.cells[2].text[-1] for row in rows[1:3]] == ["≈", "*"]


def test_the_closing_table_has_the_scenarios_values(here):
    (here / "s.json").write_text(json.dumps(STRESSES))
    lines = invoke("run", "s.json", "--no-report").stdout.partition("by exact:\n")[2].splitlines()
    assert {"rho", "premium", "distribution.rate"} <= set(lines[0].split())


def test_shares_see_an_effect_that_rises_and_falls():
    x = qmc.Sobol(3, rng=1).random(1024).T
    y = np.exp(9 * (np.cos(2 * np.pi * x[0]) + x[1]))  # the logarithm's variance is 6 to 1 to 0
    assert [share_explained(each, y) for each in x] == pytest.approx([6 / 7, 1 / 7, 0], abs=0.06)


def test_chance_explains_little_of_a_small_sample():
    draws = np.random.default_rng(1).random((300, 2, 32))
    assert np.mean([share_explained(x, y) for x, y in draws]) < 0.05  # uncorrected, it is 3 / 31


def test_a_sample_is_ranked_and_plotted_and_not_listed(sampled):
    page = render(sampled, gather_findings(sampled))
    assert [row[0] for row in first_table(page)] == ["u", "rho", "claim_rate"]
    assert "what it changes" not in page and "on a log scale</dd>" in page
    figures = pipeline.figures(sampled)  # de Vylder's formula is exact here
    assert list(figures) == ["sampled psi", "sampled error of diffusion"]
    assert [x.get_xscale() for x in figures["sampled psi"].axes] == ["linear", "linear", "log"]


def test_the_explorer_holds_the_start_of_a_sample_with_its_values(sampled, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_SCENARIOS", 8)
    block = explorer.explorer_of(sampled, take_excerpt(sampled), None, {}).blocks["header"]
    axis = json.loads(gzip.decompress(base64.b64decode(block)))["tables"]["cells"]["axes"][-1]
    assert axis["settings"]["rho"] == sampled.rho.values[:8].tolist()
