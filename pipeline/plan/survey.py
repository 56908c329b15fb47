"""Finds which work of a sweep a result folder holds, and plans the rest. It writes nothing."""

import math
from collections.abc import Callable

from pipeline.grid import Grid
from pipeline.plan.jobs import Plan
from pipeline.plan.planner import make_plan
from pipeline.store.catalog import Catalog, Region
from pipeline.store.index import Index
from pipeline.store.records import DamagedRecord
from pipeline.store.result_folder import ResultFolder


class Survey:
    """The index and catalog of a folder's records, for one grid.

    `on_damaged` is called with the name of each damaged record. Where a method takes `failures`,
    that says whether to count the records of failed units too.
    """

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
        """Add the folder's new records to the catalog."""
        self.index.refresh()
        self._enter(failures)

    def weed(self, failures: bool = True) -> None:
        """Read every record in use in full, and rebuild the catalog without the damaged ones.

        Call this after a record whose outline was readable has proved to be damaged.
        """
        self.scan(failures)
        self.index.verify(sorted(self.catalog.used))
        self.catalog = Catalog(self.catalog.region, self.catalog.records)
        self._enter(failures)

    def plan(self, workers: int, failures: bool, time_limit: float = math.inf) -> Plan:
        """Return the plan of the missing work. With `failures`, a failed unit counts as done."""
        self.scan(failures)
        try:
            return make_plan(self.grid, self.catalog, workers, time_limit)
        except DamagedRecord:  # with a precision target, planning reads the stored tallies
            self.weed(failures)
            return make_plan(self.grid, self.catalog, workers, time_limit)
