"""The ways to an exact value. A model lists them in a table, best first."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from ruinkernels.core.method import Need, is_served
from ruinkernels.core.problem import P
from ruinkernels.floats import Array

Answer = TypeVar("Answer")


class Solution(NamedTuple):
    psi: Array
    error: Array  # a bound on the absolute error


class Bounds(NamedTuple):
    """A value with a band that need not be symmetric."""

    psi: Array
    lower: Array
    upper: Array
    limit: str = ""  # what keeps the band from being narrower


@dataclass(frozen=True)
class Route(Generic[P, Answer]):
    """One way to an exact value.

    `solve` takes a problem that meets the needs, and the tolerance. It returns None where it finds
    the work too costly or its result too rough, and the next route is then tried.
    """

    name: str
    solve: Callable[[P, float], Answer | None]
    needs: tuple[Need[P], ...] = ()
    supports: tuple[str, ...] = ()  # as for a `Method`
    worth_beyond: float = 0.0  # it is tried only where the relative error so far is larger


def first_answer(routes: Sequence[Route[P, Answer]], problem: P, tolerance: float) -> Answer:
    for route in routes:
        if is_served(problem, route.needs, route.supports):
            answer = route.solve(problem, tolerance)
            if answer is not None:
                return answer
    raise LookupError("no route to an exact value serves this combination of axes")
