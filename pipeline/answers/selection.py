"""Selects cells by AXIS=VALUE terms. A value that is not on its axis is an error."""

import numpy as np
import xarray as xr

from pipeline.cube.reading import along_scenarios, axis_names, model_of
from ruinkernels.floats import Array
from ruinkernels.validation import suggest
from sweeps import InputError, spelling
from sweeps.errors import shown
from sweeps.ranges import format_number
from sweeps.sweep import SCENARIO

NEAREST = 2  # values that an error names


def _number(axis: str, text: str) -> float:
    try:
        return spelling.parse_number(text)
    except ValueError as error:
        raise InputError(
            f"`{axis}` {error}", f"write {axis}=1, {axis}=1,2 or {axis}=1:10"
        ) from None


def _absent(axis: str, what: str, values: Array, near: float) -> InputError:
    values = values[~np.isnan(values)]
    place = int(np.searchsorted(values, near))
    nearest = values[max(min(place - 1, len(values) - NEAREST), 0) :][:NEAREST]
    return InputError(
        f"`{axis}` has no {what}",
        "the nearest on the axis: " + ", ".join(map(format_number, nearest)),
    )


def _numeric_places(axis: str, values: Array, text: str) -> list[int]:
    places: list[int] = []
    for item in text.split(","):
        if ":" in item:
            start, stop = (part.strip() for part in item.split(":", 1))
            low, high = _number(axis, start or "-inf"), _number(axis, stop or "inf")
            found = np.flatnonzero((values >= low) & (values <= high))
            what = f"value in {shown(item)}"
        else:
            low = _number(axis, item)
            found, what = np.flatnonzero(values == low), f"value {format_number(low)}"
        if not len(found):
            raise _absent(axis, what, values, low)
        places += found.tolist()
    return places


def _label_places(axis: str, labels: list[str], text: str) -> list[int]:
    """Return the places of the labels in `text`.

    A label may hold commas: the longest match wins.
    """
    parts = text.split(",")
    places: list[int] = []
    while parts:
        for length in range(len(parts), 0, -1):
            wanted = ",".join(parts[:length]).strip()
            matches = [i for i, label in enumerate(labels) if label == wanted]
            matches = matches or [
                i for i, label in enumerate(labels) if _loosely(label) == _loosely(wanted)
            ]
            if len(matches) == 1:
                places, parts = places + matches, parts[length:]
                break
        else:
            named = [label for label in labels if "resample=" not in label][: spelling.NAMED_LABELS]
            raise InputError(f"`{axis}` has no label {shown(parts[0])}", suggest(parts[0], named))
    return places


def _loosely(label: str) -> str:
    """Return a label's form for matching. It keeps its punctuation: shape=1.5 is not shape=15."""
    return label.casefold().replace("-", "_").replace(" ", "")


def select(cube: xr.Dataset, terms: list[str]) -> xr.Dataset:
    names = axis_names(cube)
    # The cube is at the default of each axis that it has no coordinate for.
    absent = {
        axis.name: np.array([axis.default], float)
        for axis in model_of(cube).axes
        if axis.name not in names and axis.default is not None
    }
    set_by_scenarios = set(along_scenarios(cube))
    chosen: dict[str, Array] = {}  # a mask of each axis
    for term in terms:
        word, equals, text = term.partition("=")
        if not equals:
            hint = f"write AXIS=VALUE, such as {list(names)[-1]}=10"
            raise InputError(f"{shown(term)} is not a selection", hint)
        if (found := spelling.find(word, [*names, *names.values(), *absent])) is None:
            raise InputError(f"{shown(word)} is not an axis of this cube", suggest(word, names))
        name = names.get(found, found)
        values = absent[name] if name in absent else np.atleast_1d(cube[name].values)
        distinct, codes = values, np.arange(len(values))
        if name in set_by_scenarios:
            distinct, codes = np.unique(values, return_inverse=True)
        if values.dtype.kind in "fi":
            places = _numeric_places(found, distinct, text)
        else:
            places = _label_places(found, distinct.tolist(), text)
        chosen[name] = chosen.get(name, False) | np.isin(codes, places)
    for name in set_by_scenarios & chosen.keys():
        chosen[SCENARIO] = chosen.get(SCENARIO, True) & chosen[name]
    if not np.any(chosen.get(SCENARIO, True)):
        raise InputError(f"no scenario has all of {shown(' '.join(terms))}", "leave out a term")
    return cube.isel({name: np.flatnonzero(x) for name, x in chosen.items() if name in cube.dims})
