"""Exact arithmetic on what a person typed, so that rounding decides no tie."""

from fractions import Fraction


def typed_decimal(value: float) -> Fraction:
    """The decimal, or the simple fraction such as 1/3, that a person typed to get this float."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(10_000)
    return simple if float(simple) == value and abs(value) < 1e6 else decimal
