"""Runs jobs on a distributed cluster whose workers may die, leave, or never come."""

import math
import queue
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from dask.task_spec import Task
from distributed import KilledWorker
from distributed.comm import CommClosedError

from pipeline.errors import RunError
from pipeline.execute.cluster.worker_check import check_workers
from pipeline.execute.progress import Progress, duration
from pipeline.execute.task import failure, run_remote_job, units_of
from pipeline.plan.jobs import Job
from pipeline.store.backends import Folder
from pipeline.store.records import write_record
from pipeline.versions import installation

POLL_SECONDS = 0.5
CLIENT_PATIENCE = 600.0  # seconds without any worker, as for a profile's `address`
TASKS_PER_WORKER = 4  # in flight, so that a worker never waits for the driver
SPLIT = 16  # a job that killed its workers is tried again in this many parts
RETRIES = 3


class Connection(NamedTuple):
    client: Any
    # Called about twice a second with a way to tell the user something. It may raise `RunError`.
    patrol: Callable[[Callable[[str], None]], None] = lambda say: None


@dataclass(frozen=True)
class _Attempt:
    job: Job
    whole: bool = True  # whether it counts as one of the plan's tasks
    alone: bool = False
    lost: int = 0


def _lost(error: Exception) -> RunError:
    return RunError(f"the scheduler is lost: {error}", "run again to resume")


class RemoteExecutor:
    def __init__(
        self,
        connection: AbstractContextManager[Connection],
        workers: int,
        patience: float,
        waiting: str,
    ) -> None:
        self.workers, self._patience, self._waiting = workers, patience, waiting
        self._connection, self._stack = connection, ExitStack()
        self._client, self._patrol = Connection(None)
        self._checked: set[str] = set()
        self._alive = 0
        self._last_seen = self._last_poll = -math.inf

    @classmethod
    def of_client(cls, client: Any) -> "RemoteExecutor":
        threads = max(sum(client.nthreads().values()), 1)
        return cls(nullcontext(Connection(client)), threads, CLIENT_PATIENCE, "waiting for workers")

    def close(self) -> None:
        self._stack.close()

    def _threads(self) -> dict[str, int]:
        try:
            return dict(self._client.nthreads())
        except Exception as error:  # a closed client fails in several ways
            raise _lost(error) from None

    def _watch(self, records: Folder, progress: Progress) -> None:
        """Check the workers that are new, and notice when there are none."""
        now = time.monotonic()
        if now - self._last_poll < POLL_SECONDS:
            return
        self._last_poll = now
        self._patrol(progress.say)
        threads = self._threads()
        self._checked |= check_workers(
            self._client, sorted(set(threads) - self._checked), records, progress.tasks_done > 0
        )
        self._alive = sum(threads.values())
        if self._alive:
            self._last_seen, progress.stage = now, "computing"
            return
        if progress.stage != self._waiting:
            progress.say(self._waiting)
        progress.stage = self._waiting
        if now - self._last_seen > self._patience:
            hint = "look at the workers' logs, or raise `worker_timeout`; running again resumes"
            raise RunError(f"there have been no workers for {duration(self._patience)}", hint)

    def _after_death(
        self, attempt: _Attempt, records: Folder, progress: Progress
    ) -> list[_Attempt]:
        """Narrow the killer down to one unit, and give that one last try with nothing beside it."""
        units = [unit for piece in attempt.job for _, unit in units_of(piece)]
        if len(units) > 1:
            size = math.ceil(len(units) / SPLIT)
            return [
                _Attempt(units[i : i + size], attempt.whole and not i)
                for i in range(0, len(units), size)
            ]
        if not attempt.alone:
            return [_Attempt(units, attempt.whole, alone=True)]
        write_record(records, [failure(units[0], "it killed its worker every time")], failed=True)
        progress.advance(units, attempt.whole)
        return []

    def _outcome(
        self, future: Any, attempt: _Attempt, records: Folder, progress: Progress
    ) -> list[_Attempt]:
        """What must be run again."""
        try:
            # The record is the result. Waiting for one that left with its worker could never end.
            if future.status not in ("finished", "lost"):
                future.result()
        except KilledWorker:
            return self._after_death(attempt, records, progress)
        except CancelledError:
            if attempt.lost >= RETRIES:
                raise RunError(
                    "the scheduler keeps cancelling tasks", "run again to resume"
                ) from None
            return [replace(attempt, lost=attempt.lost + 1)]
        except (OSError, RunError):
            raise
        except Exception as error:
            raise RunError(
                f"a worker could not run its task: {error!r}", "check that it has the same packages"
            ) from None
        progress.advance(attempt.job, attempt.whole)
        return []

    def run(self, records: Folder, jobs: list[Job], progress: Progress) -> None:
        if self._client is None:
            progress.stage = "starting the cluster"
            self._client, self._patrol = self._stack.enter_context(self._connection)
        self._last_seen = time.monotonic()
        waiting, suspects = deque(map(_Attempt, jobs)), deque[_Attempt]()
        running: dict[Any, _Attempt] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or suspects or running:
                self._watch(records, progress)
                # Tasks wait at the scheduler even without workers: that is what makes it scale up.
                room = TASKS_PER_WORKER * max(self.workers, self._alive) - len(running)
                batch = [waiting.popleft() for _ in range(min(room, len(waiting)))]
                if suspects and not (batch or running):
                    batch = [suspects.popleft()]
                for future, attempt in zip(self._submit(records, batch), batch, strict=True):
                    running[future] = attempt
                    future.add_done_callback(finished.put)
                with suppress(queue.Empty):
                    ended = [finished.get(timeout=POLL_SECONDS)]
                    for future in ended + [finished.get() for _ in range(finished.qsize())]:
                        for again in self._outcome(future, running.pop(future), records, progress):
                            (suspects if again.alone else waiting).append(again)
                        future.release()
        except CommClosedError as error:  # an OSError, but no fault of the result folder
            raise _lost(error) from None
        except Exception:
            self._threads()  # a lost scheduler can surface as any error: name it if so
            raise
        finally:
            with suppress(Exception):  # the scheduler may be what failed
                self._client.cancel(list(running))

    def _submit(self, records: Folder, batch: list[_Attempt]) -> list[Any]:
        calls = (partial(run_remote_job, records, attempt.job, installation()) for attempt in batch)
        tasks = [Task(f"compute-{uuid.uuid4().hex}", call) for call in calls]
        graph = {task.key: task for task in tasks}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # claims travel with the plan
            try:
                return list(self._client.get(graph, list(graph), sync=False)) if graph else []
            except Exception as error:
                raise _lost(error) from None
