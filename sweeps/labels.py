"""The labelled axes: their entries, with a label for each."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ruinkernels import Law, Mortality
from ruinkernels.core.axes import Axis
from ruinkernels.core.identity import Identified
from sweeps import limits, spelling
from sweeps.distributions import distribution_entries
from sweeps.errors import Place, shown
from sweeps.mortality import FORMS, mortality_entries
from sweeps.notes import BOOTSTRAP
from sweeps.sweep import Entry


class _Reader(NamedTuple):
    entries: Callable[[str, Any, Place, int], Iterator[tuple[str, Entry]]]
    marks: tuple[str, ...]  # the keys that show a mapping to be an entry, and not one of labels


class Placed(NamedTuple):
    entry: Entry
    place: Place


# By what an axis holds.
_READERS: dict[type[Identified] | None, _Reader] = {
    Law: _Reader(distribution_entries, ("family",)),
    Mortality: _Reader(mortality_entries, FORMS),
}


def checked_label(label: Any, taken: Mapping[str, Any], place: Place) -> str:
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


def _own_label(axis: Axis, spec: Any) -> str | None:
    """For an entry that is given without a label; None if `spec` is no entry."""
    if isinstance(spec, Identified):
        return getattr(spec, "family", axis.name)
    if not isinstance(spec, Mapping):
        return None
    marks = _READERS[axis.holds].marks
    for key, value in spec.items():
        mark = spelling.find(key, marks)
        # A label may be such a word too; it then holds an entry, with a mark of its own.
        nested = isinstance(value, Mapping) and any(spelling.find(k, marks) for k in value)
        if mark and not nested:
            return (Path(value).stem or mark) if isinstance(value, str) else mark
    return None


def _specs(axis: Axis, data: Any, place: Place) -> list[tuple[str, Any, Place]]:
    """From one entry, a list of entries, or a mapping of labels to entries."""
    if label := _own_label(axis, data):
        return [(label, data, place)]
    if isinstance(data, list) and data:
        return [(_own_label(axis, spec) or str(i), spec, place / i) for i, spec in enumerate(data)]
    labelled = spelling.mapping(data, place)
    if not labelled:
        raise place.error("is empty", "give at least one entry")
    return [(str(key), spec, place / str(key)) for key, spec in labelled.items()]


def read_entries(axis: Axis, data: Any, place: Place, seed: int) -> dict[str, Placed]:
    entries: dict[str, Placed] = {}
    for stem, spec, here in _specs(axis, data, place):
        for label, entry in _READERS[axis.holds].entries(stem, spec, here, seed):
            if axis.optional and BOOTSTRAP in entry.source:
                hint = "leave it out here; it resamples the claims of `distribution`"
                raise (here / BOOTSTRAP).error(f"cannot resample a `{axis.name}`", hint)
            entries[checked_label(label, entries, here)] = Placed(entry, here)
            if len(entries) > limits.LABELS:
                raise here.error(f"passes the limit of {limits.LABELS:,} entries", "use fewer")
    return entries
