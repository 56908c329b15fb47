"""Submits and cancels the queue jobs of one run, and tracks which workers belong to each."""

import itertools
import re
import shlex
import subprocess
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import SchedulerPlugin

from pipeline.execute.cluster import slurm


class Refusal(Exception):
    """The queue rejected a job. The argument is the queue's own message."""


@dataclass
class QueueJob:
    name: str
    id: str
    cluster: str  # the SLURM cluster that took it, if that was a matter of choice
    submitted: float
    last_seen: float | None = None  # when it last had a worker; None until its first


def by_cluster(jobs: list[QueueJob]) -> dict[str, list[str]]:
    """Return the jobs' ids by their cluster. An id means another job on another cluster."""
    ids = defaultdict(list)
    for job in jobs:
        ids[job.cluster].append(job.id)
    return ids


def _send(script: Any) -> tuple[str, str]:
    """Submit a job of dask-jobqueue, and return its id and its cluster.

    Its own `start` would drop the cluster, a PBS id's server, and bsub's reason to refuse.
    """
    with script.job_file() as path, open(path) as text:
        reads_input = getattr(script, "use_stdin", False)
        answer = subprocess.run(
            shlex.split(script.submit_command) + ([] if reads_input else [path]),
            stdin=text if reads_input else subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            start_new_session=True,  # a signal must not end it between the job and its id
        )
    if answer.returncode:
        raise Refusal(f"{answer.stderr}\n{answer.stdout}".strip())
    if with_server := re.fullmatch(r"\d+\.\S+", answer.stdout.strip()):
        return with_server[0], ""
    return script._job_id_from_submit_output(answer.stdout), slurm.cluster_in(answer.stdout)


class QueueJobs(SchedulerPlugin):
    """The batch jobs that one run has submitted.

    dask-jobqueue writes each script, but its cluster object is not told about the jobs, because
    it would count them in workers and cancel them one by one. `build` takes the scheduler's address
    and a name, and returns the job to submit.
    """

    def __init__(self, cluster: Any, build: Callable[[str, str], Any]) -> None:
        scheduler = cluster.scheduler
        self._cluster = cluster
        self._build = partial(build, scheduler.contact_address or scheduler.address)
        self._jobs: dict[str, QueueJob] = {}
        self._numbers = itertools.count()
        self._submitting, self._closed = threading.Lock(), False
        sample = self._build("sample")
        self.header, self._cancel_command = sample.job_header, shlex.split(sample.cancel_command)
        self.workers_in_a_job: int = sample.worker_processes
        scheduler.add_plugin(self)

    def current(self) -> list[QueueJob]:
        return list(self._jobs.values())

    def _job_name(self, worker: Any) -> str:
        """Return the name of a worker's job.

        Workers are named JOB-0, JOB-1, ..., or JOB if there is only one.
        """
        return "-".join(str(worker.name).split("-")[:2])

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """Mark the worker's job as seen.

        The scheduler calls this, so a worker that leaves at once is not missed.
        """
        if job := self._jobs.get(self._job_name(scheduler.workers[worker])):
            job.last_seen = time.monotonic()

    def census(self) -> tuple[int, dict[str, dict[str, bool]]]:
        """Return the number of unfinished tasks, and `{job: {worker address: is busy}}`."""

        async def count() -> tuple[int, dict[str, dict[str, bool]]]:
            scheduler = self._cluster.scheduler
            unfinished = ("waiting", "queued", "no-worker", "processing")
            workers: dict[str, dict[str, bool]] = defaultdict(dict)
            for address, worker in scheduler.workers.items():
                workers[self._job_name(worker)][address] = bool(worker.processing)
            return sum(task.state in unfinished for task in scheduler.tasks.values()), dict(workers)

        return self._cluster.sync(count)

    def submit(self) -> None:
        """Submit one job. Raises `Refusal` if the queue rejects it."""
        with self._submitting:
            if self._closed:
                return
            name = f"job-{next(self._numbers)}"
            try:
                job_id, cluster = _send(self._build(name))
            except (ValueError, OSError) as error:
                raise Refusal(str(error)) from None
            job = self._jobs[name] = QueueJob(name, job_id, cluster, time.monotonic())
        if self._closed:  # `close_all` may have given up waiting for this one
            self.cancel([job])

    def retire(self, addresses: list[str]) -> bool:
        """Retire these workers, and return whether they all left.

        A worker stays if no other can take the results that it holds.
        """
        retire = self._cluster.scheduler.retire_workers
        return set(self._cluster.sync(retire, addresses, close_workers=True)) == set(addresses)

    def forget(self, job: QueueJob) -> None:
        self._jobs.pop(job.name, None)

    def cancel(self, jobs: list[QueueJob], patience: float = 30.0) -> None:
        """Cancel the jobs with one command for each cluster, and wait at most `patience` seconds.

        If the queue is slower, the commands continue in the background.
        """
        deadline = time.monotonic() + patience
        with suppress(OSError, subprocess.TimeoutExpired):
            commands = [
                subprocess.Popen(
                    [*self._cancel_command, *slurm.cluster_flags(cluster), *ids],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,  # it complains of jobs that have ended already
                    env=slurm.without_filters(),
                    start_new_session=True,  # out of reach of a second Ctrl-C
                )
                for cluster, ids in by_cluster(jobs).items()
            ]
            for command in commands:
                command.wait(deadline - time.monotonic())
        for job in jobs:
            self.forget(job)

    def close_all(self, patience: float) -> None:
        """Cancel every job, including one that is being submitted, and submit no more."""
        self._closed = True
        if self._submitting.acquire(timeout=patience):
            self._submitting.release()
        self.cancel(self.current(), patience)
