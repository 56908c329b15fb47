"""The answer to one question about a target."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ruinkernels.core.cells import Status
from ruinkernels.inverse.search import Crossing

Point = dict[str, Any]  # a label or a number for each axis


class Figure(NamedTuple):
    """The value of one of a model's `capital_figures`."""

    value: float
    status: Status = Status.NOT_APPLICABLE
    reason: str = ""


class Answer(NamedTuple):
    point: Point
    crossing: Crossing  # the capital or the loading
    figures: Mapping[str, Figure]  # at that capital, by name
