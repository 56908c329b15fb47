"""Fits and their resamples, from a run to `capital` and the report."""

import functools
import json
import math
import weakref

import numpy as np
import pytest
from scipy import stats

import pipeline
from pipeline.answers.capital.bootstrap import Summary, interval
from pipeline.report.excerpt import take_excerpt
from ruinkernels import Empirical
from ruinkernels.inverse.search import NEVER_FALLS, Crossing
from tests.support.common import invoke, write_definition
from tests.support.runs import EXPONENTIAL, answer

CLAIMS = stats.lognorm(1.3).ppf((np.arange(400) + 0.5) / 400).tolist()
RESAMPLES = 79  # so that the ends of a 95% interval are the second from either side


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resampled")
    book = {"family": "exponential", "fit": {"values": CLAIMS}, "bootstrap": RESAMPLES}
    laws = {"book": book, "plain": EXPONENTIAL}
    path = write_definition(folder / "s.yaml", distribution=laws, method=["lundberg_bound"])
    result = invoke("run", path, "--out", folder / "out")
    assert result.returncode == 0
    return folder / "out", result.stderr


def resampled_means(folder):
    laws = json.loads(pipeline.open_cube(folder).definition)["axes"]["distribution"]
    return np.sort([1 / law["rate"] for label, law in laws.items() if "resample=" in label])


def test_the_run_and_the_cube_give_the_judgement(study):
    folder, said = study
    assert said.count("fitted exponential: rate") == 1 and "Kolmogorov-Smirnov" in said
    assert said.count("warning: `book`: the claims refute this fit") == 1
    for command in (["query"], ["capital", "--psi", 0.01, "method=lundberg_bound", "rho=0.5"]):
        for label, count in (("book", 1), ("plain", 0)):
            result = invoke(command[0], folder, *command[1:], f"distribution={label}")
            assert result.stderr.count("the claims refute this fit") == count
    source = json.loads(pipeline.open_cube(folder).data_sources)["book"]
    assert source["fitted_mean"] == pytest.approx(source["mean"]) and source["warnings"]


def test_capital_gives_one_row_with_an_interval(study):
    folder, _ = study
    rows = answer("capital", folder, "--psi", 0.01, "method=exact")
    assert [row["distribution"] for row in rows] == ["book", "book", "plain", "plain"]
    for row in rows[:2]:
        in_means = (1 + 1 / row["rho"]) * math.log(100 / (1 + row["rho"]))
        assert row["u"] == pytest.approx(in_means * np.mean(CLAIMS), rel=1e-7)
        ends = [row["bootstrap_lower"], row["bootstrap_upper"]]
        assert ends == pytest.approx(in_means * resampled_means(folder)[[1, -2]], rel=1e-3)
        assert (row["resamples"], row["status"], row["reason"]) == (RESAMPLES, "ok", None)
    assert rows[2]["bootstrap_lower"] is None
    assert answer("capital", folder, "--psi", 0.01, "method=exact", "distribution=book") == rows[:2]
    (one,) = answer(
        "capital", folder, "--psi", 0.01, "method=exact", "rho=0.5", "distribution=book(resample=3)"
    )
    assert "resamples" not in one


def test_the_report_shows_the_fit_and_an_interval_in_place_of_the_resamples(study):
    folder, _ = study
    page = (folder / "report.html").read_text()
    assert "resample=" not in page and "the claims refute this fit" in page
    lower, upper = np.exp(-10 / 3 / resampled_means(folder)[[1, -2]]) / 1.5
    assert f"{lower:.3g} to {upper:.3g}" in page
    cube = pipeline.open_cube(folder)
    narrowed = take_excerpt(cube.sel(rho=0.5, method_name="exact")).data
    assert narrowed.bootstrap_upper.sel(distribution="book", u=10).item() == pytest.approx(upper)
    tail, quantiles = pipeline.figures(cube)["fits"].axes
    assert tail.get_xscale() == tail.get_yscale() == "log"
    assert quantiles.lines[1].get_ydata().max() == pytest.approx(max(CLAIMS), rel=1e-5)
    assert "fits" not in pipeline.figures(cube.sel(distribution="plain"))


def test_a_resample_without_an_answer_widens_the_interval_and_then_ends_it():
    def ends(unknown):
        answers = np.append(np.arange(1.0, 120 - unknown), [np.nan] * unknown)
        return tuple(map(float, interval(np.array(60.0), answers, 119, 0.95)))

    assert ends(0) == (3, 117) and ends(2) == (1, 117) and np.isnan(ends(3)).all()
    doomed = Summary({}, Crossing(5.0), 2, [Crossing(4.0), Crossing(reason=NEVER_FALLS)])
    assert doomed.ends(0.95) == (4, math.inf)
    summary = Summary({}, Crossing(5.0), 10, [Crossing(4.0), Crossing(7.0), Crossing()])
    assert summary.reason(0.95) == (
        "a 95% interval needs 39 resamples or more; "
        "8 of 10 resamples have no answer, and the others give 4 to 7"
    )


def test_a_run_and_its_capitals_hold_few_resamples_at_once(here, monkeypatch):
    def counted(law, values):
        build(law, values)
        alive[id(law)] = law
        counts.append(len(alive))

    build, alive, counts = Empirical.__init__, weakref.WeakValueDictionary(), []
    monkeypatch.setattr(Empirical, "__init__", functools.wraps(build)(counted))
    claims = stats.expon.ppf((np.arange(1000) + 0.5) / 1000)
    axes = {"u": 5, "rho": 0.2, "method": "cramer_lundberg"}
    axes["distribution"] = {"family": "empirical", "values": claims, "bootstrap": 60}
    cube = pipeline.run({"axes": axes, "reference": "none"}, "out", workers=1, report=False)
    capitals = pipeline.required_capital(cube, 0.01)
    assert len(np.unique(cube.psi)) == len(np.unique(capitals["u"])) == 61
    assert max(counts) < 20
