import json
import os
import pty
import shlex
import signal
import subprocess
import time
from contextlib import suppress

import pytest
import xarray as xr

import pipeline
from pipeline.execute.cluster import scaling
from tests.support.common import COMMAND, bits, command, write_definition
from tests.support.processes import SLOW, driver, wait_for_records, wait_until

pytestmark = pytest.mark.cluster


def jobs(*filters):
    return subprocess.run(
        ["squeue", "--noheader", "--format=%i", *filters],
        capture_output=True,
        text=True,
        check=True,
    ).stdout.split()


def flags(folder, **changes):
    profile = {
        "kind": "slurm",
        "jobs": {"min": 1, "max": 2},
        "cores": 1,
        "memory": "2GB",
        "walltime": "00:10:00",
        "scheduler_options": {"host": "127.0.0.1"},
        "worker_extra_args": ["--host", "127.0.0.1"],
        "shared_temp_directory": str(folder / "keys"),
        "log_directory": str(folder / "logs"),
    }
    (folder / "cluster.yaml").write_text(json.dumps({"clusters": {"hpc": profile | changes}}))
    (folder / "pipeline.py").write_text("raise SystemExit('the wrong pipeline')")
    return "--out", "out", "--cluster", "cluster.yaml"


def finish(process, undisturbed):
    output = "".join(process.communicate(timeout=400))
    assert process.returncode == 0 and "Traceback" not in output, output
    xr.testing.assert_identical(bits(pipeline.open_cube("out")), undisturbed)
    wait_until(lambda: not jobs(), 30)
    return output


@pytest.mark.parametrize("cores", [1, 2])
def test_a_cancelled_job_is_replaced_and_credentials_stay_private(study, undisturbed, here, cores):
    with driver(study, *flags(here, jobs=1, cores=cores)) as process:
        wait_for_records(here / "out", process)
        (keys,) = (here / "keys").iterdir()
        assert keys.stat().st_mode & 0o077 == 0
        assert any("PRIVATE KEY" in path.read_text() for path in keys.iterdir())
        subprocess.run(["scancel", "--signal=KILL", *jobs()], check=True)
        output = finish(process, undisturbed)
    logs = "".join(path.read_text() for path in (here / "logs").iterdir())
    assert "waiting in the queue" in output and "tls://127.0.0.1" in logs and "tcp://" not in logs
    assert "PRIVATE KEY" not in logs + output and not list((here / "keys").iterdir())
    assert not any(
        b"PRIVATE KEY" in path.read_bytes() for path in (here / "out").rglob("*") if path.is_file()
    )


@pytest.mark.parametrize("cores", [1, 2])
def test_a_long_sweep_of_short_tasks_gets_all_its_jobs(here, cores):
    prices = {"start": 0.1, "stop": 1, "num": 3000}
    study = write_definition(here / "solves.yaml", rho=prices, horizon=5, method=["exact"])
    with driver(study, *flags(here, cores=cores)) as process:
        wait_for_records(here / "out", process, 40)  # by now the scheduler knows they are short
        wait_until(lambda: len(jobs("--states=running")) == 2, 30)
        process.terminate()
        process.communicate(timeout=60)
    wait_until(lambda: not jobs(), 30)


def test_workers_retire_and_are_replaced(study, undisturbed, here):
    def with_replications(name, count):
        return write_definition(here / name, **SLOW | {"simulation": {"replications": count}})

    # A worker must outlive its imports and the report, which take longer on a slow machine.
    start = time.monotonic()
    command("run", with_replications("brief.yaml", 100)).check_returncode()
    lifetime = max(7, 2 * (time.monotonic() - start))
    # And the work must outlive a worker, on a fast machine too.
    known = pipeline.open_cube(study.parent / "out")
    pace = float(known.replications.max() / known.seconds.sum())
    longer = with_replications("longer.yaml", round(2 * lifetime * pace))
    expected = bits(pipeline.run(longer, "expected", report=False))
    short_lived = ["--host", "127.0.0.1", "--lifetime", f"{lifetime:.0f}s"]
    profile = flags(here, jobs=1, tls=False, worker_extra_args=short_lived)
    with driver(longer, *profile) as process:
        finish(process, expected)
    assert len(list((here / "logs").glob("*.err"))) > 1


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_jobs_and_resumes(study, undisturbed, here, stop):
    with driver(study, *flags(here)) as process:
        wait_for_records(here / "out", process)
        wait_until(lambda: len(jobs("--states=running")) == 2)
        process.send_signal(stop)
        process.communicate(timeout=60)
    wait_until(lambda: not jobs(), 90)
    if stop == signal.SIGTERM:
        assert process.returncode == 130 and (pipeline.open_cube("out").status == 0).any()
    with driver(study, *flags(here)) as process:
        finish(process, undisturbed)


def test_a_job_that_never_starts_is_shown_as_waiting(study, here):
    with driver(study, *flags(here, job_extra_directives=["--hold"], worker_timeout=6)) as process:
        _, messages = process.communicate(timeout=120)
    assert process.returncode == 1 and "waiting in the queue (JobHeldUser)" in messages
    wait_until(lambda: not jobs(), 30)


def test_a_refused_submission_is_an_error(study, here):
    with driver(study, *flags(here, queue="nowhere")) as process:
        _, messages = process.communicate(timeout=120)
    assert (
        process.returncode == 2
        and "invalid partition" in messages.lower()
        and "Traceback" not in messages
    ), messages


def test_held_jobs_of_several_workers_keep_their_place_until_released(study, undisturbed, here):
    # The cap lies beyond the work, and the study's tasks do not fill a whole number of such jobs.
    size = {"cores": 5, "job_cpu": 2, "memory": "5GB"}
    held = flags(here, jobs={"min": 1, "max": 50}, job_extra_directives=["--hold"], **size)
    with driver(study, *held) as process:
        wait_until(lambda: len(jobs()) > 1)
        seen = set()
        for _ in range(15):
            time.sleep(scaling.ROUND_SECONDS)
            seen |= set(jobs())
        assert seen == set(jobs("--states=pending"))
        subprocess.run(["scontrol", "release", min(seen)], check=True)
        wait_for_records(here / "out", process)
        assert seen <= set(jobs())
        finish(process, undisturbed)


def test_a_job_that_dies_before_its_workers_connect_is_replaced(study, undisturbed, here):
    once = ["if mkdir tried; then echo no such module >&2; exit 1; fi"]
    with driver(study, *flags(here, jobs=1, cores=2, job_script_prologue=once)) as process:
        output = finish(process, undisturbed)
    assert "(FAILED) before its workers connected" in output and "| no such module" in output


@pytest.mark.parametrize("log_directory", ["logs", None])
def test_jobs_that_keep_dying_end_the_run_with_their_log(study, here, log_directory):
    broken = flags(here, cores=2, python="/no/python", log_directory=log_directory)
    with driver(study, *broken) as process:
        _, messages = process.communicate(timeout=120)
    assert process.returncode == 1 and "Traceback" not in messages, messages
    assert "/no/python: No such file" in messages.partition("queue jobs in a row")[2], messages
    wait_until(lambda: not jobs(), 30)


@pytest.fixture
def short_partitions():
    for name in ("short", "shorter"):
        create = ["scontrol", "create", f"PartitionName={name}", "Nodes=ALL", "MaxTime=5"]
        subprocess.run(create, check=True)
    yield
    wait_until(lambda: not jobs(), 30)
    for name in ("short", "shorter"):
        subprocess.run(["scontrol", "delete", f"PartitionName={name}"], check=True)


@pytest.mark.parametrize(
    ("changes", "reason", "fix"),
    [
        ({"queue": "short"}, "PartitionTimeLimit", "shorten `walltime`"),
        ({"queue": "short,shorter"}, "PartitionTimeLimit", "shorten `walltime`"),
        ({"cores": 8}, "PartitionConfig", "fit `cores`"),
    ],
)
def test_a_job_that_can_never_start_ends_the_run(
    study, here, short_partitions, changes, reason, fix
):
    with driver(study, *flags(here, **changes)) as process:
        _, messages = process.communicate(timeout=120)
    assert process.returncode == 1 and f"its reason is {reason}\nhint: {fix}" in messages, messages


def test_a_job_that_fits_one_of_its_partitions_waits(study, here, short_partitions):
    subprocess.run(["sbatch", "--cpus-per-task=4", "--wrap=sleep 200"], check=True)
    with driver(study, *flags(here, queue="main,short", worker_timeout=15)) as process:
        _, messages = process.communicate(timeout=120)
    subprocess.run(["scancel", *jobs()], check=True)
    assert "no workers for 15 s; the queue's reason is" in messages, messages


def test_a_task_that_outlasts_the_time_in_a_directive_fails(here):
    (here / "endless.py").write_text(
        "import dataclasses, time, ruinkernels.core.model, ruinkernels.models.surplus\n"
        "methods = ruinkernels.core.model.MODELS['surplus'].methods\n"
        "wait = lambda *problem, **options: time.sleep(600)\n"
        "methods['exact'] = dataclasses.replace(methods['exact'], compute=wait)\n"
    )
    study = write_definition(here / "study.yaml", rho=0.2, method=["exact"])
    preload = ["--host", "127.0.0.1", "--preload", str(here / "endless.py")]
    brief = flags(here, jobs=1, job_extra_directives=["--time=0:40"], worker_extra_args=preload)
    with driver(study, *brief) as process:
        _, messages = process.communicate(timeout=600)
    assert process.returncode == 1 and "it outlasted its workers" in messages, messages
    wait_until(lambda: not jobs(), 30)


def test_a_lost_terminal_leaves_no_job_and_no_key(study, here):
    spaced = here / "with spaces"
    spaced.mkdir()
    arguments = [COMMAND, "run", str(study), *flags(spaced, local_directory=str(spaced / "a b"))]
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(["setsid", "--ctty", *arguments], cwd=spaced, **streams) as process:
        os.set_blocking(ours, False)
        shown = b""
        try:
            while not list(spaced.glob("out/records/[!.]*")) and process.poll() is None:
                with suppress(BlockingIOError):
                    shown += os.read(ours, 2**16)
                time.sleep(0.05)
        finally:
            os.close(theirs)
            os.close(ours)
        assert process.wait(60) == 130, shown[-2000:].decode(errors="replace")
    wait_until(lambda: not jobs(), 10)
    assert not list((spaced / "keys").iterdir()) and list((spaced / "logs").iterdir())
    assert (spaced / "a b").is_dir()


def test_the_driver_can_be_a_job_itself(study, undisturbed, here):
    run = shlex.join([COMMAND, "run", str(study), *flags(here)])
    submit = ["sbatch", "--wait", "--time=20", "--mem=2G", f"--wrap=exec {run}"]
    subprocess.run(submit, check=True, timeout=600)
    xr.testing.assert_identical(bits(pipeline.open_cube("out")), undisturbed)
    wait_until(lambda: not jobs(), 30)
