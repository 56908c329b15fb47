"""Builds a private cube from the records that a run has finished, without disturbing that run."""

from __future__ import annotations

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from pipeline.cube import running_sweep
from pipeline.cube.chunks import Staging
from pipeline.cube.format import IS_LIVE
from pipeline.cube.reading import open_lazily
from pipeline.execute.lease import last_heartbeat
from pipeline.execute.progress import Progress
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.execute.windows import run_graph
from pipeline.graph.building import CubeGraph
from pipeline.graph.computing import Computing
from pipeline.grid import Grid
from pipeline.plan.jobs import Plan
from pipeline.plan.survey import Survey
from pipeline.store.backends import PARTIAL, Folder, open_folder
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import ResultFolder, cube_attributes

if TYPE_CHECKING:
    import xarray as xr


def staging_in(folder: Folder) -> Staging:
    """Claim an empty folder for a new cube."""
    staging = Staging(folder, f".{uuid.uuid4().hex}{PARTIAL}")
    folder.write(staging.token, b"", durable=False)
    return staging


def assemble_stored(survey: Survey, folder: Folder, threads: ThreadExecutor) -> CubeGraph:
    """Build a cube in `folder` from the records alone. Cells that they lack are pending."""
    survey.scan(failures=True)
    nothing = Computing(Plan(), survey.catalog.records, Progress(), {})
    graph = CubeGraph(survey.grid, survey.catalog, nothing, staging_in(folder))
    run_graph(graph.nodes(threads.workers), threads)
    return graph


@contextmanager
def work_so_far(location: str) -> Iterator[xr.Dataset | None]:
    """Yield a cube of the finished work of a run, or None if the stored cube is the one to read.

    That run is going on, or it was killed before the folder had any cube.
    """
    folder = ResultFolder(open_folder(location))
    beat = last_heartbeat(folder.root)
    is_wanted = beat and (beat["running"] or cube_attributes(folder.cube) is None)
    if not beat or not is_wanted or (sweep := running_sweep.read(folder.root)) is None:
        yield None
        return
    survey, threads = Survey(Grid(sweep), folder), ThreadExecutor(available_cores())
    with tempfile.TemporaryDirectory(prefix="ruinsweep-") as private:
        try:
            assemble_stored(survey, open_folder(private), threads)
        except DamagedRecord:
            survey.weed()
            assemble_stored(survey, open_folder(private), threads)
        cube = open_lazily(private)
        if beat["running"]:
            cube.attrs[IS_LIVE] = 1
        yield cube
