"""Real processes, killed and interrupted. Each test ends with the bits of an undisturbed run."""

import json
import os
import random
import resource
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

import pipeline
from tests.support.common import bits, command, invoke, record_files, write_definition
from tests.support.processes import (
    SLOW,
    descendants,
    driver,
    listeners,
    wait_for_records,
    wait_until,
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_definition(tmp_path_factory.mktemp("faults") / "slow.yaml", **SLOW)


@pytest.fixture(scope="module")
def undisturbed(study):
    return bits(pipeline.run(study, study.parent / "out", report=False))


def assert_resumes(study, folder, undisturbed):
    stored = record_files(folder)
    xr.testing.assert_identical(bits(pipeline.run(study, folder, report=False)), undisturbed)
    assert stored.items() <= record_files(folder).items()


@pytest.mark.study
def test_kill_at_random_moments_and_during_the_swap(study, undisturbed, tmp_path):
    rng = random.Random(0)
    for _ in range(2):
        with driver(study, "--out", tmp_path, "--workers", 1) as process:
            wait_for_records(tmp_path, process, len(record_files(tmp_path)))
            time.sleep(rng.uniform(0, 0.2))
    state = json.loads(invoke("status", tmp_path, "--json").stdout)
    assert not state["running"] and not state["complete"]
    with driver(study, "--out", tmp_path):
        wait_until((tmp_path / ".cube.new" / "psi").exists)
    assert_resumes(study, tmp_path, undisturbed)


@pytest.mark.study
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_leaves_a_partial_cube(study, undisturbed, tmp_path, stop):
    with driver(study, "--out", tmp_path, "--workers", 1) as process:
        wait_for_records(tmp_path, process)
        assert listeners([psutil.Process(process.pid)]) == set()
        process.send_signal(stop)
        time.sleep(0.005)
        process.send_signal(stop)  # as `timeout` does
        _, messages = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in messages and "resumes" in messages
    assert (pipeline.open_cube(tmp_path).status == 0).any()
    assert_resumes(study, tmp_path, undisturbed)


def test_a_hangup_is_ignored_under_nohup():
    script = """
import signal
from pipeline.cli import exits

exits.dispatch = lambda: signal.raise_signal(signal.SIGHUP) or 0
exits.main()
"""
    assert subprocess.run(["nohup", sys.executable, "-c", script], timeout=60).returncode == 0


def test_a_signal_ends_a_command_whose_main_thread_is_inside_a_kernel():
    script = """
import ctypes, signal
from pipeline.cli import exits

def endless_kernel():
    lock, libc = ctypes.create_string_buffer(64), ctypes.CDLL(None)
    libc.pthread_mutex_lock(lock)
    print("inside", flush=True)
    libc.pthread_mutex_lock(lock)

exits.dispatch, exits.LAST_SECONDS = endless_kernel, 0.1
exits.main()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.1)
            process.terminate()
            assert process.wait(60) == 130
        finally:
            process.kill()


@pytest.mark.study
def test_a_second_driver_is_refused_and_status_shows_the_first(study, tmp_path):
    with driver(study, "--out", tmp_path, "--workers", 1) as process:
        wait_until(
            lambda: (
                tmp_path.joinpath(".progress.json").exists()
                and "computing" in invoke("status", tmp_path).stdout
            )
        )
        process.send_signal(signal.SIGSTOP)
        second, state = (
            invoke("run", study, "--out", tmp_path),
            json.loads(invoke("status", tmp_path, "--json").stdout),
        )
    assert second.returncode == 2 and f"process {process.pid}" in second.stderr
    assert state["running"] and state["progress"]["tasks"] > state["progress"]["tasks_done"]


@pytest.mark.study
def test_files_that_cannot_grow(study, undisturbed, tmp_path):
    """A limit on file size stands in for a full disk."""
    before = bits(pipeline.run("mixture", tmp_path, report=False))
    result = command(
        "run",
        study,
        "--out",
        tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400, 400)),
    )
    assert (
        result.returncode == 1 and "is full" in result.stderr and "Traceback" not in result.stderr
    )
    xr.testing.assert_identical(bits(pipeline.open_cube(tmp_path)), before)
    assert_resumes(study, tmp_path, undisturbed)


@pytest.fixture
def local(here):
    """Beside a user's own modules that have our packages' names."""
    (here / "cluster.yaml").write_text("clusters: {laptop: {kind: local, workers: 2}}")
    (here / "pipeline.py").write_text("raise SystemExit('the wrong pipeline')")
    (here / "sweeps").mkdir()
    return "--out", "out", "--cluster", "cluster.yaml"


@pytest.mark.study
def test_a_local_cluster_is_closed_and_survives_a_killed_worker(study, undisturbed, here, local):
    with driver(study, *local) as process:
        wait_for_records(here / "out", process)
        assert listeners([psutil.Process(process.pid), *descendants(process)]) == {"127.0.0.1"}
        max(descendants(process), key=lambda child: child.cpu_times().user).kill()
        _, messages = process.communicate(timeout=200)
    assert process.returncode == 0 and "Traceback" not in messages, messages
    xr.testing.assert_identical(bits(pipeline.open_cube("out")), undisturbed)


@pytest.mark.study
def test_ctrl_c_leaves_no_worker_behind(study, undisturbed, here, local):
    with driver(study, *local, start_new_session=True) as process:
        wait_for_records(here / "out", process)
        workers = descendants(process)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, messages = process.communicate(timeout=60)
    assert process.returncode == 130 and "Traceback" not in messages, messages
    assert all(
        worker.status() == psutil.STATUS_ZOMBIE for worker in psutil.wait_procs(workers, 10)[1]
    )
    assert (pipeline.open_cube("out").status == 0).any()
    assert_resumes(study, here / "out", undisturbed)
