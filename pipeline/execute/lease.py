"""One driver to a folder, and the heartbeat that tells others how far it is.

On a disk the operating system holds the lock, and frees it when the driver dies. An object store,
or a file system without locks, has only the heartbeat: a driver is dead once that stands still.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil

from pipeline.execute.progress import Progress
from pipeline.store.backends import DiskFolder, Folder
from pipeline.store.patience import StoreError, single_attempts
from pipeline.store.result_folder import MARKER
from sweeps import InputError

HEARTBEAT = ".progress.json"
BEAT_SECONDS = 1.0
# A driver on another host counts as dead after this long without a beat. A longer time would
# forgive a slower store, and keep a resumed run waiting longer.
SILENCE_SECONDS = 20.0
REQUEST_SECONDS = SILENCE_SECONDS / 2  # a beat's request that hangs must not pass for death
STALE_SECONDS = 3600  # a beat this old needs no watching: no two clocks should differ by so much
SETTLING_SECONDS = 0.5  # for the first beat of a rival that started at the same moment to land
START_TIME_SLACK = 2  # seconds by which two readings of one process's start may differ


def _read(folder: Folder) -> dict[str, Any] | None:
    try:
        return dict(json.loads(folder.read(HEARTBEAT)))
    except StoreError:  # which is no sign that the folder is free
        raise
    except (OSError, ValueError, TypeError):
        return None


def _lives_here(beat: dict[str, Any]) -> bool | None:
    """Whether the driver lives; None if it is on another host."""
    if beat["host"] != socket.gethostname():
        return None
    try:
        process = psutil.Process(beat["pid"])
        # The number of a dead process may have gone to a new one.
        same = abs(process.create_time() - beat["started"]) < START_TIME_SLACK
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def last_heartbeat(folder: Folder) -> dict[str, Any] | None:
    """Of a run that has not ended in good order, with `running` saying whether it goes on."""
    if (beat := _read(folder)) is None:
        return None
    running = _lives_here(beat)
    if running is None:
        running = time.time() - beat["time"] < SILENCE_SECONDS
    return beat | {"running": running}


def _refusal(folder: Folder) -> InputError:
    beat = _read(folder)
    who = f" (process {beat['pid']} on {beat['host']})" if beat else ""
    return InputError(
        f"another run is writing to {folder}{who}",
        "wait for it, or choose another folder with --out",
    )


def _lock(folder: Folder, stack: ExitStack) -> bool:
    """Lock the folder until `stack` closes. False where there are no locks."""
    if not isinstance(folder, DiskFolder):
        return False
    try:
        import fcntl

        marker = stack.enter_context((folder.path / MARKER).open("a"))
        fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _refusal(folder) from None
    except (OSError, ImportError):
        return False
    return True


def _wait_for_silence(folder: Folder, locked: bool, progress: Progress) -> None:
    """Return once an earlier driver is known to be gone, and refuse if it is not.

    One on another host is watched for a change, which needs no agreement between two clocks.
    It cannot beat while the store is out, so that time does not count as silence.
    """
    if (beat := _read(folder)) is None:
        return
    lives = _lives_here(beat)
    if lives and not locked:
        raise _refusal(folder)
    if lives is None and time.time() - beat["time"] < STALE_SECONDS:  # a lock may not span hosts
        progress.say(f"checking whether the run on {beat['host']} is still alive")
        silence = 0.0
        while silence < SILENCE_SECONDS:
            started = time.monotonic()
            time.sleep(BEAT_SECONDS / 2)
            if not isinstance(folder, DiskFolder):
                folder.write(MARKER, b"")  # a store can refuse writes and still serve reads
            if (latest := _read(folder)) is None:
                return
            if latest != beat:
                raise _refusal(folder)
            silence += min(time.monotonic() - started, BEAT_SECONDS)


@contextmanager
def lease(folder: Folder, progress: Progress) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether the folder is still ours: a driver that stalls can lose it."""
    me = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "started": psutil.Process().create_time(),
        "run": uuid.uuid4().hex,
    }
    ended = threading.Event()

    def beat() -> None:
        with suppress(OSError):  # a full disk is reported by the work itself
            content = json.dumps(me | progress.snapshot() | {"time": time.time()})
            folder.write(HEARTBEAT, content.encode(), durable=False)

    def ours() -> bool:
        latest = _read(folder)
        return not latest or latest["run"] == me["run"]

    def holding() -> bool:
        try:
            return ours()
        except StoreError:  # the work itself reports that
            return True

    def keep_beating() -> None:
        while not ended.wait(BEAT_SECONDS):
            # A beat that waited out an outage could land on a successor's.
            with suppress(StoreError), single_attempts(REQUEST_SECONDS):
                if ours() and not ended.is_set():
                    beat()

    with ExitStack() as stack:
        locked = _lock(folder, stack)
        _wait_for_silence(folder, locked, progress)
        folder.remove(HEARTBEAT)  # a full disk may keep ours from replacing a dead driver's
        beat()
        if not locked:  # of two that start together, the later writer goes on
            time.sleep(SETTLING_SECONDS)
            if not ours():
                raise _refusal(folder)
        heart = threading.Thread(target=keep_beating, daemon=True)
        heart.start()
        try:
            yield holding
        finally:
            ended.set()
            heart.join()
            with suppress(OSError):
                if ours():
                    folder.remove(HEARTBEAT)
