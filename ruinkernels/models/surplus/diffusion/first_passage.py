"""The chance that a diffusion reaches zero by a horizon, for any drift and variance."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ruinkernels.compiled.diffusion_steps import advance
from ruinkernels.floats import SMALLEST, Array

Coefficient = Callable[[float, Array], Any]
CELLS, STEPS = 160, 40
LEVELS = 7
STARTING_STEPS = 2  # implicit, to damp the corner where psi jumps from 1 to 0


def extent(
    drift: Coefficient, variance: Coefficient, u_max: float, horizon: float, deviations: float = 7.0
) -> float:
    """A level that the process cannot both reach from u_max and fall back from in time.

    Walks right until the distance in standard deviations, or the scale function's exponent where
    the drift is upward, makes the boundary there negligible.
    """
    x, distance, exponent = u_max, 0.0, 0.0
    times = np.linspace(0, horizon, 9)
    for _ in range(20_000):
        level = np.array([x])
        spread = max(float(np.max(variance(t, level))) for t in times)
        pull = min(float(np.min(drift(t, level) / variance(t, level))) for t in times)
        step = min(0.1 * math.sqrt(spread * horizon), max(0.5 / (abs(pull) + SMALLEST), 0.02 * x))
        step = min(
            step, 0.1 * x + 0.1 * math.sqrt(float(np.max(variance(0.0, np.zeros(1)))) * horizon)
        )
        x, distance = x + step, distance + step / math.sqrt(spread * horizon)
        exponent = max(exponent + 2 * pull * step, 0.0)
        if exponent > deviations**2 * 0.7 or distance > deviations or x > 1e100:
            break
    return x


def _solve(
    drift: Coefficient,
    variance: Coefficient,
    u: Array,
    horizon: float,
    grid: tuple[float, float],
    level: int,
    time_free: bool,
) -> Array:
    """log psi by Crank-Nicolson, on nodes even in asinh(x / bend) and times even in their root."""
    from scipy.interpolate import make_interp_spline

    bend, end = grid
    y, dy = np.linspace(0, math.asinh(end / bend), CELLS * 2**level + 1, retstep=True)
    x, stretch = bend * np.sinh(y[1:-1]), bend * np.cosh(y[1:-1])
    remaining = horizon * np.linspace(0, 1, STEPS * 2**level + 1) ** 2
    steps = np.diff(remaining)
    implicit = np.where(np.arange(len(steps)) < STARTING_STEPS, 1.0, 0.5)
    w = np.zeros(len(y))
    w[0] = 1
    run = len(steps) if time_free else 1
    for k in range(0, len(steps), run):
        t = horizon - remaining[k] - steps[k] / 2
        spread = variance(t, x) / (2 * stretch**2)
        slope = drift(t, x) / stretch - spread * np.tanh(y[1:-1])
        rates = spread / dy**2 - slope / (2 * dy), spread / dy**2 + slope / (2 * dy)
        advance(w, *rates, steps[k : k + run], implicit[k : k + run])
    at = np.arcsinh(u / bend)
    used = slice(0, min(int(at.max() / dy) + 12, len(y) - 1))
    return make_interp_spline(y[used], np.log(np.maximum(w[used], SMALLEST)), k=7)(at)


def first_passage(
    drift: Coefficient,
    variance: Coefficient,
    u: Array,
    horizon: float,
    tolerance: float,
    time_free: bool = False,
) -> tuple[Array, Array]:
    """psi and an estimate of its relative error, by Richardson's rule on nested grids."""
    zero = np.zeros(1)
    spread, pull = float(np.max(variance(horizon, zero))), abs(float(np.max(drift(horizon, zero))))
    end = extent(drift, variance, float(u.max()), horizon)
    levels = np.geomspace(1e-9 * end, end, 200)
    flat = levels[(variance(horizon, levels) <= 4 * spread) | (levels == levels[0])].max()
    bend = min(3 * math.sqrt(spread * horizon), 30 * spread / (pull + SMALLEST), flat)
    row: list[Array] = []
    best, error = np.zeros(u.shape), np.full(u.shape, np.inf)
    for level in range(LEVELS):
        previous, row = row, [_solve(drift, variance, u, horizon, (bend, end), level, time_free)]
        for power, earlier in zip((2, 4, 6), previous, strict=False):
            row.append(row[-1] + (row[-1] - earlier) / (2**power - 1))
        if level >= 2:
            best = row[-1]
            error = np.abs(best - previous[-1])
            if np.all((error <= tolerance) | (row[0] < -600)):
                break
    error = np.where(row[0] < -600, np.inf, error)
    return np.exp(np.minimum(np.where(error < 1, best, row[0]), 0)), error
