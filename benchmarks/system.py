"""The pipeline as a whole: throughput, memory, overhead, scaling and start-up."""

import json
import math
import os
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
IMPORTS = "dask, xarray, zarr, numba"  # the time that they take is the unit of start-up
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


def _call(folder: str, *arguments: str, code: int = 0, **variables: str) -> str:
    """Run a command in `folder`, which also holds the compiled kernels, and return its output."""
    # An installed package has its bytecode, as the four that it is measured against do.
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}
    options: dict[str, Any] = {"cwd": folder, "env": environment | variables}
    done = subprocess.run(arguments, capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    return done.stdout


def _over_imports(repeats: int, commands: dict[str, tuple[Any, float]]) -> Iterator[Row]:
    """Yield a row for each call and its aim, by the words for it."""
    importing = partial(subprocess.run, [sys.executable, "-c", f"import {IMPORTS}"], check=True)
    calls = (call for call, _ in commands.values())
    (unit, _), *times = best_of(repeats, importing, *calls, clock=time.perf_counter)
    for (work, (_, aim)), (seconds, _) in zip(commands.items(), times, strict=True):
        sides = f"{text(seconds)}, {text(unit)}"
        yield Row(f"{work}, over importing {IMPORTS}", sides, seconds / unit, aim, True)


def first_run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        new_folder = partial(tempfile.mkdtemp, dir=folder)
        caches = [new_folder()]

        def quickstart(is_compiled: bool) -> None:
            if not is_compiled:
                caches.append(new_folder())
            _call(caches[-1], COMMAND, "run", "quickstart", "--out", new_folder())

        _call(folder, COMMAND, "run", "quickstart", "--dry-run")  # writes most of the bytecode
        commands = {
            "`run quickstart`, nothing compiled": (partial(quickstart, False), 12),
            "`run quickstart`, compiled": (partial(quickstart, True), 4),
        }
        yield from _over_imports(2, commands)


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        call = partial(_call, folder, COMMAND)
        Path(folder, "c.yaml").write_text("clusters: {two: {kind: local, workers: 2}}")
        Path(folder, "bad.yaml").write_text("axes: {u: 1, rho: 0.1, distribution: {family: gama}}")
        log = "".join(
            call("run", "quickstart", *flags, NUMBA_DEBUG_CACHE="1")
            for flags in (("--cluster", "c.yaml"), ("--out", "again"))
        )
        law = "distribution={family: gamma, shape: 2, rate: 2}"
        solve = partial(call, "solve", "rho=10%", "--psi", "0.5%", law)
        assert "42.56288" in solve()
        commands = {
            "`--help`": (partial(call, "--help"), 0.2),
            "`solve` for a gamma law's capital": (solve, 1),
            "an error in a definition": (partial(call, "run", "bad.yaml", code=2), 0.7),
            "a finished sweep's second `run`": (partial(call, "run", "quickstart"), 2),
        }
        yield from _over_imports(5, commands)
    saved = [line for line in log.splitlines() if "data saved to" in line]
    yield Row(
        "compilations of each kernel, over two workers and a later run",
        f"{len(saved)}, {len(set(saved))} kernels",
        len(saved) / len(set(saved)),
        1,
        True,
    )
