"""A search's settings and its answer, which is judged by the width of its own interval."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ruinkernels.core.cells import Status

PRECISION = 2e-8  # relative, in x: about the default tolerance of `exact`
FIRST_SPAN = 1e4  # the first pass looks at x from the scale over this, up to the scale
# The greatest width of an `ok` answer's interval, from end to end and relative to the answer.
WIDEST_SOLVED, WIDEST_ESTIMATED = 1e-4, 0.05
NEVER_FALLS = "psi never falls to the target"


@dataclass(frozen=True)
class Crossing:
    x: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: Status = Status.NOT_APPLICABLE
    reason: str = ""


class Search(NamedTuple):
    """The settings of a search for the x at which psi meets a target."""

    axis: str
    least: float  # the least x that could be an answer
    small: float = 0.0  # an interval is judged against the answer, or against this if that is more
    precision: float = PRECISION
    widest: float = WIDEST_SOLVED
    first_span: float = FIRST_SPAN
    marks: tuple[float, ...] = ()  # looked at in any case, since psi may peak near them
    window: tuple[float, float] | None = None  # where a rough solve has found the last crossing
    stair: float = 0.0  # how long psi can stay level between two drops
    is_stored: bool = True  # whether the user chose the values of x, and so can add some

    def width(self, found: Crossing) -> float:
        size = max(abs(found.x), self.small)
        if found.upper == found.lower:
            return 0.0
        return (found.upper - found.lower) / size if size else math.inf


def width_in_words(width: float) -> str:
    return (
        f"is {100 * width:.2g}% of it wide" if width < 0.995 else "is wider than the value itself"
    )
