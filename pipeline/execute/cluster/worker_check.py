"""Asks each worker whether it runs the driver's code and shares its result folder."""

import uuid
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from pipeline.errors import RunError
from pipeline.store.backends import PARTIAL, Folder
from pipeline.versions import installation
from sweeps import InputError

NAMED_WORKERS = 5  # in a message, for each fault


def _probe_for(address: str, token: str, wanted: dict[str, str]) -> Callable[[], str]:
    """A function for a worker to run, which gives its fault in words, or nothing.

    The worker must have the `wanted` versions, find the driver's file `token` in the folder at
    `address`, and write there. A nested function travels by value, so it runs where ruinsweep is
    missing too.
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


def check_workers(client: Any, workers: list[str], records: Folder, begun: bool) -> set[str]:
    """Those that passed. One that died meanwhile is left out; any other fault is an error.

    That error is bad input, unless the work has `begun`.
    """
    if not workers:
        return set()
    token = f".{uuid.uuid4().hex}{PARTIAL}"
    records.write(token, b"", durable=False)
    try:
        probe = _probe_for(records.address, token, installation())
        answers = client.run(probe, workers=workers, on_error="ignore")
    finally:
        records.remove(token)
    faults = defaultdict(list)
    for worker, answer in answers.items():
        if answer:
            faults[answer].append(worker)
    if faults:
        message = "\n".join(_fault_line(fault, some) for fault, some in faults.items())
        hint = "install the same versions everywhere, and give --out a place that all share"
        if begun:
            raise RunError(message, hint)
        raise InputError(message, hint)
    return set(answers)
