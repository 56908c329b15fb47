"""What the driver costs, and how that grows. `python -m benchmarks.scheduler [GROUP ...]`"""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import pipeline
import sweeps
from benchmarks.measure import Row, best_of, peak_bytes, text
from benchmarks.system import COMMAND, formula_sweep
from pipeline import driver
from pipeline.execute.cluster import launch, profiles
from pipeline.execute.progress import Progress
from pipeline.plan import planner

EXPONENTIAL = {"family": "exponential", "rate": 1}
MANY_WORKERS = 5000
PRINT_TIMES = """
import os
from pipeline.cli import main
try:
    main()
finally:
    print(sum(os.times()[:2]), sum(os.times()[2:4]))
"""


def _in_a_new_process(function: Any, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _on_two_workers(definition: dict[str, Any]) -> int:
    """The number of compute tasks. The scheduler runs in this process, and the workers do not."""
    sweep, progress = sweeps.load(definition), Progress()
    executor = launch.executor_for(profiles.Local(workers=2))
    with tempfile.TemporaryDirectory() as out:
        findings, _ = driver.execute(
            sweep, driver.result_folder(sweep, out), executor, progress, report=False
        )
    assert sum(finding.statuses[1] for finding in findings) == sweep.cells
    return progress.tasks


def _cpu_seconds(definition: dict[str, Any]) -> list[float]:
    """Of the command's own process and of its workers, from their start."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.json").write_text(json.dumps(definition))
        Path(folder, "c.yaml").write_text("clusters: {two: {kind: local, workers: 2}}")
        command = sys.executable, "-c", PRINT_TIMES, "run", "s.json", "--cluster", "c.yaml"
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return list(map(float, done.stdout.split()[-2:]))


def share() -> Iterator[Row]:
    compared = formula_sweep(1) | {"reference": "exact"}
    compared["axes"]["distribution"] = EXPONENTIAL | {"rate": [1 / k for k in range(1, 168)]}
    for what, sweep in (("with", compared), ("without", formula_sweep(200))):
        own, workers = _cpu_seconds(sweep)
        work = (
            f"1e8 closed-form cells {what} `exact`, two workers: driver and scheduler's CPU share"
        )
        yield Row(work, f"{text(own)}, {text(own + workers)}", own / (own + workers), 0.2, True)


def tasks() -> Iterator[Row]:
    """Each unit is a task of its own here, and takes no time."""
    spent = []
    for units in (1000, 6000):
        axes = {
            "u": 1,
            "rho": {"start": 0.01, "stop": 1, "num": units},
            "distribution": EXPONENTIAL,
        }
        start = time.process_time()
        with mock.patch.multiple(planner, PIECE_SECONDS=0, task_seconds=lambda *plan: 0):
            assert _on_two_workers({"axes": axes}) == units
        spent.append(time.process_time() - start)
    each, length = (spent[1] - spent[0]) / 5000, planner.task_seconds(math.inf, MANY_WORKERS)
    work = f"the driver's load with {MANY_WORKERS:,} workers: CPU time of a task, and its length"
    yield Row(work, f"{text(each)}, {text(length)}", MANY_WORKERS * each / length, 1, True)


def _planned() -> tuple[int, float]:
    """Four blocks of replications at each claim rate, each long enough to be a task."""
    axes = {"u": 10, "rho": 0.1, "horizon": 100, "method": "crude", "distribution": EXPONENTIAL}
    axes |= {"claim_rate": {"start": 1000, "stop": 2000, "num": 250_000}}
    sweep = sweeps.load({"axes": axes, "reference": "none"})
    with tempfile.TemporaryDirectory() as out:
        _, plan = driver.survey(sweep, driver.result_folder(sweep, out), workers=2)
    return len(plan.jobs), peak_bytes()


def planning() -> Iterator[Row]:
    count, peak = _in_a_new_process(_planned)
    assert count >= 10**6, count
    yield Row(
        f"peak memory of planning {count:,} tasks, in GB",
        f"{peak / 1e6:.0f} MB",
        peak / 1e9,
        1,
        True,
    )


def _formulas(out: str, laws: int, u: Any) -> None:
    law = {"family": "gamma", "shape": [1 + k / 8 for k in range(laws)], "rate": 1}
    axes = {"u": u, "rho": 0.1, "distribution": law, "method": ["de_vylder", "renyi"]}
    pipeline.run({"axes": axes, "reference": "none"}, out, report=False)


def growth() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as out:
        runs = (partial(_formulas, out, 150, list(range(count + 1))) for count in range(15))
        seconds = [spent for spent, _ in best_of(1, *runs)]
    late, early = seconds[14], seconds[7]
    work = "150 laws and one more `u` a run: the 14th extension over the 7th"
    yield Row(work, f"{text(late)}, {text(early)}", late / early, 2, True)
    with tempfile.TemporaryDirectory() as large, tempfile.TemporaryDirectory() as empty:
        pipeline.run(formula_sweep(200), large, report=False)
        fresh = iter(range(1000, 2000))
        (full, _), (bare, _) = best_of(
            5, *(lambda out=out: _formulas(out, 1, next(fresh)) for out in (large, empty))
        )
    work = "two new cells in a folder of 1e8, over an empty folder"
    yield Row(work, f"{text(full)}, {text(bare)}", full / bare, 2, True)


def stopping() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.json").write_text(json.dumps(formula_sweep(1000)))
        command = COMMAND, "run", "s.json", "--out", "out"
        with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
            while len(list(Path(folder, "out/.cube.new/psi").glob("*"))) < 1500:
                assert process.poll() is None
                time.sleep(0.2)
            start = time.perf_counter()
            process.terminate()
            assert process.wait() == 130
            seconds = time.perf_counter() - start
    yield Row(
        "from SIGTERM to the exit, late in 5e8 cells, in seconds", text(seconds), seconds, 5, True
    )


GROUPS = {group.__name__: group for group in (share, tasks, planning, growth, stopping)}

if __name__ == "__main__":
    print("| work | measured | figure | aim | met |\n|---|--:|--:|--:|---|")
    for name in sys.argv[1:] or GROUPS:
        for row in GROUPS[name]():
            print(row, flush=True)
