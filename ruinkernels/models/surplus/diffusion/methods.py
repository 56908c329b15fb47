"""The diffusion model dU = (beta + (delta + sigma^2 / 2) U) dt + sqrt(v + sigma^2 U^2) dW.

beta = rho lam m1 and v = lam m2 match the surplus's drift and variance; sigma is the volatility.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinkernels.compiled.diffusion_steps import advance
from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.method import Need, Option
from ruinkernels.floats import Array
from ruinkernels.models.surplus.diffusion.first_passage import extent, first_passage
from ruinkernels.models.surplus.model import AT_ONE_INTEREST, SURPLUS
from ruinkernels.models.surplus.needs import (
    FINITE_HORIZON,
    INFINITE_HORIZON,
    finite_moment,
)
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.quadrature import log_integrals

TOLERANCE = 1e-6
MAX_NODES, MAX_UPDATES = 5e6, 4e9
INTEREST = Need[Surplus]("interest", lambda s: s.delta > 0)


@dataclass(frozen=True)
class _Diffusion:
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
        return 2 * self.delta / self.sigma**2

    def log_scale_tail(self, u: Array) -> Array:
        """log K(atan2(sqrt(v), sigma u)), where K(w) = int_0^w sin(t)^(n - 1) exp(k (t - pi/2)) dt.

        In y = asinh(sigma u / sqrt(v)) the integrand is cosh(y)^-n exp(-k atan(sinh y)).
        """
        n, k = self.power, 2 * self.beta / (self.sigma * math.sqrt(self.v))
        start = np.arcsinh(self.sigma * u / math.sqrt(self.v))

        def log_integrand(y: Array, rows: Array | None = None) -> Array:
            near = np.log1p(2 * np.sinh(np.minimum(y, 40) / 2) ** 2)
            log_cosh = np.where(y < 40, near, y - math.log(2))
            return -n * log_cosh - 2 * k * np.arctan(np.tanh(y / 2))

        peak = math.asinh(max(-k / n, 0))
        end = max(start.max(), peak) + 45
        steps = np.geomspace(0.1 / (1 + abs(k) + n), 45, 40)
        marks = np.concatenate([start, peak + steps, peak - steps, start.max() + steps, [end]])
        edges = np.unique(np.clip(marks, start.min(), end))
        parts = np.append(
            log_integrals(log_integrand, edges[:-1], edges[1:]),
            log_integrand(np.array(end)) - math.log(n),
        )
        return np.logaddexp.accumulate(parts[::-1])[::-1][np.searchsorted(edges, start)]


def _each_price(s: Surplus) -> list[_Diffusion]:
    betas, v = _coefficients(s)
    return [_Diffusion(float(beta), v, s.delta, s.volatility) for beta in betas.ravel()]


def _coefficients(s: Surplus) -> tuple[Array, float]:
    return s.loadings * s.claim_rate * s.law.m1, s.claim_rate * s.law.moment(2)


def _ultimate(s: Surplus) -> Array:
    beta, v = _coefficients(s)
    if s.delta == 0:
        return np.exp(-2 * np.maximum(beta, 0) / v * s.u * (s.volatility == 0))
    if s.volatility == 0:
        start, rise = beta / math.sqrt(s.delta * v), s.u * math.sqrt(s.delta / v)
        ratio = special.erfcx(start + rise) / special.erfcx(start)
        profitable = np.exp(-rise * (2 * start + rise)) * ratio
        return np.where(start > 0, profitable, special.erfc(start + rise) / special.erfc(start))
    logs = np.array([model.log_scale_tail(np.append(0.0, s.u)) for model in _each_price(s)])
    return np.exp(logs[:, None, 1:] - logs[:, None, :1])


def _brownian(s: Surplus) -> Array:
    beta, v = _coefficients(s)
    gain, spread = beta * s.horizon, math.sqrt(v * s.horizon)
    reflected = special.log_ndtr((gain - s.u) / spread) - 2 * beta * s.u / v
    return special.ndtr(-(s.u + gain) / spread) + np.exp(reflected)


def _cost(s: Surplus) -> float:
    solved = math.isfinite(s.horizon) and (s.delta > 0 or s.volatility > 0)
    each = 0.1 if solved else 3e-3 * (s.volatility > 0)
    return 5e-5 + len(s.prices) * (each + 2e-8 * len(s.u))


@SURPLUS.method(
    "approximation",
    finite_moment(2),
    supports=("volatility",),
    inner=(*SURPLUS.one_of, "u"),
    joint=("u",),
    cost=_cost,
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
        psi, error = np.empty(len(s.u)), np.empty(len(s.u))
        # Capital far out in the tail would stretch the grid, so it is solved apart.
        distance = np.maximum(s.u + min(model.beta, 0) * s.horizon, 0) / np.sqrt(
            model.variance(0, s.u) * s.horizon
        )
        zone = np.digitize(distance, [5, 12, 40])
        for where in (zone == z for z in np.unique(zone)):
            solved = first_passage(
                model.drift, model.variance, s.u[where], s.horizon, TOLERANCE / 3, True
            )
            psi[where], error[where] = solved
        part = Cells(psi.shape, {"psi": np.where(psi > 1e-260, psi, 0.0)})
        part.mark(error > TOLERANCE, Status.IMPRECISE, "the diffusion solver missed 1e-6")
        cells.put(i, part)
    return cells


@SURPLUS.method("approximation", finite_moment(2), inner=AT_ONE_INTEREST)
def diffusion_bound(s: Surplus) -> Array:
    """exp(-(delta u^2 + 2 beta u) / v); it bounds `diffusion`, not `exact`."""
    beta, v = _coefficients(s)
    return np.exp(-(s.delta * s.u + 2 * beta) * s.u / v)


@SURPLUS.method(
    "approximation",
    Need("volatility", lambda s: s.volatility > 0),
    INTEREST,
    INFINITE_HORIZON,
    finite_moment(2),
    supports=("volatility",),
    inner=("horizon", "u"),
    cost=lambda s: 3e-3,
)
def diffusion_power_law(s: Surplus) -> Array:
    """The power u^(-2 delta / sigma^2) that `diffusion` approaches under stochastic interest."""
    (model,) = _each_price(s)
    n, k = model.power, 2 * model.beta / (model.sigma * math.sqrt(model.v))
    constant = -k * math.pi / 2 - math.log(n) - model.log_scale_tail(np.zeros(1))
    return np.exp(constant + n * np.log(math.sqrt(model.v) / (model.sigma * s.u)))


@SURPLUS.method(
    "approximation",
    finite_moment(2),
    FINITE_HORIZON,
    supports=("volatility",),
    inner=("u",),
    joint=("u",),
    options=(Option("dt", number=1 / 8), Option("du", number=1 / 230)),
    cost=lambda s: 0.2,
)
def diffusion_implicit(s: Surplus, dt: float, du: float) -> Cells:
    """Silva's scheme for `diffusion`: backward Euler with a forward first difference.

    It is of first order in `dt` and `du`, which are in the model's own units. The last step is
    shortened to end at the horizon, and values between nodes are interpolated linearly.
    """
    (model,) = _each_price(s)
    nodes = int(extent(model.drift, model.variance, float(s.u.max()), s.horizon, 5.5) / du) + 3
    cells = Cells(s.u.shape)
    if nodes > MAX_NODES or nodes * s.horizon / dt > MAX_UPDATES:
        cells.mark(True, Status.NOT_APPLICABLE, "needs larger steps `dt` and `du` for this scale")
        return cells
    x = du * np.arange(nodes)
    down = model.variance(0, x[1:-1]) / (2 * du**2)
    up = down + model.drift(0, x[1:-1]) / du
    if up.min() < 0:
        cells.mark(True, Status.NOT_APPLICABLE, "needs a smaller `du` to stay monotone")
        return cells
    steps = np.diff(np.minimum(dt * np.arange(math.ceil(s.horizon / dt) + 1), s.horizon))
    w = np.append(1.0, np.zeros(nodes - 1))
    advance(w, down, up, steps, np.ones(len(steps)))
    cells.data["psi"] = np.interp(s.u, x, w)
    return cells
