"""A cube as flat rows, a slab at a time, and those rows as text."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

import numpy as np

from pipeline.answers.text_table import TextColumn, aligned_lines
from pipeline.cube.format import CODE_LISTS, VARIABLES
from pipeline.cube.plain import AnyCube
from pipeline.cube.reading import axis_names, model_of, slabs_of
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array

if TYPE_CHECKING:
    import xarray as xr

Columns = dict[str, Array]  # the rows of one slab, by column
WHOLE_FROM = 1000  # four digits would turn larger amounts into powers of ten
ROUGH = ("stderr", "rel_error", "change", "rel_halfwidth", "rel_variance", "work")  # three digits
SLAB_ROWS = 2**16  # a budget of memory: a slab's values all become Python objects at once


def column_names(cube: AnyCube) -> dict[str, str]:
    """Return each stored column's name in the cube, by its heading: axes, then variables."""
    derived = [d.name for d in model_of(cube).derived if d.name in cube]
    return axis_names(cube) | {name: name for name in (*VARIABLES, *derived)}


def words_of(cube: xr.Dataset) -> dict[str, list[str]]:
    """Return the words that the codes of each coded variable stand for."""
    listed = {name: cube[name].attrs[attribute] for name, attribute in CODE_LISTS.items()}
    return listed | {"status": STATUS_WORDS}


class Rows:
    """Cells of a cube, by their places in its flat order. A column is read when it is asked for."""

    def __init__(self, cube: xr.Dataset, places: Array | None = None) -> None:
        self.cube = cube
        self.places = np.arange(cube["psi"].size) if places is None else places
        self._read: Columns = {}

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, name: str) -> Array:
        """Return a variable or a coordinate as it is stored, reading a slab at a time."""
        if name not in self._read:
            variable, stop = self.cube[name].variable, 0
            values = self._read[name] = np.empty(len(self), variable.dtype)
            for spans in slabs_of(self.cube) if len(self) else ():
                sizes = {dim: span.stop - span.start for dim, span in spans.items()}
                start, stop = stop, stop + math.prod(sizes.values())
                if (inside := (self.places >= start) & (self.places < stop)).any():
                    slab = variable.isel(spans, missing_dims="ignore").load().set_dims(sizes)
                    values[inside] = slab.values.flat[self.places[inside] - start]
        return self._read[name]

    def taken(self, index: Array | slice) -> Rows:
        """Return the rows that a mask, some indices or a slice picks."""
        rows = Rows(self.cube, self.places[index])
        rows._read = {name: values[index] for name, values in self._read.items()}
        return rows

    def column(self, name: str) -> Array:
        """Return a variable or a coordinate, with words in place of codes."""
        words = words_of(self.cube).get(name)
        return np.array(words, dtype=object)[self[name]] if words else self[name]


class Layout(NamedTuple):
    """What a table for people makes of some columns. CSV and JSON give them all, in full."""

    axes: Collection[str] = ()  # these keep every digit
    hidden: Collection[str] = ()
    constant: Collection[str] = ()  # these are hidden too in a table for a paper
    results: Mapping[str, str] = {}  # what a column holds, where its heading does not say

    @classmethod
    def of(cls, cube: AnyCube, solved: str | None = None) -> Layout:
        """Return the usual layout. `solved` names an axis whose column holds answers."""
        axes = {key: name for key, name in axis_names(cube).items() if key != solved}
        defaults = [key for key, name in axes.items() if not cube[name].dims]
        derived = [each.name for each in model_of(cube).derived if not (solved and each.is_column)]
        return cls(list(axes), ["seconds", *defaults, *derived])

    def showing(self, names: Collection[str]) -> Layout:
        hidden, constant = ([x for x in some if x not in names] for some in self[1:3])
        return self._replace(hidden=hidden, constant=constant)


def length_of(slab: Columns) -> int:
    return len(next(iter(slab.values()), ()))


def concatenated(slabs: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([slab[name] for slab in slabs]) for name in slabs[0]}


def as_dicts(slabs: Iterable[Columns]) -> Iterator[dict[str, Any]]:
    """Yield each row as a dict, with None for NaN and for empty text, and infinity as text."""
    for columns in slabs:
        for row in zip(*(values.tolist() for values in columns.values()), strict=True):
            yield dict(zip(columns, map(_plain, row), strict=True))


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return None if value == "" else value


def _inert(value: Any) -> Any:
    """Return the value, with a quote before text that a spreadsheet would run as a formula."""
    risky = (
        isinstance(value, str)
        and value.lstrip().startswith(("=", "+", "-", "@"))
        and value != "-inf"
    )
    return "'" + value if risky else value


def write_csv(slabs: Iterable[Columns], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    for number, slab in enumerate(slabs):
        if number == 0:
            writer.writerow(map(_inert, slab))
        writer.writerows(map(_inert, row.values()) for row in as_dicts([slab]))


def write_json(slabs: Iterable[Columns], file: TextIO) -> None:
    file.write("[")
    for number, row in enumerate(as_dicts(slabs)):
        file.write(",\n" if number else "\n")
        file.write(json.dumps(row, allow_nan=False))
    file.write("\n]\n")


def _number_format(name: str, values: Array, in_full: bool) -> str:
    if in_full or values.dtype.kind == "i":
        return ".15g"
    if name.startswith("bootstrap_"):
        return ".0f" if np.all(~(values < WHOLE_FROM)) else ".4g"
    return ".3g" if name in ROUGH else ".8g"


def write_table(
    slabs: Iterable[Columns],
    file: TextIO,
    *,
    in_full: Iterable[str],
    hidden: Iterable[str],
    results: Mapping[str, str] | None = None,
) -> None:
    """Write each slab as a table with a header, leaving out the columns that are empty in it.

    The columns named in `in_full` keep every digit. `results` is as in a `Layout`.
    """
    in_full, hidden = set(in_full), set(hidden)
    for columns in slabs:
        shown = []
        for name, values in columns.items():
            result = (results or {}).get(name, name)
            nothing_simulated = result == "replications" and not values.any()
            if name in hidden or nothing_simulated:
                continue
            numeric = values.dtype.kind in "fi"
            texts = values.tolist()
            if numeric:
                spec = _number_format(result, values, name in in_full)
                texts = ["" if math.isnan(x) else format(x, spec) for x in texts]
            if any(texts):
                shown.append(TextColumn([name, *texts], align_left=not numeric))
        file.writelines(line + "\n" for line in aligned_lines(shown))
