"""A whole run: plan, compute, assemble, compare, report."""

import errno
import hashlib
import json
import logging
import re
import warnings
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import xarray as xr

import sweeps
from pipeline.answers.findings import Finding, gather_findings
from pipeline.cube.assemble import assemble
from pipeline.cube.format import split_definition
from pipeline.cube.reading import Location, open_cube, open_lazily
from pipeline.errors import RunError
from pipeline.execute.executor import Executor
from pipeline.execute.lease import lease
from pipeline.execute.progress import Progress, duration
from pipeline.execute.threaded import ThreadExecutor
from pipeline.grid import Grid
from pipeline.parallel import available_cores
from pipeline.plan.costs import forecast
from pipeline.plan.jobs import Plan
from pipeline.plan.planner import make_plan
from pipeline.store.backends import open_folder
from pipeline.store.catalog import Catalog
from pipeline.store.records import FAILED
from pipeline.store.result_folder import REPORT, ResultFolder, cube_attributes
from pipeline.versions import code_digest
from ruinkernels.core.cells import Status
from sweeps import InputError, Sweep

FINGERPRINT = ".cube.fingerprint"
LONGEST_NAME = 60  # characters of a sweep's name that its default folder takes
LONG_RUN_SECONDS = 12 * 3600
CELLS_IN_MEMORY = 10**6


def result_folder(sweep: Sweep, out: Location | None) -> ResultFolder:
    """By default results/NAME, with nothing in NAME that could lead elsewhere."""
    name = re.sub(r"[^\w.+ -]", "_", sweep.name).strip(". ")[:LONGEST_NAME] or "sweep"
    folder = ResultFolder(open_folder(Path("results", name) if out is None else out))
    folder.check()
    return folder


def survey(sweep: Sweep, folder: ResultFolder, workers: int) -> tuple[Catalog, Plan]:
    catalog = Catalog(Grid(sweep), folder.records)
    catalog.scan(failures=False)
    return catalog, make_plan(catalog, workers)


def cautions(plan: Plan, folder: ResultFolder, workers: int) -> list[str]:
    notes = []
    if plan.total_seconds / workers > LONG_RUN_SECONDS:
        notes.append(
            f"this sweep will take about {duration(plan.total_seconds / workers)} on {workers} "
            "workers; it can be stopped and resumed"
        )
    if plan.disk_bytes > folder.free_bytes():
        notes.append(
            f"this sweep may fill the disk: it needs up to {plan.disk_bytes / 1e9:,.1f} GB, "
            f"and {folder.free_bytes() / 1e9:,.1f} GB are free"
        )
    return notes


def _fingerprint(catalog: Catalog, folder: ResultFolder) -> bytes:
    """Of what a cube is built from, and of the cube that is there."""
    sweep = catalog.grid.sweep
    inputs: list[Any] = [
        split_definition(sweep)[0],
        sweep.sources,
        sorted(catalog.used),
        cube_attributes(folder.cube),
    ]
    inputs += [[group.key for group in catalog.grid.groups.values()], code_digest()]
    inputs += sorted((name, file.size) for name, file in folder.cube.listing().items())
    return hashlib.sha256(json.dumps(inputs).encode()).hexdigest().encode()


def _publish(
    folder: ResultFolder, catalog: Catalog, progress: Progress, threads: int, report: bool
) -> list[Finding]:
    progress.stage = "assembling the cube"
    catalog.scan(failures=True)
    stored = folder.root.read(FINGERPRINT) if FINGERPRINT in folder.root.names() else None
    current = stored == _fingerprint(catalog, folder)
    if not current or progress.tasks or any(name.startswith(FAILED) for name in catalog.used):
        folder.root.remove(FINGERPRINT)
        assemble(folder, catalog, threads)
        folder.root.write(FINGERPRINT, _fingerprint(catalog, folder), durable=False)
    progress.stage = "reporting"
    cube = open_lazily(folder.cube.address)
    findings = gather_findings(cube)
    if report and REPORT not in folder.root.names():
        from pipeline.report.page import render

        folder.root.write(REPORT, render(cube, findings).encode())
    return findings


def _compute(
    folder: ResultFolder, catalog: Catalog, plan: Plan, executor: Executor, progress: Progress
) -> None:
    """A precision target takes several rounds, each planned from the tallies so far."""
    while plan.jobs:
        progress.add(plan)
        executor.run(folder.records, plan.jobs, progress)
        known = len(catalog.used)
        catalog.scan(failures=True)
        if len(catalog.used) == known:
            raise RunError(
                f"finished work does not appear in {folder.records}",
                "use a folder that the driver and all workers share",
            )
        plan = make_plan(catalog, executor.workers)


def _storage_error(folder: ResultFolder, error: OSError) -> RunError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cause = f"the disk of {folder.root} is full" if full else f"{folder.root} failed: {error}"
    return RunError(
        cause, f"{'free some space' if full else 'mend that'} and run again; finished work is kept"
    )


def execute(
    sweep: Sweep, folder: ResultFolder, executor: Executor, progress: Progress, report: bool = True
) -> list[Finding]:
    threads = executor.workers if isinstance(executor, ThreadExecutor) else available_cores()
    folder.create()
    try:
        with lease(folder.root, progress) as holding:
            folder.tidy()
            if rough := forecast(Grid(sweep)):
                for note in cautions(rough, folder, executor.workers):
                    progress.say(f"warning: counting any stored work too, {note}")
            catalog, plan = survey(sweep, folder, executor.workers)
            for name in catalog.damaged:
                progress.say(f"record {name} is damaged; its work will be done again")
                folder.records.remove(name)
            for note in [] if rough else cautions(plan, folder, executor.workers):
                progress.say(f"warning: {note}")
            try:
                with closing(executor):
                    _compute(folder, catalog, plan, executor, progress)
            except (KeyboardInterrupt, RunError):
                if holding() and (progress.tasks_done or cube_attributes(folder.cube) is None):
                    with suppress(OSError):
                        _publish(folder, catalog, progress, threads, report=False)
                raise
            if not holding():
                raise RunError(
                    f"another run has taken over {folder.root}",
                    "let it end; it uses this one's work",
                )
            return _publish(folder, catalog, progress, threads, report)
    except OSError as error:
        raise _storage_error(folder, error) from error


def checked_workers(workers: int | None) -> int:
    if workers is not None and workers < 1:
        raise InputError(f"`workers` is {workers}", "give 1 or more")
    return workers or available_cores()


def run(
    sweep: Sweep | Location | Mapping[str, Any],
    out: Location | None = None,
    *,
    workers: int | None = None,
    client: Any = None,
    report: bool = True,
) -> xr.Dataset:
    """Compute what a result folder lacks of a sweep, and return the cube.

    Parameters
    ----------
    sweep : Sweep, str, path or mapping
        A loaded sweep, or anything that `sweeps.load` takes.
    out : str or path, optional
        The result folder, or an `s3://` address; `results/NAME` by default.
    workers : int, optional
        The number of threads; one for each core by default.
    client : distributed.Client, optional
        A cluster to run on, in place of the threads.
    report : bool
        Whether to write `report.html`.

    Returns
    -------
    xarray.Dataset
        The cube. Up to a million cells are held in memory, and so outlast later runs into the same
        folder; a larger cube is lazy, as from `open_cube`. Failed cells give a warning.

    Raises
    ------
    InputError
        If the definition or the folder cannot be used.
    RunError
        If the run cannot go on. Its finished work is stored.

    Examples
    --------
    >>> import pipeline
    >>> axes = {"u": [0, 10], "rho": 0.25, "distribution": {"family": "exponential", "rate": 1}}
    >>> cube = pipeline.run({"axes": axes}, "results/small", report=False)
    >>> cube.psi.squeeze().values.round(4).tolist()
    [0.8, 0.1083]
    """
    sweep = sweep if isinstance(sweep, Sweep) else sweeps.load(sweep)
    executor: Executor = ThreadExecutor(checked_workers(workers))
    if client is not None:
        from pipeline.execute.cluster.executor import RemoteExecutor

        executor = RemoteExecutor.of_client(client)
    folder = result_folder(sweep, out)
    findings = execute(
        sweep, folder, executor, Progress(logging.getLogger("ruinsweep").warning), report
    )
    if failed := sum(int(finding.statuses[Status.FAILED]) for finding in findings):
        warnings.warn(f"{failed} cells failed; the cube's `reason` says why", stacklevel=2)
    if sweep.cells <= CELLS_IN_MEMORY:
        return open_lazily(folder.cube.address).load()
    return open_cube(folder.cube.address)
