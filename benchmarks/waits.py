"""Where users wait: beside release 1.0, which is unpacked from git, and beside `aggregate`."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

import ruinkernels as rk
from benchmarks.measure import Row, best_of, check_estimates, text

ROOT, RELEASE = Path(__file__).parents[1], "34828e5"


@cache
def _release() -> Path:
    """In the environment, so that its compiled kernels are kept."""
    folder = Path(sys.prefix, f"ruinsweep-{RELEASE}")
    if not folder.exists():
        packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(folder, filter="data")
    return folder


def _asked(job: str, source: Path) -> Any:
    """A job of `jobs.py`, in a process that imports the packages from `source`."""
    command = sys.executable, str(Path(__file__).with_name("jobs.py")), job
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def _both(job: str) -> tuple[Any, Any]:
    return _asked(job, ROOT), _asked(job, _release())


def _row(work: str, ours: float, theirs: float, target: float) -> Row:
    return Row(f"{work}, against 1.0", f"{text(ours)}, {text(theirs)}", theirs / ours, target)


def _capital_row(job: str, work: str, target: float) -> Row:
    ours, theirs = _both(job)
    assert theirs["lower"] * (1 - 1e-6) <= ours["u"] <= theirs["upper"] * (1 + 1e-6)
    return _row(work, ours["seconds"], theirs["seconds"], target)


def observed_capital() -> Iterator[Row]:
    for job, case in (("capital", "one year"), ("capital_with_interest", "five years at 3%")):
        yield _capital_row(job, f"`capital` on 2,167 observed claims, {case}", 10)


def _simulation_rows(job: str, works: list[str]) -> Iterator[Row]:
    for work, ours, theirs in zip(works, *_both(job), strict=True):
        check_estimates(*(np.array(side[x]) for side in (ours, theirs) for x in ("psi", "stderr")))
        yield _row(work, ours["seconds"], theirs["seconds"], 20)


def large_book() -> Iterator[Row]:
    yield from _simulation_rows("motor_year", ["`simulation` of a year of 20,000 claims, to 5%"])
    (ours,) = _asked("motor_forever", ROOT)
    work = "the same book with interest and no horizon, to 5%, in minutes"
    yield Row(work, text(ours["seconds"]), ours["seconds"] / 60, 1, at_most=True)


def little_interest() -> Iterator[Row]:
    cases = (
        "Pareto claims",
        "exponential claims and a loss, u at break-even",
        "the same, u above it",
    )
    works = [f"`simulation` to 2% at `delta` 1e-4 without a horizon: {case}" for case in cases]
    yield from _simulation_rows("little_interest", works)


def life_pool() -> Iterator[Row]:
    ours, theirs = _both("life_exact")
    assert np.all(np.array(ours["widths"]) <= theirs["widths"]), "a band is wider than that of 1.0"
    yield _row("`exact` for 20,000 lives with interest", ours["seconds"], theirs["seconds"], 5)
    yield _capital_row("life_capital", "`capital` for them", 5)


def yearly_tail() -> Iterator[Row]:
    import aggregate

    claims, shape, cv, levels = 20_000, 0.8, 0.05, np.array([17_000.0, 18_000.0, 19_000.0])
    counts = np.arange(10_000, 32_000)
    chances = stats.nbinom.pmf(counts, cv**-2, 1 / (1 + claims * cv**2))
    truth = special.gammaincc(shape * counts, levels[:, None]) @ chances

    def ours() -> Any:  # a new law each time, so that nothing comes from a cache
        law = rk.Gamma(shape, 1 + 1e-15 * (time.perf_counter_ns() % 1000))
        year = {"claim_rate": claims, "rate_cv": cv, "horizon": 1, "check_interval": 1}
        return rk.ruin_probability(levels, law, premium=0, **year).psi

    def theirs() -> Any:
        program = f"agg Year {claims} claims sev gamma {shape} mixed gamma {cv}"
        return aggregate.build(program, log2=20, bs=1 / 32).sf(levels)

    (our_time, found), (their_time, rough) = best_of(5, ours, theirs)
    np.testing.assert_allclose(found, truth, rtol=1e-8)
    np.testing.assert_allclose(rough, truth, rtol=0.05)
    work = "a year's tail, 20,000 claims at an uncertain rate, to 1e-8, against `aggregate`"
    yield Row(work, f"{text(our_time)}, {text(their_time)}", their_time / our_time, 3)
