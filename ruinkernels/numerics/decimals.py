"""Exact arithmetic on what a person typed, so that rounding decides no tie."""

from fractions import Fraction

# A fraction counts as typed only within these limits. Past them, ordinary decimals would begin to
# share a float with some fraction by accident.
MAX_DENOMINATOR = 10_000
MAX_SIZE = 1e6


def typed_decimal(value: float) -> Fraction:
    """The decimal, or the simple fraction such as 1/3, that a person typed to get this float."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(MAX_DENOMINATOR)
    return simple if float(simple) == value and abs(value) < MAX_SIZE else decimal
