"""The surplus model: its axes, and what is stored beside psi."""

import math
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np

from ruinkernels.core.axes import Axis, Words
from ruinkernels.core.model import PROFIT, Derived, Loading, Model, PathCaption
from ruinkernels.floats import Array
from ruinkernels.laws import Law, Mixture, Payment
from ruinkernels.models.surplus.arrivals import loading_for_root
from ruinkernels.models.surplus.problem import PRICING, Surplus
from ruinkernels.reinsurance.treaty import TREATY, check_treaty
from ruinkernels.slips import Slip
from ruinkernels.validation import ParameterError

AT_ONE_INTEREST = (*PRICING, "horizon", "u")  # the inner axes of a formula
LARGEST_RATE_CV = 10.0  # beyond it, most of the rate's law lies below the least float
LARGEST_RATIO_SUM = 10  # whole weights that add up to no more, as 9 and 1 do, are a ratio
SAME_SUM = 0.01  # relative: sums of rounded weights or rates may differ by this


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


def _check_waits(axes: Mapping[str, Any], waits: Law) -> None:
    if math.isinf(waits.m1):
        cause = "has an infinite mean, so claims come at no rate"
        raise ParameterError("waiting_time", cause, "use a lighter tail, or give it a `limit`")
    if "variance_loading" in axes and math.isinf(waits.moment(2)):
        cause = "has an infinite variance, so `variance_loading` cannot set the premium"
        raise ParameterError("waiting_time", cause, "use a lighter tail, or sweep `rho` instead")
    if "risk_aversion" in axes:
        largest = float(np.max(axes["risk_aversion"]))
        if not math.isfinite(loading_for_root(axes["distribution"], waits.simplest, largest)):
            cause = f"is 0 so often that no premium meets `risk_aversion` {largest:g}"
            raise ParameterError("waiting_time", cause, "lower that, or sweep `rho` instead")


def _check(axes: Mapping[str, Any]) -> None:
    _check_pricing(axes)
    if axes["waiting_time"] is not None:
        _check_waits(axes, axes["waiting_time"])
    check_treaty(axes)


def _weights_as_rates(axes: Mapping[str, Any]) -> Iterator[Slip]:
    """Yield a slip if a mixture's weights look like claim rates whose sum is not `claim_rate`."""
    law, rates = axes["distribution"], np.ravel(axes.get("claim_rate", 1.0))
    while isinstance(law, Payment):
        law = law.law
    if not isinstance(law, Mixture) or axes.get("waiting_time") is not None:
        return
    total = math.fsum(law.given_weights)
    is_ratio = total <= LARGEST_RATIO_SUM and (total < 1 or not np.any(law.given_weights % 1))
    shares_or_rates = np.append([1, 100], rates)
    if not is_ratio and np.all(np.abs(shares_or_rates - total) > SAME_SUM * total):
        rate = f"{rates[0]:g}" if len(rates) == 1 else "never that"
        cause = (
            f"has `weights` that add up to {total:g} like claim rates, but `claim_rate` is {rate}"
        )
        hint = (
            f"weights only set the shares: give `claim_rate: {total:g}`, or make them add up to 1"
        )
        yield Slip("distribution", cause, hint)


def _premium_footnote(axes: Container[str]) -> str:
    net = ", net of reinsurance" if "reinsurer_loading" in axes else ""
    return f"The premium is per unit of time{net}."


def _expected_profit(s: Surplus) -> Array:
    """Return the net premium less the expected net claims, per unit of time."""
    if math.isinf(s.law.m1):
        return np.full(s.premiums.shape, -math.inf)
    return s.loadings * s.claim_rate * s.law.m1


_PRICED_BY = ("distribution", "waiting_time", "claim_rate", *TREATY, *PRICING)
SURPLUS: Model[Surplus] = Model(
    name="surplus",
    probability="of ruin of an insurer's surplus by `horizon`",
    axes=(
        Axis("distribution", "claim size law", holds=Law, words=Words("claim law")),
        Axis(
            "waiting_time",
            "law of the time between claims",
            holds=Law,
            optional=True,
            default_in_words="Poisson arrivals",
            excludes=("claim_rate", "rate_cv"),
            words=Words("law of the time between claims"),
        ),
        Axis(
            "claim_rate",
            "claims per unit of time",
            1.0,
            above_low=True,
            words=Words(phrase="{value} claim{s} {per}"),
        ),
        Axis(
            "volatility",
            "volatility of the log return",
            0.0,
            default_in_words="no volatility",
            doubtful_from=3,
            words=Words("volatility of returns", "percent", default="riskless returns"),
        ),
        Axis(
            "perturbation",
            "volatility, in money, of a Brownian term",
            0.0,
            default_in_words="no `perturbation`",
            words=Words("Brownian volatility", "money", default="no Brownian term"),
        ),
        Axis(
            "deficit",
            "psi counts only ruin with a larger deficit",
            0.0,
            default_in_words="no `deficit`",
            breaks_fall=True,
            words=Words(
                "deficit", "money", "only a deficit above {value} counts", "any deficit counts"
            ),
        ),
        Axis(
            "rate_cv",
            "coefficient of variation of the claim rate",
            0.0,
            high=LARGEST_RATE_CV,
            default_in_words="a known claim rate",
            doubtful_from=2,
            words=Words(
                "uncertainty of the claim rate",
                "percent",
                "a claim rate uncertain by {value}",
                "a known claim rate",
            ),
        ),
        Axis(
            "check_interval",
            "time between checks of solvency",
            0.0,
            default_in_words="solvency checked at all times",
            words=Words(
                "time between checks",
                "time",
                "solvency checked every {value}",
                "solvency checked at all times",
            ),
        ),
        Axis(
            "share",
            "part of each claim that a quota share keeps",
            1.0,
            above_low=True,
            high=1.0,
            requires=("reinsurer_loading",),
            words=Words("share kept", "percent", "{value} of each claim kept", "no quota share"),
        ),
        Axis(
            "retention",
            "start of the reinsured layer",
            math.inf,
            infinite=True,
            requires=("reinsurer_loading",),
            is_choice=True,
            words=Words("retention", "money", "retention {value} a claim", "no reinsurance"),
        ),
        Axis(
            "cover",
            "width of the reinsured layer",
            math.inf,
            infinite=True,
            requires=("retention",),
            words=Words("cover", "money", "cover of {value} a claim", "unlimited cover"),
        ),
        Axis(
            "reinsurer_loading",
            "reinsurer's safety loading",
            0.0,
            low=-1.0,
            doubtful_from=10,
            words=Words("reinsurer's loading", "percent"),
        ),
        Axis(
            "delta",
            "force of interest",
            0.0,
            doubtful_from=2,
            words=Words(
                "interest", "percent", "continuous interest of {value} {per}", "no interest"
            ),
        ),
        Axis(
            "rho",
            "safety loading",
            low=-1.0,
            above_low=True,
            doubtful_from=3,
            words=Words("safety loading", "percent"),
        ),
        Axis(
            "loss_ratio",
            "expected claims over premium",
            above_low=True,
            doubtful_from=5,
            words=Words("loss ratio", "percent"),
        ),
        Axis(
            "premium", "premium rate", words=Words("premium", "money", "premiums of {value} {per}")
        ),
        Axis("variance_loading", "coefficient of the variance principle"),
        Axis("risk_aversion", "coefficient of the exponential principle"),
        Axis(
            "horizon",
            "time horizon",
            math.inf,
            above_low=True,
            infinite=True,
            words=Words("horizon", "time", "within {value}", "at any time", ends_risk=True),
        ),
        Axis("u", "initial capital", words=Words("capital", "money")),
    ),
    vector=("delta", *PRICING, "horizon", "u"),
    build=Surplus.from_axes,
    basic=("claim_rate", "delta", "horizon", *TREATY),
    always_stored=("claim_rate", "volatility", "delta", "horizon"),
    one_of=PRICING,
    capital="u",
    resampled="distribution",
    main_axes=("u", "horizon", *PRICING, "delta"),
    second_axes=("delta", *PRICING),
    worked_out=("law", "claim_rate", "rho", "premium"),
    implied=("claim_rate", *TREATY),
    check_together=_check,
    slips_together=_weights_as_rates,
    loading=Loading("rho", lambda s: s.gross_loadings),
    derived=(
        Derived(
            "premium_rate",
            "premium per unit of time",
            _PRICED_BY,
            lambda s: s.premiums,
            caption="premium",
            footnote=_premium_footnote,
        ),
        Derived(
            "adjustment_coefficient",
            "Lundberg's coefficient, without interest",
            (*_PRICED_BY, "perturbation"),
            lambda s: s.coefficients,
        ),
    ),
    path_caption=PathCaption("surplus", "Premiums carry a path up, and each claim takes it down."),
    risk="the chance of ruin",
    unstored=(
        Derived(
            PROFIT,
            "net premium less expected net claims, per unit of time",
            _PRICED_BY,
            _expected_profit,
            caption="expected profit",
            is_rate=True,
            footnote=lambda axes: (
                "The expected profit is that less the mean claims kept, before interest."
            ),
        ),
    ),
)
