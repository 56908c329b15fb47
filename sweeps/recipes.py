"""A law together with how it was built, so that it can be rebuilt from resampled claims."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

from ruinkernels.laws import Law
from ruinkernels.laws.fitting.sample import Sample
from sweeps import limits
from sweeps.errors import Place
from sweeps.ranges import axis_values, format_number

Swept = dict[str, float]  # the swept parameter values, which tell an entry's laws apart
Item = TypeVar("Item")


class Draw(NamedTuple):
    """One bootstrap resample, of whichever claims it is called with."""

    seed: int
    number: int
    fitted: dict[
        object, Law
    ]  # what has been fitted to it, so that to rebuild a law takes no search

    def __call__(self, sample: Sample) -> Sample:
        return sample.resample(self.seed, self.number)


def _unchanged(law: Law, draw: Draw) -> Law:
    return law


class Recipe(NamedTuple):
    """A law, a function that rebuilds it from a resample, and the notes on its data."""

    law: Any  # a claim law, or a book that holds some
    again: Callable[[Draw], Any]  # rebuilds the law; picklable, and may raise `ParameterError`
    swept: Swept
    source: dict[str, Any]
    claims: int = 0  # the number of data rows behind it
    laws: int = 1  # itself, plus the laws nested in it

    @classmethod
    def without_data(cls, law: Law) -> "Recipe":
        return cls(law, partial(_unchanged, law), {}, {})


def labelled(stem: str, swept: Swept) -> str:
    """Return a label such as `gamma(shape=2)`, or just the stem if nothing is swept."""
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
    """Return each combination of these numbers, lists and ranges, paired with its swept values."""
    values = [axis_values(value, places[name]).tolist() for name, value in given.items()]
    listed = [name for name, value in given.items() if isinstance(value, list | Mapping)]
    choices = (dict(zip(given, one, strict=True)) for one in combinations(values, place))
    return [(chosen, {name: chosen[name] for name in listed}) for chosen in choices]
