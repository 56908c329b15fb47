"""A law together with the way that it was made, so that resampled claims can go the same way."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from ruinkernels.laws import Law
from ruinkernels.laws.fitting.sample import Sample
from sweeps import limits
from sweeps.errors import Place
from sweeps.ranges import axis_values, format_number

Draw = Callable[[Sample], Sample]
Swept = dict[str, float]  # the values that tell a law from the others of its entry
Item = TypeVar("Item")


class Recipe(NamedTuple):
    law: Law
    again: Callable[[Draw], Law]  # may raise `ParameterError`
    swept: Swept
    source: dict[str, Any]
    claims: int = 0  # the rows of data in it
    laws: int = 1  # itself, and those that it holds

    @classmethod
    def without_data(cls, law: Law) -> "Recipe":
        return cls(law, lambda draw: law, {}, {})


def labelled(stem: str, swept: Swept) -> str:
    suffix = ", ".join(f"{name}={format_number(value)}" for name, value in swept.items())
    return f"{stem}({suffix})" if swept else stem


def combinations(choices: Sequence[Sequence[Item]], place: Place) -> Iterator[tuple[Item, ...]]:
    if math.prod(map(len, choices)) > limits.LABELS:
        cause = f"makes more than the limit of {limits.LABELS:,} laws"
        raise place.error(cause, "sweep fewer values")
    return itertools.product(*choices)


def scalar_choices(
    given: Mapping[str, Any], places: Mapping[str, Place], place: Place
) -> list[tuple[dict[str, float], Swept]]:
    """Each combination of these numbers, lists and ranges; and the part of it that is swept."""
    values = [axis_values(value, places[name]).tolist() for name, value in given.items()]
    listed = [name for name, value in given.items() if isinstance(value, list | Mapping)]
    choices = (dict(zip(given, one, strict=True)) for one in combinations(values, place))
    return [(chosen, {name: chosen[name] for name in listed}) for chosen in choices]
