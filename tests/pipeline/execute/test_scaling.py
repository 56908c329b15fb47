"""A real scheduler beside a stand-in for SLURM."""

import os
import threading

import pytest

from pipeline import RunError
from pipeline.execute.cluster import scaling, slurm
from sweeps import InputError
from tests.pipeline.execute.stand_in_queue import StandInQueue
from tests.support.processes import wait_until

RELEASED = threading.Event()


def held(_):
    RELEASED.wait(60)


@pytest.fixture
def queue(here, monkeypatch):
    stand_in = StandInQueue(here / "queue")
    monkeypatch.setenv("PATH", f"{stand_in.folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(scaling, "ROUND_SECONDS", 0.01)
    for name in ("SURPLUS_SECONDS", "MOST_POLL_SECONDS"):
        monkeypatch.setattr(scaling, name, 0)
    RELEASED.clear()
    yield stand_in
    RELEASED.set()


def submitted(queue, count):
    wait_until(lambda: len(queue.calls("submitted")) >= count, 20)


def some_rounds(queue):
    """Each asks the queue once, as long as a job is pending."""
    asked = len(queue.calls("asked"))
    wait_until(lambda: len(queue.calls("asked")) > asked + 10, 20)


@pytest.mark.parametrize(("tasks", "jobs"), [(37, 2), (50, 2), (64, 2), (700, 20)])
def test_pending_jobs_keep_their_place_and_are_cancelled_in_one_go(queue, tasks, jobs):
    with queue.connected() as (client, _):
        futures = client.map(abs, range(tasks))
        submitted(queue, jobs)
        some_rounds(queue)
        client.cancel(futures)  # a lull between two stages
        some_rounds(queue)
        assert len(queue.calls("submitted")) == jobs and not queue.calls("cancelled")
    assert queue.calls("cancelled") == [" ".join(queue.calls("submitted"))]


def test_tasks_that_wait_for_others_count_as_work(queue):
    with queue.connected() as (client, _):
        first = client.submit(abs, 0)
        futures = client.map(max, range(40), [first] * 40)
        submitted(queue, 2)
        some_rounds(queue)
        assert len(queue.calls("submitted")) == 2 and futures


def test_only_idle_jobs_that_the_work_can_spare_are_given_back(queue):
    with queue.connected(cores=2) as (client, _):
        futures = client.map(held, range(6))
        submitted(queue, 3)
        for job in (1, 2):
            queue.start(job, client)
        some_rounds(queue)
        assert not queue.calls("cancelled")
        RELEASED.set()
        wait_until(lambda: queue.calls("cancelled"), 20)
        some_rounds(queue)
        assert queue.calls("cancelled") in (["1"], ["2"]) and len(client.nthreads()) == 2
        assert client.gather(futures) == [None] * 6


@pytest.mark.parametrize("cores", [1, 2])
def test_a_job_whose_workers_were_retired_is_replaced(queue, monkeypatch, cores):
    said = []
    with queue.connected(cores=cores, jobs=1) as (client, patrol):
        workers = queue.start(1, client)
        monkeypatch.setattr(scaling, "ABSENCE_SECONDS", 0.1)
        client.retire_workers(workers, close_workers=True)
        submitted(queue, 2)
        patrol(said.append)
        assert queue.calls("cancelled") == ["1"] and not said


def test_jobs_that_die_early_are_shown_and_replaced_and_at_last_end_the_run(queue, here):
    said = []
    with queue.connected(jobs=1) as (_, patrol):
        (here / "slurm-1.out").write_text("noise\n" * 5000 + "module: not found\n")
        (here / "slurm-3.out").write_bytes(b"\xff no python\n")
        queue.set_state(1, "FAILED")
        submitted(queue, 2)
        for state in queue.folder.glob("*.state"):  # the queue forgets its jobs
            state.unlink()
        submitted(queue, 3)
        queue.set_state(3, "NODE_FAIL")
        with pytest.raises(RunError, match=r"(?s)3 queue jobs in a row.*NODE_FAIL.*no python"):
            wait_until(lambda: patrol(said.append), 20)
    assert said[0].endswith("module: not found") and said[0].count("\n") == slurm.LOG_LINES
    assert "no log at slurm-2.out" in said[1] and len(queue.calls("submitted")) == 3


def test_early_deaths_do_not_end_a_run_that_has_workers(queue, monkeypatch):
    monkeypatch.setattr(scaling, "PAUSE_SECONDS", 0)
    said = []
    with queue.connected(cores=1, jobs=2) as (client, patrol):
        queue.start(1, client)
        for job in range(2, 6):
            submitted(queue, job)
            queue.set_state(job, "FAILED")
        submitted(queue, 6)
        patrol(said.append)
    assert len(said) == 4


def test_a_job_that_connects_breaks_the_row_of_deaths(queue):
    with queue.connected(cores=1, jobs=1) as (client, patrol):
        for job in range(1, 6):
            submitted(queue, job)
            if job == 3:
                client.retire_workers(queue.start(job, client), close_workers=True)
            queue.set_state(job, "FAILED")
        submitted(queue, 6)
        said = []
        patrol(said.append)
    assert [note.split()[2] for note in said] == ["1", "2", "4", "5"]


def test_a_queue_that_is_down_loses_no_job_and_is_tried_again(queue, monkeypatch):
    monkeypatch.setattr(scaling, "PAUSE_SECONDS", 0)
    said = []
    with queue.connected() as (client, patrol):
        (queue.folder / "down").touch()
        (queue.folder / "refuse").write_text("too many jobs")
        futures = client.map(abs, range(37))
        wait_until(lambda: len(queue.calls("refused")) > 3, 20)
        (queue.folder / "refuse").unlink()
        submitted(queue, 2)
        some_rounds(queue)
        patrol(said.append)
        assert len(queue.calls("submitted")) == 2 and futures
    assert len(said) == 1 and "too many jobs" in said[0]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("#SBATCH -e w-%J.err\n#SBATCH -o w-%J.out", "w-7.err"),
        ("#SBATCH -e w-%J.err\n#SBATCH --error=%x.%j.txt", "dask.7.txt"),
        ('#SBATCH -e "my logs-%J.err"', "my logs-7.err"),
        ("#SBATCH --exclusive\n#SBATCH --output [a]%j", "[a]7"),
    ],
)
def test_the_log_is_found_where_the_script_puts_it(here, header, name):
    (here / name).write_text("why")
    assert slurm.end_of_log(header, "7") == f"its log {name} ends:\n  | why"


def test_jobs_are_watched_and_cancelled_on_the_cluster_that_took_them(queue, monkeypatch):
    monkeypatch.setenv("SBATCH_CLUSTERS", "near,far")
    monkeypatch.setenv("SCANCEL_PARTITION", "other")
    with queue.connected(cores=1, jobs="{min: 1, max: 2}") as (client, _):
        some_rounds(queue)
        assert all("-M far" in call for call in queue.calls("asked"))
        monkeypatch.setenv("SBATCH_CLUSTERS", "far,near")
        futures = client.map(abs, range(2))
        submitted(queue, 2)
    assert futures and set(queue.calls("cancelled")) == {"-M far 1", "-M near 2"}


def test_a_pbs_job_is_cancelled_on_its_own_server(queue):
    with queue.connected(kind="pbs"):
        pass
    assert queue.calls("cancelled") == ["7.far.example"]


def test_the_reason_for_which_bsub_refuses_is_shown(queue):
    refused = pytest.raises(InputError, match=r"-W 00:30\nBad resource requirement")
    with refused, queue.connected(kind="lsf"):
        pass


@pytest.mark.parametrize(
    ("reason", "fix"),
    [
        ("QOSMaxWallDurationPerJobLimit", "shorten `walltime`"),
        ("AssocMaxCpuPerJobLimit", "fit `cores`"),
        ("QOSMaxMemoryPerNode", "fit `cores`"),
        ("QOSMinGRES", "fit `cores`"),
        ("Job's QOS not permitted to use this partition (a allows b not c)", "`account`"),
        ("DependencyNeverSatisfied", "dependency"),
    ],
)
def test_a_reason_that_never_clears_ends_the_run(queue, monkeypatch, reason, fix):
    monkeypatch.setattr(scaling, "HOPELESS_SECONDS", 0)
    with pytest.raises(RunError, match=fix) as error, queue.connected() as (_, patrol):
        queue.set_state(1, f"PENDING main 30:00 {reason}")
        wait_until(lambda: patrol(print) is None, 20)
    assert reason in str(error.value) and queue.calls("cancelled") == ["1"]


def test_a_reason_that_may_clear_is_only_shown(queue, monkeypatch):
    monkeypatch.setattr(scaling, "HOPELESS_SECONDS", 0)
    reasons = "Priority QOSMaxJobsPerUserLimit AssocMaxJobsLimit PartitionDown InvalidAccount"
    with queue.connected() as (_, patrol):
        for reason in reasons.split():
            queue.set_state(1, f"PENDING main 30:00 {reason}")
            some_rounds(queue)
            assert patrol(print) == reason
