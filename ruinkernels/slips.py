"""Inputs that are valid, yet almost surely not meant. They are used, with a warning."""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array

LARGEST_STEP = 10  # a factor; an axis that climbs to a large value in smaller steps is meant so
OWN_PACKAGES = ("pipeline", "sweeps", "ruinkernels")


class Slip(NamedTuple):
    """A doubt about one parameter, which opens with the three parts of a `ParameterError`."""

    parameter: str
    cause: str
    hint: str
    value: float | None = None  # the number in doubt, if it is one
    lacks_percent_sign: bool = False  # then a value that was typed with the sign is no slip

    def __str__(self) -> str:
        return f"`{self.parameter}` {self.cause}\nhint: {self.hint}"


def missing_percent_sign(name: str, values: Array | float, limit: float) -> Iterator[Slip]:
    """Yield a slip if a share or a rate reaches `limit`, as `rho: 10` does for 10%."""
    if np.max(values, initial=0) < limit:
        return
    rising = np.unique(values)
    rising = rising[rising > 0]
    value, climb = rising[rising >= limit][0], rising[: np.searchsorted(rising, limit) + 1]
    if climb[0] >= 1 or np.any(climb[1:] > LARGEST_STEP * climb[:-1]):
        hint = f"for {value:g} per cent write {value / 100:g}, or in a definition {value:g}%"
        cause = f"is {value:g}, which means {100 * value:g}%"
        yield Slip(name, cause, hint, value, lacks_percent_sign=True)


def rise_for_factor(name: str, values: Array | float, limit: float) -> Iterator[Slip]:
    """Yield a slip if a positive factor is below `limit`, as 10% is where 1.1 is meant."""
    factors = np.ravel(values)
    for factor in np.sort(factors[(factors > 0) & (factors < limit)])[:1]:
        hint = f"for {100 * factor:g}% more write {1 + factor:g}"
        yield Slip(name, f"is {factor:g}, which takes {100 * (1 - factor):g}% off", hint, factor)


def doubtful_targets(name: str, targets: Iterable[float]) -> Iterator[Slip]:
    """Yield a slip for 0.5, or for a target such as 99.5%. Either is likely to mean 0.5%."""
    for target in targets:
        if target == 0.5:
            yield Slip(name, "is 0.5, which means 50%", "for once in 200 write 0.005, or 0.5%")
        elif target > 0.5:
            cause = f"is {100 * target:g}%, and is the chance of ruin, not that of survival"
            yield Slip(name, cause, f"for the latter, give {100 * (1 - target):g}%")


def _is_own(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_globals.get("__name__", "").split(".")[0] in OWN_PACKAGES


def warn(slips: Iterable[Slip | str]) -> None:
    """Issue a `UserWarning` for each slip, at the line of the program that called ruinsweep."""
    for slip in slips:
        level, frame = 1, inspect.currentframe()
        while frame and _is_own(frame):
            level, frame = level + 1, frame.f_back
        warnings.warn(str(slip), stacklevel=level)
