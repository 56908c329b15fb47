"""The values of a sweep's scenarios, in the form in which tasks carry and use them.

To the pipeline, `scenario` is a numeric axis whose values are the scenarios' indices.
"""

import math
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ruinkernels.core.identity import Identified
from ruinkernels.floats import Array
from sweeps.sweep import Sweep, alike_rows

# Scenarios that differ only in axes that one call serves are computed as a product, of which only
# the diagonal is kept. Up to so many cells, that costs little more than one call.
BATCH_CELLS = 4096
Entries = dict[str, Identified]  # by labelled axis


@dataclass(frozen=True, eq=False)
class ScenarioValues:
    """Some of a sweep's scenarios. Each array has a value for each."""

    places: Array  # their indices in the sweep, ascending
    numbers: dict[str, Array]
    choices: Array  # keys of `entries`
    entries: dict[int, Entries]  # each distinct choice of laws or tables

    @classmethod
    def of(cls, sweep: Sweep) -> "ScenarioValues | None":
        if (scenarios := sweep.scenarios) is None:
            return None
        count = len(scenarios.names)
        choices, entries, by_content = np.zeros(count, int), {}, dict[Any, int]()
        for rows in alike_rows(list(scenarios.labels.values()), count):
            own = {x: sweep.entries[x][own[rows[0]]].value for x, own in scenarios.labels.items()}
            # Two labels may stand for the same law, and so for the same stored work.
            choice = by_content.setdefault(tuple(x.key for x in own.values()), len(by_content))
            choices[rows], entries[choice] = choice, own
        return cls(np.arange(count, dtype=float), scenarios.numbers, choices, entries)

    def at(self, places: Array) -> "ScenarioValues":
        rows = np.searchsorted(self.places, places)
        choices, numbers = self.choices[rows], {name: x[rows] for name, x in self.numbers.items()}
        entries = {choice: self.entries[choice] for choice in set(choices.tolist())}
        return ScenarioValues(places, numbers, choices, entries)

    def only(self, axes: Container[str]) -> "ScenarioValues":
        """Return the scenarios with each other numeric axis at its value in the first."""
        numbers = {k: x if k in axes else np.full_like(x, x[0]) for k, x in self.numbers.items()}
        return replace(self, numbers=numbers)

    def stated(self, rows: Array | slice) -> dict[str, Array]:
        """Return the numbers of scenarios that are priced alike, without the other pricing axes."""
        numbers = ((name, values[rows]) for name, values in self.numbers.items())
        return {name: values for name, values in numbers if not math.isnan(values[0])}

    def one(self, place: float) -> tuple[dict[str, Array], int]:
        """Return one scenario's numbers, and its choice of entries."""
        row = int(self.places.searchsorted(place))
        return self.stated(slice(row, row + 1)), int(self.choices[row])

    def alike(self, free: Container[str]) -> list[Array]:
        """Return the rows in sets that differ only in their values of the `free` axes."""
        columns = [np.isnan(x) if name in free else x for name, x in self.numbers.items()]
        return alike_rows([self.choices, *columns], len(self.places))

    def batches(self, inner: Container[str], cells: int) -> Iterator["Batch"]:
        """Yield the calls that cover the scenarios, each of which has `cells` cells."""
        served = (values for name, values in self.numbers.items() if name in inner)
        free = sum(np.fmin.reduce(values) < np.fmax.reduce(values) for values in served)
        size = max(int((BATCH_CELLS / cells) ** (1 / max(free, 1))), 1)
        for alike in self.alike(inner):
            for start in range(0, len(alike), size):
                rows, first = alike[start : start + size], int(alike[start])
                axes, index = self.stated(slice(first, first + 1)), dict[str, Array]()
                if len(rows) > 1:
                    for name in filter(inner.__contains__, list(axes)):
                        own = self.numbers[name][rows]
                        axes[name], index[name] = np.unique(own, return_inverse=True)
                yield Batch(rows, int(self.choices[first]), axes, index)


@dataclass(frozen=True)
class Batch:
    """Scenarios that one call serves, as cells of the product of `axes`."""

    rows: Array
    choice: int
    axes: dict[str, Array]
    index: dict[str, Array]  # each scenario's place along the axes that have several values

    def picker(self, product: dict[str, Array]) -> Callable[[Array], Array]:
        """Return a function that takes the scenarios out of an array over this product of axes.

        Its result has an axis of scenarios, and then the other axes of the product.
        """
        own = [k for k, name in enumerate(product) if name in self.axes]
        order = own + [k for k, name in enumerate(product) if name not in self.axes]
        shape, first = tuple(map(len, product.values())), np.zeros(len(self.rows), int)
        index = tuple(self.index.get(name, first) for name in product if name in self.axes)

        def pick(values: Array) -> Array:
            values = values.reshape(shape).transpose(order)
            return values[index] if index else values[None]

        return pick
