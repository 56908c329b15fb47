"""The company model: beside the Proteus Actuarial Library (PAL), and on large books.

Each job runs in a process of its own, so that it finds no table cached and has its own peak memory.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measure import Row, peak_bytes, text

YEARS, TARGET, REPEATS = 100_000, 0.005, 3
CLAIMS, SHAPE, SCALE, LAYER_PREMIUM = 200, 0.4, 1.0, 8.0


def _peer(size: float) -> list[float]:
    """Return the net loss's 99.5% point, and the points one standard error either side."""
    from pal import config, distributions
    from pal.contracts import XoL
    from pal.frequency_severity import FrequencySeverityModel

    config.n_sims = int(YEARS * size)
    model = FrequencySeverityModel(
        distributions.Poisson(CLAIMS), distributions.GPD(SHAPE, SCALE, 0)
    )
    claims = model.generate()
    terms = {"reinstatement_cost": [1.0], "aggregate_limit": 40, "aggregate_deductible": 5}
    paid = XoL("layer", limit=20, excess=10, premium=LAYER_PREMIUM, **terms).apply(claims)
    net = claims.aggregate() - paid.recoveries.aggregate() + paid.reinstatement_premium
    error = (TARGET / YEARS) ** 0.5
    return np.quantile(net.values, 1 - TARGET + error * np.arange(-1, 2)).tolist()


def _tower(size: float) -> dict[str, Any]:
    """Return the peer's job, with an income of 0, so that the capital is the 99.5% point."""
    import ruinkernels as rk

    line = rk.Line(rk.GeneralizedPareto(SHAPE, SCALE * size), CLAIMS, premium=LAYER_PREMIUM)
    terms = {"reinstatements": 1, "reinstatement_rates": 1, "premium": LAYER_PREMIUM}
    layer = rk.Layer("fire", 10, 20, aggregate_deductible=5, **terms)
    return {"book": {"fire": line}, "programme": {"layer": layer}}


def _capital(size: float) -> float:
    from ruinkernels.api.probabilities import checked_request
    from ruinkernels.inverse.capital import capital_of
    from ruinkernels.models.company import COMPANY
    from ruinkernels.models.company.book import Book
    from ruinkernels.reinsurance.programme import Programme

    job = _tower(size)
    axes = {"book": Book(job["book"]), "programme": Programme(job["programme"])}
    configured, values, _ = checked_request(COMPANY, "exact", axes)
    found = capital_of(configured, values, TARGET)
    assert found.upper - found.lower <= 1e-4 * found.x
    return found.x


def _crude(size: float) -> float:
    import ruinkernels as rk

    settings = {"method": "crude", "replications": YEARS * size}
    return float(rk.company_ruin_probability(500, **_tower(size), **settings).psi)


def _three_lines(years: int, size: float) -> None:
    import ruinkernels as rk
    import sweeps

    entries = sweeps.load("renewal-quotes").entries
    book, programme = entries["book"]["plan"].value, entries["programme"]["tower"].value
    axes = {"years": years, "correlation": 0.25, "severity_factor": size}
    found = rk.company_ruin_probability(150, book.lines, programme=programme.treaties, **axes)
    assert size < 1 or found.status == "ok"


def _policies(size: float) -> None:
    import ruinkernels as rk

    rng, count = np.random.default_rng(1), int(100_000 * size)
    table = rk.Mortality.makeham(0.0007, 0.00005, 10**0.04)
    lives = rk.Policies(rng.integers(20, 65, count), rng.lognormal(11.5, 0.8, count), table)
    layer = rk.Layer("life", 5e5, 2e6, loading=0.3)
    book = {"life": rk.Line(policies=lives, rho=0.1)}
    assert rk.company_ruin_probability(5e6 * size, book, programme=[layer]).status == "ok"


JOBS: dict[str, Callable[[float], Any]] = {
    "peer": _peer,
    "capital": _capital,
    "crude": _crude,
    "one year": partial(_three_lines, 1),
    "five years": partial(_three_lines, 5),
    "policies": _policies,
}


def _measured(*jobs: str) -> list[tuple[float, float, Any]]:
    """Return each job's least CPU time, its peak megabytes and its answer. They take turns."""
    command = sys.executable, "-m", "benchmarks.company"
    # One thread, as in the other rows: idle ones spin, and would count as CPU time.
    ask = partial(subprocess.check_output, env=os.environ | {"OMP_NUM_THREADS": "1"})
    runs = [[json.loads(ask([*command, x])) for x in jobs] for _ in range(REPEATS)]
    return [min(own, key=lambda run: run[0]) for own in zip(*runs, strict=True)]


def tower_against_simulation() -> Iterator[Row]:
    (theirs, _, (low, middle, high)), (ours, _, capital), (drawn, memory, _) = _measured(
        "peer", "capital", "crude"
    )
    if abs(capital - middle) > 4 * (high - low) / 2:
        raise AssertionError(f"the two sides disagree: {capital} and {middle}")
    for work, seconds in (("its capital to 1e-4", ours), ("100,000 years by `crude`", drawn)):
        sides = f"{text(seconds)}, {text(theirs)}"
        yield Row(f"a reinstated layer: {work}, against PAL", sides, theirs / seconds, 10)
    yield Row("the peak memory of that `crude`, in GB", f"{memory:.0f} MB", memory / 1e3, 0.4, True)


def large_books() -> Iterator[Row]:
    works = {
        "one year": "three correlated lines with a tower, one year",
        "five years": "the same, five years",
        "policies": "100,000 policies with a layer",
    }
    for work, (seconds, _, _) in zip(works.values(), _measured(*works), strict=True):
        yield Row(f"{work}, in seconds", text(seconds), seconds, 1, at_most=True)


if __name__ == "__main__":
    job = JOBS[sys.argv[1]]
    job(0.1)  # another problem, which loads the code
    start = time.process_time()
    answer = job(1.0)
    seconds = time.process_time() - start
    print(json.dumps([seconds, peak_bytes() / 1e6, answer]))
