"""`python jobs.py JOB` prints each case's CPU time and answers. It must run on release 1.1 too.

Each job first asks a small question of the same kind, so that no compilation is timed.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pipeline
import ruinkernels as rk

MOTOR = rk.Lognormal(7.2863675676502465, 1.2)
MOTOR_BOOK = {"claim_rate": 20_000, "rho": 0.05}
POOL = {"lives": 20_000, "age": 40, "premium": 0.0025, "interest": 0.03}
TABLE = rk.Mortality.makeham(0.0005, 0.0000045, 1.122)  # about an insured man's
MOST_REPLICATIONS = 10_000_000


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    answer = call()
    return time.process_time() - start, answer


def _capital(model: str, axes: dict[str, Any]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        cube = pipeline.run({"model": model, "axes": axes}, folder, workers=1, report=False)
        seconds, found = _timed(partial(pipeline.required_capital, cube, 0.005))
    return {"seconds": seconds} | {name: found[name].item() for name in ("u", "lower", "upper")}


def capital(**economy: float) -> dict[str, float]:
    """The claims are like the Danish fire losses."""
    claims = (1 - (np.arange(2167) + 0.5) / 2167) ** (-1 / 1.45) * 1.05
    axes = {"distribution": rk.Empirical(claims.round(6)), "claim_rate": 197, "rho": 0.1, "u": 100}
    return _capital("surplus", axes | {"horizon": 1} | economy)


def _simulated(target: float, u: Any, law: rk.Law, **model: float) -> dict[str, Any]:
    """The time to reach a relative half-width, with the tables and the pilot runs."""
    for small in (rk.Exponential(1), rk.Pareto(2.5, 1)):
        for economy in ({"delta": 0.5}, {"horizon": 2}):
            rk.ruin_probability(
                30, small, rho=0.1, **economy, method="simulation", replications=100
            )
    rk.ruin_probability(
        900, rk.Gamma(3, 3), rho=-0.1, delta=2e-4, method="simulation", replications=1
    )
    ask = partial(rk.ruin_probability, u, law, **model, method="simulation")
    seconds, found = _timed(partial(ask, rel_halfwidth=target, replications=MOST_REPLICATIONS))
    assert np.all(found.status == "ok"), "the half-width was not reached"
    return {"seconds": seconds, "psi": found.psi.tolist(), "stderr": found.stderr.tolist()}


def life_exact() -> dict[str, Any]:
    ask = partial(rk.insolvency_probability, mortality=TABLE, years=[1, 5, 20])
    ask(**POOL | {"lives": 20, "interest": 0})
    seconds, found = _timed(partial(ask, **POOL, u=[10, 50]))
    return {
        "seconds": seconds,
        "widths": ((found.upper - found.lower) / found.psi).ravel().tolist(),
    }


JOBS: dict[str, Callable[[], list[Any]]] = {
    "capital": lambda: [capital(), capital(horizon=5, delta=0.03)],
    "motor": lambda: [
        _simulated(0.05, [5e5, 1e6], MOTOR, **MOTOR_BOOK, horizon=1),
        _simulated(0.05, 5e5, MOTOR, **MOTOR_BOOK, delta=0.03),
    ],
    "little_interest": lambda: [
        _simulated(0.02, 100, rk.Pareto(2.5, 1.5), rho=0.1, delta=1e-4),
        # Rates that differ in the last digit, so that each pays for its own tables.
        *(
            _simulated(0.02, u, rk.Exponential(1 + 1e-18 * u), rho=-0.2, delta=1e-4)
            for u in (2000, 2500)
        ),
    ],
    "life": lambda: [
        life_exact(),
        _capital("life", POOL | {"mortality": TABLE, "premium": 0.0009, "years": 5, "u": 50}),
    ],
}

if __name__ == "__main__":
    print(json.dumps(JOBS[sys.argv[1]]()))
