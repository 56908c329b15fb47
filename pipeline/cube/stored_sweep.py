"""Rebuilds the sweep that made a cube, from its stored definition and claims."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.cube.format import STORED
from pipeline.cube.plain import AnyCube
from pipeline.cube.reading import data_sources, model_of
from pipeline.cube.stored_plugins import StandIns, stored_notes
from pipeline.store.backends import open_folder
from ruinkernels.core.axes import Axis
from ruinkernels.core.identity import Identified
from ruinkernels.laws import Discrete, Empirical
from sweeps import InputError, Sweep
from sweeps.deferred import Deferred
from sweeps.errors import Place
from sweeps.labels import read_entries
from sweeps.loader import read_sweep
from sweeps.notes import RESAMPLE_OF
from sweeps.sweep import Entry

if TYPE_CHECKING:
    import xarray as xr

ATOMIC = {family.family: family for family in (Discrete, Empirical)}


@lru_cache(maxsize=1)
def _store(source: str, stamp: str | None) -> Any:
    from pipeline.cube.checked_store import CheckedStore

    return CheckedStore(open_folder(source), stamp)


def _with_arrays(source: str | None, stamp: str | None, mapping: dict[str, Any]) -> Any:
    """Return the array or the law of stored claims that a mapping stands for, or the mapping."""
    if isinstance(mapping.get("values"), np.ndarray) and mapping.get("family") in ATOMIC:
        return ATOMIC[mapping.pop("family")](**mapping)  # the loader would parse each claim
    if list(mapping) != [STORED] or not isinstance(mapping[STORED], str):
        return mapping
    if source is None:
        cause = "this dataset has lost its link to the stored claims"
        raise InputError(cause, "pass the cube's path instead")
    import zarr

    array = zarr.open_array(_store(source, stamp), path=mapping[STORED], mode="r", zarr_format=2)
    return np.asarray(array[...])


def with_claims(cube: xr.Dataset, entry: Any) -> Any:
    """Return an entry of the stored definition, with its long lists read from the cube."""

    def read(mapping: dict[str, Any]) -> Any:
        found = _with_arrays(cube.encoding.get("source"), cube.encoding.get("stamp"), mapping)
        return found if found is mapping else found.tolist()

    return json.loads(json.dumps(entry), object_hook=read)


def _resample(axis: Axis, source: str | None, stamp: str | None, text: str) -> Identified:
    spec = json.loads(text, object_hook=partial(_with_arrays, source, stamp))
    (placed,) = read_entries(axis, {"resample": spec}, Place("the definition"), seed=0).values()
    return placed.entry.value


def stored_sweep(cube: AnyCube, labels: Mapping[str, Collection[str]] | None = None) -> Sweep:
    """Return the sweep that made the cube. The claims of a resample are read when it is used.

    With `labels`, it has only those entries of each crossed axis, and no method but `exact`.
    Without, a plug-in that is not at hand has a stand-in.
    """
    link = cube.encoding.get("source"), cube.encoding.get("stamp")
    definition = json.loads(cube.attrs["definition"])
    axes = definition["axes"]
    if labels is not None:
        for axis in labels.keys() - definition.get("scenarios", {}).keys():
            axes[axis] = {label: axes[axis][label] for label in labels[axis]}
        axes["method"] = ["exact"]
    stand_ins = StandIns(definition, stored_notes(cube.attrs))
    if labels is not None and stand_ins.lacks_entries:
        raise InputError("a claim law of this cube needs its plug-in", "add --plugin FILE")
    axis, sources = model_of(cube).resampled or "", data_sources(cube)
    order, deferred = list(axes.get(axis, ())), {}
    for label in order[1:]:  # the loader needs one entry
        text = json.dumps(axes[axis][label])
        if RESAMPLE_OF in sources.get(label, {}) and f'"{STORED}"' in text:
            deferred[label] = Entry(
                Deferred(partial(_resample, model_of(cube).axis(axis), *link, text))
            )
            del axes[axis][label]
    sweep = read_sweep(json.loads(json.dumps(definition), object_hook=partial(_with_arrays, *link)))
    if deferred:
        entries = sweep.entries[axis] | deferred
        sweep = replace(sweep, entries=sweep.entries | {axis: {x: entries[x] for x in order}})
    return stand_ins.put_into(sweep)
