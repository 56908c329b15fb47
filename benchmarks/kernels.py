"""Simulation against NumPy, and exact values against R's actuar."""

import itertools
import math
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import pipeline
import ruinkernels as rk
from benchmarks import baselines
from benchmarks.measure import Row, best_of, check_estimates, text
from ruinkernels.compiled import paths
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import sampler

RNG = np.random.default_rng(0)
PATHS, GRID_PATHS = 500_000, 1_000_000
AT_ONCE = 20_000  # the baselines are quickest on arrays that stay in the cache


def _in_batches(estimate: Any, count: int) -> tuple[float, float]:
    values, errors = np.array([estimate(AT_ONCE) for _ in range(count // AT_ONCE)]).T
    return values.mean(), math.hypot(*errors) / len(errors)


def path_kernel() -> Iterator[Row]:
    law, key, count, horizon = (
        sampler(rk.Exponential(mean=1.5)),
        Batch("bench", 0, 0).key(""),
        200_000,
        50.0,
    )
    buffer = np.empty(AT_ONCE)

    def simulate() -> Any:  # no path stops early, so each has 50 claims on average
        return paths.greatest_losses(
            key,
            0,
            count,
            law,
            sampler(rk.Exponential(1)),
            *np.array([[0.1], [1.65], [horizon]]),
            math.inf,
            np.full((1, 1), -np.inf),
            math.inf,
        )

    def draw() -> None:
        for _ in range(int(2 * horizon * count) // AT_ONCE):
            RNG.standard_exponential(out=buffer)

    (ours, losses), (theirs, _) = best_of(15, simulate, draw)
    exact = rk.ruin_probability(
        5, rk.Exponential(mean=1.5), premium=1.65, delta=0.1, horizon=horizon
    ).psi
    check_estimates((losses > 5).mean(), math.sqrt(exact / count), exact, 0)
    claims = horizon * count
    yield Row(
        "`crude` kernel, a claim, over NumPy's two variates",
        f"{text(ours / claims)}, {text(theirs / claims)}",
        ours / theirs,
        0.65,
        True,
    )


def crude_grids() -> Iterator[Row]:
    laws = [
        (rk.Exponential(mean=1.5), lambda n: RNG.exponential(1.5, n), [3, 5, 10], 18),
        (rk.Exponential(mean=1.5), lambda n: RNG.exponential(1.5, n), np.linspace(0, 30, 61), 100),
        (rk.Gamma(2.25, 1.5), lambda n: RNG.gamma(2.25, 1 / 1.5, n), [3, 5, 10], 10),
        (rk.Uniform(1, 2), lambda n: RNG.uniform(1, 2, n), [3, 5, 10], 10),
    ]
    for law, claims, u, target in laws:
        grid = {"delta": [0.01, 0.05, 0.1], "horizon": [10, 50], "u": u}
        # The baseline's time is proportional to its paths, so it runs fewer and is scaled up.
        count = GRID_PATHS // (5 if len(u) < 10 else 50)

        def ours(law: rk.Law = law, grid: Any = grid) -> Any:
            axes = grid | {"distribution": law, "premium": 1.65, "method": "crude"}
            with tempfile.TemporaryDirectory() as out:
                sweep = {
                    "axes": axes,
                    "reference": "none",
                    "simulation": {"replications": GRID_PATHS},
                }
                return pipeline.run(sweep, out, workers=1, report=False)[["psi", "stderr"]].load()

        def theirs(claims: Any = claims, grid: Any = grid, count: int = count) -> Any:
            cells = itertools.product(*grid.values())
            return np.array(
                [
                    _in_batches(lambda n, c=c: baselines.crude(RNG, claims, n, 1.65, *c), count)
                    for c in cells
                ]
            )

        (our_time, cube), (their_time, found) = best_of(4, ours, theirs)
        check_estimates(cube.psi.values.ravel(), cube.stderr.values.ravel(), *found.T)
        their_time *= GRID_PATHS / count
        yield Row(
            f"`crude` through `pipeline.run`, {law.family}, {len(u)} values of u, against NumPy",
            f"{text(our_time)}, {text(their_time)}",
            their_time / our_time,
            target,
        )


def _estimator_row(work: str, baseline: Any, u: float, law: rk.Law, **settings: Any) -> Row:
    sides = (
        (lambda: rk.ruin_probability(u, law, **settings, replications=PATHS)),
        (lambda: _in_batches(baseline, PATHS)),
    )
    (ours, result), (theirs, found) = best_of(8, *sides)
    check_estimates(result.psi, result.stderr, *found)
    return Row(
        f"{work}, a replication, against NumPy",
        f"{text(ours / PATHS)}, {text(theirs / PATHS)}",
        theirs / ours,
        3,
    )


def estimators() -> Iterator[Row]:
    law, rho, u = rk.Gamma(2.25, 1.5), 0.1, 30
    r, premium = rk.adjustment_coefficient(law, rho), 1.1 * law.m1

    def steps(n: int) -> Any:
        return RNG.gamma(2.25, 1 / (1.5 - r), n) - RNG.exponential(premium / (1 + premium * r), n)

    # Our kernel draws only the records of the loss, so NumPy gets that form too, by rejection.
    def records(n: int) -> Any:
        """Density proportional to exp(r y) S(y): exp(r y) on (0, X), X weighted by exp(r X) - 1."""
        claims = np.empty(0)
        while len(claims) < n:
            more = RNG.gamma(3.25, 1 / (1.5 - r), int(1.15 * n) + 8)
            claims = np.append(
                claims, more[RNG.random(len(more)) * r * more < -np.expm1(-r * more)]
            )
        return np.log1p(RNG.random(n) * np.expm1(r * claims[:n])) / r

    for form, draw in (("whole paths", steps), ("records alone", records)):
        baseline = partial(baselines.tilting, draw, coefficient=r, u=u)
        yield _estimator_row(
            f"`tilting`, gamma, NumPy drawing {form}", baseline, u, law, rho=rho, method="tilting"
        )

    def lognormal_tail(x: Any) -> Any:
        z = (np.log(x) + 1.62) / 1.8
        return special.ndtr(1.8 - z) - x * special.ndtr(-z)  # the mean claim is 1

    ladders = [
        (rk.Pareto(2.5, 1), lambda n: RNG.pareto(1.5, n), lambda x: (1 + x) ** -1.5),
        (
            rk.Lognormal(-1.62, 1.8),
            lambda n: RNG.lognormal(1.62, 1.8, n) * RNG.random(n),
            lognormal_tail,
        ),
    ]
    for law, heights, tail in ladders:
        baseline = partial(baselines.asmussen_kroese, RNG, heights, tail, rho=rho, u=1000.0)
        yield _estimator_row(
            f"`asmussen_kroese`, {law.family}",
            baseline,
            1000,
            law,
            rho=rho,
            method="asmussen_kroese",
        )


def _actuar() -> list[list[float]]:
    """For each task, its seconds and then its answers."""
    printed = subprocess.run(
        ["Rscript", Path(__file__).with_name("actuar.R")],
        capture_output=True,
        text=True,
        check=True,
    )
    return [[float(x) for x in line.split()] for line in printed.stdout.splitlines()]


def exact_values() -> Iterator[Row]:
    def solve_mixture() -> Any:
        law = rk.Hyperexponential([0.0039793, 0.1078392, 0.8881815], [0.014631, 0.190206, 5.514588])
        return rk.ruin_probability(np.arange(1000), law, rho=np.arange(1, 7) / 20).psi

    nudges = itertools.count()

    def solve_lognormal(tolerance: float) -> Any:
        law = rk.Lognormal(-1.62, 1.8 + 1e-15 * next(nudges))  # so that nothing comes from a cache
        return rk.ruin_probability([100, 1000], law, rho=0.1, tolerance=tolerance)

    truth = solve_lognormal(1e-10).psi
    rounds = []
    for _ in range(3):  # in turns, to meet the same noise
        (their_mixture, *mixture), (their_panjer, *panjer) = _actuar()
        ((ours, psi),) = best_of(200, solve_mixture)
        their_error = np.abs(panjer / truth - 1).min()
        ((our_solve, result),) = best_of(50, partial(solve_lognormal, their_error))
        rounds.append((their_mixture, their_panjer, ours, our_solve))
    their_mixture, their_panjer, ours, our_solve = np.min(rounds, axis=0)
    np.testing.assert_allclose(psi.ravel(), mixture, rtol=1e-8)
    np.testing.assert_allclose(panjer, truth, rtol=1e-3)
    np.testing.assert_allclose(result.psi, truth, rtol=their_error)
    np.testing.assert_array_equal(result.status, "ok")
    yield Row(
        "`exact`, three exponentials, 6,000 cells, against actuar's `ruin()`",
        f"{text(ours)}, {text(their_mixture)}",
        their_mixture / ours,
        20,
    )
    yield Row(
        f"`exact`, lognormal, against actuar's Panjer recursion, to its error of {their_error:.1e}",
        f"{text(our_solve)}, {text(their_panjer)}",
        their_panjer / our_solve,
        30,
    )
