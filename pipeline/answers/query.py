"""Filters, orders and pivots a cube's cells, a slab at a time, in bounded memory.

A *line* is the cells behind one row of the answer: a single cell, or with a pivot one for each
value of that axis. Lines are numbered in the cube's order.
"""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers import pivot
from pipeline.answers.efficiency.figures import FIGURES, figure
from pipeline.answers.efficiency.timing import Timer
from pipeline.answers.ordering import Scored, in_order
from pipeline.answers.rows import (
    SLAB_ROWS,
    Columns,
    Layout,
    Rows,
    column_names,
    concatenated,
    length_of,
    words_of,
)
from pipeline.answers.selection import conditions, select
from pipeline.cube.reading import axis_names, method_kinds, slabs_of
from pipeline.grid import CHUNK_CELLS
from ruinkernels.floats import Array
from ruinkernels.validation import suggest
from sweeps import InputError, spelling
from sweeps.errors import shown

SLABS_IN_A_PAGE = 2  # a budget of memory: a sorted page's columns are all read at once


class Request(NamedTuple):
    """What `query` is asked, as it was typed."""

    terms: Sequence[str] = ()
    columns: str | None = None
    sort: str | None = None
    reverse: bool = False
    limit: int | None = None
    pivot: str | None = None


def _column(flag: str, word: str, names: Iterable[str]) -> str:
    if (found := spelling.find(word.strip(), names)) is None:
        raise InputError(f"{flag} names {shown(word)}, which is no column", suggest(word, names))
    return found


def _joined(slabs: Iterable[Columns], rows: int) -> Iterator[Columns]:
    """Yield the slabs again, small ones joined up to about this many rows."""
    held: list[Columns] = []
    count = 0
    for slab in slabs:
        if held and count + length_of(slab) > rows:
            yield concatenated(held)
            held, count = [], 0
        held.append(slab)
        count += length_of(slab)
    yield concatenated(held)


class Query:
    """The answer to a request.

    With `is_for_reading`, a table of errors by method has psi in place of the exact method's own
    error, which is 0. `tell` hears how many cells are timed for `work`, and of how many.
    """

    def __init__(
        self,
        whole: xr.Dataset,
        request: Request,
        is_for_reading: bool = False,
        tell: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        self._request, self._names = request, column_names(whole)
        axes = list(axis_names(whole))
        stored = [name for name in self._names if name not in axes]
        tests, terms = conditions(request.terms, [*stored, *FIGURES], words_of(whole))
        self._tests = dict(sorted(tests.items(), key=lambda test: test[0] == "work"))  # it is slow
        self.cube = cube = select(whole, terms, other_names=[*stored, *FIGURES])
        self._timer = Timer(cube, tell)
        self.statuses: Counter[str] = Counter()  # of the cells given so far, if no column has them

        known = [*self._names, *FIGURES]
        self._sort = None if request.sort is None else _column("--sort", request.sort, known)
        words = [] if request.columns is None else request.columns.split(",")
        named = list(dict.fromkeys(_column("--columns", word, known) for word in words))
        self._pivot = None if request.pivot is None else pivot.pivot_axis(cube, request.pivot)
        kept = pivot.row_axes(cube, self._pivot) if self._pivot else axes
        self._axes = [x for x in dict.fromkeys([*named, *kept]) if x in kept]
        self._results = [name for name in named if name not in axes]
        self._spread: dict[str, pivot.Source] = {}
        if self._pivot:
            self._results = self._results or ["psi"]
            self._spread = self._sources(self._pivot, is_for_reading)
            layout = pivot.pivot_layout(cube, self._axes, self._spread)
        else:
            named = named or [x for x in known if x in (*tests, self._sort) and x not in axes]
            if request.columns is None:
                self._results = [*stored, *(name for name in named if name in FIGURES)]
            layout = Layout.of(cube)
        self.layout = layout.showing(named)

    def _sources(self, axis: str, is_for_reading: bool) -> dict[str, pivot.Source]:
        values = np.atleast_1d(self.cube[self._names[axis]].values).tolist()
        spread = pivot.sources(axis, values, self._results, self._axes)
        if axis != "method" or not is_for_reading:
            return spread
        kinds, shown_instead = list(method_kinds(self.cube).values()), {}
        for heading, (place, result) in spread.items():
            if kinds[place] == "exact" and result == "rel_error":
                shown_instead[f"{values[place]} psi"] = pivot.Source(place, "psi")
            else:
                shown_instead[heading] = pivot.Source(place, result)
        return shown_instead

    def as_grid(self) -> xr.Dataset | None:
        """Return the answer as a cube, if it is a whole one of stored variables."""
        request = self._request
        is_whole = not (
            self._tests or self._sort or self._pivot or request.limit or request.reverse
        )
        if not is_whole or FIGURES.keys() & set(self._results):
            return None
        return self.cube if request.columns is None else self.cube[self._results]

    @property
    def _dimension(self) -> str | None:
        return self._names.get(self._pivot or "")

    @property
    def _width(self) -> int:
        """The cells of a line."""
        return self.cube.sizes.get(self._dimension, 1)

    def _places(self, cube: xr.Dataset, lines: Array) -> Array:
        """Return the places of these lines' cells in a cube or a slab, with a row for each line."""
        dims, shape = cube["psi"].dims, cube["psi"].shape
        stride = math.prod(shape[dims.index(self._dimension) + 1 :]) if self._width > 1 else 1
        first = lines + lines // stride * stride * (self._width - 1)
        return np.add.outer(first, stride * np.arange(self._width))

    def _slabs_of_lines(self) -> Iterator[tuple[int, xr.Dataset, Rows]]:
        """Yield the number of each slab's first line, the slab, and its cells line by line."""
        others = self.cube.isel({self._dimension: 0}, missing_dims="ignore")
        start = 0
        for spans in slabs_of(others, CHUNK_CELLS // self._width):
            slab = self.cube.isel(spans)
            lines = np.arange(slab["psi"].size // self._width)
            yield start, slab, Rows(slab, self._places(slab, lines).ravel())
            start += len(lines)

    def _values(self, rows: Rows, name: str) -> Array:
        return figure(name, rows, self._timer) if name in FIGURES else rows[self._names[name]]

    def _passing(self, rows: Rows) -> tuple[Array, Rows]:
        """Return the indices of the rows that meet every condition, and those rows."""
        index = np.arange(len(rows))
        for name, test in self._tests.items():
            passes = test(self._values(rows, name))
            index, rows = index[passes], rows.taken(passes)
        return index, rows

    def _lines_among(self, rows: Rows) -> Array:
        lines = self._passing(rows)[0] // self._width
        return lines[np.diff(lines, prepend=-1) > 0]

    def _scores(self, rows: Rows, name: str) -> Array:
        """Return scores that favour a large size, a bad status or an early word; NaN if missing."""
        values, words = self._values(rows, name), words_of(self.cube).get(name)
        if words and name != "status":
            ranks = np.argsort(np.argsort(words))
            scores = np.where(np.array(words) == "", np.nan, -ranks)[values]
        elif values.dtype.kind in "fi":
            scores = np.minimum(np.abs(values), sys.float_info.max)
        else:
            scores = -np.searchsorted(np.unique(self.cube[self._names[name]].values), values)
        return np.asarray(scores, float)

    def _scored(self) -> Iterator[Scored]:
        """Yield the lines that are in the answer, each with the highest score among its cells."""
        for start, _, rows in self._slabs_of_lines():
            index, passing = self._passing(rows)
            lines = start + index // self._width
            scores = self._scores(passing, self._sort) if self._sort else -lines.astype(float)
            if self._width > 1:
                firsts = np.flatnonzero(np.diff(lines, prepend=-1))
                lines, scores = lines[firsts], np.fmax.reduceat(scores, firsts)
            signed = -scores if self._request.reverse else scores
            yield Scored(lines, np.where(np.isnan(scores), -np.inf, signed))

    def _columns(self, cube: xr.Dataset, lines: Array) -> Columns:
        """Return the answer's columns for these lines of a cube or a slab."""
        rows = Rows(cube, self._places(cube, lines).ravel())
        is_shown = np.full(len(rows), not self._pivot)
        if self._pivot:
            is_shown[self._passing(rows)[0]] = True
        if "status" not in self._results:
            self.statuses.update(rows.column("status")[is_shown].tolist())
        firsts = rows.taken(slice(None, None, self._width))
        columns = {axis: firsts[self._names[axis]] for axis in self._axes}
        results = {}
        for name in dict.fromkeys([*self._results, *(x.result for x in self._spread.values())]):
            values = self._values(rows, name) if name in FIGURES else rows.column(name)
            results[name] = (
                pivot.blanked(values, is_shown) if self._pivot and self._tests else values
            )
        if not self._pivot:
            return columns | results
        spread = self._spread.items()
        return columns | {key: results[x.result][x.place :: self._width] for key, x in spread}

    def _parts(self, size: int) -> Iterator[Columns]:
        """Yield the answer in parts of at most `size` rows. The first may be empty."""
        left = self._request.limit or sys.maxsize
        yield self._columns(self.cube, np.empty(0, int))
        if self._sort or self._request.reverse:
            for lines in in_order(self._scored, left, SLABS_IN_A_PAGE * size):
                page = self._columns(self.cube, lines)
                for first in range(0, len(lines), size):
                    yield {name: values[first : first + size] for name, values in page.items()}
            return
        for _, slab, rows in self._slabs_of_lines():
            lines = self._lines_among(rows)[:left]
            for first in range(0, len(lines), size):
                yield self._columns(slab, lines[first : first + size])
            if not (left := left - len(lines)):
                return

    def slabs(self) -> Iterator[Columns]:
        """Yield the answer's rows. If there is none, the one slab has empty columns."""
        size = max(SLAB_ROWS // self._width, 1)
        return _joined(self._parts(size), size)

    def count(self) -> int:
        """Return the number of rows in the answer."""
        limit, count = self._request.limit or sys.maxsize, 0
        if not self._tests:
            return min(self.cube["psi"].size // self._width, limit)
        for _, _, rows in self._slabs_of_lines():
            if (count := count + len(self._lines_among(rows))) >= limit:
                return limit
        return count
