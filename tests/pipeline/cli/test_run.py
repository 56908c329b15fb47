import json
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from pipeline.plan.survey import Survey
from ruinkernels.core.cells import with_error
from tests.support.common import invoke, write_definition
from tests.support.runs import METHODS


def test_dry_run_prints_the_plan_and_writes_nothing(here):
    huge = write_definition(
        here / "s.yaml",
        horizon=1e8,
        method=["crude"],
        reference="none",
        simulation={"replications": 1e7},
    )
    result = invoke("run", huge, "--dry-run")
    assert result.returncode == 0 and "would run" in result.stdout and "days" in result.stderr
    assert not (here / "results").exists()


def test_a_vast_sweep_warns_before_it_is_planned(here, monkeypatch):
    def never(*arguments, **options):
        raise KeyboardInterrupt

    long = {"start": 0.1, "stop": 1, "num": 1000}
    study = write_definition(here / "s.yaml", u=long, rho=long, delta=long, horizon=5)
    monkeypatch.setattr(Survey, "plan", never)
    dry, real = invoke("run", study, "--dry-run"), invoke("run", study)
    assert dry.returncode == 0 and "too large to plan" in dry.stdout
    assert all("days on" in result.stderr for result in (dry, real))


def test_run_and_status_from_the_command_line(here):
    study = write_definition(here / "s.yaml", name="../up")
    first, second = invoke("run", study), invoke("run", study)
    assert first.stdout == second.stdout and "median error" in first.stdout
    assert "nothing to compute" in second.stderr and "nothing to compute" not in first.stderr
    (folder,) = (here / "results").iterdir()
    state = json.loads(invoke("status", folder, "--json").stdout)
    assert (state["complete"], state["running"], state["status"]["ok"]) == (True, False, 18)
    assert invoke("status", here).returncode == 2


def test_every_summary_says_how_imprecise_and_what_sets_the_threshold(here, monkeypatch):
    def blurred(s, tolerance):
        psi = np.exp(-s.u)
        return with_error(psi, np.where(s.u < 3, 2e-8, 3e-7) * psi, tolerance)

    monkeypatch.setitem(METHODS, "exact", replace(METHODS["exact"], compute=blurred))
    study = write_definition(here / "s.yaml", u=[1, 5, 1e4], method=["crude"])
    texts = [invoke("run", study).stdout, invoke("status", "results/s").stdout]
    for text in [*texts, (here / "results/s/report.html").read_text()]:
        assert "the widest band is ±3.0e-07 of psi, so 6 digits are sure" in text
        assert "the widest band runs from 0 to 1e-300" in text  # where psi underflows
        assert "the widest interval runs from 0 to 0.0003" in text
        assert re.search("wider than ±1e-08 of it; `?tolerance", text)
    state = json.loads(invoke("status", "results/s", "--json").stdout, parse_constant=pytest.fail)
    widest = [row["widest"]["relative"] for row in state["reasons"] if row["method"] == "exact"]
    assert widest == [None, pytest.approx(3e-7)] and state["tolerance"] == 1e-8

    looser = write_definition(here / "s.yaml", u=[1, 5], method=[], tolerance=1e-6)
    assert "tolerance" not in invoke("run", looser).stdout


MASKED_INTERRUPT = """
import signal, time
from pipeline.cli import exits

def app(*arguments, **options):
    try:
        signal.raise_signal(signal.SIGHUP)
        time.sleep(3)
    except KeyboardInterrupt:
        raise ImportError("a library's import was cut short") from None

exits.app = app
exits.main()
"""


def test_an_interrupt_that_comes_out_as_another_error_still_counts():
    ended = subprocess.run([sys.executable, "-c", MASKED_INTERRUPT], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "")


def test_a_bundled_study_does_not_pass_for_a_file_of_its_name(here):
    assert "bundled" not in invoke("run", "mixture", "--dry-run").stderr
    write_definition(here / "mixture.yaml")
    assert "not your file mixture.yaml" in invoke("run", "mixture", "--dry-run").stderr


def test_quotes_without_labels_are_said_to_act_together(here):
    fire = {"claim_rate": 5, "rho": 0.2, "distribution": {"family": "exponential", "rate": 1}}
    layer = {"line": "fire", "retention": 2, "premium": 1}
    treaties = {"layer": layer, "quota": {"line": "fire", "ceded": 0.3}}
    for programme, is_said in ((treaties, True), ({"both": treaties}, False)):
        axes = {"u": 1, "book": {"fire": fire}, "programme": programme}
        (here / "s.json").write_text(json.dumps({"model": "company", "axes": axes}))
        done = invoke("run", "s.json", "--dry-run")
        assert not done.returncode and ("`layer`, `quota` act together" in done.stderr) == is_said
