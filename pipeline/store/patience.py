"""How long a failing disk or object store is waited for, and what cuts the wait short."""

import errno
import math
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

T = TypeVar("T")
P = ParamSpec("P")

# What a network file system gives while its server is busy or restarts.
PASSING_ERRORS = {
    errno.EIO,
    errno.ESTALE,
    errno.EAGAIN,
    errno.EINTR,
    errno.EBUSY,
    errno.ETIMEDOUT,
    errno.ECONNRESET,
}
DISK_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds between attempts
OUTAGE_SECONDS = 120.0  # twice the minute for which a store may throttle or fail over
UNREACHED_SECONDS = 3.0  # an endpoint that has never answered is most likely a wrong one
FIRST_PAUSE = 0.25
LONGEST_PAUSE = 4.0  # longer would spare the store, and notice its return later
GIVEN_UP_SECONDS = 10.0  # the clearing up after a lost wait must not wait all over again
STOPPING_SECONDS = 2.0  # for a request after Ctrl-C: a sound store still gets its partial cube
POLL_SECONDS = 0.1

_stopping = False  # not an `Event`, whose lock a signal handler must not take
_single_attempt_seconds: ContextVar[float] = ContextVar("single_attempt_seconds", default=math.inf)


class StoreError(OSError):
    """An object store refused a request. The text holds no credential."""


class StoreOutage(StoreError):
    """It may yet carry the request out, if asked again."""


class StoreUnreachable(StoreOutage):
    """It gave no sign of being there."""


def stop_waiting() -> None:
    """For a process that is about to end: from now on, none of its threads tries again."""
    global _stopping
    _stopping = True


def _interrupted() -> bool:
    error = sys.exception()  # a script or a notebook has no signal handler of ours
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return _stopping or error is not None


@contextmanager
def single_attempts(seconds: float) -> Iterator[None]:
    """This thread's requests to an object store are not repeated, and get this long each."""
    token = _single_attempt_seconds.set(seconds)
    try:
        yield
    finally:
        _single_attempt_seconds.reset(token)


def is_passing(error: OSError) -> bool:
    return error.errno in PASSING_ERRORS or isinstance(error, TimeoutError)


def disk_pause(error: OSError, earlier_failures: int) -> float:
    """The seconds until the next attempt. Raises `error` if there is to be none."""
    if not is_passing(error) or earlier_failures >= len(DISK_PAUSES) or _interrupted():
        raise error
    return DISK_PAUSES[earlier_failures]


def retried_on_disk(operation: Callable[P, T]) -> Callable[P, T]:
    @wraps(operation)
    def retried(*arguments: P.args, **options: P.kwargs) -> T:
        failures = 0
        while True:
            try:
                return operation(*arguments, **options)
            except OSError as error:
                time.sleep(disk_pause(error, failures))
                failures += 1

    return retried


def in_background(call: Callable[[], T]) -> Future[T]:
    """On a thread that, unlike a pool's, does not keep the process from ending."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class Endpoint:
    """What this process has seen of one object store, and so how long it waits for it."""

    def __init__(self) -> None:
        self._reached = False
        self._gave_up_at = -math.inf

    def _given_up(self) -> bool:
        return time.monotonic() - self._gave_up_at < GIVEN_UP_SECONDS

    def _attempt(self, request: Callable[[], T], place: str) -> T:
        """A thread inside obstore sees no signal, so the caller waits outside."""
        deadline = time.monotonic() + _single_attempt_seconds.get()
        answer = in_background(request)
        while not wait([answer], POLL_SECONDS).done:
            if _interrupted():
                grace = 0 if self._given_up() else STOPPING_SECONDS
                deadline = min(deadline, time.monotonic() + grace)
            if time.monotonic() >= deadline:
                raise StoreUnreachable(f"{place}: the object store did not answer in time")
        if not isinstance(answer.exception(), StoreUnreachable):
            self._reached = True
        if not isinstance(answer.exception(), StoreOutage):
            self._gave_up_at = -math.inf
        return answer.result()

    def ask(self, request: Callable[[], T], place: str) -> T:
        """Repeat `request` while it raises `StoreOutage`, and patience lasts."""
        if _single_attempt_seconds.get() < math.inf and not _interrupted():
            return self._attempt(request, place)
        started, pause = time.monotonic(), FIRST_PAUSE
        while True:
            try:
                return self._attempt(request, place)
            except StoreOutage as outage:
                waited = time.monotonic() - started
                patience = OUTAGE_SECONDS if self._reached else UNREACHED_SECONDS
                if self._given_up():
                    raise
                if waited > patience or _interrupted():
                    self._gave_up_at = time.monotonic()
                    raise type(outage)(f"{outage} (tried for {waited:.0f} s)") from None
            # By chance, so that a cluster's workers do not all return at one moment.
            resume = time.monotonic() + pause * random.SystemRandom().uniform(0.5, 1)
            while time.monotonic() < resume and not _interrupted():
                time.sleep(POLL_SECONDS)
            pause = min(2 * pause, LONGEST_PAUSE)
