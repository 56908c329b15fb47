"""Reads a numeric axis: a number, a range, or a list of those."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ruinkernels.floats import Array
from sweeps import limits, spelling
from sweeps.errors import Place
from sweeps.schema import Range, validated

# A value within this fraction of a step of `stop` counts as `stop`, missed by a rounded step.
STEP_SLACK = Decimal("1e-9")
# Values on a log scale are rounded to this many digits, so that they are the same on any processor.
LOG_DIGITS = 12


def _too_long(place: Place) -> Exception:
    return place.error(f"has more than the limit of {limits.AXIS_LENGTH:,} values", "use fewer")


def _expand(data: Any, place: Place) -> list[float]:
    """Return the values of a range.

    Decimal arithmetic makes three steps of 0.1 give exactly 0.3.
    """
    spec, places = validated(Range, data, place)
    if (spec.num is None) == (spec.step is None):
        raise place.error(
            "needs exactly one of `num` and `step`", "write {start: 0, stop: 10, num: 11}"
        )
    start, stop = Decimal(repr(spec.start)), Decimal(repr(spec.stop))
    if spec.num == 1 and start != stop:
        raise places["num"].error("is 1, too few for both `start` and `stop`", "use 2 or more")
    if spec.scale == "log":
        if spec.num is None or min(start, stop) <= 0:
            raise place.error("is logarithmic", "give `num`, and a `start` and `stop` above 0")
        inside = np.geomspace(spec.start, spec.stop, spec.num)[1:-1]
        return [spec.start, *(float(f"{value:.{LOG_DIGITS}g}") for value in inside), spec.stop]
    if spec.num is not None:
        return [float(start + (stop - start) * k / max(spec.num - 1, 1)) for k in range(spec.num)]
    if stop < start:
        raise places["stop"].error("is below `start`", "swap them")
    step = Decimal(repr(spec.step))
    steps = (stop - start) / step
    if steps >= limits.AXIS_LENGTH:
        raise _too_long(place)
    before_stop = int(steps - STEP_SLACK) + 1
    return [*(float(start + step * k) for k in range(before_stop)), spec.stop]


def axis_values(data: Any, place: Place) -> Array:
    """Return the values of a numeric axis, ascending and without repeats."""
    if isinstance(data, Mapping):
        values = _expand(data, place)
    elif not isinstance(data, list):
        values = [spelling.number(data, place)]
    elif not any(isinstance(item, Mapping) for item in data):
        values = spelling.numbers(data, place)
    else:
        values = []
        for index, item in enumerate(data):
            here = place / index
            if isinstance(item, Mapping):
                values += _expand(item, here)
            else:
                values.append(spelling.number(item, here))
            if len(values) > limits.AXIS_LENGTH:
                break
    if len(values) > limits.AXIS_LENGTH:
        raise _too_long(place)
    return np.unique(values) + 0.0  # the sum turns -0.0 into 0.0


def format_number(value: float) -> str:
    """Return the shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
