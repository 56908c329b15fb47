"""Argument checks that the constructors of several laws share."""

from ruinkernels.laws.base import Law
from ruinkernels.validation import ParameterError, positive

WIDEST_CV = 1e4  # within it and its inverse, each family's parameters keep eight digits of `cv`


def mean_and_cv(mean: float, cv: float) -> tuple[float, float]:
    """Validate and return the arguments of a family's `from_mean_and_cv`."""
    mean, cv = positive("mean", mean), positive("cv", cv)
    if not 1 / WIDEST_CV <= cv <= WIDEST_CV:
        cause = f"is {cv:g}, outside {1 / WIDEST_CV:g} to {WIDEST_CV:g}"
        raise ParameterError("cv", cause, "it is the standard deviation over the mean")
    return mean, cv


def held_law(name: str, value: object) -> Law:
    """Return the argument `name` if it is a claim law, and raise `ParameterError` if not."""
    if not isinstance(value, Law):
        hint = "give one such as Gamma(shape=2, rate=1)"
        raise ParameterError(name, f"holds {value!r}, not a claim law", hint)
    return value
