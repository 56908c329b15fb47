"""Asks each worker whether it runs the driver's code and shares its result folder."""

import asyncio
import ctypes
import pickle
import platform
import socket
import uuid
from collections import ChainMap, defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits

from pipeline.errors import RunError
from pipeline.execute.cluster.attrition import announce
from pipeline.store.backends import PARTIAL, Folder
from pipeline.versions import installation
from ruinkernels.compiled.jit import compile_once_per_machine

NAMED_WORKERS = 5  # a message names at most this many workers for each fault
ANSWER_SECONDS = 20.0  # enough to import ruinsweep; an unreachable host never answers
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from malloc.h
LARGEST_POOLED_BYTES = 2**25  # the limit that glibc's dynamic threshold would reach by itself


def _probe_for(address: str, token: str, wanted: dict[str, str]) -> Callable[[], str]:
    """Return a function that a worker runs to describe its fault. It gives "" for a fit worker.

    The worker must have the `wanted` versions, find the driver's file `token` in the folder at
    `address`, and be able to write there. A nested function is pickled by value, so it runs even
    where ruinsweep is not installed.
    """

    def probe() -> str:
        try:
            from pipeline.store.backends import open_folder
            from pipeline.versions import installation
        except Exception as error:
            return f"cannot import ruinsweep ({error})"
        for package, version in installation().items():
            if version != wanted[package]:
                return f"has {package} {version}, where the driver has {wanted[package]}"
        try:
            import uuid

            folder = open_folder(address)
            mine = uuid.uuid4().hex + token
            folder.read(token)
            folder.write(mine, b"")
            folder.remove(mine)
        except Exception as error:
            return f"cannot write to {address} ({getattr(error, 'strerror', None) or error})"
        return ""

    return probe


def _fault_line(fault: str, workers: list[str]) -> str:
    names = ", ".join(workers[:NAMED_WORKERS])
    if len(workers) > NAMED_WORKERS:
        names += " and others"
    return f"worker {names} {fault}"


def describe_faults(faults: dict[str, str]) -> str:
    """Return one line for each distinct fault, naming the workers that have it."""
    workers = defaultdict(list)
    for worker, fault in faults.items():
        workers[fault].append(worker)
    return "\n".join(_fault_line(fault, some) for fault, some in workers.items())


def find_faults(client: Any, workers: list[str], records: Folder) -> dict[str, str]:
    """Return each worker's fault by address, or "" if it is fit.

    Workers that do not answer are omitted.
    """

    async def ask(worker: str) -> dict[str, str]:
        try:
            answer = client.run(probe, workers=[worker], on_error="ignore")
            return dict(await asyncio.wait_for(answer, ANSWER_SECONDS))
        except TimeoutError:
            return {}

    async def ask_all() -> dict[str, str]:
        return dict(ChainMap(*await asyncio.gather(*map(ask, workers))))

    token = f".{uuid.uuid4().hex}{PARTIAL}"
    records.write(token, b"", durable=False)
    try:
        probe = _probe_for(records.address, token, installation())
        return dict(client.sync(ask_all))
    finally:
        records.remove(token)


def _keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    Dask sets it to release memory at once, and allocating it again doubles the cost of a chunk.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_POOLED_BYTES)
        libc.mallopt(M_TRIM_THRESHOLD, 2 * LARGEST_POOLED_BYTES)


@cache
def _prepare_worker() -> None:
    threadpool_limits(1)  # BLAS results depend on the number of threads
    compile_once_per_machine()
    _keep_freed_memory()


def run_if_fit(drivers: dict[str, str], name: str, call: bytes, *arguments: Any) -> Any:
    """Run task `name`'s pickled `call`, if the worker's installation is the driver's (`drivers`).

    Every task checks this, because a worker that joins late can take a task before the driver has
    probed it.
    """
    if other := [name for name, version in installation().items() if version != drivers[name]]:
        cause = f"a worker on {socket.gethostname()} has another {other[0]} than the driver"
        raise RunError(cause, "install the same versions everywhere")
    announce(name)
    _prepare_worker()
    return pickle.loads(call)(*arguments)
