"""Where users wait: beside release 1.1, which is unpacked from git, and beside `aggregate`."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special, stats

import ruinkernels as rk
from benchmarks.measure import Row, best_of, check_estimates, text

ROOT, RELEASE = Path(__file__).parents[1], "4ddf90c"
NO_SLOWER = 0.9  # with room for the noise of a timing
ROUNDS = 2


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
    # Without -P, Numba would take the `coverage.py` beside the job for the library.
    command = sys.executable, "-P", str(Path(__file__).with_name("jobs.py")), job
    environment = os.environ | {"PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=environment))


def _both(job: str) -> Iterator[tuple[Any, Any]]:
    """For each case of a job, our quickest answer and the release's. The two take turns."""
    rounds = [(_asked(job, ROOT), _asked(job, _release())) for _ in range(ROUNDS)]
    ours, theirs = (
        [min(case, key=itemgetter("seconds")) for case in zip(*side, strict=True)]
        for side in zip(*rounds, strict=True)
    )
    return zip(ours, theirs, strict=True)


def _row(work: str, ours: Any, theirs: Any, target: float = NO_SLOWER) -> Row:
    mine, released = ours["seconds"], theirs["seconds"]
    return Row(f"{work}, against 1.1", f"{text(mine)}, {text(released)}", released / mine, target)


def _capital_row(work: str, ours: Any, theirs: Any) -> Row:
    assert theirs["lower"] * (1 - 1e-6) <= ours["u"] <= theirs["upper"] * (1 + 1e-6)
    return _row(work, ours, theirs)


def observed_capital() -> Iterator[Row]:
    for case, sides in zip(("one year", "five years at 3%"), _both("capital"), strict=True):
        yield _capital_row(f"`capital` on 2,167 observed claims, {case}", *sides)


def _simulation_row(work: str, ours: Any, theirs: Any, target: float = NO_SLOWER) -> Row:
    check_estimates(*(np.array(side[x]) for side in (ours, theirs) for x in ("psi", "stderr")))
    return _row(work, ours, theirs, target)


def large_book() -> Iterator[Row]:
    year, forever = _both("motor")
    yield _simulation_row("`simulation` of a year of 20,000 claims, to 5%", *year, target=2)
    yield _simulation_row("the same book with interest and no horizon, to 5%", *forever)


def little_interest() -> Iterator[Row]:
    cases = (
        "Pareto claims",
        "exponential claims and a loss, u at break-even",
        "the same, u above it",
    )
    for case, sides in zip(cases, _both("little_interest"), strict=True):
        work = f"`simulation` to 2% at `delta` 1e-4 without a horizon: {case}"
        yield _simulation_row(work, *sides)


def life_pool() -> Iterator[Row]:
    (ours, theirs), capitals = _both("life")
    assert np.all(np.array(ours["widths"]) <= theirs["widths"]), "a band is wider than that of 1.1"
    yield _row("`exact` for 20,000 lives with interest", ours, theirs)
    yield _capital_row("`capital` for them", *capitals)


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
