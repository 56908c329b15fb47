"""A time limit stops slow cells and no others. A nap of `EVER` would outlast any test."""

import json
import math
import os
import signal
import time

import numpy as np
import psutil
import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.driver import execute, result_folder
from pipeline.execute import child
from pipeline.execute.calls import Clock
from pipeline.execute.cluster.executor import RemoteExecutor
from pipeline.execute.display import displayed
from pipeline.execute.progress import Progress
from ruinkernels.core.cells import Status
from tests.support.common import bits, definition, invoke, write_definition
from tests.support.processes import descendants, driver, wait_until
from tests.support.runs import answer

pytestmark = pytest.mark.filterwarnings("ignore:.* cells failed")
EVER, LIMIT = 1e5, 1.0


def naps(nap, method, **top):
    axes = {"nap": nap, "u": [0, 1, 2], "method": [method]}
    return {"model": "sleeper", "axes": axes, "reference": "none"} | top


def run(folder, sweep, time_limit=LIMIT):
    return pipeline.run(sweep, folder, report=False, time_limit=time_limit).isel(method_name=0)


def reasons(cube):
    return {cube.reason.attrs["reasons"][code] for code in cube.reason.values.flat}


@pytest.mark.parametrize("method", ["formula", "exact", "coins"])
def test_a_slow_cell_fails_and_the_quick_ones_of_its_task_or_call_finish(
    sleeper, tmp_path, tmp_path_factory, method
):
    cube = run(tmp_path, naps([0, 0.001, EVER], method))
    slow, quick = cube.sel(nap=EVER), cube.drop_sel(nap=EVER)
    assert (slow.status == Status.FAILED).all() and slow.psi.isnull().all()
    assert reasons(slow) == {"stopped at the time limit"}
    unlimited = run(tmp_path_factory.mktemp("other"), naps([0, 0.001], method), time_limit=None)
    for name in ("psi", "lower", "status", "replications"):
        xr.testing.assert_equal(quick[name], unlimited[name])


@pytest.mark.parametrize("simulation", [{"replications": 10**8}, {"rel_halfwidth": 1e-5}])
def test_an_estimators_blocks_share_the_limit_and_a_later_run_goes_on(
    sleeper, tmp_path, simulation
):
    """No block takes the limit, nor does an early round. Each batch takes a tenth of it."""
    sweep = naps(LIMIT / 10, "coins", simulation=simulation)
    first = run(tmp_path, sweep).sel(u=1).squeeze()
    assert first.status == Status.IMPRECISE and reasons(first) == {"stopped at the time limit"}
    assert 0 < first.replications <= 200_000
    assert abs(first.psi - math.exp(-1)) < 4 * first.stderr
    assert run(tmp_path, sweep).sel(u=1).squeeze().replications > first.replications


def test_a_later_run_tries_a_stopped_cell_again(sleeper, tmp_path):
    sweep = naps(0.6, "formula")
    assert (run(tmp_path, sweep, time_limit=0.2).status == Status.FAILED).all()
    assert (run(tmp_path, sweep, time_limit=60).status == Status.OK).all()


def test_an_error_or_a_crash_fails_its_own_cells(sleeper, tmp_path):
    cube = run(tmp_path, naps([0, 13, 17], "formula"), time_limit=60)
    assert (cube.status.sel(nap=0) == Status.OK).all()
    assert "died with code 13" in reasons(cube.sel(nap=13)).pop()
    assert reasons(cube.sel(nap=17)) == {"ValueError: a bad dream"}


def test_searches_and_solve_stop_too(sleeper, tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(naps([0, EVER], "formula", target_psi=0.01)))
    out, limit = tmp_path / "out", ("--time-limit", LIMIT)
    result = invoke("run", tmp_path / "s.json", "--out", out, "--no-report", *limit)
    assert result.returncode == 1 and "1 capitals: stopped at the time limit" in result.stderr
    assert not (out / "report.html").exists()
    quick, slow = answer("capital", out, "--psi", 0.01, *limit)
    assert quick["u"] == pytest.approx(math.log(100)) and "time limit" in slow["reason"]
    solved = invoke("solve", "model=sleeper", f"nap=0,{EVER}", "u=1", *limit, "--format", "json")
    assert [row["status"] for row in json.loads(solved.stdout)] == ["ok", "failed"]


def test_the_limit_changes_no_bit_and_no_key(tmp_path):
    sweep = definition(horizon=5, method=["de_vylder", "crude"])
    limited = pipeline.run(sweep, tmp_path / "a", report=False, time_limit=600)
    xr.testing.assert_identical(
        bits(limited), bits(pipeline.run(sweep, tmp_path / "b", report=False))
    )


def _compile_slowly(seconds):
    from numba.core.compiler_lock import global_compiler_lock

    with global_compiler_lock:
        time.sleep(seconds)
    return os.getpid()


def test_compilation_does_not_count_and_a_stopped_process_is_gone():
    with Clock(str) as clock:
        pid = child.call_within(0.5, clock, _compile_slowly, 1.0)
    with Clock(str) as clock, pytest.raises(child.TimeLimit):
        child.call_within(0.1, clock, time.sleep, EVER)
    wait_until(lambda: not psutil.pid_exists(pid))


@pytest.mark.parametrize("value", [0, -1, math.nan, "soon"])
def test_a_limit_must_be_a_positive_number(tmp_path, value):
    with pytest.raises(sweeps.InputError, match="`time_limit` is"):
        pipeline.run(definition(), tmp_path, time_limit=value)
    assert invoke("run", "quickstart", "--time-limit", value).returncode == 2


ENDLESS = {"u": 10, "rho": 0.1, "horizon": [1, 1e9], "rate_cv": 0.1, "method": ["crude"]}


@pytest.mark.study
def test_a_compiled_kernel_is_named_and_stopped_on_a_worker(tmp_path):
    from distributed import Client, LocalCluster

    progress, named = Progress(), []

    def watch(progress, ended):
        while not ended.wait(0.1):
            named.extend(call["cells"] for call in progress.snapshot()["longest"])

    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    sweep = sweeps.load(definition(**ENDLESS, reference="none"))
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **places) as cluster,
        Client(cluster) as client,
    ):
        executor, folder = RemoteExecutor.of_client(client), result_folder(sweep, tmp_path)
        with displayed(progress, watch):
            execute(sweep, folder, executor, progress, report=False, time_limit=6)
    cube = pipeline.open_cube(tmp_path)
    assert any(name.startswith("crude horizon=1") for name in named)
    assert np.isfinite(cube.psi.sel(horizon=1)).all()
    assert (cube.status.sel(horizon=1e9) == Status.FAILED).all()


@pytest.mark.study
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_no_child_outlives_its_driver(tmp_path, stop):
    study = write_definition(tmp_path / "s.yaml", **ENDLESS, reference="none")
    with driver(study, "--out", tmp_path / "out", "--time-limit", EVER) as process:
        wait_until(lambda: "running for" in invoke("status", tmp_path / "out").stdout)
        children = descendants(process)
        process.send_signal(stop)
        _, messages = process.communicate(timeout=60)  # they hold its pipe open until they end
    assert children and "Traceback" not in messages
