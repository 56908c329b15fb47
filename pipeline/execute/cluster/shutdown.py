"""Ends a cluster: in good order when the run is over, and at once after Ctrl-C or SIGTERM."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

# How long each step of the shutdown is waited for. After an interrupt, a queue's four steps
# together must leave most of five seconds to the rest of the command.
ORDERLY_SECONDS, HURRIED_SECONDS = 60.0, 0.4


def stop_on_exit(stack: ExitStack, stop: Callable[[float], None]) -> None:
    """`stop` is told for how many seconds it may wait."""

    def leave(_kind: object, error: BaseException | None, _traceback: object) -> None:
        stop(HURRIED_SECONDS if isinstance(error, KeyboardInterrupt) else ORDERLY_SECONDS)

    stack.push(leave)


def close_on_exit(stack: ExitStack, resource: Any) -> Any:
    """For a client or a cluster. Their own timeouts run on an event loop that may be busy."""

    def close() -> None:
        with suppress(Exception):  # it must not hide the run's own outcome
            resource.close()

    def wait_for_close(patience: float) -> None:
        closing = threading.Thread(target=close, name="closing", daemon=True)
        closing.start()
        closing.join(patience)

    stop_on_exit(stack, wait_for_close)
    return resource


def kill_workers_on_error(stack: ExitStack, local_cluster: Any) -> None:
    """A worker that is asked to close first waits for its kernel. A record is whole or absent, so
    killing it harms nothing."""

    def leave(_kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is None:
            return
        for nanny in list(local_cluster.workers.values()):
            nanny.close_gracefully()  # which only keeps it from starting another worker
            if pid := nanny.pid:
                with suppress(OSError):
                    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    stack.push(leave)
