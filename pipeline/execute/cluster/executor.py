"""Runs tasks on a distributed cluster whose workers may die, leave, be unfit, or never come."""

import asyncio
import math
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple

from dask.task_spec import TaskRef
from distributed import KilledWorker
from distributed.comm import CommClosedError
from distributed.protocol.pickle import dumps

from pipeline.errors import RunError
from pipeline.execute.cluster.worker_check import describe_faults, find_faults, run_if_fit
from pipeline.execute.executor import Mishap, Submission
from pipeline.execute.progress import Progress, duration
from pipeline.store.backends import Folder
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import is_disk_full
from pipeline.versions import installation
from sweeps import InputError

POLL_SECONDS = 0.5
CLIENT_PATIENCE = 600.0  # seconds without any worker, as for a profile's `address`
TASKS_PER_WORKER = 4  # in flight, so that a worker never waits for the driver
IN_A_QUEUE = "waiting in the queue"
UNFIT_ROUNDS = 3  # a queue may bring other hosts, so its first unfit workers do not end a run


class Connection(NamedTuple):
    client: Any
    # Called about twice a second with a way to tell the user something. It may raise `RunError`.
    patrol: Callable[[Callable[[str], None]], None] = lambda say: None


def _lost(error: Exception) -> RunError:
    return RunError(f"the scheduler is lost: {error}", "run again to resume")


def _as_mishap(error: BaseException) -> Mishap:
    """Raises the errors that would meet any worker."""
    if isinstance(error, DamagedRecord) or (isinstance(error, OSError) and is_disk_full(error)):
        raise error
    if isinstance(error, KilledWorker):
        cause = f"the task `{error.task}` kills its workers"
        return Mishap(RunError(cause, "give them more memory"), killed_worker=True)
    if isinstance(error, CancelledError | asyncio.CancelledError):
        return Mishap(RunError("the scheduler keeps cancelling tasks", "run again to resume"))
    if isinstance(error, OSError | RunError):
        return Mishap(error)
    cause = f"a worker could not run its task: {error!r}"
    return Mishap(RunError(cause, "check that it has the same packages"))


class RemoteExecutor:
    def __init__(
        self,
        connection: AbstractContextManager[Connection],
        workers: int,
        patience: float,
        waiting: str,
    ) -> None:
        self.workers, self._patience, self._waiting = workers, patience, waiting
        self._connection = connection
        self._client, self._patrol = Connection(None)
        self._futures: dict[str, Any] = {}  # by the key of their node
        self._outcomes: queue.SimpleQueue[tuple[str, Any, Any]] = queue.SimpleQueue()
        self._checked: set[str] = set()
        self._unfit: set[str] = set()
        self._alive = self._unfit_rounds = 0
        self._last_seen = self._last_poll = -math.inf

    @classmethod
    def of_client(cls, client: Any) -> "RemoteExecutor":
        threads = max(sum(client.nthreads().values()), 1)
        return cls(nullcontext(Connection(client)), threads, CLIENT_PATIENCE, "waiting for workers")

    @contextmanager
    def session(self, records: Folder, progress: Progress) -> Iterator[None]:
        """The cluster starts with the first task, and ends with this context."""
        self._records, self._progress = records, progress
        with ExitStack() as self._stack:
            yield

    @property
    def window(self) -> int:
        return TASKS_PER_WORKER * max(self.workers, self._alive)

    def _threads(self) -> dict[str, int]:
        try:
            return dict(self._client.nthreads())
        except Exception as error:  # a closed client fails in several ways
            raise _lost(error) from None

    def _retire(self, faults: dict[str, str], others: set[str]) -> None:
        message = describe_faults(faults)
        self._unfit_rounds = 0 if others else self._unfit_rounds + 1
        if self._unfit_rounds >= (UNFIT_ROUNDS if self._waiting == IN_A_QUEUE else 1):
            hint = "install the same versions everywhere, and give --out a place that all share"
            raise (RunError if self._progress.tasks_done else InputError)(message, hint)
        self._progress.say(f"warning: {message}; retired, and the run goes on without it")
        self._unfit.update(faults)
        self._client.retire_workers(list(faults), close_workers=True)

    def _watch(self) -> None:
        """Check the workers that are new, and notice when there are none."""
        progress, now = self._progress, time.monotonic()
        self._last_poll = now
        self._patrol(progress.say)
        threads = self._threads()
        if new := sorted(threads.keys() - self._checked - self._unfit):
            answers = find_faults(self._client, new, self._records)
            self._checked.update(new)
            if faults := {worker: fault for worker, fault in answers.items() if fault}:
                self._retire(faults, threads.keys() - faults.keys() - self._unfit)
        self._alive = sum(count for worker, count in threads.items() if worker not in self._unfit)
        if self._alive:
            self._last_seen, progress.hold_up = now, ""
            return
        if progress.hold_up != self._waiting:
            progress.say(self._waiting)
        progress.hold_up = self._waiting
        if now - self._last_seen > self._patience:
            hint = "look at the workers' logs, or raise `worker_timeout`; running again resumes"
            raise RunError(f"there have been no workers for {duration(self._patience)}", hint)

    async def _fetch(self, key: str, future: Any) -> None:
        """On the client's own loop: a result that left with its worker may be long in coming."""
        try:
            self._outcomes.put((key, future, await self._client.gather(future, direct=False)))
        except (Exception, asyncio.CancelledError) as error:
            self._outcomes.put((key, future, error))

    def _submit(self, batch: list[Submission]) -> None:
        # A name of its own for each try, or the scheduler would remember the last one's error.
        token = uuid.uuid4().hex
        names = {each.node.key: f"{each.node.key}-{token}" for each in batch}

        def reference(key: str) -> Any:
            return TaskRef(names[key]) if key in names else self._futures[key]

        def guarded(call: Callable[..., Any]) -> Callable[..., Any]:
            # As one string, Dask neither walks through it for a hash nor unpacks it on the way.
            return partial(run_if_fit, installation(), dumps(call))

        tasks = [each.as_task(names[each.node.key], reference, guarded) for each in batch]
        graph = {task.key: task for task in tasks}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # claims travel with the plan
            try:
                futures = self._client.get(graph, list(graph), sync=False)
            except Exception as error:
                raise _lost(error) from None
        for key, future in zip(names, futures, strict=True):
            self._futures[key] = future
            self._client.loop.add_callback(self._fetch, key, future)

    def _collect(self) -> dict[str, Any]:
        outcomes = []
        with suppress(queue.Empty):
            outcomes.append(self._outcomes.get(timeout=POLL_SECONDS))
            outcomes += [self._outcomes.get() for _ in range(self._outcomes.qsize())]
        results = {}
        for key, future, result in outcomes:
            if self._futures.get(key) is future:  # or else it was cancelled with an earlier graph
                self._futures.pop(key).release()
                results[key] = _as_mishap(result) if isinstance(result, BaseException) else result
        return results

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        if self._client is None:
            self._progress.hold_up = "starting the cluster"
            self._client, self._patrol = self._stack.enter_context(self._connection)
            self._last_seen = time.monotonic()
        try:
            if time.monotonic() - self._last_poll >= POLL_SECONDS:
                self._watch()
            # Tasks wait at the scheduler even without workers: that is what makes it scale up.
            if batch:
                self._submit(batch)
            results = self._collect()
            if any(isinstance(x, Mishap) and not x.killed_worker for x in results.values()):
                # A worker that has become unfit would take the retries too, and fail them as fast.
                self._checked.clear()
                self._watch()
            for key, result in results.items():
                ended(key, result)
        except CommClosedError as error:  # an OSError, but no fault of the result folder
            raise _lost(error) from None
        except Exception:
            self._threads()  # a lost scheduler can surface as any error: name it if so
            raise

    def cancel(self) -> None:
        futures, self._futures = list(self._futures.values()), {}
        if futures:
            with suppress(Exception):  # the scheduler may be what failed
                self._client.cancel(futures)
