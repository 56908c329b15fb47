"""The queue jobs of one run: submits and cancels them, and knows which workers are whose."""

import itertools
import shlex
import subprocess
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import SchedulerPlugin


class Refusal(Exception):
    """The queue's own words on why it did not take a job."""


@dataclass
class QueueJob:
    name: str
    id: str
    submitted: float
    last_seen: float | None = None  # when it last had a worker; None until its first


class QueueJobs(SchedulerPlugin):
    """dask-jobqueue writes and submits each script, but its cluster is not told of the jobs. It
    would count them in workers, and cancel them one by one."""

    def __init__(self, cluster: Any, workers_in_a_job: int) -> None:
        self._cluster, self.workers_in_a_job = cluster, workers_in_a_job
        self._jobs: dict[str, QueueJob] = {}
        self._numbers = itertools.count()
        self._submitting, self._closed = threading.Lock(), False
        sample = self._build("sample")
        self.header, self._cancel_command = sample.job_header, shlex.split(sample.cancel_command)
        cluster.scheduler.add_plugin(self)

    def current(self) -> list[QueueJob]:
        return list(self._jobs.values())

    def _build(self, name: str) -> Any:
        scheduler = self._cluster.scheduler
        address = scheduler.contact_address or scheduler.address
        return self._cluster.job_cls(address, name=name, **self._cluster.new_spec["options"])

    def _job_name(self, worker: Any) -> str:
        """The workers of a job are called JOB-0, JOB-1 and so on, and an only one JOB."""
        return "-".join(str(worker.name).split("-")[:2])

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """Called by the scheduler, so that a worker which leaves at once is not missed."""
        if job := self._jobs.get(self._job_name(scheduler.workers[worker])):
            job.last_seen = time.monotonic()

    def census(self) -> tuple[int, dict[str, dict[str, bool]]]:
        """How many tasks are left, and by job, whether the worker at each address is busy."""

        async def count() -> tuple[int, dict[str, dict[str, bool]]]:
            scheduler = self._cluster.scheduler
            unfinished = ("waiting", "queued", "no-worker", "processing")
            workers: dict[str, dict[str, bool]] = defaultdict(dict)
            for address, worker in scheduler.workers.items():
                workers[self._job_name(worker)][address] = bool(worker.processing)
            return sum(task.state in unfinished for task in scheduler.tasks.values()), dict(workers)

        return self._cluster.sync(count)

    def submit(self) -> None:
        with self._submitting:
            if self._closed:
                return
            name = f"job-{next(self._numbers)}"
            try:
                script = self._build(name)
                self._cluster.sync(script.start)
            except (RuntimeError, ValueError, OSError) as error:
                raise Refusal(str(error).rpartition("stderr:")[2].strip()) from None
            job = self._jobs[name] = QueueJob(name, script.job_id, time.monotonic())
        if self._closed:  # `close_all` may have given up waiting for this one
            self.cancel([job])

    def retire(self, addresses: list[str]) -> bool:
        """Whether these workers all left. One stays if no other can take the results it holds."""
        retire = self._cluster.scheduler.retire_workers
        return set(self._cluster.sync(retire, addresses, close_workers=True)) == set(addresses)

    def forget(self, job: QueueJob) -> None:
        self._jobs.pop(job.name, None)

    def cancel(self, jobs: list[QueueJob], patience: float = 30.0) -> None:
        """With one command, which goes on by itself if the queue is slower than `patience`."""
        if not jobs:
            return
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.Popen(
                [*self._cancel_command, *(job.id for job in jobs)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # it complains of jobs that have ended already
                start_new_session=True,  # out of reach of a second Ctrl-C
            ).wait(patience)
        for job in jobs:
            self.forget(job)

    def close_all(self, patience: float) -> None:
        """Cancel every job, one that is just being submitted included, and submit no more."""
        self._closed = True
        if self._submitting.acquire(timeout=patience):
            self._submitting.release()
        self.cancel(self.current(), patience)
