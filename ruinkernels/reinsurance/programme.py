"""Treaties as brokers quote them, and a programme of them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ruinkernels.core.identity import Identified, Terms, plain
from ruinkernels.numerics.piecewise import SAME_KNOT, WHOLE, Piecewise, Ramp
from ruinkernels.validation import (
    ParameterError,
    exactly_one,
    finite,
    fraction,
    non_negative,
    non_negative_array,
    positive,
)


def _line_name(line: Any) -> str:
    if not isinstance(line, str):
        raise ParameterError("line", f"is {line!r}", "give the name of one line of the book")
    return line


def _unless_unlimited(name: str, amount: float | None) -> float | None:
    """Return a positive amount, or None for an unlimited one."""
    return None if amount is None or amount == math.inf else positive(name, amount)


class QuotaShare(Terms):
    """A treaty that takes a share of each claim of a line, and of its gross premium.

    Parameters
    ----------
    line : str
        The name of the line.
    ceded : float
        The share that the reinsurer takes, from 0 to 1.
    commission : float, default 0
        The share of the ceded premium that the reinsurer pays back.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> rk.QuotaShare("motor", ceded=0.3, commission=0.24)
    QuotaShare(line='motor', ceded=0.3, commission=0.24)
    """

    def __init__(self, line: str, ceded: float, commission: float = 0.0) -> None:
        self.line = _line_name(line)
        self.ceded, self.commission = fraction("ceded", ceded), fraction("commission", commission)


class ExcessOfLoss(Terms):
    """A treaty that recovers the part of a year's total above `deductible`, up to `limit`."""

    cover: float | None

    def _set_price(
        self, premium: float | None, rate_on_line: float | None, loading: float | None
    ) -> None:
        exactly_one(premium=premium, rate_on_line=rate_on_line, loading=loading)
        self.premium = None if premium is None else non_negative("premium", premium)
        self.rate_on_line = None
        if rate_on_line is not None:
            self.rate_on_line = non_negative("rate_on_line", rate_on_line)
            self._require_cover("rate_on_line")
        self.loading = None if loading is None else finite("loading", loading)
        if self.loading is not None and self.loading < -1:
            raise ParameterError("loading", f"is {self.loading:g}", "give -100% or more")

    def _require_cover(self, name: str) -> None:
        if self.cover is None:
            cause = "is given, but the cover is unlimited"
            raise ParameterError(name, cause, f"give `cover`, or leave `{name}` out")

    @property
    def quoted_premium(self) -> float | None:
        """The premium of year 1, unless a `loading` sets it."""
        if self.rate_on_line is not None and self.cover is not None:
            return self.rate_on_line * self.cover
        return self.premium


class Layer(ExcessOfLoss):
    """An excess of loss treaty on each claim of a line, with terms on the year's total.

    With S the year's sum of min(max(claim - retention, 0), cover), it recovers
    min(max(S - aggregate_deductible, 0), limit). It sees the claims that a quota share leaves.

    Parameters
    ----------
    line : str
        The name of the line.
    retention : float
        The part of each claim that the insurer keeps below the layer.
    cover : float, optional
        The most that it pays for one claim; by default unlimited.
    aggregate_deductible : float, default 0
        The part of S that the insurer keeps.
    reinstatements : int, optional
        The limit is this plus 1, times `cover`. By default there is no limit.
    aggregate_limit : float, optional
        The limit as an amount, in place of `reinstatements`.
    reinstatement_rates : float or sequence of float, optional
        The share of the premium that reinstating a whole cover costs. One number serves all
        reinstatements. A list has a rate for each in turn, and any further ones are free.
    premium, rate_on_line, loading : float, optional
        Exactly one price: an amount, a share of `cover`, or a loading on the expected recovery,
        which the premium and the expected reinstatement premiums then meet together.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> rk.Layer("fire", retention=10, cover=20, reinstatements=1, rate_on_line=0.25).limit
    40.0
    """

    def __init__(
        self,
        line: str,
        retention: float,
        cover: float | None = None,
        *,
        aggregate_deductible: float = 0.0,
        reinstatements: float | None = None,
        aggregate_limit: float | None = None,
        reinstatement_rates: float | Sequence[float] | None = None,
        premium: float | None = None,
        rate_on_line: float | None = None,
        loading: float | None = None,
    ) -> None:
        self.line, self.retention = _line_name(line), non_negative("retention", retention)
        self.cover = _unless_unlimited("cover", cover)
        self.aggregate_deductible = non_negative("aggregate_deductible", aggregate_deductible)
        self.aggregate_limit = _unless_unlimited("aggregate_limit", aggregate_limit)
        self.reinstatements = self._checked_count(reinstatements)
        self.reinstatement_rates = self._checked_rates(reinstatement_rates)
        self._set_price(premium, rate_on_line, loading)

    def _checked_count(self, count: float | None) -> int | None:
        if count is None or count == math.inf:
            return None
        if non_negative("reinstatements", count) % 1:
            raise ParameterError("reinstatements", f"is {count:g}", "give a whole number")
        if self.aggregate_limit is not None:
            cause = "and `reinstatements` are both given"
            raise ParameterError("aggregate_limit", cause, "give one: each sets the year's limit")
        self._require_cover("reinstatements")
        return int(count)

    def _checked_rates(self, rates: Any) -> float | list[float] | None:
        name = "reinstatement_rates"
        if rates is None:
            return None
        if self.aggregate_limit is not None:
            hint = "give the limit as a number of `reinstatements`"
            raise ParameterError(name, "do not go with `aggregate_limit`", hint)
        self._require_cover(name)
        if not np.ndim(rates):
            return non_negative(name, rates)
        listed: list[float] = non_negative_array(name, rates).tolist()
        if self.reinstatements is None:
            hint = "give `reinstatements`, or one rate that serves all"
            raise ParameterError(name, "is a list, but the reinstatements are unlimited", hint)
        if len(listed) > self.reinstatements:
            cause = f"has {len(listed)} rates, but `reinstatements` is {self.reinstatements}"
            raise ParameterError(name, cause, "give one rate for each reinstatement")
        return listed

    @property
    def limit(self) -> float:
        """The most that the layer recovers in a year."""
        if self.reinstatements is not None and self.cover is not None:
            return (self.reinstatements + 1) * self.cover
        return self.aggregate_limit or math.inf

    @property
    def has_aggregate_terms(self) -> bool:
        return self.aggregate_deductible > 0 or self.limit < math.inf

    @property
    def amount(self) -> Ramp:
        """What a claim adds to S. More than deductible plus limit would recover nothing more."""
        most = self.aggregate_deductible + self.limit
        return Ramp(self.retention, min(self.cover or math.inf, most))

    @property
    def recovery(self) -> Ramp:
        """The recovery, as a function of S."""
        return Ramp(self.aggregate_deductible, self.limit)

    @property
    def reinstated(self) -> list[Ramp]:
        """The reinstatement premiums for a premium of 1, as a function of S."""
        rates, cover, start = self.reinstatement_rates, self.cover, self.aggregate_deductible
        if rates is None or cover is None:
            return []
        if isinstance(rates, list):
            return [Ramp(start + k * cover, cover, rate / cover) for k, rate in enumerate(rates)]
        return [Ramp(start, self.limit - cover, rates / cover)]

    def cost(self, premium: float) -> Piecewise:
        """Return what is left of S for the insurer, reinstatement premiums included."""
        reinstated = (ramp.times(premium) for ramp in self.reinstated)
        return Piecewise.of([WHOLE, self.recovery.times(-1), *reinstated])


class StopLoss(ExcessOfLoss):
    """A treaty on the net loss of a year, of one line or of the whole company.

    The net loss is the claims, less the other treaties' recoveries, plus reinstatement premiums.

    Parameters
    ----------
    stop_loss : float
        The net loss above which it pays.
    cover : float, optional
        The most that it pays; by default unlimited.
    line : str, optional
        The name of the line; by default it protects the company.
    premium, rate_on_line, loading : float, optional
        Exactly one price, as for a `Layer`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> rk.StopLoss(1300, cover=200, loading=0.8)
    StopLoss(stop_loss=1300, cover=200, loading=0.8)
    """

    def __init__(
        self,
        stop_loss: float,
        cover: float | None = None,
        *,
        line: str | None = None,
        premium: float | None = None,
        rate_on_line: float | None = None,
        loading: float | None = None,
    ) -> None:
        self.stop_loss = non_negative("stop_loss", stop_loss)
        self.cover = _unless_unlimited("cover", cover)
        self.line = None if line is None else _line_name(line)
        self._set_price(premium, rate_on_line, loading)

    def recovery(self, volume: float) -> Ramp:
        """Return the recovery as a function of the net loss, for a book grown by `volume`."""
        return Ramp(self.stop_loss * volume, (self.cover or math.inf) * volume)


Treaty = QuotaShare | Layer | StopLoss
Kind = TypeVar("Kind", QuotaShare, Layer, StopLoss)


class Programme(Identified):
    """Treaties by name."""

    def __init__(self, treaties: Mapping[str, Treaty]) -> None:
        self.treaties = dict(treaties)
        for name, treaty in self.treaties.items():
            if not isinstance(treaty, Treaty):
                hint = "give a `QuotaShare`, a `Layer` or a `StopLoss`"
                raise ParameterError(name, "is not a treaty", hint)
        for line in dict.fromkeys(treaty.line for treaty in self.treaties.values()):
            self._check_single(list(self.on(line, QuotaShare)), "quota share", line)
            self._check_single(list(self.on(line, StopLoss)), "stop loss", line)
            self._check_no_overlap(self.on(line, Layer))

    def on(self, line: str | None, kind: type[Kind]) -> dict[str, Kind]:
        """Return the treaties of one kind on a line, or with None on the company."""
        return {n: t for n, t in self.treaties.items() if isinstance(t, kind) and t.line == line}

    @staticmethod
    def _check_single(names: list[str], kind: str, line: str | None) -> None:
        if len(names) > 1:
            where = f"line `{line}`" if line else "the company"
            cause = f"is a second {kind} on {where}, after `{names[0]}`"
            raise ParameterError(names[1], cause, "join the two into one")

    @staticmethod
    def _check_no_overlap(layers: Mapping[str, Layer]) -> None:
        ascending = sorted(layers, key=lambda name: layers[name].retention)
        for lower, upper in itertools.pairwise(ascending):
            top = layers[lower].retention + (layers[lower].cover or math.inf)
            start = layers[upper].retention
            if start * (1 + SAME_KNOT) < top:
                extent = f"runs to {top:g}" if top < math.inf else "is unlimited"
                cause = f"starts at {start:g} and overlaps the layer `{lower}`, which {extent}"
                hint = f"raise its `retention`, or lower the `cover` of `{lower}`"
                raise ParameterError(upper, cause, hint)

    @cached_property
    def has_loaded_stop_loss(self) -> bool:
        return any(
            isinstance(t, StopLoss) and t.loading is not None for t in self.treaties.values()
        )

    def describe(self) -> dict[str, Any]:
        return plain(self.treaties)
