"""Checks each scenario as its model would check a whole definition, and blames the one at fault."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ruinkernels import ParameterError
from ruinkernels.floats import Array
from sweeps.errors import shown
from sweeps.scenarios.given import Given
from sweeps.sweep import Sweep, alike_rows


class _Checker:
    def __init__(self, sweep: Sweep, given: Given, stated: dict[str, Array]) -> None:
        assert sweep.scenarios
        self.sweep, self.given, self.stated = sweep, given, stated
        self.labels = sweep.scenarios.labels

    def boxes(self) -> Iterator[tuple[Array, dict[str, str]]]:
        """Yield the scenarios that state the same axes and entries, with those entries' labels."""
        columns = [*self.labels.values(), *map(np.isnan, self.stated.values())]
        crossed = self.sweep.without_resamples().crossed_entries
        for rows in alike_rows(columns, len(self.given.names)):
            own = {axis: labels[rows[0]].item() for axis, labels in self.labels.items()}
            for combination in itertools.product(*crossed.values()):
                yield rows, own | dict(zip(crossed, combination, strict=True))

    def values(self, rows: Array, labels: dict[str, str]) -> dict[str, Any]:
        """Return the product of these scenarios' values, which holds each of them."""
        numbers = {
            x: np.unique(v[rows]) for x, v in self.stated.items() if not np.isnan(v[rows[0]])
        }
        entries = {axis: self.sweep.entries[axis][label].value for axis, label in labels.items()}
        return self.sweep.numbers | numbers | entries

    def check(self, rows: Array, labels: dict[str, str]) -> None:
        try:
            self.sweep.model.check(self.values(rows, labels))
        except ParameterError as error:
            if len(rows) == 1:
                entry = f" as {shown(labels[error.parameter])}" if error.parameter in labels else ""
                name = shown(self.given.names[rows[0]])
                cause = f"makes scenario {name}, in which `{error.parameter}`{entry} {error.cause}"
                raise self.given.place_of(int(rows[0])).error(cause, error.hint) from None
        else:
            return
        for half in np.array_split(rows, 2):  # the fault may be in a mix of two scenarios' values
            self.check(half, labels)

    def slips(self, rows: Array, labels: dict[str, str]) -> Iterator[tuple[str, str]]:
        """Yield each slip's axis and its warning. Whoever writes 500% means it."""
        found = self.sweep.model.slips(self.values(rows, labels))
        for name, cause, hint, value, lacks_sign in found:
            place = np.argmax(self.stated[name][rows] == value) if name in self.stated else 0
            row = int(rows[place])
            column = self.given.columns.get((name,))
            is_own = column is not None and column.cells[row] is not None
            if lacks_sign and column and name in self.stated and "%" in str(column.cells[row]):
                unsigned = rows[["%" not in str(column.cells[k]) for k in rows]]
                if len(unsigned):  # one of the others may still lack its sign
                    yield from (each for each in self.slips(unsigned, labels) if each[0] == name)
            elif name.partition(".")[0] in labels or is_own:
                yield name, str((self.given.place_of(row) / name).error(cause, hint))


def checked_slips(sweep: Sweep, given: Given, stated: dict[str, Array]) -> list[str]:
    """Raise `InputError` for a scenario that the model refuses. Return a warning for each axis
    that holds a slip."""
    checker, slips = _Checker(sweep, given, stated), dict[str, str]()
    for box in checker.boxes():
        checker.check(*box)
        slips = dict(checker.slips(*box)) | slips
    return list(slips.values())
