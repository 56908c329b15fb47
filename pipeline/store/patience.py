"""Retries after transient errors of a disk or an object store, and when to stop retrying."""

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

TRANSIENT_ERRORS = {
    errno.EIO,
    errno.ESTALE,
    errno.EAGAIN,
    errno.EINTR,
    errno.EBUSY,
    errno.ETIMEDOUT,
    errno.ECONNRESET,
}
# Windows refuses to rename, replace or remove what another program, such as a virus scanner, holds.
HELD_ON_WINDOWS = {5, 32, 33}  # access denied, sharing violation, lock violation
DISK_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # seconds between attempts
OUTAGE_SECONDS = 120.0  # twice the minute for which a store may throttle or fail over
UNREACHED_SECONDS = 3.0  # an endpoint that has never answered is most likely a wrong one
FIRST_PAUSE = 0.25
LONGEST_PAUSE = 4.0  # a longer one would spare the store, but notice its recovery later
GIVEN_UP_SECONDS = 10.0  # no retries for this long after giving up, so that clean-up is quick
STOPPING_SECONDS = 2.0  # per request after Ctrl-C, so a working store still gets its partial cube
POLL_SECONDS = 0.1

_stopping = False  # not an `Event`, whose lock a signal handler must not take
_single_attempt_seconds: ContextVar[float] = ContextVar("single_attempt_seconds", default=math.inf)


class StoreError(OSError):
    """An object store refused a request. The text holds no credential."""


class StoreOutage(StoreError):
    """A request failed for a transient reason, and may succeed if it is repeated."""


class StoreUnreachable(StoreOutage):
    """The object store did not respond at all."""


class NoCredentials(StoreUnreachable):
    """No keys are set, and the service that gives this machine's role gave none."""


def stop_waiting() -> None:
    """Stop all retries on every thread, because the process is about to end."""
    global _stopping
    _stopping = True


def _interrupted() -> bool:
    """Return whether the process is stopping, or this thread is handling a Ctrl-C."""
    error = sys.exception()  # a script or a notebook has no signal handler of ours
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return _stopping or error is not None


@contextmanager
def single_attempts(seconds: float) -> Iterator[None]:
    """Make this thread's object-store requests run once, each with a timeout of `seconds`."""
    token = _single_attempt_seconds.set(seconds)
    try:
        yield
    finally:
        _single_attempt_seconds.reset(token)


def is_passing(error: OSError) -> bool:
    """Return whether a disk error is transient, and so worth a retry."""
    is_held = getattr(error, "winerror", None) in HELD_ON_WINDOWS
    is_held |= sys.platform == "win32" and error.errno == errno.EACCES  # `open` gives no `winerror`
    return is_held or error.errno in TRANSIENT_ERRORS or isinstance(error, TimeoutError)


def disk_pause(error: OSError, earlier_failures: int) -> float:
    """Return the seconds to wait before the next attempt, or raise `error` if there is none."""
    if not is_passing(error) or earlier_failures >= len(DISK_PAUSES) or _interrupted():
        raise error
    return DISK_PAUSES[earlier_failures]


def retried_on_disk(operation: Callable[P, T]) -> Callable[P, T]:
    """Decorate a disk operation so that it is retried after transient errors."""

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
    """Run `call` on a daemon thread, which unlike a pool's does not delay the process's exit."""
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
    """The retry state of one object store: whether it has ever answered, and when we gave up."""

    def __init__(self) -> None:
        self._reached = False
        self._gave_up_at = -math.inf

    def _given_up(self) -> bool:
        return time.monotonic() - self._gave_up_at < GIVEN_UP_SECONDS

    def _attempt(self, request: Callable[[], T], place: str) -> T:
        """Make one request on a background thread, and wait for it.

        A thread inside obstore sees no signals, so waiting outside lets Ctrl-C through.
        """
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
        """Return the result of `request`, retrying after `StoreOutage` with exponential backoff.

        `place` names the address in messages.
        """
        if _single_attempt_seconds.get() < math.inf and not _interrupted():
            return self._attempt(request, place)
        started, pause = time.monotonic(), FIRST_PAUSE
        while True:
            try:
                return self._attempt(request, place)
            except StoreOutage as outage:
                if self._reached and pause == FIRST_PAUSE:  # a long upload gets a retry too
                    started = time.monotonic()
                waited = time.monotonic() - started
                patience = OUTAGE_SECONDS if self._reached else UNREACHED_SECONDS
                if self._given_up():
                    raise
                if waited > patience or _interrupted():
                    self._gave_up_at = time.monotonic()
                    raise type(outage)(f"{outage} (tried for {waited:.0f} s)") from None
            # Random jitter keeps a cluster's workers from all retrying at the same moment.
            resume = time.monotonic() + pause * random.SystemRandom().uniform(0.5, 1)
            while time.monotonic() < resume and not _interrupted():
                time.sleep(POLL_SECONDS)
            pause = min(2 * pause, LONGEST_PAUSE)
