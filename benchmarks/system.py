"""The pipeline as a whole: throughput, memory, overhead and scaling."""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pipeline
import ruinkernels as rk
from benchmarks.measure import Row, best_of, text

COMMAND = str(Path(sys.executable).with_name("ruinsweep"))
FORMULAS = ["diffusion", "renyi", "de_vylder", "de_vylder_grandell", "lundberg_1964"]
# The larger of the command's own peak, and the sampled sum over it and its child processes.
PRINT_PEAK = """
import contextlib, psutil, resource, subprocess, sys, time
run, peak = psutil.Popen(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL), 0
while run.poll() is None:
    with contextlib.suppress(psutil.Error):
        peak = max(peak, sum(x.memory_info().rss for x in [run, *run.children()]) // 1024)
    time.sleep(0.1)
assert run.returncode == 0
print(max(peak, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
"""


def formula_sweep(laws: int) -> dict[str, Any]:
    """Half a million cells for each law."""
    shapes = (1 + np.arange(laws) / 8).tolist()
    axes = {
        "u": {"start": 0, "stop": 99.9, "num": 1000},
        "rho": {"start": 0.01, "stop": 1, "num": 100},
    }
    return {
        "axes": axes
        | {"distribution": {"family": "gamma", "shape": shapes, "rate": 1}, "method": FORMULAS},
        "reference": "none",
    }


def _one_cell(method: str, shape: float, rho: float, u: float) -> float:
    t1, t2 = (shape + 1) / 2, (shape + 1) * (shape + 2) / 3
    if method == "diffusion":
        return math.exp(-rho * u / t1)
    if method == "renyi":
        return math.exp(-rho * u / (t1 * (1 + rho))) / (1 + rho)
    if method == "de_vylder":
        q = rho * t2 / (2 * t1 * t1)
        return math.exp(-q * u * 2 * t1 / (t2 * (1 + q))) / (1 + q)
    if method == "de_vylder_grandell":
        return math.exp(-1 - (rho * u - t1) / math.sqrt(t1 * t1 + rho * t2))
    return math.exp(-rho * u / t1) * (1 + (rho * u - t1) * rho * t2 / (2 * t1**3))


def _run(sweep: dict[str, Any], workers: int = 1, laws: int = 2) -> Any:
    with tempfile.TemporaryDirectory() as out:
        return pipeline.run(sweep, out, workers=workers, report=False).psi[:, :laws].values


def throughput() -> Iterator[Row]:
    import xyzpy

    combos = {
        "method": FORMULAS,
        "shape": [1, 1.125],
        "rho": np.linspace(0.01, 1, 100).tolist(),
        "u": np.linspace(0, 99.9, 1000).tolist(),
    }
    peer = partial(xyzpy.Runner(_one_cell, var_names="psi").run_combos, combos, verbosity=0)
    (ours, psi), (theirs, found) = best_of(3, partial(_run, formula_sweep(20)), peer)
    np.testing.assert_allclose(psi, found.psi.values, rtol=1e-9, atol=1e-13)
    yield Row(
        "closed forms into the finished cube, a cell, against xyzpy",
        f"{text(ours / 1e7)}, {text(theirs / 1e6)}",
        10 * theirs / ours,
        25,
    )


def _peak_megabytes(sweep: dict[str, Any], *flags: str) -> float:
    """Of `ruinsweep run`. A fresh go-between keeps this process's own memory out of the figure."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.json").write_text(json.dumps(sweep))
        command = sys.executable, "-c", PRINT_PEAK, COMMAND, "run", "s.json", *flags
        return int(subprocess.check_output(command, cwd=folder)) * 1024 / 1e6


def memory() -> Iterator[Row]:
    small, large = (_peak_megabytes(formula_sweep(laws)) for laws in (20, 200))
    yield Row(
        "peak memory at 1e8 cells, report included, in GB", f"{large:.0f} MB", large / 1000, 1, True
    )
    yield Row(
        "the same, over the peak at 1e7 cells",
        f"{large:.0f} MB, {small:.0f} MB",
        large / small,
        1.5,
        True,
    )
    claims = np.random.default_rng(1).lognormal(7, 1.2, 100_000).round(2).tolist()
    law = {"family": "empirical", "values": claims, "bootstrap": 1000}
    peak = _peak_megabytes({"axes": {"u": 2e4, "rho": 0.2, "distribution": law}}, "--dry-run")
    work = "peak memory of a dry run of 1,000 resamples of 100,000 claims, in GB"
    yield Row(work, f"{peak:.0f} MB", peak / 1000, 0.5, True)


def _sample(count: int) -> dict[str, Any]:
    """One call of `exact` for each scenario, and two formulas that take many at once."""
    axes = {"distribution": {"family": "exponential", "rate": 1}, "method": ["de_vylder", "renyi"]}
    ranges = {"rho": {"start": 0.05, "stop": 0.5}, "u": {"start": 0, "stop": 100}}
    return {"axes": axes, "sample": {"count": count, "ranges": ranges}}


def scenarios() -> Iterator[Row]:
    runs = (partial(_peak_megabytes, _sample(count)) for count in (10**5, 10**6))
    (small, peak), (large, _) = best_of(1, *runs, clock=time.perf_counter)
    work = "100,000 scenarios of closed forms, report included"
    yield Row(f"{work}, in minutes", text(small), small / 60, 1, True)
    yield Row("their peak memory, in GB", f"{peak:.0f} MB", peak / 1000, 1, True)
    times = f"{text(large)}, {text(small)}"
    yield Row("ten times as many, over that time", times, large / small, 10, True)


def _simulation_sweep(replications: int) -> dict[str, Any]:
    axes = {"u": [3, 5, 10], "delta": [0.01, 0.05, 0.1], "horizon": [10, 50], "premium": 1.65}
    axes |= {"distribution": {"family": "gamma", "shape": 2.25, "rate": 1.5}, "method": "crude"}
    return {"axes": axes, "reference": "none", "simulation": {"replications": replications}}


def overhead() -> Iterator[Row]:
    from ruinkernels.compiled.paths import greatest_losses
    from ruinkernels.sampling.batch import Batch
    from ruinkernels.sampling.law_tables import sampler

    law = rk.Gamma(2.25, 1.5)

    def bare(replications: int) -> Any:
        hits = np.zeros(3)
        grid = np.array([0.01, 0.05, 0.1]), np.array([1.65]), np.array([10.0, 50.0])
        model = (
            sampler(law),
            sampler(rk.Exponential(1)),
            *grid,
            10.0,
            np.full((3, 1), -np.inf),
            math.inf,
        )
        for batch in Batch("0|crude", 0, replications).pieces():
            losses = greatest_losses(batch.key(law.key, "path"), batch.first, batch.size, *model)
            hits += np.count_nonzero(losses[:, 0, 1] > 10, axis=1)
        return hits / replications

    def whole(replications: int) -> Any:
        with tempfile.TemporaryDirectory() as out:
            return (
                pipeline.run(_simulation_sweep(replications), out, workers=1)
                .psi.values[..., 1, 2]
                .ravel()
            )

    ((pilot, _),) = best_of(2, partial(bare, 10**6))
    replications = 10**6 * math.ceil(60 / pilot)
    (ours, psi), (kernels, share) = best_of(
        1, partial(whole, replications), partial(bare, replications)
    )
    np.testing.assert_allclose(psi, share, rtol=1e-12)
    yield Row(
        "a minute of simulation, report included, over the bare kernels",
        f"{text(ours)}, {text(kernels)}",
        ours / kernels,
        1.1,
        True,
    )


def scaling() -> Iterator[Row]:
    axes = {
        "u": [10, 100],
        "rho": {"start": 0.05, "stop": 0.5, "num": 40},
        "delta": [0, 0.05],
        "horizon": [20, "inf"],
    }
    solves = {"axes": axes | {"distribution": {"family": "lognormal", "mu": 0, "sigma": [1, 1.5]}}}
    for name, sweep in (("simulation", _simulation_sweep(10**7)), ("exact solves", solves)):
        (one, first), (two, second) = best_of(
            2, *(partial(_run, sweep, n) for n in (1, 2)), clock=time.perf_counter
        )
        np.testing.assert_array_equal(first, second)
        yield Row(f"two workers against one, {name}", f"{text(two)}, {text(one)}", one / two, 1.8)
