"""Runs tasks on a distributed cluster, whose workers may die, leave or never arrive.

A worker is "unfit" if it runs other code than the driver, cannot write to the result folder, or
stays paused for lack of memory.
"""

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

from dask.task_spec import Task, TaskRef
from distributed import KilledWorker
from distributed.comm import CommClosedError
from distributed.protocol.pickle import dumps

from pipeline.errors import RunError
from pipeline.execute.calls import running_calls
from pipeline.execute.cluster.attrition import MORE_MEMORY, MemoryWatch, Retirements
from pipeline.execute.cluster.worker_check import (
    ANSWER_SECONDS,
    describe_faults,
    find_faults,
    run_if_fit,
)
from pipeline.execute.executor import Mishap, Submission
from pipeline.execute.progress import Progress, duration
from pipeline.store.backends import Folder
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import is_disk_full
from pipeline.versions import installation
from sweeps import InputError

POLL_SECONDS = 0.5
ASKING_SECONDS = 0.02  # for each worker, between two questions about their running calls
CLIENT_PATIENCE = 600.0  # seconds to wait without any worker, as for an `address` profile
TASKS_PER_WORKER = 4  # in flight, so that a worker never waits for the driver
IN_A_QUEUE = "waiting in the queue"
ALL_PAUSED = "waiting for workers that are paused for lack of memory"
UNFIT_ROUNDS = 3  # a queue may supply other hosts, so its first unfit workers do not end a run
SAME_SETUP = "install the same versions everywhere, and give --out a place that all share"
MORE_TIME = (
    "give the workers a longer `walltime` or --lifetime, or bound each call with --time-limit"
)
TOO_LONG = f"it outlasted its workers; {MORE_TIME}"
KILLER = "it killed its worker every time; give the workers more memory, or a longer `walltime`"


class Connection(NamedTuple):
    """A Dask client, and a hook through which its cluster reports problems."""

    client: Any
    # Called about twice a second with a function that shows a message. It may raise `RunError`,
    # and returns the queue's reason for which jobs wait, if it knows one.
    patrol: Callable[[Callable[[str], None]], str] = lambda say: ""


def _scheduler_lost(error: Exception) -> RunError:
    return RunError(f"the scheduler is lost: {error}", "run again to resume")


def _node_key(name: object) -> str:
    """Return the key of the node of which the Dask task with this name is an attempt."""
    return str(name).rpartition("-")[0]


def _as_mishap(error: BaseException) -> Mishap:
    """Wrap a task's error for a retry, or raise it if it would occur on any worker."""
    if isinstance(error, DamagedRecord) or (isinstance(error, OSError) and is_disk_full(error)):
        raise error
    if isinstance(error, KilledWorker):
        cause = f"the task `{_node_key(error.task)}` kills its workers"
        return Mishap(RunError(cause, MORE_MEMORY), killed_worker=True, reason=KILLER)
    if isinstance(error, CancelledError | asyncio.CancelledError):
        return Mishap(RunError("the scheduler keeps cancelling tasks", "run again to resume"))
    if isinstance(error, OSError | RunError):
        return Mishap(error)
    cause = f"a worker could not run its task: {error!r}"
    return Mishap(RunError(cause, "check that it has the same packages"))


class RemoteExecutor:
    """An `Executor` on a Dask distributed cluster.

    `patience` is how many seconds the run may go without a worker, and `waiting` is the status to
    show meanwhile. `lifetime` is the seconds after which a worker retires, if that is known.
    """

    def __init__(
        self,
        connection: AbstractContextManager[Connection],
        workers: int,
        patience: float,
        waiting: str,
        lifetime: float = math.inf,
    ) -> None:
        self.workers, self._patience, self._waiting = workers, patience, waiting
        self._connection, self.lifetime = connection, lifetime
        self._client, self._patrol = Connection(None)
        self._futures: dict[str, Any] = {}  # by the key of their node
        self._awaited: dict[str, list[str]] = {}  # the keys of each future's edges
        self._has_results = False
        self._outcomes: queue.SimpleQueue[tuple[str, Any, Any]] = queue.SimpleQueue()
        self._checked: set[str] = set()
        self._present: set[str] = set()
        self._unfit: set[str] = set()
        self._alive = self._unfit_rounds = 0
        self._last_seen = self._last_poll = self._calls_due = -math.inf

    @classmethod
    def of_client(cls, client: Any) -> "RemoteExecutor":
        """Return an executor on the caller's own Dask client, which it leaves open."""
        threads = max(sum(client.nthreads().values()), 1)
        return cls(nullcontext(Connection(client)), threads, CLIENT_PATIENCE, "waiting for workers")

    @contextmanager
    def session(self, records: Folder, progress: Progress) -> Iterator[None]:
        """Return a context in which the first task starts the cluster.

        Leaving it stops the cluster.
        """
        self._records, self._progress = records, progress
        with ExitStack() as self._stack:
            yield

    @property
    def window(self) -> int:
        return TASKS_PER_WORKER * max(self.workers, self._alive)

    def _threads(self) -> dict[str, int]:
        """Return each worker's thread count by address. Raises `RunError` without a scheduler."""
        try:
            return dict(self._client.nthreads())
        except Exception as error:  # a closed client fails in several ways
            raise _scheduler_lost(error) from None

    def _retire(self, faults: dict[str, str], hint: str) -> None:
        """Retire the unfit workers in `faults`, or raise if no fit ones can be expected."""
        others = self._present - faults.keys() - self._unfit
        message = describe_faults(faults)
        self._unfit_rounds = 0 if others else self._unfit_rounds + 1
        if self._unfit_rounds >= (UNFIT_ROUNDS if self._waiting == IN_A_QUEUE else 1):
            raise (RunError if self._progress.tasks_done else InputError)(message, hint)
        self._progress.say(f"warning: {message}; retired, and the run goes on without it")
        self._unfit.update(faults)
        self._client.retire_workers(list(faults), close_workers=True)

    def _withdraw(self) -> dict[str, Mishap]:
        """Cancel the tasks that outlast their workers, and return their mishaps by node key.

        Tasks that need one go too. So do those that need a result which has left with its worker:
        Dask would compute it again, though the driver has it.
        """
        too_long, lost = self._retirements.review(self._present)
        gone, mishaps = set(map(_node_key, lost)), {}
        for key, future in self._futures.items() if too_long or lost else ():  # needs come first
            if life := too_long.get(future.key):
                cause = f"the task `{key}` outlasts its workers, which last {duration(life)}"
                self._progress.say(f"warning: {cause}")
                mishaps[key] = Mishap(RunError(cause, MORE_TIME), reason=TOO_LONG)
            elif gone.intersection(self._awaited[key]):
                mishaps[key] = _as_mishap(CancelledError())
            else:
                continue
            gone.add(key)
        if mishaps:
            self._client.cancel([self._futures.pop(key) for key in mishaps])
        return mishaps

    def _check_workers(self) -> None:
        """Check new workers for faults, and raise if there has been no worker for too long."""
        progress, now = self._progress, time.monotonic()
        self._last_poll = now
        reason = self._patrol(progress.say)
        threads = self._threads()
        self._present = threads.keys() - self._unfit
        paused = self._memory.review(self._has_results)
        if faults := {worker: paused[worker] for worker in paused.keys() - self._unfit}:
            self._retire(faults, MORE_MEMORY)
        if new := sorted(threads.keys() - self._checked - self._unfit):
            answers = find_faults(self._client, new, self._records)
            self._checked.update(new)
            if faults := {worker: fault for worker, fault in answers.items() if fault}:
                self._retire(faults, SAME_SETUP)
        self._alive = sum(count for worker, count in threads.items() if worker not in self._unfit)
        if now > self._calls_due:
            self._calls_due = math.inf
            self._client.loop.add_callback(self._ask_for_calls, self._present & self._checked)
        if self._alive:
            is_stalled = self._present <= self._memory.paused.keys()
            self._last_seen, progress.hold_up = now, ALL_PAUSED if is_stalled else ""
            return
        waiting = f"{self._waiting} ({reason})" if reason else self._waiting
        if progress.hold_up != waiting:
            progress.say(waiting)
        progress.hold_up = waiting
        if now - self._last_seen > self._patience:
            hint = "look at the workers' logs, or raise `worker_timeout`; running again resumes"
            cause = f"there have been no workers for {duration(self._patience)}"
            raise RunError(f"{cause}; the queue's reason is {reason}" if reason else cause, hint)

    async def _ask_for_calls(self, workers: set[str]) -> None:
        """Tell the progress what these workers are running. A silent one holds up nothing."""
        answers = {}
        with suppress(Exception):  # they may be leaving, and the scheduler too
            if workers:
                asked = self._client.run(running_calls, workers=list(workers), on_error="ignore")
                answers = await asyncio.wait_for(asked, ANSWER_SECONDS)
        self._progress.remote_calls = [call for calls in answers.values() for call in calls]
        self._calls_due = time.monotonic() + max(POLL_SECONDS, ASKING_SECONDS * len(workers))

    async def _fetch(self, key: str, future: Any) -> None:
        """Put a future's result or error on the queue of outcomes.

        This runs on the client's event loop, because a result that was lost with its worker may
        take long to recompute.
        """
        try:
            self._outcomes.put((key, future, await self._client.gather(future, direct=False)))
        except (Exception, asyncio.CancelledError) as error:
            self._outcomes.put((key, future, error))

    def _submit(self, batch: list[Submission]) -> None:
        # Each attempt gets a new name, or the scheduler would return the last attempt's error.
        token = uuid.uuid4().hex
        names = {each.node.key: f"{each.node.key}-{token}" for each in batch}

        def reference(key: str) -> Any:
            return TaskRef(names[key]) if key in names else self._futures[key]

        def as_task(each: Submission) -> Task:
            name = names[each.node.key]
            # Pickled to bytes, the call is neither traversed for hashing nor unpacked by Dask.
            return each.as_task(
                name, reference, lambda call: partial(run_if_fit, installation(), name, dumps(call))
            )

        graph = {task.key: task for task in map(as_task, batch)}
        self._awaited |= {each.node.key: each.awaited for each in batch}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # claims travel with the plan
            try:
                futures = self._client.get(graph, list(graph), sync=False)
            except Exception as error:
                raise _scheduler_lost(error) from None
        for key, future in zip(names, futures, strict=True):
            self._futures[key] = future
            self._client.loop.add_callback(self._fetch, key, future)

    def _collect(self) -> dict[str, Any]:
        """Wait briefly for tasks to end, and return their results or mishaps by node key."""
        outcomes = []
        with suppress(queue.Empty):
            outcomes.append(self._outcomes.get(timeout=POLL_SECONDS))
            outcomes += [self._outcomes.get() for _ in range(self._outcomes.qsize())]
        results = {}
        for key, future, result in outcomes:
            if self._futures.get(key) is future:  # otherwise an earlier graph cancelled it
                self._futures.pop(key).release()
                del self._awaited[key]
                results[key] = _as_mishap(result) if isinstance(result, BaseException) else result
                self._has_results |= not isinstance(results[key], Mishap)
        return results

    def advance(self, batch: list[Submission], ended: Callable[[str, Any], None]) -> None:
        if self._client is None:
            self._progress.hold_up = "starting the cluster"
            self._client, self._patrol = self._stack.enter_context(self._connection)
            self._retirements = Retirements(self._client)
            self._memory = MemoryWatch(self._client, self._progress.say)
            self._last_seen = time.monotonic()
        try:
            if time.monotonic() - self._last_poll >= POLL_SECONDS:
                self._check_workers()
            # Submit even without workers: tasks waiting at the scheduler make the cluster scale up.
            if batch:
                self._submit(batch)
            results = self._collect()
            if any(isinstance(x, Mishap) and not x.reason for x in results.values()):
                # Check all workers again: an unfit one would take the retries and fail them too.
                self._checked.clear()
                self._check_workers()
            for key, result in (results | self._withdraw()).items():
                ended(key, result)
        except CommClosedError as error:  # an OSError, but no fault of the result folder
            raise _scheduler_lost(error) from None
        except Exception:
            self._threads()  # a lost scheduler can surface as any error, so test for that first
            raise

    def cancel(self) -> None:
        futures, self._futures = list(self._futures.values()), {}
        self._progress.remote_calls = []
        if futures:
            with suppress(Exception):  # the scheduler may be what failed
                self._client.cancel(futures)
