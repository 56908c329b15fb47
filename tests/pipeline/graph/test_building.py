import numpy as np
import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline import driver, grid
from pipeline.answers.findings.reduce import gather_findings
from pipeline.execute import threaded, windows
from pipeline.execute.progress import Progress
from pipeline.execute.threaded import ThreadExecutor
from pipeline.graph import building
from pipeline.plan import planner
from tests.support.common import definition
from tests.support.runs import TWO_LAWS

MIXED = definition(
    distribution=TWO_LAWS,
    u=[0, 5, 10, 20, 40],
    method=["cramer_lundberg", "tilting", "renyi", "truncated_tilting"],
)


class Watched(ThreadExecutor):
    def __init__(self):
        super().__init__(2)
        self.batches = []

    def advance(self, batch, ended):
        self.batches.append(batch)
        super().advance(batch, ended)


def execute(sweep, folder):
    sweep, executor = sweeps.load(sweep), Watched()
    findings, _ = driver.execute(
        sweep, driver.result_folder(sweep, folder), executor, Progress(), report=False
    )
    return findings, executor.batches


def summary(finding):
    spreads = [
        (x.count, x.largest, x.median)
        for x in (finding.error, finding.log_ratio, finding.halfwidth)
    ]
    return vars(finding) | {"error": spreads, "log_ratio": None, "halfwidth": None}


def test_a_chunk_waits_for_the_tasks_that_feed_it_and_for_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr(grid.chunk_shape, "__defaults__", (6,))
    monkeypatch.setattr(planner, "task_seconds", lambda *plan: 0)
    _, (batch,) = execute(definition(method=["de_vylder"]), tmp_path)
    edges = {each.node.key: set(each.awaited) for each in batch}
    assert edges["assemble-0.0"] == {"compute-0"} and edges["assemble-0.1"] == {"compute-1"}
    assert edges["compare-0.1"] == {"assemble-0.0", "assemble-0.1"}
    assert "compare-0.1" in edges["summarise-0.1"] and "summarise-0.1" in edges["findings"]


@pytest.mark.study
@pytest.mark.parametrize("cells", [1, 3, 45])
def test_chunks_strips_and_windows_change_neither_the_cube_nor_its_findings(
    tmp_path, monkeypatch, cells
):
    whole = pipeline.run(MIXED, tmp_path, report=False)
    expected = list(map(summary, gather_findings(whole)))
    (tmp_path / ".cube.fingerprint").unlink()
    monkeypatch.setattr(grid.chunk_shape, "__defaults__", (cells,))
    monkeypatch.setattr(threaded, "WINDOW", 3)
    monkeypatch.setattr(windows, "LEAST_WAITING", 0)
    monkeypatch.setattr(building, "FAN_IN", 2)
    findings, batches = execute(MIXED, tmp_path)
    assert len(batches) > 1 and max(map(len, batches)) <= 9
    np.testing.assert_equal(list(map(summary, findings)), expected)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "cube.zarr").load(), whole)
    assert len(np.unique(whole.reason)) > 1


def test_tasks_grow_with_the_workers_until_one_driver_can_feed_them():
    for workers in (2, 500, 5000):
        tasks_a_second = workers / planner.task_seconds(1e9, workers)
        assert tasks_a_second * planner.DRIVER_SECONDS <= planner.DRIVER_LOAD * (1 + 1e-9)
    assert planner.task_seconds(1e9, 2) == planner.TASK_SECONDS
