"""The compound Poisson surplus: its axes, its premium principles and its methods' assumptions."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ruinkernels.checks import Array, ParameterError
from ruinkernels.core.model import Axis, Derived, Model, Need
from ruinkernels.laws import Law
from ruinkernels.models.surplus.adjustment import adjustment_coefficient

PRICING = ("rho", "loss_ratio", "premium", "variance_loading", "risk_aversion")
AT_ONE_INTEREST = (*PRICING, "horizon", "u")  # the inner axes of a formula


@dataclass(frozen=True)
class Surplus:
    """One claim law and economy. Results have the shape (deltas, prices, horizons, u)."""

    law: Law
    claim_rate: float
    volatility: float
    pricing: str
    deltas: Array
    prices: Array
    horizons: Array
    u: Array

    @classmethod
    def from_axes(cls, axes: Mapping[str, Any]) -> "Surplus":
        pricing = next(name for name in PRICING if name in axes)
        vectors = axes["delta"], axes[pricing], axes["horizon"], axes["u"]
        return cls(axes["distribution"], axes["claim_rate"], axes["volatility"], pricing, *vectors)

    def economies(self) -> Iterator[tuple[tuple[slice, slice], "Surplus"]]:
        """Each force of interest with each price."""
        for i, j in np.ndindex(self.shape[:2]):
            index = slice(i, i + 1), slice(j, j + 1)
            yield index, replace(self, deltas=self.deltas[index[0]], prices=self.prices[index[1]])

    def at(self, horizons: Any, u: Any) -> "Surplus":
        return replace(self, horizons=np.atleast_1d(horizons), u=np.atleast_1d(u))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.deltas), len(self.prices), len(self.horizons), len(self.u)

    @cached_property
    def loadings(self) -> Array:
        """The safety loading that each price amounts to, shaped to broadcast."""
        law, a = self.law, self.prices
        if self.pricing == "loss_ratio":
            a = (1 - a) / a
        elif self.pricing == "premium":
            a = a / (self.claim_rate * law.m1) - 1
            a[np.abs(a) < 1e-15] = 0  # the mean's rounding must not decide whether ruin is certain
        elif self.pricing == "variance_loading":
            a = a * law.moment(2) / law.m1
        elif self.pricing == "risk_aversion":
            a = np.array([law.mgf_excess(r) / law.m1 - 1 for r in a])
        return a[:, None, None]

    @cached_property
    def premiums(self) -> Array:
        if self.pricing == "premium":
            return self.prices[:, None, None]
        return (1 + self.loadings) * self.claim_rate * self.law.m1

    @cached_property
    def coefficients(self) -> Array:
        """Adjustment coefficients, NaN where there is none."""
        if self.pricing == "risk_aversion":
            return np.where(self.prices > 0, self.prices, np.nan)[:, None, None]
        roots = [adjustment_coefficient(self.law, rho) for rho in self.loadings.ravel().tolist()]
        return np.array(roots)[:, None, None]

    # For methods that take one value of these at a time.
    @property
    def delta(self) -> float:
        return self.deltas.item()

    @property
    def rho(self) -> float:
        return self.loadings.item()

    @property
    def premium(self) -> float:
        return self.premiums.item()

    @property
    def horizon(self) -> float:
        return self.horizons.item()

    @property
    def ruin_is_certain(self) -> bool:
        """Given unlimited time."""
        return self.delta == 0 and (self.rho <= 0 or self.volatility > 0)


def _check_pricing(axes: Mapping[str, Any]) -> None:
    law: Law = axes["distribution"]
    pricing = next(name for name in PRICING if name in axes)
    if pricing == "premium":
        return
    instead = f"use a lighter tail, or sweep `premium` instead of `{pricing}`"
    if math.isinf(law.m1):
        cause = f"has an infinite mean, so `{pricing}` cannot set the premium"
        raise ParameterError("distribution", cause, instead)
    if pricing == "variance_loading" and math.isinf(law.moment(2)):
        cause = "has an infinite variance, so `variance_loading` cannot set the premium"
        raise ParameterError("distribution", cause, instead)
    largest = float(np.max(axes[pricing]))
    if pricing == "risk_aversion" and not law.mgf_excess(largest) < 1e100 * law.m1:
        cause = f"has no finite E[exp(aX)] at `risk_aversion` {largest:g}"
        raise ParameterError("distribution", cause, f"lower it, {instead}")


_PRICED_BY = ("distribution", "claim_rate", *PRICING)
SURPLUS = Model(
    name="surplus",
    probability="of ruin of a compound Poisson surplus by `horizon`",
    axes=(
        Axis("distribution", "claim size law", labelled=True),
        Axis("claim_rate", "claims per unit of time", 1.0, above_low=True),
        Axis("volatility", "volatility of the log return", 0.0),
        Axis("delta", "force of interest", 0.0),
        Axis("rho", "safety loading", low=-1.0, above_low=True),
        Axis("loss_ratio", "expected claims over premium", above_low=True),
        Axis("premium", "premium rate", above_low=True),
        Axis("variance_loading", "coefficient of the variance principle"),
        Axis("risk_aversion", "coefficient of the exponential principle"),
        Axis("horizon", "time horizon", math.inf, above_low=True, infinite=True),
        Axis("u", "initial capital"),
    ),
    vector=("delta", *PRICING, "horizon", "u"),
    problem=Surplus.from_axes,
    one_of=PRICING,
    main_axes=("u", "horizon", *PRICING, "delta"),
    second_axes=("delta", *PRICING),
    check=_check_pricing,
    loading_axis="rho",
    derived=(
        Derived("premium_rate", "premium per unit of time", _PRICED_BY, lambda s: s.premiums),
        Derived(
            "adjustment_coefficient",
            "Lundberg's coefficient, without interest",
            _PRICED_BY,
            lambda s: s.coefficients,
        ),
    ),
)


def finite_moment(order: int) -> Need:
    what = ("a finite mean", "a finite variance", "a finite third moment")[order - 1]
    return Need(what, lambda s: math.isfinite(s.law.moment(order)))


NO_VOLATILITY = Need("no volatility", lambda s: s.volatility == 0)
NO_INTEREST = Need("no interest", lambda s: s.delta == 0)
INFINITE_HORIZON = Need("an infinite horizon", lambda s: np.isinf(s.horizons)[:, None])
FINITE_HORIZON = Need("a finite horizon", lambda s: np.isfinite(s.horizons)[:, None])
POSITIVE_LOADING = Need("a positive loading", lambda s: s.loadings > 0)
LIGHT_TAIL = Need("a light tail", lambda s: s.law.light_tailed)
HEAVY_TAIL = Need("a heavy tail", lambda s: not s.law.light_tailed)
COEFFICIENT = Need("an adjustment coefficient", lambda s: np.isfinite(s.coefficients))
PROFITABLE = (NO_VOLATILITY, NO_INTEREST, finite_moment(1), POSITIVE_LOADING)
CLASSICAL = (*PROFITABLE, INFINITE_HORIZON)
