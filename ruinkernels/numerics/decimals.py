"""Exact arithmetic on what a person typed, so that rounding decides no tie."""

from fractions import Fraction

import numpy as np

from ruinkernels.floats import Array

# A fraction counts as typed only within these limits. Past them, ordinary decimals would begin to
# share a float with some fraction by accident.
MAX_DENOMINATOR = 10_000
MAX_SIZE = 1e6
SURE_DIGITS = 15  # of a float
EXACT_POWERS = 22  # a float holds the powers of ten up to this one


def typed_decimal(value: float) -> Fraction:
    """Return the decimal, or the simple fraction such as 1/3, that was typed to get this float."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(MAX_DENOMINATOR)
    return simple if float(simple) == value and abs(value) < MAX_SIZE else decimal


def as_typed(values: Array, scale: Array) -> Array:
    """Round results of arithmetic at the last sure digit of `scale`: 0.1 * 3 becomes 0.3."""
    with np.errstate(all="ignore"):
        places = SURE_DIGITS - 1 - np.floor(np.log10(scale))
        power = 10.0 ** np.abs(places)
        rounded = np.where(
            places >= 0, np.rint(values * power) / power, np.rint(values / power) * power
        )
    return np.where(np.abs(places) <= EXACT_POWERS, rounded, values)
