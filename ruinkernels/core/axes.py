"""A model's parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.checks import ParameterError
from ruinkernels.floats import Array


def units(axes: Mapping[str, Array], whole: tuple[str, ...]) -> Iterator[tuple[slice, ...]]:
    """The part of a grid that each call covers: all of the `whole` axes, one value of the rest."""
    parts = (
        [slice(None)] if name in whole else [slice(i, i + 1) for i in range(len(values))]
        for name, values in axes.items()
    )
    return itertools.product(*parts)


@dataclass(frozen=True)
class Axis:
    """A parameter of a model: a number in a range, or a labelled object such as a claim law."""

    name: str
    meaning: str
    default: float | None = None
    low: float = 0.0
    above_low: bool = False
    integer: bool = False
    infinite: bool = False
    labelled: bool = False

    def check(self, values: ArrayLike) -> Array:
        try:
            numbers = np.atleast_1d(np.asarray(values, dtype=float)) + 0.0
        except (TypeError, ValueError):
            raise ParameterError(self.name, "is not numeric", "give numbers") from None
        good = numbers > self.low if self.above_low else numbers >= self.low
        if self.integer:
            good &= (numbers <= 1e15) & (numbers == np.floor(numbers))
        else:
            good &= (
                (numbers <= 1e100) | (numbers == math.inf) if self.infinite else numbers <= 1e100
            )
        if not good.all():
            cause = f"holds {numbers[~good].flat[0]:g}, which is out of range"
            raise ParameterError(self.name, cause, f"give {self.allowed}")
        return numbers

    @property
    def allowed(self) -> str:
        noun = "whole numbers" if self.integer else "numbers"
        bound = f"above {self.low:g}" if self.above_low else f"of {self.low:g} or more"
        return f"{noun} {bound}" + (", or inf" if self.infinite else "")
