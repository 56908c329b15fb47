"""Shuts a cluster down: gracefully when the run is over, and at once after Ctrl-C or SIGTERM."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

# How long to wait for each step of the shutdown. After an interrupt the command should exit within
# five seconds, and a queue's four steps together must leave most of that time free.
ORDERLY_SECONDS, HURRIED_SECONDS = 60.0, 0.4


def stop_on_exit(stack: ExitStack, stop: Callable[[float], None]) -> None:
    """Call `stop` when `stack` closes, with the number of seconds that it may wait."""

    def leave(_kind: object, error: BaseException | None, _traceback: object) -> None:
        stop(HURRIED_SECONDS if isinstance(error, KeyboardInterrupt) else ORDERLY_SECONDS)

    stack.push(leave)


def close_on_exit(stack: ExitStack, resource: Any) -> Any:
    """Close a Dask client or cluster when `stack` closes, and return it.

    The wait is timed here, because Dask's own timeouts run on an event loop that may be busy.
    """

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
    """Kill the local workers if `stack` closes with an error.

    A worker that is asked to close would first wait for its running kernel. Records are written
    atomically, so killing it is safe.
    """

    def leave(_kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is None:
            return
        for nanny in list(local_cluster.workers.values()):
            nanny.close_gracefully()  # this only stops the nanny from starting another worker
            if pid := nanny.pid:
                with suppress(OSError):
                    os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))

    stack.push(leave)
