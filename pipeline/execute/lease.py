"""Lets only one driver write to a folder at a time, and publishes its progress as a heartbeat.

On a disk the operating system holds the lock, and frees it when the driver dies. An object store,
or a file system without locks, has only the heartbeat: a driver counts as dead once its heartbeat
stops changing.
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
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pipeline.execute.progress import Progress
from pipeline.store.backends import DiskFolder, Folder
from pipeline.store.json_files import read_json
from pipeline.store.patience import StoreError, single_attempts
from pipeline.store.result_folder import MARKER
from sweeps import InputError

HEARTBEAT = ".progress.json"
BEAT_SECONDS = 1.0
# A driver on another host counts as dead after this long without a beat. A longer time would
# forgive a slower store, and keep a resumed run waiting longer.
SILENCE_SECONDS = 20.0
REQUEST_SECONDS = SILENCE_SECONDS / 2  # so that one hung request does not make a driver look dead
STALE_SECONDS = 3600  # an older beat is dead without watching: clocks should not differ by so much
SETTLING_SECONDS = 0.5  # time for the first beat of a driver that started at the same moment
START_TIME_SLACK = 2  # seconds by which two readings of one process's start may differ


class _Call(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    cells: str
    seconds: float


class _Beat(BaseModel):
    """The content of a heartbeat: the driver's identity, and its `Progress.snapshot`."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)

    host: str
    pid: int = Field(gt=0, lt=2**31)
    started: float
    run: str
    time: float
    stage: str
    tasks: int
    tasks_done: int
    fraction: float
    seconds_left: float | None
    longest: list[_Call] = []  # an earlier release's driver names none


def _read(folder: Folder) -> dict[str, Any] | None:
    """Return the folder's heartbeat. A file that holds anything else counts as none."""
    try:
        return _Beat.model_validate(read_json(folder, HEARTBEAT)).model_dump()
    except ValidationError:
        return None


def _is_alive_locally(beat: dict[str, Any]) -> bool | None:
    """Return whether the heartbeat's driver is alive, or None if it is on another host."""
    if beat["host"] != socket.gethostname():
        return None
    try:
        process = psutil.Process(beat["pid"])
        # The id of a dead process may have been reused.
        same = abs(process.create_time() - beat["started"]) < START_TIME_SLACK
        return bool(same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def last_heartbeat(folder: Folder) -> dict[str, Any] | None:
    """Return the heartbeat of a run that is in progress or was killed, or None if there is none.

    The added key `running` says whether its driver is still alive.
    """
    if (beat := _read(folder)) is None:
        return None
    running = _is_alive_locally(beat)
    if running is None:
        running = time.time() - beat["time"] < SILENCE_SECONDS
    return beat | {"running": running}


def _folder_in_use(folder: Folder) -> InputError:
    beat = _read(folder)
    who = f" (process {beat['pid']} on {beat['host']})" if beat else ""
    return InputError(
        f"another run is writing to {folder}{who}",
        "wait for it, or choose another folder with --out",
    )


def _lock(folder: Folder, stack: ExitStack) -> bool:
    """Lock the folder until `stack` closes. Return False if its storage has no locks."""
    if not isinstance(folder, DiskFolder):
        return False
    try:
        import fcntl

        marker = stack.enter_context((folder.path / MARKER).open("a"))
        fcntl.flock(marker, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _folder_in_use(folder) from None
    except (OSError, ImportError):
        return False
    return True


def _wait_for_silence(folder: Folder, locked: bool, progress: Progress) -> None:
    """Return once any earlier driver is known to be gone. Raise `InputError` if it is alive.

    A driver on another host is watched for a change of heartbeat, so the two clocks need not agree.
    It cannot beat during an outage of the store, so that time does not count as silence.
    """
    if (beat := _read(folder)) is None:
        return
    lives = _is_alive_locally(beat)
    if lives and not locked:
        raise _folder_in_use(folder)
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
                raise _folder_in_use(folder)
            silence += min(time.monotonic() - started, BEAT_SECONDS)


@contextmanager
def lease(folder: Folder, progress: Progress) -> Iterator[Callable[[], bool]]:
    """Hold the folder for this driver, and write heartbeats until the context ends.

    Yields a function that tells whether the folder is still held, since a driver that stalls can
    lose it to another.
    """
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
        except StoreError:  # the work itself reports an outage
            return True

    def keep_beating() -> None:
        while not ended.wait(BEAT_SECONDS):
            # No retries: a beat delayed by an outage could overwrite a later driver's.
            with suppress(StoreError), single_attempts(REQUEST_SECONDS):
                if ours() and not ended.is_set():
                    beat()

    with ExitStack() as stack:
        locked = _lock(folder, stack)
        _wait_for_silence(folder, locked, progress)
        folder.remove(HEARTBEAT)  # a full disk may keep ours from replacing a dead driver's
        beat()
        if not locked:  # if two drivers start together, the one that wrote last continues
            time.sleep(SETTLING_SECONDS)
            if not ours():
                raise _folder_in_use(folder)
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
