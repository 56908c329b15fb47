"""Scales the number of queue jobs to the work that is waiting.

A pending job is never cancelled before the run ends. It costs nothing, it may have waited hours for
its place in the queue, and the scheduler sees only a window of the work to come.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from pipeline.errors import RunError
from pipeline.execute.cluster import slurm
from pipeline.execute.cluster.queue_jobs import QueueJob, QueueJobs, Refusal, by_cluster
from pipeline.execute.cluster.queues import Queue

ROUND_SECONDS = 1.0
ABSENCE_SECONDS = 15.0  # a worker that crashed is restarted inside its job well within this
SURPLUS_SECONDS = 30.0  # spare jobs are kept this long, to outlast the pause between two stages
PAUSE_SECONDS = 60.0  # between submissions to a queue that refuses jobs, or whose jobs keep dying
MOST_EARLY_DEATHS = 3  # consecutive jobs that end before any of their workers connects
# The queue is shared, so polling slows as the wait grows: the interval is this share of the wait.
POLL_SHARE = 0.1
LEAST_POLL_SECONDS, MOST_POLL_SECONDS = 2.0, 60.0
# A reason that never clears must stand for this long. An account or a QOS is given longer, as SLURM
# also calls it invalid while it has no answer from its database.
HOPELESS_SECONDS, INVALID_SECONDS = 5.0, 120.0


class Scaler:
    """Submits and cancels jobs from its own thread, so a slow queue never blocks the driver."""

    def __init__(self, jobs: QueueJobs, profile: Queue) -> None:
        self._jobs, self._profile = jobs, profile
        self._stopped = threading.Event()
        self._notes: deque[str] = deque()
        self._failure: RunError | None = None
        self._connected: set[str] = set()  # the jobs that have had a worker
        self._early_deaths, self._last_death = 0, ""
        self._last_refusal = self._reason = ""
        self._hopeless_since = math.inf
        self._last_polled = self._paused_until = -math.inf
        self._last_needed = time.monotonic()

    def start(self) -> None:
        """Start scaling, and return once the queue has accepted a first job."""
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

    def patrol(self, say: Callable[[str], None]) -> str:
        """Pass pending messages to `say`, raise any failure, and return why the jobs wait."""
        while self._notes:
            say(self._notes.popleft())
        if self._failure:
            raise self._failure
        return self._reason

    def _run(self, first: Future[None]) -> None:
        try:
            self._jobs.submit()
            first.set_result(None)
            while not self._stopped.wait(ROUND_SECONDS):
                self._adjust()
        except Exception as error:  # if unreported, it would leave the run waiting for days
            if not first.done():
                first.set_exception(error)
            elif isinstance(error, RunError):
                self._failure = error
            else:
                cause = f"the queue's jobs can no longer be managed: {error!r}"
                self._failure = RunError(cause, "run again to resume")

    def _adjust(self) -> None:
        """Drop dead jobs, then release or submit jobs to match the unfinished tasks."""
        tasks, workers = self._jobs.census()
        now = time.monotonic()
        for job in self._jobs.current():
            if job.name in workers:
                job.last_seen = now
            if job.last_seen is not None and job.name not in self._connected:
                self._connected.add(job.name)
                self._early_deaths, self._paused_until = 0, -math.inf
        self._cancel_abandoned(now)
        self._poll([job for job in self._jobs.current() if job.name not in workers], now)
        limits = self._profile.jobs
        wanted = min(max(math.ceil(tasks / self._jobs.workers_in_a_job), limits.min), limits.max)
        self._release_idle(wanted, workers, now)
        self._top_up(wanted, now)

    def _cancel_abandoned(self, now: float) -> None:
        """Cancel the jobs that have lost all their workers for more than `ABSENCE_SECONDS`."""
        seen = [(job, job.last_seen) for job in self._jobs.current() if job.last_seen is not None]
        self._jobs.cancel([job for job, when in seen if now - when > ABSENCE_SECONDS])

    def _poll(self, without_workers: list[QueueJob], now: float) -> None:
        """Forget the jobs that have ended, and raise if jobs keep dying early or cannot start."""
        if self._profile.kind != "slurm" or not without_workers:
            self._reason = ""
            return
        waited = min(now - (job.last_seen or job.submitted) for job in without_workers)
        interval = min(max(POLL_SHARE * waited, LEAST_POLL_SECONDS), MOST_POLL_SECONDS)
        if now - self._last_polled < interval:
            return
        self._last_polled = now
        states = {
            (cluster, job_id): state
            for cluster, ids in by_cluster(without_workers).items()
            for job_id, state in slurm.states(cluster, ids).items()
        }
        for job in without_workers:
            if (state := states.get((job.cluster, job.id))) and state.name in slurm.ENDED:
                self._jobs.forget(job)
                if job.last_seen is None:
                    self._note_early_death(job, state.name, now)
        pending = [state for state in states.values() if state.name == slurm.PENDING]
        self._reason = ", ".join(sorted({state.reason for state in pending} - {"", "None"}))
        # One bad node can kill several jobs, which must not end a run that has working ones.
        may_work = any(state.name == slurm.RUNNING for state in states.values()) or any(
            job.last_seen is not None for job in self._jobs.current()
        )
        self._refuse_hopeless([] if may_work else pending, now)
        if states and self._early_deaths >= MOST_EARLY_DEATHS and not may_work:
            raise RunError(
                f"{self._early_deaths} queue jobs in a row ended before their workers connected; "
                f"the last was {self._last_death}",
                "fix what the log reports; --dry-run shows the job script, and a new run resumes",
            )

    def _refuse_hopeless(self, pending: list[slurm.State], now: float) -> None:
        """Raise if a job, and so each of its copies, waits for a reason that never clears."""
        if (state := next((state for state in pending if state.fix), None)) is None:
            self._hopeless_since = math.inf
            return
        self._hopeless_since = min(self._hopeless_since, now)
        patience = INVALID_SECONDS if state.reason.startswith("Invalid") else HOPELESS_SECONDS
        if now - self._hopeless_since >= patience and slurm.holds_everywhere(state):
            cause = f"the queue can never start these jobs: its reason is {state.reason}"
            raise RunError(cause, state.fix or "")

    def _note_early_death(self, job: QueueJob, state: str, now: float) -> None:
        """Count and report a job that ended before any of its workers connected."""
        how = "" if state == slurm.FORGOTTEN else f" ({state})"
        log = slurm.end_of_log(self._jobs.header, job.id)
        self._early_deaths, self._last_death = self._early_deaths + 1, f"job {job.id}{how}; {log}"
        note = f"queue job {job.id} ended{how} before its workers connected"
        if self._early_deaths < MOST_EARLY_DEATHS:
            note += f"; {log}"
        else:
            self._paused_until = now + PAUSE_SECONDS
        self._notes.append(note)

    def _release_idle(self, wanted: int, workers: dict[str, dict[str, bool]], now: float) -> None:
        """Cancel idle running jobs beyond the number wanted.

        Pending jobs are not counted, since they cannot replace one that runs.
        """
        running = [job for job in self._jobs.current() if job.name in workers]
        if len(running) <= wanted:
            self._last_needed = now
        elif now - self._last_needed > SURPLUS_SECONDS:
            idle = [job for job in running if not any(workers[job.name].values())]
            spare = idle[: len(running) - wanted]  # the oldest, which have least walltime left
            if spare and self._jobs.retire([one for job in spare for one in workers[job.name]]):
                self._jobs.cancel(spare)

    def _top_up(self, wanted: int, now: float) -> None:
        """Submit jobs up to the number wanted, and pause if the queue refuses one."""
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
