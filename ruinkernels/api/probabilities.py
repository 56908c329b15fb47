"""Single answers, without a sweep."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.core.cells import STATUS_WORDS, Cells, banded, with_error
from ruinkernels.core.display import table_repr
from ruinkernels.core.model import Model
from ruinkernels.core.problem import P
from ruinkernels.evaluation import ConfiguredMethod
from ruinkernels.first_passage import Coefficient, first_passage
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.life import LIFE
from ruinkernels.models.sums import SUM
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.mortality import Mortality
from ruinkernels.plugins.loading import load_installed_or_warn
from ruinkernels.sampling.blocks import (
    DEFAULT_CONFIDENCE,
    DEFAULT_REPLICATIONS,
    Precision,
)
from ruinkernels.slips import warn
from ruinkernels.ultimate_passage import ultimate_passage
from ruinkernels.validation import ParameterError, finite, positive, suggest

DIFFUSION_SAFETY = 3  # the solver's error is an estimate, so it is asked for that much less
TRUSTED_ERROR = 0.1  # an estimate of a larger relative error is itself unreliable


@dataclass(frozen=True, repr=False)
class Result:
    """Values with their bands or intervals. Each attribute is an array, or a scalar for one cell.

    Attributes
    ----------
    psi : float
        The probability; NaN where the method does not apply.
    lower, upper : float
        The error band of `exact`, or an estimator's confidence interval; else NaN.
    stderr : float
        An estimator's standard error; else NaN.
    replications : int
        The number of replications behind an estimate; else 0.
    status : str
        `ok`, `imprecise` or `not_applicable`.
    reason : str
        Why it is not `ok`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> result = rk.ruin_probability(10, rk.Pareto(2.5, 1), rho=0.1, method="de_vylder")
    >>> print(result.psi, result.status, result.reason)
    nan not_applicable needs a finite third moment
    """

    psi: Array
    lower: Array
    upper: Array
    stderr: Array
    replications: Array
    status: Array
    reason: Array

    def __repr__(self) -> str:
        return table_repr("Result", vars(self))

    @classmethod
    def _of(cls, cells: Cells, shape: tuple[int, ...]) -> "Result":
        held = cells.data
        values = [held.get(name, np.nan) for name in ("psi", "lower", "upper", "stderr")]
        values.append(np.fmax(held.get("replications", 0), 0).astype(np.int64))
        values.append(np.array(STATUS_WORDS).take(held["status"]))
        values.append(np.array(cells.reasons).take(held["reason"]))
        whole = (x if np.shape(x) == cells.shape else np.full(cells.shape, x) for x in values)
        return cls(*(np.reshape(array, shape)[()] for array in whole))


def _check_one_price(model: Model[P], given: dict[str, Any]) -> None:
    priced = [name for name in model.one_of if name in given]
    hint = "give exactly one of " + ", ".join(model.one_of)
    if len(priced) > 1:
        raise ParameterError(priced[0], f"and `{priced[1]}` are both given", hint)
    if model.one_of and not priced:
        raise ParameterError(model.one_of[0], "is missing", hint)


def checked_axes(model: Model[P], given: dict[str, Any]) -> tuple[dict[str, Any], tuple[int, ...]]:
    """Return the checked values of the axes that are given, and the shape of the result."""
    _check_one_price(model, given)
    values: dict[str, Any] = {}
    shape: tuple[int, ...] = ()
    for axis in model.axes:
        value: Any = given.get(axis.name)
        if axis.name not in given or (axis.optional and value is None):
            continue
        if axis.holds:
            if not isinstance(value, axis.holds):
                cause = f"is not a {axis.meaning}"
                raise ParameterError(axis.name, cause, "build one from ruinkernels")
            values[axis.name] = value
        elif axis.name in model.vector:
            values[axis.name] = axis.check(value).ravel()
            shape += np.shape(value)
        elif np.ndim(value):
            raise ParameterError(axis.name, "has several values", "give one, or run a sweep")
        else:
            values[axis.name] = axis.check(value).item()
    model.check(values)
    warn(model.slips(values))
    return values, shape


def share(name: str, value: Any) -> float:
    if not 0 < finite(name, value) < 1:
        raise ParameterError(name, f"is {value}", "give a fraction between 0 and 1")
    return float(value)


def _precision(settings: dict[str, Any]) -> Precision:
    """Return the precision that `settings` ask for, and remove its keys from them."""
    target = settings.pop("rel_halfwidth", None)
    return Precision(
        math.ceil(positive("replications", settings.pop("replications", DEFAULT_REPLICATIONS))),
        share("confidence", settings.pop("confidence", DEFAULT_CONFIDENCE)),
        None if target is None else share("rel_halfwidth", target),
    )


def checked_request(
    model: Model[P], name: str, keywords: dict[str, Any]
) -> tuple[ConfiguredMethod, dict[str, Any], tuple[int, ...]]:
    """Return the configured method, the axes' values and the shape of the result.

    `keywords` hold axes, the method's options, `tolerance`, `seed` and `Precision`'s fields.
    """
    load_installed_or_warn()
    if name not in model.methods:
        raise ParameterError("method", f"is `{name}`", suggest(name, model.methods))
    method, rest = model.methods[name], dict(keywords)
    given = {axis.name: rest.pop(axis.name) for axis in model.axes if axis.name in rest}
    tolerance = positive("tolerance", rest.pop("tolerance", model.tolerance))
    seed, precision = rest.pop("seed", 0), _precision(rest)
    if not isinstance(seed, Integral):
        raise ParameterError("seed", f"is {seed!r}", "give a whole number")
    configured = ConfiguredMethod(
        model.name, name, method.resolve_options(rest), tolerance, int(seed), precision
    )
    return configured, *checked_axes(model, given)


def solve(model: Model[P], name: str, keywords: dict[str, Any]) -> Result:
    configured, values, shape = checked_request(model, name, keywords)
    return Result._of(configured.cells(values), shape)


def ruin_probability(
    u: ArrayLike,
    distribution: Law,
    *,
    delta: ArrayLike = 0.0,
    horizon: ArrayLike = math.inf,
    claim_rate: float = 1.0,
    volatility: float = 0.0,
    method: str = "exact",
    **settings: Any,
) -> Result:
    """The probability that an insurer's surplus falls below zero by a horizon.

    Parameters
    ----------
    u : float or array
        Initial capital.
    distribution : Law
        The law of a claim.
    delta : float or array
        Force of interest.
    horizon : float or array
        The horizon, in the unit of time of `claim_rate`; infinite by default.
    claim_rate : float
        Claims per unit of time.
    volatility : float
        The volatility of the log return on the surplus.
    method : str
        One of those that `ruinsweep list methods` prints for the surplus model.
    **settings
        Exactly one price, as a number or an array: `rho`, `loss_ratio`, `premium`,
        `variance_loading` or `risk_aversion`. As numbers: a treaty (`share`, `retention`, `cover`
        and `reinsurer_loading`), `check_interval`, `rate_cv`, `perturbation` and `deficit`. As a
        law: `waiting_time`, in place of Poisson arrivals at `claim_rate`. Then any of the method's
        options, `tolerance`, `seed`, `replications`, `confidence` and `rel_halfwidth`, which makes
        `replications` a maximum.

    Returns
    -------
    Result
        With the shapes of `delta`, the price, `horizon` and `u`, in that order.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> result = rk.ruin_probability([0, 10], rk.Exponential(rate=1), rho=0.25)
    >>> result.psi.round(6).tolist(), result.status.tolist()
    ([0.8, 0.108268], ['ok', 'ok'])
    """
    axes = {"u": u, "distribution": distribution, "delta": delta, "horizon": horizon}
    axes |= {"claim_rate": claim_rate, "volatility": volatility}
    return solve(SURPLUS, method, axes | settings)


def insolvency_probability(
    lives: int,
    mortality: Mortality,
    age: int,
    *,
    years: ArrayLike = 1,
    u: ArrayLike = 0.0,
    interest: float = 0.0,
    method: str = "exact",
    **settings: Any,
) -> Result:
    """The probability that a closed life portfolio is insolvent within some years.

    Parameters
    ----------
    lives : int
        The number insured. Each pays at the start of a year, and a death costs 1 at its end.
    mortality : Mortality
        Their life table.
    age : int
        Their age at the start.
    years : int or array
        How many year-ends are examined.
    u : float or array
        The opening reserve, in benefits.
    interest : float
        The yearly rate that the reserve earns.
    method : str
        One of those that `ruinsweep list methods` prints for the life model.
    **settings
        Exactly one of `premium` and `pricing_interest`; the rest as for `ruin_probability`.

    Returns
    -------
    Result
        With the shapes of `years` and `u`, in that order.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> table = rk.Mortality([0.01], first_age=40)
    >>> print(rk.insolvency_probability(50, table, age=40, premium=0.02).psi.round(6))
    0.089435
    """
    axes = {"lives": lives, "mortality": mortality, "age": age, "years": years, "u": u}
    return solve(LIFE, method, axes | {"interest": interest} | settings)


def sum_tail_probability(
    u: ArrayLike, distribution: Law, n: int, *, method: str = "exact", **settings: Any
) -> Result:
    """The probability that some independent claims add up to more than a level.

    Parameters
    ----------
    u : float or array
        The level.
    distribution : Law
        The law of a claim.
    n : int
        The number of claims.
    method : str
        One of those that `ruinsweep list methods` prints for the sum model.
    **settings
        As for `ruin_probability`, with no price.

    Returns
    -------
    Result
        With the shape of `u`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> print(rk.sum_tail_probability(1.5, rk.Uniform(0, 1), n=2).psi.round(6))
    0.125
    """
    return solve(SUM, method, {"u": u, "distribution": distribution, "n": n} | settings)


def diffusion_ruin_probability(
    u: ArrayLike, drift: Coefficient, variance: Coefficient, horizon: float, tolerance: float = 1e-6
) -> Result:
    """The probability that dU = drift(t, U) dt + sqrt(variance(t, U)) dW reaches 0 by a horizon.

    Parameters
    ----------
    u : float or array
        The reserve at the start.
    drift, variance : callable
        Smooth functions of a time and an array of reserves. The variance must be positive, at a
        reserve of 0 too.
    horizon : float
        The time horizon. It may be `math.inf` if neither coefficient depends on the time.
    tolerance : float
        The relative accuracy asked for.

    Returns
    -------
    Result
        With the shape of `u`, and an error band.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> result = rk.diffusion_ruin_probability(1, lambda t, x: 0, lambda t, x: 1, horizon=1)
    >>> print(result.psi.round(4))
    0.3173
    >>> ultimate = rk.diffusion_ruin_probability(1, lambda t, x: 1, lambda t, x: 2, float("inf"))
    >>> print(ultimate.psi.round(4))
    0.3679
    """
    levels = SURPLUS.axis("u").check(u).ravel()
    if horizon == math.inf:
        band = ultimate_passage(drift, variance, levels)
        return Result._of(banded(*band, tolerance), np.shape(u))

    def checked_variance(time: float, x: Array) -> Array:
        values = np.asarray(variance(time, x), dtype=float)
        if not np.all(values > 0):
            raise ParameterError("variance", f"is not positive at time {time:g}", "keep it above 0")
        return values

    psi, error = first_passage(
        drift, checked_variance, levels, positive("horizon", horizon), tolerance / DIFFUSION_SAFETY
    )
    error = np.where(error < TRUSTED_ERROR, error * psi, 1.0)
    return Result._of(with_error(psi, error, tolerance), np.shape(u))
