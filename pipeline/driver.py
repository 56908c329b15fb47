"""A whole run: plan, compute, assemble, compare, report."""

from __future__ import annotations

import logging
import math
import re
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import sweeps
from pipeline.answers.compare.replacing import replacement_notes
from pipeline.answers.findings.wording import Finding
from pipeline.cube.reading import Location, open_cube, open_lazily
from pipeline.errors import RunError
from pipeline.execute.display import shown_in_a_notebook
from pipeline.execute.executor import Executor
from pipeline.execute.lease import lease
from pipeline.execute.progress import Progress, duration
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.graph.running import SMALL_CUBE, Run
from pipeline.grid import Grid
from pipeline.plan.costs import forecast
from pipeline.plan.jobs import Plan
from pipeline.plan.survey import Survey
from pipeline.store.backends import open_folder
from pipeline.store.catalog import Catalog
from pipeline.store.result_folder import (
    NEW_CUBE,
    REPORT,
    ResultFolder,
    cube_attributes,
    storage_error,
)
from ruinkernels.core.cells import Status
from sweeps import InputError, Sweep, notes

if TYPE_CHECKING:
    import xarray as xr

    from pipeline.answers.capital.targets import Capitals

LONGEST_NAME = 60  # characters of a sweep's name that its default folder takes
LONG_RUN_SECONDS = 12 * 3600
CELLS_IN_MEMORY = 10**6
INTERIM_SECONDS = 4.0  # from a signal; the command has five to stop


def result_folder(sweep: Sweep, out: Location | None) -> ResultFolder:
    """Return the result folder: `out`, or results/NAME with NAME made safe as a file name."""
    name = re.sub(r"[^\w.+ -]", "_", sweep.name).strip(". ")[:LONGEST_NAME] or "sweep"
    folder = ResultFolder(open_folder(Path("results", name) if out is None else out))
    folder.check()
    return folder


def survey(
    sweep: Sweep, folder: ResultFolder, workers: int, time_limit: float = math.inf
) -> tuple[Catalog, Plan]:
    found = Survey(Grid(sweep), folder)
    plan = found.plan(workers, failures=False, time_limit=time_limit)
    return found.catalog, plan


def cautions(plan: Plan, folder: ResultFolder, workers: int) -> list[str]:
    found = []
    if plan.total_seconds / workers > LONG_RUN_SECONDS:
        found.append(
            f"this sweep will take about {duration(plan.total_seconds / workers)} on {workers} "
            "workers; it can be stopped and resumed"
        )
    if plan.disk_bytes > folder.free_bytes():
        found.append(
            f"this sweep may fill the disk: it needs up to {plan.disk_bytes / 1e9:,.1f} GB, "
            f"and {folder.free_bytes() / 1e9:,.1f} GB are free"
        )
    return found


def lifetime_cautions(plan: Plan, lifetime: float) -> list[str]:
    """Return a warning if the plan has tasks that are longer than a worker's lifetime."""
    seconds = [sum(piece.seconds for piece in job) for job in plan.jobs]
    if max(seconds, default=0) <= lifetime:
        return []
    return [
        f"the longest task may take {duration(max(seconds))}, but a worker's lifetime is "
        f"{duration(lifetime)}; cells that outlast it will fail, so give a longer `walltime`"
    ]


class Finished(NamedTuple):
    findings: list[Finding]
    capitals: Capitals | None  # for the definition's targets


def _complete(run: Run, plan: Plan, executor: Executor, capitals: bool) -> Finished:
    """Complete the run. If it is stopped, leave a cube of its work so far, given the time."""
    deadline, findings = None, None
    try:
        with executor.session(run.folder.records, run.progress):
            try:
                findings = run.complete(plan, executor)
                return Finished(findings, _capitals(run, executor) if capitals else None)
            except KeyboardInterrupt:
                deadline = time.monotonic() + INTERIM_SECONDS
                raise
    except (KeyboardInterrupt, RunError):
        has_news = run.progress.tasks_done or cube_attributes(run.folder.cube) is None
        has_time = deadline is None or run.grid.sweep.cells <= SMALL_CUBE
        if has_time and run.holding() and findings is None:
            if has_news:
                run.publish_interim(executor, deadline)
            with suppress(OSError):  # a large one is left for the next run to remove
                run.folder.root.remove(NEW_CUBE)
        raise


def _capitals(run: Run, executor: Executor) -> Capitals | None:
    if not run.grid.sweep.targets:
        return None
    from pipeline.answers.capital.targets import capitals_of

    cube, tell = open_lazily(run.folder.cube.address), run.progress.count_capitals
    return capitals_of(cube, run.folder.root, executor, tell, run.time_limit)


def _write_report(run: Run, finished: Finished) -> None:
    """Draw the page, unless the one that is there still describes the cube."""
    if finished.capitals is None and REPORT in run.folder.root.names():
        return
    from pipeline.report.page import render

    run.progress.activity = "drawing the report"
    page = render(open_lazily(run.folder.cube.address), *finished)
    run.folder.root.write(REPORT, page.encode())


def execute(
    sweep: Sweep,
    folder: ResultFolder,
    executor: Executor,
    progress: Progress,
    *,
    report: bool = True,
    capitals: bool = True,
    time_limit: float = math.inf,
) -> Finished:
    """Publish the cube, then find the capitals for its targets, then draw the report."""
    grid = Grid(sweep)
    for note in notes.warnings(sweep.sources):
        progress.say(f"warning: {note}")
    folder.create()
    try:
        with lease(folder.root, progress) as holding:
            folder.tidy()
            for note in replacement_notes(grid, folder):
                progress.say(note)
            if rough := forecast(grid, time_limit):
                for note in cautions(rough, folder, executor.workers):
                    progress.say(f"warning: counting any stored work too, {note}")
            run = Run(grid, folder, progress, holding, time_limit)
            plan = run.plan(executor.workers)
            for note in [] if rough else cautions(plan, folder, executor.workers):
                progress.say(f"warning: {note}")
            for note in lifetime_cautions(plan, executor.lifetime):
                progress.say(f"warning: {note}")
            finished = _complete(run, plan, executor, capitals)
            if report:
                _write_report(run, finished)
            return finished
    except OSError as error:
        raise storage_error(folder, error) from error


def checked_time_limit(seconds: float | None) -> float:
    if seconds is None:
        return math.inf
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not seconds > 0:
        raise InputError(f"`time_limit` is {seconds!r}", "give seconds above 0, such as 60")
    return float(seconds)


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
    time_limit: float | None = None,
) -> xr.Dataset:
    """Compute what a result folder lacks of a sweep, and return the cube.

    In a notebook it shows a progress bar.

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
    time_limit : float, optional
        The seconds allowed to one call of a method, or to one search for a capital. Stopped cells
        are `failed`, or `imprecise` with the replications so far, and a later run tries them again.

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
    sweep = sweep.with_current_plugins() if isinstance(sweep, Sweep) else sweeps.load(sweep)
    limit = checked_time_limit(time_limit)
    executor: Executor = ThreadExecutor(checked_workers(workers))
    if client is not None:
        from pipeline.execute.cluster.executor import RemoteExecutor

        executor = RemoteExecutor.of_client(client)
    folder = result_folder(sweep, out)
    progress = Progress(logging.getLogger("ruinsweep").warning)
    with shown_in_a_notebook(progress):
        findings, _ = execute(
            sweep, folder, executor, progress, report=report, capitals=report, time_limit=limit
        )
    if failed := sum(int(finding.statuses[Status.FAILED]) for finding in findings):
        warnings.warn(f"{failed} cells failed; the cube's `reason` says why", stacklevel=2)
    if sweep.cells <= CELLS_IN_MEMORY:
        return open_lazily(folder.cube.address).load()
    return open_cube(folder.cube.address)
