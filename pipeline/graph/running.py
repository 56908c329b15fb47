"""Takes a result folder from what it holds to a sweep's cube, or as near as a stop allows."""

import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress

from pipeline.answers.findings import Finding
from pipeline.answers.gathering import gather_findings
from pipeline.cube import fingerprint
from pipeline.cube.checksums import DamagedCube, verify
from pipeline.cube.chunks import SCRATCH, Staging
from pipeline.cube.reading import open_lazily
from pipeline.errors import RunError
from pipeline.execute.executor import Executor
from pipeline.execute.progress import Progress
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.execute.windows import run_graph
from pipeline.graph.building import CubeGraph
from pipeline.graph.computing import Computing
from pipeline.graph.tasks import page_of
from pipeline.grid import Grid
from pipeline.plan.jobs import Plan
from pipeline.plan.survey import Survey
from pipeline.store.backends import PARTIAL
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import FINGERPRINT, NEW_CUBE, REPORT, ResultFolder

MOST_REPLANS = 3  # after a task has met a damaged record
SMALL_CUBE = 10**7  # cells, which the driver's own threads assemble in a second or two
INTERIM_CUBE = f".cube{PARTIAL}"  # apart from the run's own, to which tasks may still be writing


class Run:
    def __init__(
        self, grid: Grid, folder: ResultFolder, progress: Progress, holding: Callable[[], bool]
    ) -> None:
        """`holding` tells whether the folder's lease is still this run's."""
        self.grid, self.folder, self.progress, self.holding = grid, folder, progress, holding
        self.survey = Survey(grid, folder, on_damaged=self._drop)
        self.is_published = False  # the whole cube is, and only its capitals are left to do

    def _drop(self, name: str) -> None:
        self.progress.say(f"record {name} is damaged; its work will be done again")
        self.folder.records.remove(name)

    def plan(self, workers: int) -> Plan:
        plan = self.survey.plan(workers, failures=True)
        self.survey.index.save()
        return plan

    def _computing(self, plan: Plan) -> Computing:
        if plan.jobs:
            self.progress.add(plan)
        else:
            self.progress.activity = "assembling the cube"
        return Computing(plan, self.folder.records, self.progress)

    def _round(self, plan: Plan, executor: Executor, stages: Sequence[Sequence[int]]) -> Plan:
        """Does these jobs, and plans again. A precision target takes several such rounds."""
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

    def _staged(self, computing: Computing, name: str) -> CubeGraph:
        staging = Staging(self.folder.stage(name), f".{uuid.uuid4().hex}{PARTIAL}")
        staging.folder.write(staging.token, b"", durable=False)
        return CubeGraph(self.grid, self.survey.catalog, computing, staging)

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
        if graph.page is not None:
            folder.root.write(REPORT, graph.page.encode())

    def _build(self, plan: Plan, executor: Executor, report: bool) -> list[Finding]:
        graph = self._staged(self._computing(plan), NEW_CUBE)
        try:
            run_graph(graph.nodes(executor.workers, report), executor)
        except Exception:
            if graph.is_sealed:  # only the report has failed
                self._publish(graph, NEW_CUBE)
            elif self.holding():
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

    def _from_cube(self, report: bool) -> list[Finding]:
        self.progress.activity = "reporting"
        findings = gather_findings(open_lazily(self.folder.cube.address))
        if report and REPORT not in self.folder.root.names():
            self.folder.root.write(REPORT, page_of(self.folder.cube, findings).encode())
        return findings

    def complete(self, plan: Plan, executor: Executor, report: bool) -> list[Finding]:
        """With a target, the page waits for the capitals, which need the finished cube."""
        if not (report and self.grid.sweep.targets):
            return self._cube(plan, executor, report)
        from pipeline.answers.targets import capitals_of
        from pipeline.report.page import render

        findings = self._cube(plan, executor, report=False)
        self.is_published = True
        cube = open_lazily(self.folder.cube.address)
        capitals = capitals_of(cube, self.folder.root, executor, self.progress.count_capitals)
        self.folder.root.write(REPORT, render(cube, findings, capitals).encode())
        return findings

    def _cube(self, plan: Plan, executor: Executor, report: bool) -> list[Finding]:
        if not plan.jobs and self._is_current():
            return self._from_cube(report)
        for _ in range(MOST_REPLANS + 1):
            if stages := plan.cheap_stages(executor.workers):
                plan = self._round(plan, executor, stages)
            while not plan.is_last:
                plan = self._round(plan, executor, [range(len(plan.jobs))])
            is_slight = (
                not self.progress.tasks and not plan.jobs and self.grid.sweep.cells <= SMALL_CUBE
            )
            try:  # a cluster, which may mean a wait in its queue, is not started for a trifle
                return self._build(plan, _own_threads(executor) if is_slight else executor, report)
            except DamagedRecord:
                self.survey.weed()
                self.progress.drop_unfinished()
                plan = self.plan(executor.workers)
        raise self._not_shared()

    def publish_interim(self, executor: Executor, deadline: float | None) -> None:
        """A cube of what is stored so far, if it is built before `deadline` (monotonic time)."""
        built: list[CubeGraph] = []
        threads = _own_threads(executor)

        def build() -> None:
            with suppress(OSError, RunError, DamagedRecord):
                self.survey.scan(failures=True)
                graph = self._staged(self._computing(Plan()), INTERIM_CUBE)
                run_graph(graph.nodes(threads.workers, report=False), threads)
                built.append(graph)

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
