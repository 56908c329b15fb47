"""Argument checks, and the error that names the parameter at fault."""

import difflib
import math
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from ruinkernels.floats import EPSILON, LARGEST_VALUE, Array

SUM_SLACK = 1e-9  # probabilities typed to ten digits may miss 1 by this much


class ParameterError(ValueError):
    """An argument is out of range, or does not suit the others. It is a `ValueError`.

    Parameters
    ----------
    parameter : str
        The name of the argument at fault.
    cause : str
        What is wrong with it.
    hint : str
        How to mend it.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> try:
    ...     rk.Gamma(shape=-2, rate=1)
    ... except rk.ParameterError as error:
    ...     print(error)
    `shape` is -2, but must be above 0; give a positive number
    """

    def __init__(self, parameter: str, cause: str, hint: str = "") -> None:
        super().__init__(parameter, cause, hint)
        self.parameter, self.cause, self.hint = parameter, cause, hint

    def __str__(self) -> str:
        return f"`{self.parameter}` {self.cause}" + (f"; {self.hint}" if self.hint else "")


def folded(name: object) -> str:
    """Return a name in lower case, with only its letters and digits and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(name)).casefold() if c.isalnum())


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a hint for a misspelt name, which gives the nearest choice and lists them all."""
    choices = list(choices)
    if not choices:
        return "remove it"
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.5)
    listing = "choose from " + ", ".join(choices)
    return f"did you mean `{nearest[0]}`? Or {listing}" if nearest else listing


def finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(name, f"is {value!r}, not a number", "give one number") from None
    if not math.isfinite(number):
        raise ParameterError(name, f"is {number}", "give a finite number")
    return number + 0.0  # -0.0 and 0.0 must name the same stored work


def non_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ParameterError(name, f"is {number:g}, but cannot be negative", "give 0 or more")
    return number


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ParameterError(name, f"is {number:g}, but must be above 0", "give a positive number")
    if not 1 / LARGEST_VALUE <= number <= LARGEST_VALUE:
        raise ParameterError(name, f"is {number:g}, outside 1e-100 to 1e100", "change the unit")
    return number


def fraction(name: str, value: Any) -> float:
    number = non_negative(name, value)
    if number > 1:
        hint = f"give a share from 0 to 1, such as {number:g}%" if number <= 100 else "give 0 to 1"
        raise ParameterError(name, f"is {number:g}, but cannot exceed 1", hint)
    return number


def exactly_one(**alternatives: Any) -> str:
    """Return the name of the one argument that is not None."""
    given = [name for name, value in alternatives.items() if value is not None]
    hint = "give exactly one of " + ", ".join(alternatives)
    if len(given) > 1:
        raise ParameterError(given[0], f"and `{given[1]}` are both given", hint)
    if not given:
        raise ParameterError(next(iter(alternatives)), "is missing", hint)
    return given[0]


def rate_or_reciprocal(rate: float | None, name: str, reciprocal: float | None) -> float:
    """Return the rate, given either as `rate` or as its reciprocal, the argument `name`."""
    if (rate is None) == (reciprocal is None):
        cause = "is missing" if rate is None else f"and `{name}` are both given"
        raise ParameterError("rate", cause, f"give exactly one of `rate` and `{name}`")
    return positive("rate", rate) if reciprocal is None else 1 / positive(name, reciprocal)


def finite_array(name: str, values: Any, ndim: int = 1) -> Array:
    wanted = "a list of numbers" if ndim == 1 else "a list of equally long lists of numbers"
    try:
        array = np.array(values, dtype=float) + 0.0
    except (TypeError, ValueError, OverflowError):
        raise ParameterError(name, f"is not {wanted}", f"give {wanted}") from None
    if np.ndim(array) != ndim or array.size == 0:
        raise ParameterError(name, f"is not {wanted}", f"give {wanted}")
    if not np.isfinite(array).all():
        raise ParameterError(name, "holds a value that is not finite", "give finite numbers")
    return array


def non_negative_array(name: str, values: Any) -> Array:
    array = finite_array(name, values)
    if array.min() < 0:
        raise ParameterError(name, f"holds {array.min():g}", "give numbers of 0 or more")
    return array


def probability_vector(name: str, values: Any, length: int) -> Array:
    array = non_negative_array(name, values)
    if len(array) != length:
        raise ParameterError(name, f"has {len(array)} entries, not {length}", f"give {length}")
    total = math.fsum(array)
    if abs(total - 1) > SUM_SLACK:
        hint = "make them sum to 1; a definition may hold fractions such as 1/3"
        raise ParameterError(name, f"sum to {total:.10g}, not 1", hint)
    return normalised(array)


def normalised(shares: Array) -> Array:
    """Scale shares to sum to 1. Doing so again changes no bit, so a stored law keeps its key."""
    total = math.fsum(shares)
    return shares if abs(total - 1) <= 4 * EPSILON else shares / total
