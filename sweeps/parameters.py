"""Derives the keys of a claim law's entry from its constructor, and reads their values."""

import inspect
from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin

from ruinkernels.laws import Law
from sweeps import limits, spelling
from sweeps.errors import Place


class Kind(Enum):
    """The type of a law's parameter, which decides how its value is read."""

    SCALAR = auto()  # a list or a range sweeps it
    VECTOR = auto()
    MATRIX = auto()
    TEXT = auto()
    MAPPING = auto()  # of names to numbers
    LAW = auto()  # a nested entry
    LAWS = auto()


MEAN_AND_CV = ("mean", "cv")
POLICY_TERMS = ("deductible", "limit")
_LIST_OF = {Kind.SCALAR: Kind.VECTOR, Kind.VECTOR: Kind.MATRIX, Kind.LAW: Kind.LAWS}


def _kind(annotation: Any) -> Kind:
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin in (Union, UnionType):
        kinds = [_kind(option) for option in arguments]
        return next((kind for kind in kinds if kind is not Kind.SCALAR), Kind.SCALAR)
    if not isinstance(origin, type):
        return Kind.SCALAR
    if issubclass(origin, str):
        return Kind.TEXT
    if issubclass(origin, Law):
        return Kind.LAW
    if issubclass(origin, Mapping):
        return Kind.MAPPING
    if issubclass(origin, Sequence):
        return _LIST_OF[_kind(arguments[0])] if arguments else Kind.VECTOR
    return Kind.SCALAR


def _parameters(family: type[Law]) -> Mapping[str, inspect.Parameter]:
    """Return the constructor's parameters, with string annotations evaluated where possible."""
    known = {"Law": Law, "Mapping": Mapping, "Sequence": Sequence}
    try:
        return inspect.signature(family, eval_str=True, locals=known).parameters
    except NameError:  # a name that is imported for type checkers only
        return inspect.signature(family).parameters


@cache
def parameter_kinds(family: type[Law]) -> dict[str, Kind]:
    return {name: _kind(parameter.annotation) for name, parameter in _parameters(family).items()}


def takes_mean_and_cv(family: type[Law]) -> bool:
    """Return whether the family accepts `mean` and `cv` instead of its own parameters.

    A subclass does not inherit this.
    """
    return "from_mean_and_cv" in vars(family)


def required_parameters(family: type[Law]) -> list[str]:
    return [name for name, p in _parameters(family).items() if p.default is p.empty]


def fixed_parameter(kind: Kind, value: Any, place: Place) -> Any:
    """Read the value of a parameter that is not swept."""
    if kind is Kind.TEXT:
        return str(value)
    if kind is Kind.SCALAR:
        return spelling.number(value, place)
    if kind is Kind.MAPPING and value in ([], None):
        return {}
    if kind is Kind.MAPPING and isinstance(value, Mapping):
        return {str(key): spelling.number(item, place / str(key)) for key, item in value.items()}
    if kind is not Kind.MATRIX:
        return spelling.numbers(value, place)
    if not isinstance(value, list) or len(value) > limits.PHASES:
        cause = f"is not a list of at most {limits.PHASES} rows"
        raise place.error(cause, "write [[-2, 1], [0, -3]]")
    return [spelling.numbers(row, place / index) for index, row in enumerate(value)]
