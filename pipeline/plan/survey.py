"""What a result folder holds of a sweep, and so what is left to plan. It writes nothing."""

from collections.abc import Callable

from pipeline.grid import Grid
from pipeline.plan.jobs import Plan
from pipeline.plan.planner import make_plan
from pipeline.store.catalog import Catalog, Region
from pipeline.store.index import Index
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import ResultFolder


class Survey:
    def __init__(
        self,
        grid: Grid,
        folder: ResultFolder,
        on_damaged: Callable[[str], None] = lambda name: None,
    ) -> None:
        self.grid, self.index, self._on_damaged = grid, Index(folder), on_damaged
        self.catalog = Catalog(Region.of(grid), folder.records)

    def _enter(self, failures: bool) -> None:
        self.catalog.scan(self.index, failures)
        while self.index.damaged:
            self._on_damaged(self.index.damaged.pop())

    def scan(self, failures: bool) -> None:
        """Take in the records that are new."""
        self.index.refresh()
        self._enter(failures)

    def weed(self, failures: bool = True) -> None:
        """One record has proved damaged behind a sound outline, so read them all."""
        self.scan(failures)
        self.index.verify(sorted(self.catalog.used))
        self.catalog = Catalog(self.catalog.region, self.catalog.records)
        self._enter(failures)

    def plan(self, workers: int, failures: bool) -> Plan:
        """With `failures`, a unit that has failed counts as done."""
        self.scan(failures)
        try:
            return make_plan(self.grid, self.catalog, workers)
        except DamagedRecord:  # a precision target reads tallies
            self.weed(failures)
            return make_plan(self.grid, self.catalog, workers)
