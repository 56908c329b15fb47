"""Reads the labelled axes, whose values are objects such as claim laws, each with a label."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from operator import truediv
from pathlib import Path
from typing import Any, NamedTuple

from ruinkernels import Law, Mortality
from ruinkernels.core.axes import Axis
from ruinkernels.core.identity import Identified
from ruinkernels.core.model import Model
from ruinkernels.floats import Array
from ruinkernels.models.company.book import Book
from ruinkernels.reinsurance.programme import Programme
from sweeps import limits, spelling
from sweeps.bootstrap import usable_entries
from sweeps.company.books import book_entries
from sweeps.company.parts import is_part
from sweeps.company.programmes import programme_entries
from sweeps.distributions import distribution_entries
from sweeps.errors import Place, shown
from sweeps.mortality import FORMS, mortality_entries
from sweeps.notes import BOOTSTRAP, RESAMPLE_OF
from sweeps.sweep import Entry


class _Reader(NamedTuple):
    entries: Callable[[str, Any, Place, int], Iterator[tuple[str, Entry]]]
    # The label of a mapping that is one entry; None if it maps labels to entries.
    own_label: Callable[[Mapping[Any, Any]], str | None]


def _label_by_mark(marks: tuple[str, ...], spec: Mapping[Any, Any]) -> str | None:
    """Return a label from the first of these keys that the mapping has, such as its family."""
    for key, value in spec.items():
        mark = spelling.find(key, marks)
        # A label may itself be such a key. Its value is then an entry with its own marker key.
        nested = isinstance(value, Mapping) and any(spelling.find(k, marks) for k in value)
        if mark and not nested:
            return (Path(value).stem or mark) if isinstance(value, str) else mark
    return None


def _label_of_book(spec: Mapping[Any, Any]) -> str | None:
    """One line shows that it is a book, since another may have nothing yet but its law."""
    return "book" if not spec or is_part(spec) or any(map(is_part, spec.values())) else None


def _label_of_programme(spec: Mapping[Any, Any]) -> str | None:
    if not spec:
        return "gross"
    return "programme" if is_part(spec) or all(map(is_part, spec.values())) else None


class Placed(NamedTuple):
    """An entry, and where the definition gives it."""

    entry: Entry
    place: Place

    def at(self, parameter: str) -> Place:
        """Return the place of a dotted path that starts with the entry's axis."""
        return reduce(truediv, parameter.split(".")[1:], self.place)


# Keyed by the type that an axis holds.
_READERS: dict[type[Identified] | None, _Reader] = {
    Law: _Reader(distribution_entries, partial(_label_by_mark, ("family",))),
    Mortality: _Reader(mortality_entries, partial(_label_by_mark, FORMS)),
    Book: _Reader(book_entries, _label_of_book),
    Programme: _Reader(programme_entries, _label_of_programme),
}


def checked_label(label: Any, taken: Mapping[str, Any], place: Place) -> str:
    """Return the label as text, after checking that it is printable and not already taken."""
    text = str(label)
    if (
        isinstance(label, list | dict | None)
        or not 0 < len(text) <= limits.LABEL_LENGTH
        or not text.isprintable()
    ):
        raise place.error(
            "has an unusable label", f"use 1 to {limits.LABEL_LENGTH} printable characters"
        )
    if text in taken:
        raise place.error(f"repeats the label {shown(text)}", "give each its own label")
    return text


def _default_label(axis: Axis, spec: Any) -> str | None:
    """Return a label for an entry given without one, or None if `spec` is not a single entry."""
    if isinstance(spec, Identified):
        return getattr(spec, "family", axis.name)
    return _READERS[axis.holds].own_label(spec) if isinstance(spec, Mapping) else None


def entry_specs(axis: Axis, data: Any, place: Place) -> list[tuple[str, Any, Place]]:
    """Return (label, spec, place) for each entry of an axis.

    `data` is one entry, a list of entries, or a mapping of labels to entries.
    """
    if label := _default_label(axis, data):
        return [(label, data, place)]
    if isinstance(data, list) and data:
        return [
            (_default_label(axis, spec) or str(i), spec, place / i) for i, spec in enumerate(data)
        ]
    labelled = spelling.mapping(data, place)
    if not labelled:
        raise place.error("is empty", "give at least one entry")
    return [(str(key), spec, place / str(key)) for key, spec in labelled.items()]


def read_entries(axis: Axis, data: Any, place: Place, seed: int) -> dict[str, Placed]:
    entries: dict[str, Placed] = {}
    for stem, spec, here in entry_specs(axis, data, place):
        for label, entry in _READERS[axis.holds].entries(stem, spec, here, seed):
            if axis.optional and BOOTSTRAP in entry.source:
                hint = "leave it out here; it resamples the claims of `distribution`"
                raise (here / BOOTSTRAP).error(f"cannot resample a `{axis.name}`", hint)
            entries[checked_label(label, entries, here)] = Placed(entry, here)
            if len(entries) > limits.LABELS:
                raise here.error(f"passes the limit of {limits.LABELS:,} entries", "use fewer")
    return entries


def originals(placed: dict[str, dict[str, Placed]]) -> dict[str, dict[str, Placed]]:
    """Return the entries that are not resamples."""
    return {
        axis: {label: one for label, one in entries.items() if RESAMPLE_OF not in one.entry.source}
        for axis, entries in placed.items()
    }


def with_usable_resamples(
    model: Model[Any], numbers: dict[str, Array], placed: dict[str, dict[str, Placed]], axis: str
) -> dict[str, Placed]:
    """Return the axis's entries without the resamples that the model rejects."""
    others = {name: entries for name, entries in originals(placed).items() if name != axis}

    def check(law: Identified) -> None:
        for combination in itertools.product(*(entries.values() for entries in others.values())):
            values = {name: one.entry.value for name, one in zip(others, combination, strict=True)}
            model.check(numbers | values | {axis: law})

    usable = usable_entries({label: one.entry for label, one in placed[axis].items()}, axis, check)
    return {label: Placed(entry, placed[axis][label].place) for label, entry in usable.items()}


def entries_of(placed: dict[str, dict[str, Placed]]) -> dict[str, dict[str, Entry]]:
    return {axis: {label: x.entry for label, x in own.items()} for axis, own in placed.items()}
