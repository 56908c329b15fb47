"""Parses numbers, and matches names, as people type them."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

from ruinkernels.concepts import hint_for_key
from ruinkernels.validation import folded, suggest
from sweeps.errors import Place, shown

LARGEST_NUMBER = 1e308  # just inside the range of floats, which a Python integer can exceed
LONGEST_NUMBER = 400  # characters: room for the largest float written out
NAMED_LABELS = 40  # that a hint lists
COMPARED_CHARACTERS = 100  # of an unknown name, in the search for a similar one

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_DECIMAL = rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]{{1,3}})?"
_NUMBER = re.compile(rf"(?P<value>{_DECIMAL})(?: *(?P<percent>%)| */ *(?P<divisor>{_DECIMAL}))?")
_INFINITY = re.compile(r"(?P<sign>[-+]?)(?:\.?inf|infinity|infinite|∞)", re.IGNORECASE)
# The names that a symbol may stand for.
_SYMBOLS = {
    "ρ": ("rho",),
    "δ": ("delta",),
    "λ": ("claim_rate", "rate"),
    "lambda": ("claim_rate", "rate"),
    "μ": ("mu",),
    "σ": ("sigma", "volatility"),
}


def parse_number(value: Any) -> float:
    """Return a float from a number, or from text such as 0.05, 5%, 2/3 or inf.

    Raises `ValueError` with the cause.
    """
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        size: Any = abs(value)
        if not (size <= LARGEST_NUMBER or size == math.inf):  # so NaN is refused too
            raise ValueError("is not a usable number")
        return float(value)
    if not isinstance(value, str):
        raise ValueError("has no value" if value is None else f"is {shown(value)}, not a number")
    text = value.strip().replace("−", "-")
    if infinity := _INFINITY.fullmatch(text):
        return float(infinity["sign"] + "inf")
    if len(text) > LONGEST_NUMBER or not (match := _NUMBER.fullmatch(text)):
        raise ValueError(f"is {shown(value)}, not a number")
    if match["percent"] or match["divisor"]:
        # In decimal arithmetic, so that 0.7% is the same float as 0.007.
        divisor = Decimal(match["divisor"] or 100)
        if not divisor:
            raise ValueError(f"is {shown(value)}, a division by zero")
        result = float(Decimal(match["value"]) / divisor)
    else:
        result = float(match["value"])
    if math.isinf(result):
        raise ValueError(f"is {shown(value)}, which is too large")
    return result


def number_hint(value: Any) -> str:
    if isinstance(value, str) and re.search(r"\d, ?\d", value):
        return "write decimals with a point (0.05), and a list in brackets ([1, 2])"
    return "write a number such as 0.05, 5%, 2/3, 1e6, 1_000_000 or inf"


def number(value: Any, place: Place) -> float:
    try:
        return parse_number(value)
    except ValueError as error:
        raise place.error(str(error), number_hint(value)) from None


def numbers(values: Any, place: Place) -> list[float]:
    if not isinstance(values, list) or not values:
        raise place.error("is not a list of numbers", "write one in brackets, such as [1, 2.5]")
    try:
        return [parse_number(value) for value in values]
    except ValueError:  # parse again, slowly, to report which item is at fault
        return [number(value, place / index) for index, value in enumerate(values)]


def find(name: object, choices: Iterable[str]) -> str | None:
    """Return the choice that this name spells, loosely or as a Greek symbol, or None."""
    wanted = {folded(name), *map(folded, _SYMBOLS.get(folded(name), ()))}
    return next((choice for choice in choices if folded(choice) in wanted), None)


def _compared(name: object) -> str:
    return str(name).casefold()[:COMPARED_CHARACTERS]


def choice(name: object, choices: Iterable[str], place: Place, noun: str, advice: str = "") -> str:
    """Return the choice that this name spells, or raise an error that suggests the nearest."""
    choices = list(choices)
    if isinstance(name, str) and (found := find(name, choices)):
        return found
    cause = "has no value" if name is None else f"is {shown(name)}, which is not a known {noun}"
    raise place.error(cause, "; ".join(filter(None, [suggest(_compared(name), choices), advice])))


def mapping(value: Any, place: Place) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        cause = "has no value" if value is None else f"is {shown(value)}, not a mapping"
        raise place.error(cause, "write `key: value` pairs, with a space after each colon")
    return value


def keys(
    value: Any, choices: Iterable[str], place: Place, misplaced: Mapping[str, str] | None = None
) -> tuple[dict[str, Any], dict[str, Place]]:
    """Return a mapping with its keys spelt properly, and the place of each key as it was typed.

    `misplaced` holds a hint for each key that belongs somewhere else.
    """
    choices = list(choices)
    misplaced = misplaced or {}
    values: dict[str, Any] = {}
    places: dict[str, Place] = {}
    for key, item in mapping(value, place).items():
        here = place / str(key)
        name = find(key, choices)
        if name is None:
            stray = find(key, misplaced)
            hint = misplaced[stray] if stray else hint_for_key(_compared(key), choices)
            raise here.error("is not a known key", hint)
        if name in values:
            raise here.error(f"is given twice, also as `{places[name].path[-1]}`", "keep one")
        values[name], places[name] = item, here
    return values, places
