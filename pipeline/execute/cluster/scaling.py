"""Keeps as many whole queue jobs as the work needs.

A pending job is never cancelled before the run ends. It costs nothing, its place in the queue may
have taken hours, and the tasks at the scheduler are only a window on the work to come.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from pipeline.errors import RunError
from pipeline.execute.cluster import slurm
from pipeline.execute.cluster.queue_jobs import QueueJob, QueueJobs, Refusal
from pipeline.execute.cluster.queues import Queue

ROUND_SECONDS = 1.0
ABSENCE_SECONDS = 15.0  # a worker that crashed is restarted inside its job well within this
SURPLUS_SECONDS = 30.0  # outlasts the lull between two stages of a run
PAUSE_SECONDS = 60.0  # between submissions to a queue that refuses jobs, or whose jobs keep dying
MOST_EARLY_DEATHS = 3  # in a row, of jobs whose workers never connected
# The queue is shared, so it is asked less often as the wait grows: after this share of the wait.
ASKING_SHARE = 0.1
LEAST_ASKING_SECONDS, MOST_ASKING_SECONDS = 2.0, 60.0


class Scaler:
    """Works in a thread of its own, so that a slow queue never holds up the driver."""

    def __init__(self, jobs: QueueJobs, profile: Queue) -> None:
        self._jobs, self._profile = jobs, profile
        self._can_ask = profile.kind == "slurm" and slurm.can_be_asked(jobs.header)
        self._stopped = threading.Event()
        self._notes: deque[str] = deque()
        self._failure: RunError | None = None
        self._connected: set[str] = set()  # the jobs that have had a worker
        self._early_deaths, self._last_death = 0, ""
        self._last_refusal = ""
        self._last_asked = self._paused_until = -math.inf
        self._last_needed = time.monotonic()

    def start(self) -> None:
        """Returns once the queue has taken a first job."""
        first: Future[None] = Future()
        threading.Thread(target=self._run, args=(first,), name="scaler", daemon=True).start()
        try:
            first.result()
        except Refusal as refusal:
            raise self._profile.place.error(
                f"was refused by the queue: {refusal}", "check its keys with --dry-run"
            ) from None

    def stop(self, patience: float) -> None:
        self._stopped.set()
        self._jobs.close_all(patience)

    def patrol(self, say: Callable[[str], None]) -> None:
        """Passes on to the driver's thread what has happened."""
        while self._notes:
            say(self._notes.popleft())
        if self._failure:
            raise self._failure

    def _run(self, first: Future[None]) -> None:
        try:
            self._jobs.submit()
            first.set_result(None)
            while not self._stopped.wait(ROUND_SECONDS):
                self._adjust()
        except Exception as error:  # unreported, it would leave the run waiting for days
            if not first.done():
                first.set_exception(error)
            elif isinstance(error, RunError):
                self._failure = error
            else:
                cause = f"the queue's jobs can no longer be managed: {error!r}"
                self._failure = RunError(cause, "run again to resume")

    def _adjust(self) -> None:
        tasks, workers = self._jobs.census()
        now = time.monotonic()
        for job in self._jobs.current():
            if job.name in workers:
                job.last_seen = now
            if job.last_seen is not None and job.name not in self._connected:
                self._connected.add(job.name)
                self._early_deaths, self._paused_until = 0, -math.inf
        self._drop_deserted(now)
        self._drop_ended([job for job in self._jobs.current() if job.name not in workers], now)
        limits = self._profile.jobs
        wanted = min(max(math.ceil(tasks / self._jobs.workers_in_a_job), limits.min), limits.max)
        self._give_back(wanted, workers, now)
        self._top_up(wanted, now)

    def _drop_deserted(self, now: float) -> None:
        """The jobs whose workers have all gone."""
        seen = [(job, job.last_seen) for job in self._jobs.current() if job.last_seen is not None]
        self._jobs.cancel([job for job, when in seen if now - when > ABSENCE_SECONDS])

    def _drop_ended(self, without_workers: list[QueueJob], now: float) -> None:
        """The jobs that the queue says are over."""
        if not (self._can_ask and without_workers):
            return
        waited = min(now - (job.last_seen or job.submitted) for job in without_workers)
        interval = min(max(ASKING_SHARE * waited, LEAST_ASKING_SECONDS), MOST_ASKING_SECONDS)
        if now - self._last_asked < interval:
            return
        self._last_asked = now
        states = slurm.states([job.id for job in without_workers])
        for job in without_workers:
            if states.get(job.id) in slurm.ENDED:
                self._jobs.forget(job)
                if job.last_seen is None:
                    self._note_early_death(job, states[job.id], now)
        # One bad node can swallow several jobs, which must not end a run that has others.
        may_work = slurm.RUNNING in states.values() or any(
            job.last_seen is not None for job in self._jobs.current()
        )
        if states and self._early_deaths >= MOST_EARLY_DEATHS and not may_work:
            raise RunError(
                f"{self._early_deaths} queue jobs in a row ended before their workers connected; "
                f"the last was {self._last_death}",
                "mend what the log names; --dry-run shows the job script, and a new run resumes",
            )

    def _note_early_death(self, job: QueueJob, state: str, now: float) -> None:
        how = "" if state == slurm.FORGOTTEN else f" ({state})"
        log = slurm.end_of_log(self._jobs.header, job.id)
        self._early_deaths, self._last_death = self._early_deaths + 1, f"job {job.id}{how}; {log}"
        note = f"queue job {job.id} ended{how} before its workers connected"
        if self._early_deaths < MOST_EARLY_DEATHS:
            note += f"; {log}"
        else:
            self._paused_until = now + PAUSE_SECONDS
        self._notes.append(note)

    def _give_back(self, wanted: int, workers: dict[str, dict[str, bool]], now: float) -> None:
        """Idle jobs that the work can spare. A pending job is no substitute for one that runs."""
        running = [job for job in self._jobs.current() if job.name in workers]
        if len(running) <= wanted:
            self._last_needed = now
        elif now - self._last_needed > SURPLUS_SECONDS:
            idle = [job for job in running if not any(workers[job.name].values())]
            spare = idle[: len(running) - wanted]  # the oldest, which have least walltime left
            if spare and self._jobs.retire([one for job in spare for one in workers[job.name]]):
                self._jobs.cancel(spare)

    def _top_up(self, wanted: int, now: float) -> None:
        if now < self._paused_until:
            return
        try:
            for _ in range(wanted - len(self._jobs.current())):
                self._jobs.submit()
        except Refusal as refusal:
            self._paused_until = now + PAUSE_SECONDS
            if str(refusal) != self._last_refusal:
                self._notes.append(f"the queue refused a job, which will be tried again: {refusal}")
            self._last_refusal = str(refusal)
