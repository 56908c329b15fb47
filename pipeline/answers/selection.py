"""AXIS=VALUE on the command line. A value is on its axis, or it is an error."""

import numpy as np
import xarray as xr

from pipeline.cube.reading import axis_names, model_of
from ruinkernels.checks import suggest
from ruinkernels.floats import Array
from sweeps import InputError, spelling
from sweeps.errors import shown
from sweeps.ranges import format_number

NEAREST = 2  # values that an error names
LABELS_NAMED = 40


def _number(axis: str, text: str) -> float:
    try:
        return spelling.parse_number(text)
    except ValueError as error:
        raise InputError(
            f"`{axis}` {error}", f"write {axis}=1, {axis}=1,2 or {axis}=1:10"
        ) from None


def _absent(axis: str, what: str, values: Array, near: float) -> InputError:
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
    """A label may hold commas itself, so the longest match wins."""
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
            named = [label for label in labels if "resample=" not in label][:LABELS_NAMED]
            raise InputError(f"`{axis}` has no label {shown(parts[0])}", suggest(parts[0], named))
    return places


def _loosely(label: str) -> str:
    """Unlike a keyword, a label keeps its punctuation: shape=1.5 is not shape=15."""
    return label.casefold().replace("-", "_").replace(" ", "")


def select(cube: xr.Dataset, terms: list[str]) -> xr.Dataset:
    names = axis_names(cube)
    # The cube is at the default of each axis that it has no coordinate for.
    absent = {
        axis.name: np.array([axis.default], float)
        for axis in model_of(cube).axes
        if axis.name not in names and axis.default is not None
    }
    chosen: dict[str, list[int]] = {}
    for term in terms:
        word, equals, text = term.partition("=")
        if not equals:
            hint = "write AXIS=VALUE, such as rho=0.1"
            raise InputError(f"{shown(term)} is not a selection", hint)
        if (found := spelling.find(word, [*names, *names.values(), *absent])) is None:
            raise InputError(f"{shown(word)} is not an axis of this cube", suggest(word, names))
        name = names.get(found, found)
        values = absent[name] if name in absent else np.atleast_1d(cube[name].values)
        if values.dtype.kind in "fi":
            places = _numeric_places(found, values, text)
        else:
            places = _label_places(found, values.tolist(), text)
        chosen.setdefault(name, []).extend(places)
    return cube.isel(
        {name: np.unique(places) for name, places in chosen.items() if name in cube.dims}
    )
