"""Takes a result folder from what it holds to a sweep's cube, or as near as a stop allows."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.findings.wording import Finding
from pipeline.cube import fingerprint, running_sweep
from pipeline.cube.checksums import DamagedCube, verify
from pipeline.cube.chunks import SCRATCH
from pipeline.cube.reading import open_lazily
from pipeline.errors import RunError
from pipeline.execute.executor import Executor
from pipeline.execute.progress import Progress
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.execute.units import Cell, Span
from pipeline.execute.windows import run_graph
from pipeline.graph.building import CubeGraph
from pipeline.graph.computing import Computing
from pipeline.graph.so_far import assemble_stored, staging_in
from pipeline.grid import Grid
from pipeline.plan.jobs import Plan
from pipeline.plan.survey import Survey
from pipeline.store.backends import PARTIAL
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import FINGERPRINT, NEW_CUBE, ResultFolder
from sweeps.sweep import SCENARIO

MOST_REPLANS = 3  # after a task has met a damaged record
SMALL_CUBE = 10**7  # cells, which the driver's own threads assemble in a second or two
INTERIM_CUBE = f".cube{PARTIAL}"  # apart from the run's own, to which tasks may still be writing


def _name_of(grid: Grid, subject: Span | str) -> str:
    """Return the words for the cells of a call. A search has its words already."""
    if isinstance(subject, str):
        return subject
    labels = next((x for x, group in grid.groups.items() if group.key == subject.group), None)
    if labels is None:
        return "cells of another sweep"  # on a cluster that several runs share
    ranges = [f"{low:g}" if low == high else f"{low:g}:{high:g}" for low, high in subject.ranges]
    if grid.scenarios:
        ends = grid.coordinates[SCENARIO][np.unique(subject.ranges[0]).astype(int)]
        ranges[0] = " to ".join(ends)
    values = zip(grid.coordinates.items(), [*labels, *ranges], strict=True)
    _, *terms = (f"{name}={x}" if len(axis) > 1 else "" for (name, axis), x in values)
    return " ".join(filter(None, [labels[0], *terms]))


class Run:
    def __init__(
        self,
        grid: Grid,
        folder: ResultFolder,
        progress: Progress,
        holding: Callable[[], bool],
        time_limit: float = math.inf,
    ) -> None:
        """Survey the folder. `holding` tells whether its lease is still this run's."""
        self.grid, self.folder, self.progress, self.holding = grid, folder, progress, holding
        self.survey = Survey(grid, folder, on_damaged=self._drop)
        self.time_limit, self._spent = time_limit, dict[Cell, float]()
        progress.name_of = partial(_name_of, grid)

    def _drop(self, name: str) -> None:
        self.progress.say(f"record {name} is damaged; its work will be done again")
        self.folder.records.remove(name)

    def plan(self, workers: int) -> Plan:
        plan = self.survey.plan(workers, failures=True, time_limit=self.time_limit)
        self.survey.index.save()
        return plan

    def _computing(self, plan: Plan) -> Computing:
        if plan.jobs:
            self.progress.add(plan)
        else:
            self.progress.activity = "assembling the cube"
        return Computing(plan, self.folder.records, self.progress, self._spent)

    def _round(self, plan: Plan, executor: Executor, stages: Sequence[Sequence[int]]) -> Plan:
        """Run these jobs, and return a new plan. A precision target takes several such rounds."""
        computing = self._computing(plan)
        for jobs in stages:
            run_graph(computing.nodes(jobs), executor)
        self.progress.drop_unfinished()
        self.survey.index.extents |= computing.stored
        known = set(self.survey.catalog.used)
        plan = self.plan(executor.workers)
        if self.survey.catalog.used == known:
            raise self._not_shared()
        return plan

    def _not_shared(self) -> RunError:
        return RunError(
            f"finished work does not appear whole in {self.folder.records}",
            "use a sound disk, and a folder that the driver and all workers share",
        )

    def _publish(self, graph: CubeGraph, name: str) -> None:
        if not self.holding():
            raise RunError(
                f"another run has taken over {self.folder.root}",
                "let it end; it uses this one's work",
            )
        folder, staged = self.folder, graph.staging.folder
        for leftover in staged.names():
            if leftover == SCRATCH or leftover.endswith(PARTIAL):
                staged.remove(leftover)
        folder.root.remove(FINGERPRINT)
        folder.swap_in(name)
        used = self.survey.catalog.used | graph.computing.stored.keys()
        fingerprint.mark_current(folder, self.grid, used)

    def _build(self, plan: Plan, executor: Executor) -> list[Finding]:
        staging = staging_in(self.folder.stage(NEW_CUBE))
        graph = CubeGraph(self.grid, self.survey.catalog, self._computing(plan), staging)
        try:
            run_graph(graph.nodes(executor.workers), executor)
        except Exception:
            if self.holding():
                with suppress(OSError):
                    self.folder.root.remove(NEW_CUBE)
            raise
        finally:
            self.survey.index.extents |= graph.computing.stored
        self._publish(graph, NEW_CUBE)
        self.survey.index.refresh()
        self.survey.index.save()
        return graph.findings

    def _is_current(self) -> bool:
        if not fingerprint.is_current(self.folder, self.grid, self.survey.catalog.used):
            return False
        self.progress.activity = "checking the cube"
        try:
            verify(self.folder.cube)
        except DamagedCube as damage:
            self.progress.say(f"{damage.message}; the cube will be rebuilt")
            return False
        return True

    def complete(self, plan: Plan, executor: Executor) -> list[Finding]:
        """Compute what is missing, publish the cube, and return its findings."""
        if not plan.jobs and self._is_current():
            return gather_findings(open_lazily(self.folder.cube.address))
        with running_sweep.announced(self.folder.root, self.grid.sweep):
            return self._cube(plan, executor)

    def _cube(self, plan: Plan, executor: Executor) -> list[Finding]:
        for _ in range(MOST_REPLANS + 1):
            if stages := plan.cheap_stages(executor.workers):
                plan = self._round(plan, executor, stages)
            while not plan.is_last:
                plan = self._round(plan, executor, [range(len(plan.jobs))])
            is_slight = (
                not self.progress.tasks and not plan.jobs and self.grid.sweep.cells <= SMALL_CUBE
            )
            try:  # a cluster, which may mean a wait in its queue, is not started for a trifle
                return self._build(plan, _own_threads(executor) if is_slight else executor)
            except DamagedRecord:
                self.survey.weed()
                self.progress.drop_unfinished()
                plan = self.plan(executor.workers)
        raise self._not_shared()

    def publish_interim(self, executor: Executor, deadline: float | None) -> None:
        """Publish a cube of the work so far, if it is built before `deadline` (monotonic time)."""
        built: list[CubeGraph] = []
        self.progress.activity = "assembling the cube"

        def build() -> None:
            with suppress(OSError, RunError, DamagedRecord):
                staged = self.folder.stage(INTERIM_CUBE)
                built.append(assemble_stored(self.survey, staged, _own_threads(executor)))

        builder = threading.Thread(target=build, daemon=True)
        builder.start()
        builder.join(None if deadline is None else max(deadline - time.monotonic(), 0))
        with suppress(OSError):
            if built:
                self._publish(built[0], INTERIM_CUBE)
            else:
                self.folder.root.remove(INTERIM_CUBE)  # which ends its tasks too


def _own_threads(executor: Executor) -> ThreadExecutor:
    return executor if isinstance(executor, ThreadExecutor) else ThreadExecutor(available_cores())
