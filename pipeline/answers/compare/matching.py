"""Finds the cells that two cubes share, from their coordinates alone."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from pipeline.cube.reading import model_of, stored_order
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.display import short_repr
from ruinkernels.floats import Array
from sweeps import InputError
from sweeps.sweep import SCENARIO

SIDES = ("old", "new")
ABSENT = -1  # the place of a value that an axis lacks

Axes = dict[str, xr.Variable]
Places = dict[str, xr.Variable]  # by a cube's dimension: where the shared cells lie along it


def places_in(shared: xr.Dataset, side: str) -> Places:
    prefix = f"{side} "
    named = ((str(key), places.variable) for key, places in shared.data_vars.items())
    return {key.removeprefix(prefix): places for key, places in named if key.startswith(prefix)}


def keys_of(values: xr.Variable) -> list[Any]:
    """Return the values as a list, with None for an axis that is not in use."""
    return [None if x != x or x == "" else x for x in np.ravel(values.values).tolist()]


def listed(values: list[Any]) -> str:
    return "none" if values in ([], [None]) else short_repr(values)[1:-1]


def _find(wanted: Iterable[Any], among: Iterable[Any]) -> Array:
    places = {key: place for place, key in enumerate(among)}
    return np.array([places.get(key, ABSENT) for key in wanted], int)


def _axes(cube: xr.Dataset, ignored: str | None) -> Axes:
    """Return the values of every axis and dotted path. An absent axis is at its default."""
    axes = {
        axis.name: xr.Variable((), np.nan if axis.default is None else axis.default)
        for axis in model_of(cube).axes
    }
    for name, values in cube.coords.items():
        if name in axes or name in (METHOD_DIMENSION, SCENARIO) or "." in str(name):
            axes[str(name)] = values.variable.to_base_variable()
    if SCENARIO in axes and not axes[SCENARIO].dims:  # a selection of one
        axes[SCENARIO] = axes[SCENARIO].set_dims(SCENARIO)
    return {name: x for name, x in axes.items() if name != ignored}


def _nothing_shared(name: str, old: list[Any], new: list[Any]) -> InputError:
    name = "method" if name == METHOD_DIMENSION else name
    return InputError(
        f"the cubes have no cell in common: `{name}` is {listed(old)} in the old one, "
        f"and {listed(new)} in the new",
        f"give both definitions a common value of `{name}`, and run them again",
    )


class Match:
    """The cells that two cubes share. If there are none, `InputError` is raised.

    `shared` has their coordinates, and variables for `places_in` to read, so it can be selected
    from like a cube. `notes` says what was matched although it differs, which `strictly` forbids.
    """

    def __init__(
        self, old: xr.Dataset, new: xr.Dataset, ignored: str | None = None, strictly: bool = False
    ) -> None:
        if old.attrs["model"] != new.attrs["model"]:
            cause = (
                f"the old cube is of the {old.model} model, and the new of the {new.model} model"
            )
            raise InputError(cause, "compare two cubes of one model")
        self.cubes = old, new
        self.axes = _axes(old, ignored), _axes(new, ignored)
        self.notes: list[str] = []
        self.old_labels: dict[str, str] = {}  # by axis, where an only entry has a new label
        self.shared = xr.Dataset(attrs={"model": new.attrs["model"]})
        self._tied = list(  # what the scenarios of either cube set
            {n: 0 for a in self.axes for n, x in a.items() if SCENARIO in x.dims and n != SCENARIO}
        )
        if not strictly:
            self._pair_only_entries()
        for name in stored_order(new):
            if name == SCENARIO and any(SCENARIO in axes for axes in self.axes):
                self._match_scenarios(strictly)
            elif name not in (SCENARIO, ignored, *self._tied):
                self._match_axis(name)

    def _pair_only_entries(self) -> None:
        """Match last year's one law with this year's, whose label often names another file."""
        for name in (axis.name for axis in model_of(self.cubes[0]).axes if axis.labelled):
            old, new = (set(keys_of(axes[name])) for axes in self.axes)
            if len(old) == len(new) == 1 and old != new and None not in old | new:
                (was,), (now,), values = old, new, self.axes[0][name]
                self.old_labels[name] = was
                self.axes[0][name] = xr.Variable(values.dims, np.full(values.shape, now))
                self.notes.append(f"{name}: the only entries, `{was}` and `{now}`, are matched")

    def _place(self, side: int, name: str, along: str, places: Array) -> None:
        if name in self.cubes[side].dims:
            self.shared[f"{SIDES[side]} {name}"] = along, places

    def _note_unmatched(self, name: str, side: int, places: Array) -> None:
        keys = keys_of(self.axes[side][name])
        if rest := [keys[k] for k in np.setdiff1d(np.arange(len(keys)), places)]:
            word = "method" if name == METHOD_DIMENSION else name
            self.notes.append(f"{word}: only the {SIDES[side]} cube has {listed(rest)}")

    def _match_axis(self, name: str) -> None:
        old, new = (keys_of(axes[name]) for axes in self.axes)
        found = _find(new, old)
        kept = np.flatnonzero(found != ABSENT)
        if not len(kept):
            raise _nothing_shared(name, old, new)
        values = np.ravel(self.axes[1][name].values)[kept]
        if any(name in cube.dims for cube in self.cubes):
            self.shared.coords[name] = values
        elif any(name in cube.coords for cube in self.cubes) and new != [None]:
            self.shared.coords[name] = values[0]
        for side, places in enumerate((found[kept], kept)):
            self._place(side, name, name, places)
            self._note_unmatched(name, side, places)

    def _column(self, side: int, name: str, rows: Array) -> xr.Variable | None:
        """Return a cube's values in some of its scenarios, or None if each has several."""
        values = self.axes[side].get(name, xr.Variable((), np.nan))
        if SCENARIO in values.dims:
            return values[rows]
        return values.squeeze().set_dims({SCENARIO: len(rows)}) if values.size == 1 else None

    def _values(self, side: int, name: str, rows: Array) -> list[Any] | None:
        column = self._column(side, name, rows)
        return None if column is None else keys_of(column)

    def _by_name(self) -> tuple[Array, Array] | None:
        """Return the places of the scenarios of one name, or None if their names would mislead."""
        old, new = (keys_of(axes[SCENARIO]) for axes in self.axes)
        found = _find(new, old)
        rows = found[found != ABSENT], np.flatnonzero(found != ABSENT)
        notes = []
        for name in self._tied:
            was, now = (self._values(side, name, rows[side]) for side in (0, 1))
            notes += [
                f"scenario `{new[row]}`: {name} was {listed([a])}, and is {listed([b])}"
                for row, a, b in zip(rows[1], was or [], now or [], strict=False)
                if a != b
            ]
        if (notes or not len(rows[1])) and any(all(map(str.isdecimal, x)) for x in (old, new)):
            self.notes.append("scenario: numbered scenarios are matched by their values")
            return None
        if not len(rows[1]):
            raise _nothing_shared(SCENARIO, old, new)
        self.notes += notes
        return rows

    def _by_values(self, lead: int) -> tuple[Array, Array]:
        """Return the places of scenarios with equal values: a pair for each one of `lead`."""
        counts = [axes[SCENARIO].size if SCENARIO in axes else 1 for axes in self.axes]
        columns = [
            [self._values(side, name, np.arange(count)) for side, count in enumerate(counts)]
            for name in self._tied
            if "." not in name  # an entry that a path changes has a label of its own
        ]
        keys = [
            list(zip([0] * count, *(c[side] or [] for c in columns if None not in c), strict=True))
            for side, count in enumerate(counts)
        ]
        found = _find(keys[lead], keys[1 - lead])
        own, other = np.flatnonzero(found != ABSENT), found[found != ABSENT]
        return (other, own) if lead else (own, other)

    def _match_scenarios(self, strictly: bool) -> None:
        lead = int(SCENARIO in self.axes[1])  # the cube that names the shared scenarios
        both = all(SCENARIO in axes for axes in self.axes)
        rows = (self._by_name() if both and not strictly else None) or self._by_values(lead)
        places = {(side, SCENARIO): rows[side] for side in (0, 1) if SCENARIO in self.axes[side]}
        for side in (0, 1):  # a cube may sweep an axis that the other's scenarios set
            for name in (n for n in self._tied if n in self.cubes[side].dims):
                held = keys_of(self.axes[side][name])
                wanted = self._values(1 - side, name, rows[1 - side]) or []
                places[side, name] = _find(wanted, held) if held[1:] else np.zeros_like(rows[0])
        kept = np.all([found != ABSENT for found in places.values()], axis=0)
        if not kept.any():
            raise InputError(
                f"the cubes have no cell in common: no scenario of the {SIDES[lead]} one has "
                f"values of {', '.join(self._tied)} that the other holds",
                "give both definitions a common case, and run them again",
            )
        for name in (SCENARIO, *self._tied):
            sides = (side for side in (lead, 1 - lead) if name in self.axes[side])
            columns = (self._column(side, name, rows[side][kept]) for side in sides)
            self.shared.coords[name] = next(x for x in columns if x is not None)
        for (side, name), found in places.items():
            self._place(side, name, SCENARIO, found[kept])
            self._note_unmatched(name, side, found[kept])
