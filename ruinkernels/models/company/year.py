"""One year's net loss, in the money of year 1: inflation only scales it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ruinkernels.models.company.claims import Claims, total_range
from ruinkernels.numerics.piecewise import IDENTITY, WHOLE, Piecewise, Ramp
from ruinkernels.reinsurance.programme import Layer

NO_RECOVERY = Ramp(0.0, 0.0)
NEGLIGIBLE_CHANCE = 1e-13  # below the rounding error of a table


def net_of(recovery: Ramp) -> Piecewise:
    """Return what a stop loss leaves of a loss."""
    return Piecewise.of([WHOLE, recovery.times(-1)])


class AggregateLayer(NamedTuple):
    """A layer with aggregate terms, whose cost is not a sum over the claims."""

    amount: Ramp  # what a claim adds to the year's sum S
    cost: Piecewise  # what the insurer bears of S


@dataclass(frozen=True)
class NetLine:
    """A line's claims after its quota share, with its other treaties."""

    claims: Claims
    net_claim: Piecewise = IDENTITY  # what a claim costs, apart from its amounts in the tower
    tower: tuple[AggregateLayer, ...] = ()  # ascending
    stop_loss: Ramp = NO_RECOVERY

    @classmethod
    def under(cls, claims: Claims, layers: Mapping[Layer, float]) -> "NetLine":
        """Return the line under these layers, each with its premium."""
        ramps, tower = [WHOLE], []
        for layer, premium in layers.items():
            cost = layer.cost(premium)
            ramps.append(layer.amount.times(-1))
            if layer.has_aggregate_terms:
                tower.append(AggregateLayer(layer.amount, cost))
            else:
                ramps.append(layer.amount.times(cost.slopes[0]))
        return cls(claims, Piecewise.of(ramps), tuple(sorted(tower, key=lambda each: each.amount)))

    @property
    def alone(self) -> "Year":
        """The year whose total is this line's net loss before its stop loss."""
        return Year((replace(self, stop_loss=NO_RECOVERY),))

    def range(self, chance: float = NEGLIGIBLE_CHANCE) -> tuple[float, float]:
        """Return limits on the net loss before the stop loss, each passed with at most `chance`."""
        lowest, highest = total_range(self.claims, self.net_claim, chance)
        for amount, cost in self.tower:
            _, amounts = total_range(self.claims, Piecewise.of([amount]), chance)
            highest += float(cost(amounts))
        return lowest, highest


def sum_of(claims: Claims, amount: Ramp) -> "Year":
    """Return the year whose total is the sum of the claims' amounts in a layer."""
    return NetLine(claims, Piecewise.of([amount])).alone


@dataclass(frozen=True)
class Year:
    """The lines, the correlation of their net losses, and the company's stop loss."""

    lines: tuple[NetLine, ...]
    correlation: float = 0.0
    stop_loss: Ramp = NO_RECOVERY

    @property
    def is_correlated(self) -> bool:
        return self.correlation > 0 and len(self.lines) > 1

    def range(self, chance: float = NEGLIGIBLE_CHANCE) -> tuple[float, float]:
        """Return limits on the total before the company's stop loss, whatever the correlation."""
        ranges = [net_of(line.stop_loss)(line.range(chance)) for line in self.lines]
        lowest, highest = np.sum(ranges, axis=0)
        return float(lowest), float(highest)

    @cached_property
    def peeled(self) -> tuple["Year", Piecewise]:
        """The year without the stop losses on its whole loss, and what those leave of that loss.

        A stop loss makes an atom, which is kept exact by applying it to a level and not to a table.
        """
        if len(self.lines) > 1:
            return replace(self, stop_loss=NO_RECOVERY), net_of(self.stop_loss)
        (line,) = self.lines
        start, width, _ = self.stop_loss
        inner = net_of(line.stop_loss)
        # The company's stop loss pays on the stretch of the line's loss that maps onto its own.
        first = float(inner.inverse(start))
        last = float(inner.inverse(start + width)) if width < math.inf else math.inf
        both = [line.stop_loss] + ([Ramp(first, last - first)] if first < last else [])
        net = Piecewise.of([WHOLE, *(ramp.times(-1) for ramp in both)])
        net = Piecewise(net.knots, tuple(max(slope, 0.0) for slope in net.slopes))
        return line.alone, net
