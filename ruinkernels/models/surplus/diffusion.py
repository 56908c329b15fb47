"""The diffusion model dU = (beta + (delta + sigma^2 / 2) U) dt + sqrt(v + sigma^2 U^2) dW.

beta = rho lam m1 and v = lam m2 + perturbation^2 match the surplus's drift and variance; sigma is
the volatility. For renewal arrivals with inter-arrival times W, m2 gives way to Var X + (lam m1)^2
Var W. Ruin is U's reaching 0. For an infinite horizon, with the scale density e,

    psi(u) = int_u^inf e / int_0^inf e,    e(x) = exp(-int_0^x 2 drift / variance),

and psi = 1 where those integrals diverge. A finite horizon has a formula if there is neither
interest nor volatility, and otherwise goes to `first_passage`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.compiled.diffusion_steps import advance
from ruinkernels.core.cells import Cells, Status, remark
from ruinkernels.core.method import Need, Option
from ruinkernels.first_passage import extent, first_passage
from ruinkernels.floats import Array
from ruinkernels.models.surplus.model import AT_ONE_INTEREST, SURPLUS
from ruinkernels.models.surplus.needs import (
    FINITE_HORIZON,
    INFINITE_HORIZON,
    WAITS,
    finite_moment,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.quadrature import log_integrals

TOLERANCE = 1e-6  # far below the error of the approximation itself
SOLVER_TOLERANCE = TOLERANCE / 3  # a margin, since the solver's error is an estimate
# In standard deviations. Capital far out in the tail would stretch the grid, so each zone between
# these is solved apart: more zones mean more solves, on coarser grids.
ZONES = (5, 12, 40)
LEAST_PSI = 1e-260  # exp(`first_passage.LOG_UNDERFLOW`), rounded up; less is given as 0

# The scale function's integral, in y.
LARGE_Y = 40  # from here on cosh(y) is exp(y) / 2 to the last bit
TAIL_Y = 45  # this far out the integrand is a multiple of exp(-n y), whose integral is known
MARKS = 40  # the quadrature starts from this many edges on each side of the peak

# `diffusion_implicit`.
MAX_NODES, MAX_UPDATES = 5e6, 4e9  # budgets of memory and of time
IMPLICIT_DEVIATIONS = (
    5.5  # to the truncation boundary: a chance of 2e-8, ample for a scheme of first order
)

INTEREST = Need[Surplus]("interest", lambda s: s.delta > 0)
VARIANCE = (
    finite_moment(2),
    Need[Surplus](
        "a `waiting_time` of finite variance, and some randomness",
        lambda s: s.waits is None or 0 < s.step_variance + s.perturbation < math.inf,
    ),
)

MISSED = remark("the finite-difference solver did not reach a relative error of 1e-6")
TOO_MANY_STEPS = remark("needs larger steps `dt` and `du` for this scale")
NOT_MONOTONE = remark("needs a smaller `du` to stay monotone")


class _Moments(NamedTuple):
    """The drift and variance of premiums less claims, in a unit of time."""

    beta: Array  # by price
    v: float


@dataclass(frozen=True)
class _Diffusion:
    """The model at one price."""

    beta: float
    v: float
    delta: float
    sigma: float

    def drift(self, time: float, x: Array) -> Array:
        return self.beta + (self.delta + self.sigma**2 / 2) * x

    def variance(self, time: float, x: Array) -> Array:
        return self.v + (self.sigma * x) ** 2

    @property
    def power(self) -> float:
        """The exponent n: with volatility, psi falls as u^-n."""
        return 2 * self.delta / self.sigma**2

    @property
    def pull(self) -> float:
        """The weight k of the premium's margin in the scale density."""
        return 2 * self.beta / (self.sigma * math.sqrt(self.v))

    def log_scale_tail(self, u: Array) -> Array:
        """Return log K(atan2(sqrt(v), sigma u)), where K(w) = int_0^w sin(t)^(n - 1) exp(k (t -
        pi/2)) dt.

        Up to a constant factor, K is the integral of the scale density from u on. In
        y = asinh(sigma u / sqrt(v)) the integrand is cosh(y)^-n exp(-k atan(sinh y)).
        """
        n, k = self.power, self.pull
        start = np.arcsinh(self.sigma * u / math.sqrt(self.v))

        def log_integrand(y: Array, rows: Array | None = None) -> Array:
            near = np.log1p(2 * np.sinh(np.minimum(y, LARGE_Y) / 2) ** 2)
            log_cosh = np.where(y < LARGE_Y, near, y - math.log(2))
            return -n * log_cosh - 2 * k * np.arctan(np.tanh(y / 2))

        peak = math.asinh(max(-k / n, 0))
        end = max(start.max(), peak) + TAIL_Y
        finest = 0.1 / (1 + abs(k) + n)  # the logarithm's slope is at most |k| + n
        steps = np.geomspace(finest, TAIL_Y, MARKS)
        marks = np.concatenate([start, peak + steps, peak - steps, start.max() + steps, [end]])
        edges = np.unique(np.clip(marks, start.min(), end))
        parts = np.append(
            log_integrals(log_integrand, edges[:-1], edges[1:]),
            log_integrand(np.array(end)) - math.log(n),
        )
        return np.logaddexp.accumulate(parts[::-1])[::-1][np.searchsorted(edges, start)]


def _each_price(s: Surplus) -> list[_Diffusion]:
    betas, v = _moments(s)
    return [_Diffusion(float(beta), v, s.delta, s.volatility) for beta in betas.ravel()]


def _moments(s: Surplus) -> _Moments:
    v = s.claim_rate * s.step_variance + s.perturbation**2
    return _Moments(beta=s.loadings * s.claim_rate * s.law.m1, v=v)


def _harrison(s: Surplus) -> Array:
    """Return erfc(start + rise) / erfc(start), the ultimate psi with interest and no volatility."""
    beta, v = _moments(s)
    start = beta / math.sqrt(s.delta * v)
    rise = s.u * math.sqrt(s.delta / v)
    # erfc underflows for a large start, and its scaled form overflows for a very negative one.
    ratio = special.erfcx(start + rise) / special.erfcx(start)
    profitable = np.exp(-rise * (2 * start + rise)) * ratio
    return np.where(start > 0, profitable, special.erfc(start + rise) / special.erfc(start))


def _paulsen(s: Surplus) -> Array:
    """Return K at u over K at 0, the ultimate psi with interest and volatility."""
    logs = np.array([model.log_scale_tail(np.append(0.0, s.u)) for model in _each_price(s)])
    return np.exp(logs[:, None, 1:] - logs[:, None, :1])


def _ultimate(s: Surplus) -> Array:
    if s.delta > 0:
        return _paulsen(s) if s.volatility > 0 else _harrison(s)
    if s.volatility > 0:
        return np.ones(s.shape[1:])  # the scale density's integral diverges
    beta, v = _moments(s)
    return np.exp(-2 * np.maximum(beta, 0) / v * s.u)


def _brownian(s: Surplus) -> Array:
    """Return psi for a horizon T with neither interest nor volatility. With N the normal law,

    psi = N(-(u + beta T) / sqrt(v T)) + exp(-2 beta u / v) N((beta T - u) / sqrt(v T)).
    """
    beta, v = _moments(s)
    gain, spread = beta * s.horizon, math.sqrt(v * s.horizon)
    reflected = special.log_ndtr((gain - s.u) / spread) - 2 * beta * s.u / v
    return special.ndtr(-(s.u + gain) / spread) + np.exp(reflected)


def _solved(model: _Diffusion, u: Array, horizon: float) -> Cells:
    """Return psi for a finite horizon, by finite differences."""
    psi, relative_error = np.empty(len(u)), np.empty(len(u))
    capital_left = np.maximum(u + min(model.beta, 0) * horizon, 0)
    zones = np.digitize(capital_left / np.sqrt(model.variance(0, u) * horizon), ZONES)
    for zone in np.unique(zones):
        here = zones == zone
        psi[here], relative_error[here] = first_passage(
            model.drift, model.variance, u[here], horizon, SOLVER_TOLERANCE, time_free=True
        )
    cells = Cells(psi.shape, {"psi": np.where(psi > LEAST_PSI, psi, 0.0)})
    cells.mark(relative_error > TOLERANCE, Status.IMPRECISE, MISSED)
    return cells


def _cost(s: Surplus) -> float:
    """Return rough seconds for the call, and for each price's route and values of u."""
    if math.isfinite(s.horizon) and (s.delta > 0 or s.volatility > 0):
        route = 0.1  # finite differences
    elif s.volatility > 0:
        route = 3e-3  # a quadrature
    else:
        route = 0.0
    return 5e-5 + len(s.prices) * (route + 2e-8 * len(s.u))


@SURPLUS.method(
    "approximation",
    *VARIANCE,
    supports=("volatility", "perturbation", *WAITS),
    inner=(*SURPLUS.one_of, "u"),
    joint=("u",),
    cost=_cost,
    revised=("horizon",),
)
def diffusion(s: Surplus) -> Array | Cells:
    """Ruin of the diffusion with the surplus's drift and variance, for any interest and horizon.

    Closed forms serve an infinite horizon (exp(-2 beta u / v), Harrison's and Paulsen's) and a
    finite one without interest; the rest is solved to 1e-6.
    """
    if math.isinf(s.horizon):
        return _ultimate(s)
    if s.delta == 0 and s.volatility == 0:
        return _brownian(s)
    cells = Cells(s.shape[1:])
    for i, model in enumerate(_each_price(s)):
        cells.put(i, _solved(model, s.u, s.horizon))
    return cells


@SURPLUS.method(
    "approximation", *VARIANCE, supports=("perturbation", *WAITS), inner=AT_ONE_INTEREST
)
def diffusion_bound(s: Surplus) -> Array:
    """exp(-(delta u^2 + 2 beta u) / v); it bounds `diffusion`, not `exact`."""
    beta, v = _moments(s)
    return np.exp(-(s.delta * s.u + 2 * beta) * s.u / v)


@SURPLUS.method(
    "approximation",
    Need("volatility", lambda s: s.volatility > 0),
    INTEREST,
    INFINITE_HORIZON,
    *VARIANCE,
    supports=("volatility", "perturbation", *WAITS),
    inner=("horizon", "u"),
    cost=lambda s: 3e-3,
)
def diffusion_power_law(s: Surplus) -> Array:
    """The power u^(-2 delta / sigma^2) that `diffusion` approaches under stochastic interest.

    For a small w, K(w) is exp(-k pi / 2) w^n / n, and w is sqrt(v) / (sigma u).
    """
    (model,) = _each_price(s)
    n, k = model.power, model.pull
    constant = -k * math.pi / 2 - math.log(n) - model.log_scale_tail(np.zeros(1))
    return np.exp(constant + n * np.log(math.sqrt(model.v) / (model.sigma * s.u)))


@SURPLUS.method(
    "approximation",
    *VARIANCE,
    FINITE_HORIZON,
    supports=("volatility", "perturbation", *WAITS),
    inner=("u",),
    joint=("u",),
    options=(Option("dt", number=1 / 8), Option("du", number=1 / 230)),  # as in Silva's tables
    cost=lambda s: 0.2,
)
def diffusion_implicit(s: Surplus, dt: float, du: float) -> Cells:
    """Silva's scheme for `diffusion`: backward Euler with a forward first difference.

    Its rates to the neighbouring nodes are down = variance / (2 du^2) and up = down + drift / du.
    It is of first order in `dt` and `du`, which are in the model's own units. The last step is
    shortened to end at the horizon, and values between nodes are interpolated linearly.
    """
    (model,) = _each_price(s)
    end = extent(model.drift, model.variance, float(s.u.max()), s.horizon, IMPLICIT_DEVIATIONS)
    nodes = int(end / du) + 3  # both ends, and at least one between them
    cells = Cells(s.u.shape)
    if nodes > MAX_NODES or nodes * s.horizon / dt > MAX_UPDATES:
        cells.mark(True, Status.NOT_APPLICABLE, TOO_MANY_STEPS)
        return cells
    x = du * np.arange(nodes)
    down = model.variance(0, x[1:-1]) / (2 * du**2)
    up = down + model.drift(0, x[1:-1]) / du
    if up.min() < 0:
        cells.mark(True, Status.NOT_APPLICABLE, NOT_MONOTONE)
        return cells
    steps = np.diff(np.minimum(dt * np.arange(math.ceil(s.horizon / dt) + 1), s.horizon))
    w = np.append(1.0, np.zeros(nodes - 1))
    advance(w, down, up, steps, implicit=np.ones(len(steps)))
    cells.data["psi"] = np.interp(s.u, x, w)
    return cells
