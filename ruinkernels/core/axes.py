"""A model's parameters."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.core.identity import Identified
from ruinkernels.floats import LARGEST_VALUE, Array
from ruinkernels.validation import ParameterError

LARGEST_WHOLE = 1e15  # a float holds every whole number up to here


def units(axes: Mapping[str, Array], whole: tuple[str, ...]) -> Iterator[tuple[slice, ...]]:
    """Yield the part of a grid that each call covers: the `whole` axes, one value of the rest."""
    parts = (
        [slice(None)] if name in whole else [slice(i, i + 1) for i in range(len(values))]
        for name, values in axes.items()
    )
    return itertools.product(*parts)


@dataclass(frozen=True)
class Words:
    """How a report states an axis to a reader who has not seen the manual.

    In `phrase`, `{value}` stands for the values with their unit, `{per}` for words such as
    "a year", and `{s}` for the ending of a plural.
    """

    name: str = ""  # heads a column or labels a plot; by default the axis's own name
    unit: Literal["", "percent", "money", "time"] = ""
    phrase: str = ""  # by default the name and then the value
    default: str = ""  # stands for the whole phrase at the axis's default
    ends_risk: bool = False  # the phrase follows the model's `risk`, as "within 1 year" does


@dataclass(frozen=True)
class Axis:
    """A parameter of a model: a number in a range, or a labelled object such as a claim law.

    A released default is part of the store's format: work stored before the axis existed counts as
    work at that value.
    """

    name: str
    meaning: str
    default: float | None = None
    low: float = 0.0
    above_low: bool = False
    integer: bool = False
    infinite: bool = False
    holds: type[Identified] | None = None  # the class of a labelled axis's values
    optional: bool = False  # a labelled axis that may be left out; its value is then None
    default_in_words: str = ""  # completes "needs ...", for a method that lacks the axis
    high: float = math.inf
    requires: tuple[str, ...] = ()  # axes that must be given too, unless this one is at its default
    excludes: tuple[str, ...] = ()  # axes that this one takes the place of
    is_choice: bool = False  # the insurer chooses it, so a report marks its best value
    breaks_fall: bool = False  # off its default psi is lower, but may rise with capital or premium
    doubtful_from: float = math.inf  # so large a value is taken for a percentage without its sign
    doubtful_below: float = 0.0  # a factor below this is taken for a rise, as if 10% meant 1.1
    words: Words = Words()

    @property
    def labelled(self) -> bool:
        return self.holds is not None

    @property
    def has_default(self) -> bool:
        return self.default is not None or self.optional

    @property
    def at_default(self) -> str:
        """What a method that does not support this axis needs."""
        if self.default_in_words:
            return self.default_in_words
        return f"no `{self.name}`" if self.labelled else f"`{self.name}` at {self.default:g}"

    def is_default(self, value: Any) -> bool:
        if isinstance(value, np.ndarray):
            return bool((value == self.default).all())
        return bool(value == self.default)

    def check(self, values: ArrayLike) -> Array:
        try:
            numbers = np.atleast_1d(np.asarray(values, dtype=float)) + 0.0
        except (TypeError, ValueError):
            raise ParameterError(self.name, "is not numeric", "give numbers") from None
        good = numbers > self.low if self.above_low else numbers >= self.low
        good &= numbers <= self.high
        if self.integer:
            good &= (numbers <= LARGEST_WHOLE) & (numbers == np.floor(numbers))
        elif self.infinite:
            good &= (numbers <= LARGEST_VALUE) | (numbers == math.inf)
        else:
            good &= numbers <= LARGEST_VALUE
        if not good.all():
            cause = f"holds {numbers[~good].flat[0]:g}, which is out of range"
            raise ParameterError(self.name, cause, f"give {self.allowed}")
        return numbers

    @property
    def allowed(self) -> str:
        noun = "whole numbers" if self.integer else "numbers"
        bound = f"above {self.low:g}" if self.above_low else f"of {self.low:g} or more"
        if self.high < math.inf:
            bound += f" and at most {self.high:g}"
        return f"{noun} {bound}" + (", or inf" if self.infinite else "")
