"""The chance that a diffusion reaches zero by a horizon, for any drift and variance.

Let w(s, x) be that chance from the level x, when the time s remains. With t = horizon - s,

    w_s = drift(t, x) w_x + variance(t, x) w_xx / 2,    w(s, 0) = 1,    w(0, x) = 0.

Both coefficients should be smooth, and the variance positive.

1. Find a truncation boundary at which w can be taken as 0 (`extent`).
2. Space the nodes evenly in y = asinh(x / bend), and the times evenly in sqrt(s). Both crowd
   towards the corner where w jumps from 1 to 0.
3. Solve by central differences and Crank-Nicolson steps, and interpolate log w at each u.
4. Halve both spacings again and again. Richardson's rule removes their second, fourth and sixth
   powers from the error of log w. The error, a relative one of w, is the largest last change in
   that value at u and at two levels near it. At any one level the change can be 0 by chance.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ruinkernels.compiled.diffusion_steps import advance
from ruinkernels.floats import SMALLEST, Array

Coefficient = Callable[[float, Array], Any]

# A budget of time: the coarsest grid, and how many grids there may be. Each costs four times more.
INTERVALS, STEPS, GRIDS = 160, 40, 7
LEAST_GRIDS = 3  # two can agree by chance
NEIGHBOURS = np.array([0, 4, 8])  # the levels that judge a u, in coarsest intervals below it
ROUNDING = 1e-11  # relative; it builds up over the steps of the finest grid
ERROR_POWERS = (2, 4, 6)
# Implicit steps, to damp the corner where psi jumps from 1 to 0. Fewer leave an oscillation near
# 0 that Richardson's rule does not remove.
STARTING_STEPS = 12
SPLINE_DEGREE = 7  # its error is of the eighth power, as is what Richardson's rule leaves
SPLINE_MARGIN = 12  # nodes past the largest u; farther ones may have underflowed
LOG_UNDERFLOW = -600  # near where `advance` flushes values to 0, so no error can be told

# The walk to the truncation boundary. It needs only to be roughly right, and each step calls the
# coefficients.
DEVIATIONS = 7.0  # a normal variable exceeds this with a chance of 1e-12
EXPONENT_PER_SQUARE = 0.7  # times deviations^2; the normal's own 1/2, with a margin
SAMPLED_TIMES = 9
STEP_SHARE = 0.1  # of a standard deviation, and of the level
LEAST_STEP_SHARE = 0.02  # of the level, however strong the drift
MOST_STEPS, FARTHEST = 20_000, 1e100  # for coefficients under which the walk would not end

# Nodes are about evenly spaced up to the bend, and geometrically past it. It is the least of three
# lengths. These rules of thumb trade nodes near 0 against nodes far out.
BEND_DEVIATIONS = 3  # standard deviations over the horizon
BEND_LAYERS = 30  # times variance / drift, over which a strong drift makes w fall
BEND_VARIANCE = 4  # the level up to which the variance is within this factor of that at 0


class Passage(NamedTuple):
    psi: Array
    relative_error: Array  # an estimate; infinite where psi underflows


class _Domain(NamedTuple):
    """The horizon and the range of levels that all grids of one solve share."""

    horizon: float
    bend: float
    end: float


def extent(
    drift: Coefficient,
    variance: Coefficient,
    u_max: float,
    horizon: float,
    deviations: float = DEVIATIONS,
) -> float:
    """Return a level that the process cannot both reach from u_max and fall back from in time.

    It walks right until the distance in standard deviations, or the scale function's exponent
    int 2 drift / variance dx where the drift is upward, makes the boundary there negligible.
    """
    times = np.linspace(0, horizon, SAMPLED_TIMES)
    deviation_at_zero = math.sqrt(float(np.max(variance(0.0, np.zeros(1)))) * horizon)
    x = u_max
    distance = exponent = 0.0
    for _ in range(MOST_STEPS):
        level = np.array([x])
        spread = max(float(np.max(variance(t, level))) for t in times)
        pull = min(float(np.min(drift(t, level) / variance(t, level))) for t in times)
        deviation = math.sqrt(spread * horizon)
        raises_exponent_by_one = 0.5 / (abs(pull) + SMALLEST)
        step = min(
            STEP_SHARE * deviation,
            max(raises_exponent_by_one, LEAST_STEP_SHARE * x),
            STEP_SHARE * x + STEP_SHARE * deviation_at_zero,
        )
        x += step
        distance += step / deviation
        exponent = max(exponent + 2 * pull * step, 0.0)
        if exponent > deviations**2 * EXPONENT_PER_SQUARE or distance > deviations or x > FARTHEST:
            break
    return x


def _domain(drift: Coefficient, variance: Coefficient, u_max: float, horizon: float) -> _Domain:
    zero = np.zeros(1)
    spread = float(np.max(variance(horizon, zero)))
    speed = abs(float(np.max(drift(horizon, zero))))
    end = extent(drift, variance, u_max, horizon)
    levels = np.geomspace(1e-9 * end, end, 200)  # a rough scan, in steps of a tenth
    is_flat = np.broadcast_to(variance(horizon, levels) <= BEND_VARIANCE * spread, levels.shape)
    bend = min(
        BEND_DEVIATIONS * math.sqrt(spread * horizon),
        BEND_LAYERS * spread / (speed + SMALLEST),
        levels[is_flat].max(initial=levels[0]),
    )
    return _Domain(horizon, bend, end)


def _log_psi(
    drift: Coefficient,
    variance: Coefficient,
    u: Array,
    domain: _Domain,
    *,
    halvings: int,
    time_free: bool,
) -> Array:
    """Return log psi on one grid, with a row for each of the `NEIGHBOURS` of u."""
    from scipy.interpolate import make_interp_spline

    horizon, bend, end = domain
    y, dy = np.linspace(0, math.asinh(end / bend), INTERVALS * 2**halvings + 1, retstep=True)
    x = bend * np.sinh(y[1:-1])
    stretch = bend * np.cosh(y[1:-1])  # dx / dy
    remaining = horizon * np.linspace(0, 1, STEPS * 2**halvings + 1) ** 2
    steps = np.diff(remaining)
    implicit = np.where(np.arange(len(steps)) < STARTING_STEPS, 1.0, 0.5)
    w = np.zeros(len(y))
    w[0] = 1
    run = len(steps) if time_free else 1  # the steps that share their coefficients
    for k in range(0, len(steps), run):
        t = horizon - remaining[k] - steps[k] / 2
        # In y the equation is w_s = spread w_yy + slope w_y.
        spread = variance(t, x) / (2 * stretch**2)
        slope = drift(t, x) / stretch - spread * np.tanh(y[1:-1])
        down, up = spread / dy**2 - slope / (2 * dy), spread / dy**2 + slope / (2 * dy)
        advance(w, down, up, steps[k : k + run], implicit[k : k + run])
    at = np.abs(np.subtract.outer(NEIGHBOURS * y[-1] / INTERVALS, np.arcsinh(u / bend)))
    used = slice(0, min(int(at.max() / dy) + SPLINE_MARGIN, len(y) - 1))
    logs = np.log(np.maximum(w[used], SMALLEST))
    return make_interp_spline(y[used], logs, k=SPLINE_DEGREE)(at)


def first_passage(
    drift: Coefficient,
    variance: Coefficient,
    u: Array,
    horizon: float,
    tolerance: float,
    time_free: bool = False,
) -> Passage:
    """Return psi at each u. `time_free` promises that neither coefficient depends on the time."""
    domain = _domain(drift, variance, float(u.max()), horizon)
    previous: list[Array] = []  # a row of Richardson's table, from the plain value to the best
    error = np.full(u.shape, np.inf)
    for halvings in range(GRIDS):
        plain = _log_psi(drift, variance, u, domain, halvings=halvings, time_free=time_free)
        underflows = plain[0] < LOG_UNDERFLOW
        row = [plain]
        for power, earlier in zip(ERROR_POWERS, previous, strict=False):
            row.append(row[-1] + (row[-1] - earlier) / (2**power - 1))
        best = row[-1]
        if halvings + 1 >= LEAST_GRIDS:
            error = np.abs(best - previous[-1]).max(axis=0)
            if np.all((error <= tolerance) | underflows):
                break
        previous = row
    error = np.where(underflows, np.inf, error + ROUNDING)
    # Far from convergence, extrapolation only does harm.
    log_psi = np.where(error < 1, best[0], plain[0])
    return Passage(np.exp(np.minimum(log_psi, 0)), error)
