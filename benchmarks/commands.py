"""Whole commands, in units of the time that the four large libraries take to import."""

import json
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

from benchmarks.measure import Row, best_of, text
from benchmarks.system import COMMAND

IMPORTS = "dask, xarray, zarr, numba"
FIT = {"fit": {"file": "fire.csv"}}
FIRE = {"family": "spliced", "threshold": 10, **FIT}
FIRE_BOOK = {
    "target_psi": [0.005, 0.001],
    "tolerance": 1e-4,
    "axes": {
        "u": [0, 100, 200, 400, 800],
        "claim_rate": 197,
        "rho": [0.1, 0.2],
        "horizon": 1,
        "retention": [10, 25, "inf"],
        "reinsurer_loading": 0.4,
        "distribution": {"lognormal": {"family": "lognormal", **FIT}, "tail": FIRE},
    },
}
CAPPED_UNCERTAIN = {
    "axes": {
        "u": [2, 5, 10],
        "claim_rate": 2,
        "rho": 0.2,
        "horizon": 3,
        "rate_cv": 0.3,
        "distribution": {"family": "lognormal", "mu": 0, "sigma": 1, "limit": 3.3},
    }
}
LINES = [
    FIRE | {"limit": 300},
    {"family": "lognormal", "mean": 0.025, "cv": 3},
    {"family": "pareto1", "shape": 1.8, "min": 5, "limit": 150},
]
THREE_LINES = {
    "target_psi": 0.005,
    "axes": {
        "u": [200, 400, 600],
        "claim_rate": 15203,
        "premium": 1200,
        "rate_cv": [0.03, 0.045],
        "horizon": [1, 5],
        "check_interval": 1,
        "distribution": {"family": "mixture", "weights": [197, 15000, 6], "components": LINES},
    },
}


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


def real_books() -> Iterator[Row]:
    """The claims are made up, to be like the 2,167 Danish fire losses."""
    books = {
        "a fire book: 60 cells and 24 capitals, to 1e-4": (FIRE_BOOK, 6),
        "capped claims at an uncertain rate, to 1e-8": (CAPPED_UNCERTAIN, 5),
        "three lines at an uncertain rate: 12 cells and 4 capitals": (THREE_LINES, 20),
    }
    with tempfile.TemporaryDirectory() as folder:
        claims = (1 - (np.arange(2167) + 0.5) / 2167) ** (-1 / 1.45) * 1.05
        np.savetxt(Path(folder, "fire.csv"), claims, "%.6f", header="amount", comments="")

        def run(book: dict[str, Any]) -> None:
            Path(folder, "book.json").write_text(json.dumps(book))
            printed = _call(
                folder, COMMAND, "run", "book.json", "--out", tempfile.mkdtemp(dir=folder)
            )
            assert "imprecise" not in printed, printed

        # The first of the turns compiles.
        yield from _over_imports(
            3, {x: (partial(run, book), aim) for x, (book, aim) in books.items()}
        )
