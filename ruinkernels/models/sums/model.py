"""The sum model: the tail P(X_1 + ... + X_n > u) of a sum of independent claims."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ruinkernels.core.axes import Axis, Words
from ruinkernels.core.model import Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from ruinkernels.laws import Discrete, Law
from ruinkernels.laws.atoms import widest_gap
from ruinkernels.numerics.decimals import typed_decimal


@dataclass(frozen=True, eq=False)
class Sum(Problem):
    law: Law
    n: int
    u: Array

    @property
    def shape(self) -> tuple[int]:
        return (len(self.u),)

    @property
    def claim_size(self) -> float:
        return self.law.typical

    @property
    def stair_width(self) -> float:
        return widest_gap(self.law.atoms, self.law.lattice)

    def at(self, u: Array) -> "Sum":
        return replace(self, u=u)

    @cached_property
    def in_whole_numbers(self) -> "Sum | None":
        """The same problem in lattice steps from the least claim; None for claims off a lattice.

        Its u may be -1. In whole numbers, rounding cannot decide whether 0.1 + 0.2 exceeds 0.3.
        """
        if self.law.lattice is None:
            return None
        span, multiples = self.law.lattice
        # A single size is not moved to 0, because a law needs a positive claim.
        least = int(multiples[0]) if len(multiples) > 1 else 0
        step = int(np.gcd.reduce(multiples - least))
        levels = [(typed_decimal(u) / span - self.n * least) // step for u in self.u]
        _, shares = self.law.atoms
        law = Discrete((multiples - least) // step, shares)
        return replace(self, law=law, u=np.clip(np.array(levels, dtype=float), -1, math.inf))


SUM: Model[Sum] = Model(
    name="sum",
    probability="that a sum of `n` claims exceeds `u`",
    axes=(
        Axis("distribution", "claim size law", holds=Law, words=Words("claim law")),
        Axis(
            "n",
            "number of claims",
            low=1,
            integer=True,
            words=Words("number of claims", phrase="{value} claim{s}"),
        ),
        Axis("u", "level that the sum must exceed", words=Words("level", "money")),
    ),
    vector=("u",),
    build=lambda axes: Sum(axes["distribution"].simplest, int(axes["n"]), axes["u"]),
    capital="u",
    resampled="distribution",
    main_axes=("u", "n"),
    risk="the chance that the claims add up to more than the level",
)
