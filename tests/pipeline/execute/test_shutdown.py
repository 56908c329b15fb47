import ctypes
import logging
import ssl
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from pipeline.execute.cluster import launch, profiles, shutdown
from tests.support.processes import wait_until


def test_an_interrupt_kills_workers_that_are_inside_compiled_code(here, monkeypatch):
    def kernel(mark):
        Path(mark).touch()
        ctypes.PyDLL(None).sleep(100)  # holds the GIL, so the worker can answer nothing

    # Only a kill can then end the workers, however long the test waits.
    monkeypatch.setattr(launch, "close_on_exit", lambda stack, resource: resource)
    marks = [here / "a", here / "b"]
    with pytest.raises(KeyboardInterrupt), launch._connected(profiles.Local(workers=2)) as joined:
        nannies = list(joined.client.cluster.workers.values())
        pids = [nanny.pid for nanny in nannies]
        futures = [
            joined.client.submit(kernel, str(mark), workers=[nanny.worker_address])
            for mark, nanny in zip(marks, nannies, strict=True)
        ]
        wait_until(lambda: futures and all(mark.exists() for mark in marks))
        raise KeyboardInterrupt
    with joined.client.cluster, joined.client:
        wait_until(lambda: not any(map(psutil.pid_exists, pids)), 20)
        wait_until(lambda: all(nanny.status.name == "closed" for nanny in nannies), 20)


@pytest.mark.parametrize("interrupted", [False, True])
def test_a_slow_close_is_waited_for_unless_the_run_was_interrupted(monkeypatch, interrupted):
    monkeypatch.setattr(shutdown, "HURRIED_SECONDS", 0)
    released, closed = threading.Event(), threading.Event()

    def close():
        released.wait(20 if interrupted else 0.1)
        closed.set()

    with suppress(KeyboardInterrupt), ExitStack() as stack:
        shutdown.close_on_exit(stack, SimpleNamespace(close=close))
        if interrupted:
            raise KeyboardInterrupt
    assert closed.is_set() != interrupted
    released.set()


@pytest.mark.parametrize("name", ["tornado.application", "distributed"])
def test_a_connection_that_breaks_during_or_after_the_shutdown_prints_nothing(monkeypatch, name):
    logger, printed = logging.getLogger(name), []
    handler = logging.Handler()
    handler.emit = lambda record: printed.append(record.msg)
    monkeypatch.setattr(logger, "handlers", [handler])

    def log_failure(message, cause):
        error = ValueError("invalid operation on non-started TCPListener")
        error.__context__ = cause
        logger.error(message, exc_info=error)

    def start(profile, stack):
        stack.callback(log_failure, "while closing", None)

    monkeypatch.setattr(launch, "_start_local", start)
    with launch._connected(profiles.Local()):
        log_failure("a fault in the run", None)
    log_failure("a late handshake", ssl.SSLEOFError())
    log_failure("a later fault", None)
    assert printed == ["a fault in the run", "a later fault"]
