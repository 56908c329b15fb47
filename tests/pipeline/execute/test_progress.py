"""What a run says while it goes, and what others can read of it meanwhile."""

import json
import threading
from contextlib import contextmanager

import pytest

import pipeline
import sweeps
from pipeline import driver
from pipeline.cube import running_sweep
from pipeline.execute import progress as progress_module
from pipeline.execute import units
from pipeline.execute.calls import Running
from pipeline.execute.progress import Progress, describe
from pipeline.execute.task import Outcome
from pipeline.plan import jobs
from pipeline.report import page
from tests.support.common import DATA, definition, invoke
from tests.support.processes import wait_until
from tests.support.runs import answer


@pytest.fixture
def clock(monkeypatch):
    class Time:
        now = 0.0

        def monotonic(self):
            return self.now

    monkeypatch.setattr(progress_module, "time", time := Time())
    return time


@pytest.fixture
def plan(tmp_path):
    """A hundred tasks of one second for each of two methods."""
    sweep = sweeps.load(definition(method=["de_vylder"]))
    _, found = driver.survey(sweep, driver.result_folder(sweep, tmp_path), 2)
    pieces = {piece.group.choice.name: piece for job in found.jobs for piece in job}
    return jobs.Plan([[x.on(x.axes, 1.0)] for _ in range(100) for x in pieces.values()])


def finish(progress, some, seconds):
    for job in some:
        progress.advance(job, Outcome(seconds={job[0].group.choice.name: seconds}))


def test_the_time_left_follows_the_pace_since_the_compiler_ended(clock, plan):
    (progress := Progress()).add(plan)
    progress.remote_calls, clock.now = [Running("a", 0.0, is_compiling=True)], 3600.0
    assert describe(progress.snapshot()).startswith("compiling")
    assert progress.snapshot()["seconds_left"] is None
    progress.remote_calls, clock.now = [], 3630.0
    finish(progress, plan.jobs[:20], seconds=3.0)  # on two workers
    assert progress.snapshot()["seconds_left"] == pytest.approx(180 * 3 / 2)


def test_there_is_no_time_left_where_it_would_be_a_guess(clock, plan):
    (progress := Progress()).add(plan)
    clock.now = 30.0
    finish(progress, plan.jobs[0:100:2], seconds=1.0)
    assert progress.snapshot()["seconds_left"] is None  # one method has not started
    finish(progress, plan.jobs[1:100:2], seconds=1.0)
    assert progress.snapshot()["seconds_left"] == pytest.approx(30)
    progress.remote_calls = [Running("a slow cell", 500.0, is_compiling=False)]
    assert progress.snapshot()["seconds_left"] is None
    assert describe(progress.snapshot()).endswith("running for 8 min: a slow cell")


def test_further_rounds_leave_the_time_unknown(clock, plan):
    plan.is_last, progress = False, Progress()
    progress.add(plan)
    clock.now = 30.0
    finish(progress, plan.jobs[:100], seconds=1.0)
    assert progress.snapshot()["seconds_left"] is None


@pytest.mark.parametrize(("slow", "named"), [([0.5], ["formula nap=0.5 u=0:1"]), ([], [])])
def test_the_closing_table_names_a_cell_that_took_most_of_the_time(
    sleeper, here, monkeypatch, slow, named
):
    monkeypatch.setattr(progress_module, "LONG_SECONDS", 0.01)
    axes = {"nap": [0.02, 0.021, 0.022, 0.023, *slow], "u": [0, 1], "method": ["formula"]}
    (here / "s.json").write_text(
        json.dumps({"model": "sleeper", "axes": axes, "reference": "none"})
    )
    _, _, table = invoke("run", "s.json", "--no-report").stdout.partition("most of the time")
    assert [line.split("  ")[0] for line in table.splitlines()[2:]] == named


@contextmanager
def held_run(study, out, monkeypatch):
    """Run on a thread, and hold it in the call of `exact` at rho 0.2."""
    release, is_held, compute = threading.Event(), threading.Event(), units._compute

    def held(group, axes, block):
        if group.method.kind == "exact" and 0.2 in axes["rho"]:
            is_held.set()
            release.wait()
        return compute(group, axes, block)

    monkeypatch.setattr(units, "_compute", held)
    monkeypatch.setattr(jobs, "STAGED_SECONDS", 0)
    monkeypatch.setattr(progress_module, "LONG_SECONDS", 0)
    runner = threading.Thread(target=pipeline.run, args=(study, out), kwargs={"report": False})
    runner.start()
    try:
        wait_until(is_held.is_set)
        yield
    finally:
        release.set()
        runner.join()


def test_a_run_can_be_asked_while_it_goes(here, monkeypatch):
    law = {"family": "empirical", "file": str(DATA / "listings" / "recovery.csv")}
    axes = {"rho": 0.2, "u": [0, 1e4], "distribution": law | {"column": "amount", "above": 0}}
    study = definition(**axes, method=["de_vylder"]) | {"target_psi": 0.01}
    with held_run(study, here / "out", monkeypatch):
        wait_until(lambda: "s: exact u=0:10000" in invoke("status", "out").stdout)
        wait_until(lambda: answer("query", "out", "method=de_vylder")[0]["status"] == "ok")
        for command in (["query"], ["capital", "--psi", 0.01], ["report"]):
            said = invoke(*command, "out").stderr
            assert "partial, as a run is going on: 2 of 4 cells are pending" in said
        partial = answer("capital", "out", "--psi", 0.01)
        text = (here / "out" / "report.html").read_text()
        assert "A run was still computing" in text and "recovery.csv" in text
        for damage in (b"", b"PK\x03\x04", (here / "out" / running_sweep.FILE).read_bytes()[:-9]):
            (here / "out" / running_sweep.FILE).write_bytes(damage)
            assert "has no complete cube" in invoke("query", "out").stderr
    assert [row["status"] for row in partial] == ["pending", "ok"]
    assert partial[1] == answer("capital", "out", "--psi", 0.01)[1]
    assert "partial" not in invoke("query", "out").stderr
    assert not (here / "out" / "report.html").exists()


def test_the_cube_is_published_before_the_report_is_drawn(tmp_path, monkeypatch):
    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(page, "render", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pipeline.run(definition(), tmp_path)
    assert (pipeline.open_cube(tmp_path).status == 1).all()


def test_the_dry_run_counts_the_searches(here):
    axes = {"rho": [0.1, 0.2, 0.3], "method": ["de_vylder", "crude"]}
    (here / "s.json").write_text(json.dumps(definition(**axes) | {"target_psi": [0.01, 0.001]}))
    assert "adds 12 searches" in invoke("run", "s.json", "--dry-run").stdout
