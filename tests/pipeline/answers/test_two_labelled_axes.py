import math

import numpy as np
import pytest

import pipeline
import sweeps
from tests.support.common import definition, invoke
from tests.support.runs import EXPONENTIAL, answer

ERLANG = {"family": "gamma", "shape": 2, "rate": 2}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("waits")
    days = np.random.default_rng(1).pareto(1.8, 800) + 0.01
    (folder / "waits.csv").write_text("days\n" + "\n".join(map(str, days)))
    fit = {"family": "gamma", "fit": {"file": str(folder / "waits.csv"), "column": "days"}}
    waits = {"erlang": ERLANG, "poisson": EXPONENTIAL, "fitted": fit}
    laws = {"unit": EXPONENTIAL, "half": EXPONENTIAL | {"rate": 2}}
    axes = {"distribution": laws, "waiting_time": waits, "rho": 0.1, "method": "de_vylder"}
    pipeline.run(definition(**axes), folder / "out")
    return folder / "out"


def test_query_and_capital_go_by_both_labels(folder):
    where = "method=exact", "distribution=unit", "waiting_time=erlang"
    (row,) = answer("query", folder, *where, "u=10")
    assert row["psi"] == pytest.approx(0.2652, abs=5e-5) and "claim_rate" not in row
    (found,) = answer("capital", folder, "--psi", 0.01, *where)
    root = row["adjustment_coefficient"]
    assert found["u"] == pytest.approx(math.log((1 - root) / 0.01) / root, rel=1e-6)
    statuses = [
        r["status"] for r in answer("query", folder, "method=de_vylder", *where[1:2], "u=0")
    ]
    assert statuses == ["not_applicable", "ok", "not_applicable"]


def test_a_refuted_fit_of_the_waits_is_warned_about_where_it_is_used(folder):
    assert "waiting_time=fitted" in invoke("query", folder).stderr
    assert "warning" not in invoke("query", folder, "waiting_time=erlang").stderr
    assert "waiting_time=fitted: tail" in pipeline.figures(folder)["fits"].axes[0].get_title()


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"claim_rate": 1}, "axes.claim_rate.*`waiting_time` are both given"),
        (
            {"waiting_time": {"family": "empirical", "values": [1, 2], "bootstrap": 5}},
            "bootstrap.*cannot resample",
        ),
    ],
)
def test_what_cannot_stand_beside_waits_is_refused(axes, words):
    with pytest.raises(sweeps.InputError, match=words):
        sweeps.load(definition(**{"waiting_time": ERLANG} | axes))
