"""Selects cells by NAME=VALUE terms. A value that is not on its axis is an error."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pipeline.cube.reading import along_scenarios, axis_names, model_of
from ruinkernels.floats import Array
from ruinkernels.validation import suggest
from sweeps import InputError, spelling
from sweeps.errors import shown
from sweeps.ranges import format_number
from sweeps.sweep import SCENARIO

if TYPE_CHECKING:
    import xarray as xr

NEAREST = 2  # values that an error names


def _name_and_value(term: str) -> tuple[str, str]:
    word, equals, text = term.partition("=")
    if not equals or set(word) & set("<>!~"):  # loose spelling would take `psi<=1` for `psi=1`
        hint = "write AXIS=VALUE; a range is =10:20, and one end will do, as in =:10 for at most 10"
        raise InputError(f"{shown(term)} is not a selection", hint)
    return word, text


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


def _ends(name: str, item: str) -> tuple[float, float]:
    """Return the ends of a range, either of which may be left out, or a value twice."""
    if ":" not in item:
        return (_number(name, item),) * 2
    start, stop = (part.strip() for part in item.split(":", 1))
    return _number(name, start or "-inf"), _number(name, stop or "inf")


def _numeric_places(axis: str, values: Array, text: str) -> list[int]:
    places: list[int] = []
    for item in text.split(","):
        low, high = _ends(axis, item)
        found = np.flatnonzero((values >= low) & (values <= high))
        if not len(found):
            what = f"value in {shown(item)}" if ":" in item else f"value {format_number(low)}"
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
            named = [label for label in labels if label and "resample=" not in label][
                : spelling.NAMED_LABELS
            ]
            raise InputError(f"`{axis}` has no label {shown(parts[0])}", suggest(parts[0], named))
    return places


def _loosely(label: str) -> str:
    """Return a label's form for matching. It keeps its punctuation: shape=1.5 is not shape=15."""
    return label.casefold().replace("-", "_").replace(" ", "")


def _is_within(ranges: Iterable[tuple[float, float]], values: Array) -> Array:
    return np.asarray(np.any([(values >= low) & (values <= high) for low, high in ranges], axis=0))


def _test(name: str, texts: list[str], words: list[str] | None) -> Callable[[Array], Array]:
    if words is None:
        items = ",".join(texts).split(",")
        ranges = [_ends(name, item) for item in items]
        for item, (low, high) in zip(items, ranges, strict=True):
            if low > high:
                cause = f"the range {shown(item)} of `{name}` runs downwards"
                raise InputError(cause, "write its lower end first")
        return partial(_is_within, ranges)
    is_wanted = np.zeros(len(words), bool)
    for text in texts:
        if name == "reason":
            is_wanted |= [text.casefold() in reason.casefold() for reason in words]
        else:
            is_wanted[_label_places(name, words, text)] = True
    return is_wanted.take


def conditions(
    terms: Iterable[str], results: Sequence[str], words: Mapping[str, list[str]]
) -> tuple[dict[str, Callable[[Array], Array]], list[str]]:
    """Return a test of the stored values of each result that the terms name, and the other terms.

    `words` lists what the codes of a result stand for. A `reason` is matched by any part of it.
    """
    texts: dict[str, list[str]] = {}
    others = []
    for term in terms:
        word, text = _name_and_value(term)
        if name := spelling.find(word, results):
            texts.setdefault(name, []).append(text)
        else:
            others.append(term)
    return {name: _test(name, given, words.get(name)) for name, given in texts.items()}, others


def select(cube: xr.Dataset, terms: list[str], other_names: Sequence[str] = ()) -> xr.Dataset:
    """Return the part of a cube that the terms pick. A hint may suggest the `other_names`."""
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
        word, text = _name_and_value(term)
        if (found := spelling.find(word, [*names, *names.values(), *absent])) is None:
            cause = f"{shown(word)} is not an axis{' or a result' * bool(other_names)} of this cube"
            raise InputError(cause, suggest(word, [*names, *other_names]))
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
