"""Starts real drivers, and waits on what they do."""

import subprocess
import time
from contextlib import contextmanager, suppress

import psutil

from tests.support.common import COMMAND, record_files

# A few seconds of work in a few dozen tasks.
SLOW = {
    "rho": 0.1,
    "claim_rate": {"start": 1, "stop": 1.11, "num": 12},
    "horizon": 150,
    "method": ["de_vylder", "crude"],
    "reference": "none",
    "simulation": {"replications": 200_000},
}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return result


def wait_for_records(folder, process, more_than=0):
    wait_until(lambda: len(record_files(folder)) > more_than or process.poll() is not None)
    assert process.poll() is None, process.communicate()


@contextmanager
def driver(*arguments, **options):
    process = subprocess.Popen(
        [COMMAND, "run", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            for own in [*descendants(process), process]:
                with suppress(psutil.Error):
                    own.kill()
        process.wait()


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def listeners(processes):
    return {
        c.laddr.ip
        for process in processes
        for c in process.net_connections()
        if c.status == psutil.CONN_LISTEN
    }
