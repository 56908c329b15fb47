"""Do the 95% intervals hold the exact value?

`python -m benchmarks.coverage [SEEDS [SET or ESTIMATOR ...]]`; by default, all of each.
"""

import sys
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import ruinkernels as rk
from ruinkernels.core.model import MODELS
from tests.support.common import LAWS

Case = tuple[rk.Law, dict[str, Any], list[float]]
REPLICATIONS = 10_000
EVERY_METHOD = frozenset(MODELS["surplus"].methods)
# Cells where textbook estimators are known to give short intervals.
HARD = [
    (rk.Pareto(1.5, 1), {"rho": 1}, [1000]),
    (rk.Pareto(2.5, 1), {"rho": 3}, [50, 10_000]),
    (rk.Pareto(2.5, 1), {"rho": 0.1}, [1000]),
    (rk.Lognormal(-1.62, 1.8), {"rho": 0.1}, [1000]),
    (rk.Lognormal(0, 0.5), {"rho": 0.2}, [40, 150]),
    (rk.Weibull(0.5, 0.5), {"rho": 0.25}, [300, 5000]),
    (rk.Weibull(0.5, 0.5), {"rho": 0.25, "delta": 0.01, "horizon": 100}, [100, 300]),
    (rk.Lognormal(0, 0.5), {"rho": 0.1, "delta": 0.01, "horizon": 100}, [30, 80]),
    (rk.Pareto(1.5, 1), {"rho": 3, "horizon": 100}, [1000, 100_000]),
]
_LAYER = {"rho": 0.2, "retention": 4, "reinsurer_loading": 0.3}
_YEARS = {"claim_rate": 200, "rho": 0.1, "check_interval": 1}
# Treaties, checks and an uncertain rate.
BOOKS = [
    (rk.Pareto(2.5, 1.5), _LAYER, [10, 80]),
    (rk.Pareto(2.5, 1.5), _LAYER | {"cover": 10, "share": 0.8}, [10, 300]),
    (rk.Lognormal(0, 1), _LAYER | {"delta": 0.05, "horizon": 10}, [5, 25]),
    (
        rk.Exponential(1),
        _LAYER | {"retention": 0.5, "reinsurer_loading": 1.2, "horizon": 4},
        [2, 5],
    ),
    (rk.Exponential(1), _LAYER | {"check_interval": 1, "horizon": 3}, [1, 6]),
    (rk.Gamma(2, 2), {"rho": 0.5, "check_interval": 2}, [0, 5]),
    (rk.Gamma(2, 2), _YEARS | {"delta": 0.03, "horizon": 10}, [10, 120]),
    (rk.Pareto(2.5, 1.5), _YEARS | {"horizon": 5}, [30, 2000]),
    (rk.Lognormal(0, 1), _YEARS | {"rate_cv": 0.1, "horizon": 1}, [50, 400]),
    (rk.Gamma(2, 2), {"rho": 0.3, "rate_cv": 0.2}, [5, 100]),
    (rk.Gamma(2, 2), {"rho": 0.2, "rate_cv": 0.3, "delta": 0.1, "horizon": 10}, [2, 9]),
]
_RETURNS = {"rho": 0.2, "delta": 0.3, "volatility": 0.25}
# Volatility, a Brownian term and a deficit.
NOISES = [
    (rk.Gamma(2, 2), _RETURNS | {"horizon": 2}, [2, 15]),
    (rk.Gamma(2, 2), _RETURNS | {"delta": 1, "perturbation": 0.5}, [0.5, 10]),
    (rk.Pareto(2.5, 1.5), _RETURNS | {"horizon": 2}, [3, 300]),
    (rk.Lognormal(0, 1), _RETURNS | {"horizon": 1, "deficit": 2, "perturbation": 1}, [2, 40]),
    (rk.Gamma(2, 2), {"rho": 0.5, "perturbation": 1}, [1, 20]),
    (rk.Pareto(2.5, 1.5), {"rho": 0.5, "perturbation": 1}, [5, 3000]),
    (rk.Uniform(0, 2), {"rho": 0.5, "deficit": 1}, [1, 12]),
    (rk.Gamma(2, 2), {"rho": 0.1, "deficit": 4, "delta": 0.1, "horizon": 10}, [1, 10]),
    (rk.Gamma(2, 2), {"rho": 0.2, "deficit": 1, "check_interval": 2, "horizon": 10}, [0, 4]),
]
_STEADY, _BURSTY = {"waiting_time": rk.Discrete([1], [1])}, {"waiting_time": rk.Gamma(0.5, 0.5)}
RENEWALS = [
    (rk.Gamma(2, 2), _BURSTY | {"rho": 0.5}, [2, 40]),
    (rk.Gamma(2, 2), {"rho": 0.3, "waiting_time": rk.Pareto(2.5, 1.5), "delta": 0.2}, [1, 15]),
    (rk.Gamma(2, 2), _STEADY | {"rho": 0.1, "horizon": 10}, [2, 25]),
    (rk.Discrete([0, 1, 2, 5], [0.5, 0.3, 0.15, 0.05]), _STEADY | {"premium": 1}, [3, 50]),
    (rk.Pareto(2.5, 1.5), _BURSTY | _LAYER | {"rho": 0.5}, [5, 60]),
    (rk.Pareto(2.5, 1.5), _BURSTY | {"rho": 1, "delta": 0.3}, [3, 1000]),
    (rk.Lognormal(0, 1), _STEADY | {"rho": 0.1, "horizon": 10}, [5, 200]),
    (rk.Weibull(0.5, 0.5), _BURSTY | {"rho": 0.1, "horizon": 20}, [20, 300]),
    (rk.Lognormal(0, 1), _STEADY | {"rho": 2}, [2, 500]),
    (rk.Weibull(0.5, 0.5), _BURSTY | {"rho": 1}, [20, 250]),
]
# Paths of thousands of claims, which would take the other estimators hours.
LONG_PATHS = [
    (rk.Exponential(1), {"rho": -0.2, "delta": 1e-4}, [2000, 2500]),
    (rk.Gamma(2, 2), {"rho": -0.05, "delta": 1e-4}, [400, 700]),
    (rk.Weibull(1.5, 1), {"rho": 0.01, "claim_rate": 20_000, "horizon": 1}, [300, 700]),
]


def cases() -> Iterator[Case]:
    for law in LAWS:
        far = round(law.m1 * (12 if law.light_tailed else 60))
        yield law, {"rho": 0.5}, [round(2 * law.m1), far]
        yield law, {"rho": 0.5, "horizon": 10}, [round(2 * law.m1), far]
        yield law, {"rho": 0.1, "delta": 0.3}, [far / 2]
    yield from HARD


def estimators() -> Iterator[tuple[str, dict[str, Any]]]:
    for method in MODELS["surplus"].listed_methods:
        variants = [{o.name: choice} for o in method.options for choice in o.choices] or [{}]
        for options in variants if method.kind == "estimator" else []:
            yield " ".join([method.name, *options.values()]), {"method": method.name, **options}


def study(case: Case, seeds: int, methods: Container[str] = EVERY_METHOD) -> list[tuple[Any, ...]]:
    """For each estimator and u: the runs that were `ok`, and how many of each status covered."""
    law, model, u = case
    exact, rows = rk.ruin_probability(u, law, **model), []
    for label, settings in estimators():
        run = partial(rk.ruin_probability, u, law, **model, **settings, replications=REPLICATIONS)
        if settings["method"] not in methods or run().status[0] == "not_applicable":
            continue
        results = [run(seed=seed) for seed in range(seeds)]
        ok = np.array([r.status == "ok" for r in results])
        covers = np.array([(r.lower <= exact.psi) & (exact.psi <= r.upper) for r in results])
        counts = ok.sum(axis=0), (ok & covers).sum(axis=0), (~ok & covers).sum(axis=0)
        rows += [(label, f"{law} {model} u={x}", *row) for x, *row in zip(u, *counts, strict=True)]
    return rows


def main(seeds: int, cells: Iterable[Case], methods: Container[str]) -> bool:
    by_estimator = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(partial(study, seeds=seeds, methods=methods), cells):
            for label, *row in rows:
                by_estimator[label].append(row)
    print(
        "| estimator | cells | runs `ok` | those covering | worst cell |"
        " `ok` and missed, at most | `imprecise` covering |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    passed = True
    for label, rows in sorted(by_estimator.items()):
        ok, covered, doubtful = np.array([row[1:] for row in rows]).T
        scores = (covered - 0.95 * ok) / np.sqrt(np.maximum(ok, 1) * 0.95 * 0.05)
        rest = seeds * len(rows) - ok.sum()
        figures = [
            f"{ok.mean() / seeds:.0%}",
            f"{covered.sum() / ok.sum():.1%}",
            f"{scores.min():.1f}",
            f"{(ok - covered).max() / seeds:.1%}",
            f"{doubtful.sum() / rest:.1%}" if rest else "",
        ]
        print(f"| `{label}` | {len(rows)} | {' | '.join(figures)} |")
        for row, score in zip(rows, scores, strict=True):
            if score < -4:
                print(f"short: {label}, {row[0]}: {row[2]} of {row[1]}", file=sys.stderr)
        passed &= covered.sum() >= 0.93 * ok.sum()
    return passed


if __name__ == "__main__":
    sets = {"plain": list(cases()), "books": BOOKS, "noises": NOISES, "renewals": RENEWALS}
    sets["long"] = LONG_PATHS
    seeds = int(sys.argv[1]) if sys.argv[1:] else 200
    methods = set(sys.argv[2:]) - set(sets) or EVERY_METHOD
    passed = [
        main(seeds, sets[name], {"leaping"} if name == "long" else methods)
        for name in [name for name in sets if name in sys.argv[2:]] or sets
    ]
    sys.exit(not all(passed))
