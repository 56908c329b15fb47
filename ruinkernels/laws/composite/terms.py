"""Losses under a policy's deductible and limit, or recorded only above a reporting threshold."""

import math
from functools import cached_property
from typing import Any

from ruinkernels.floats import Array
from ruinkernels.laws.arguments import held_law
from ruinkernels.laws.atoms import Atoms
from ruinkernels.laws.base import Law
from ruinkernels.laws.composite import parts
from ruinkernels.laws.net import without_layer
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.validation import ParameterError, non_negative, positive

LEAST_PAID = 1e-8  # the least share of losses that must exceed a deductible
LEAST_LOG_KEPT = -500.0  # a tail's mesh ends 760 below its start, and must reach well beyond this


class _StandIn(Law):
    """A family that definitions can name, and that delegates to `result`, a law made from `law`."""

    def __init__(self, law: Law, result: Law) -> None:
        self.law, self._result = law, result
        self.low, self.high, self.tail_error = result.low, result.high, result.tail_error
        self.tail_index, self.mgf_limit = result.tail_index, result.mgf_limit

    @property
    def simplest(self) -> Law:
        return self._result

    @property
    def kinks(self) -> Array:
        return self._result.breaks

    @cached_property
    def atoms(self) -> Atoms:
        return self._result.atoms

    @property
    def revision(self) -> int:
        return self.law.revision

    def check(self) -> None:
        self.law.check()

    def _log_tail(self, x: Array) -> Array:
        return self._result.log_tail(x)

    def _log_density(self, x: Array) -> Array:
        return self._result.log_density(x)

    def _log_integrated_tail(self, x: Array) -> Array:
        return self._result.log_integrated_tail(x)

    def _moment(self, order: float) -> float:
        return self._result.moment(order)

    def _mgf_excess(self, r: float) -> float:
        return self._result.mgf_excess(r)

    def tilted_moments(self, r: float) -> TiltedMoments:
        return self._result.tilted_moments(r)


class Payment(_StandIn, family="payment"):
    """The payment min(max(X - deductible, 0), limit), for a loss X of `law`.

    A loss below the deductible is a claim of 0, so a claim rate counts losses, paid or not. In a
    definition, `deductible` and `limit` may stand on any entry.

    Parameters
    ----------
    law : Law
        The law of a loss.
    deductible : float
        0 or more. Some losses must exceed it.
    limit : float
        The most that is paid for a loss: positive, or infinite.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Payment(rk.Pareto(shape=2, scale=1), deductible=1, limit=2)
    >>> round(law.moment(1), 6), round(float(law.tail(0)), 6)
    (0.25, 0.25)
    """

    def __init__(self, law: Law, deductible: float = 0.0, limit: float = math.inf) -> None:
        self.deductible = non_negative("deductible", deductible)
        self.limit = math.inf if limit == math.inf else positive("limit", limit)
        if held_law("law", law).tail(self.deductible) < LEAST_PAID:
            cause = f"is {self.deductible:g}, which almost no loss exceeds"
            raise ParameterError("deductible", cause, "lower it; it is in the unit of the claims")
        beyond = without_layer(law.simplest, 0.0, self.deductible)
        super().__init__(law, without_layer(beyond, self.limit, math.inf))

    @cached_property
    def paid(self) -> tuple[float, Law]:
        return float(self.tail(0.0)), parts.above(self.simplest, 0.0)

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"limit": "inf"} if math.isinf(self.limit) else {})


class Truncated(_StandIn, family="truncated"):
    """A claim of `law`, given that it exceeds `above`.

    Parameters
    ----------
    law : Law
        The law of all losses, reported or not.
    above : float
        0 or more. Some losses must exceed it.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Truncated(rk.Exponential(rate=1), above=3)
    >>> round(law.moment(1), 6), round(float(law.tail(4)), 6)
    (4.0, 0.367879)
    """

    def __init__(self, law: Law, above: float) -> None:
        self.above = non_negative("above", above)
        if held_law("law", law).log_tail(self.above) < LEAST_LOG_KEPT:
            cause = f"is {self.above:g}, which almost no loss exceeds"
            raise ParameterError("above", cause, "lower it; it is in the unit of the claims")
        super().__init__(law, parts.above(law.simplest, self.above))
