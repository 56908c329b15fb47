"""Opens a stored cube, and recovers the sweep that made it.

xarray and Zarr are imported on first use: a cluster's driver and most workers never need them.
"""

from __future__ import annotations

import json
import os
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

import sweeps
from pipeline.cube.format import STORED
from pipeline.grid import CHUNK_CELLS, METHOD_DIMENSION, chunk_shape, slices, tiles
from pipeline.store.backends import Folder, open_folder
from pipeline.store.result_folder import CUBE, MARKER, OLD_CUBE, RECORDS, cube_attributes, unusable
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from sweeps import InputError, Sweep
from sweeps.notes import source_name

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]


def find_cube(location: Location) -> Folder:
    """Given a result folder or a cube."""
    if os.path.isfile(location):
        hint = "give the folder that `ruinsweep run` wrote, by default results/NAME"
        raise InputError(f"{location} is a file, not a result folder", hint)
    folder = open_folder(location)
    try:
        # The last is where a cube waits if a driver died between the two renames of a swap.
        for candidate in (folder / CUBE, folder, folder / OLD_CUBE):
            if cube_attributes(candidate) is not None:
                return candidate
        names = set(folder.names())
    except OSError as error:
        raise unusable(folder, error) from None
    if names & {MARKER, RECORDS, CUBE, "psi"}:
        hint = "wait for the run to end; if it was stopped, run it again to rebuild the cube"
        raise InputError(f"{folder} has no complete cube", hint)
    raise InputError(
        f"{folder} is neither a result folder nor a cube",
        "give the folder that `ruinsweep run` wrote",
    )


def open_lazily(location: Location, chunks: Any = None) -> xr.Dataset:
    """Without `chunks`, indexing reads what it needs and no Dask graph is built."""
    import xarray as xr

    from pipeline.cube.checked_store import CheckedStore

    place = find_cube(location)
    store = CheckedStore(place)
    cube = xr.open_zarr(store, consolidated=True, zarr_format=2, chunks=chunks)
    cube.encoding.update(source=place.address, stamp=store.stamp)
    return cube


def open_cube(location: Location) -> xr.Dataset:
    """Open a stored cube, without reading its values yet.

    Parameters
    ----------
    location : str or path
        A result folder or a cube by itself, on a disk or at an `s3://` address.

    Returns
    -------
    xarray.Dataset
        Backed by Dask. Once a later run has replaced the cube, reading raises `InputError`.

    Examples
    --------
    >>> import pipeline
    >>> _ = pipeline.run("mixture", "results/mixture", report=False)
    >>> pipeline.open_cube("results/mixture").psi.dims
    ('method_name', 'distribution', 'rho', 'u')
    """
    return open_lazily(location, chunks={})


def as_cube(source: Location | xr.Dataset) -> xr.Dataset:
    return open_lazily(source) if isinstance(source, str | os.PathLike) else source


def model_of(cube: xr.Dataset) -> Model[Any]:
    return MODELS[cube.attrs["model"]]


def data_sources(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """What was read, fitted and resampled, by label; see `sweeps.notes`."""
    return dict(json.loads(cube.attrs["data_sources"]))


def own_sources(cube: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Those of the entries that a selection from a cube still holds."""
    labelled = [axis.name for axis in model_of(cube).axes if axis.labelled]
    held = {
        source_name(place, axis, label)
        for place, axis in enumerate(labelled)
        if axis in cube.coords
        for label in np.atleast_1d(cube[axis].values).tolist()
    }
    return {label: source for label, source in data_sources(cube).items() if label in held}


def method_kinds(cube: xr.Dataset) -> dict[str, str]:
    """Each method label's kind."""
    listed = json.loads(cube.attrs["definition"])["axes"]["method"]
    names = {item["label"]: item["name"] for item in listed if not isinstance(item, str)}
    kinds = {name: method.kind for name, method in model_of(cube).methods.items()}
    labels = np.atleast_1d(cube[METHOD_DIMENSION].values).tolist()
    # A later release, or a user's script, may have stored a method that is not known here.
    return {label: kinds.get(names.get(label, label), "approximation") for label in labels}


def _stored_array(cube: xr.Dataset, path: str) -> Array:
    import zarr

    from pipeline.cube.checked_store import CheckedStore

    if "source" not in cube.encoding:
        cause = "this dataset has lost its link to the stored claims"
        raise InputError(cause, "pass the cube's path instead")
    store = CheckedStore(open_folder(cube.encoding["source"]), cube.encoding.get("stamp"))
    return np.asarray(zarr.open_array(store, path=path, mode="r", zarr_format=2)[...])


def stored_sweep(cube: xr.Dataset, labels: Mapping[str, Collection[str]] | None = None) -> Sweep:
    """With `labels`, only those entries of each axis, and no method but `exact`."""

    def with_arrays(mapping: dict[str, Any]) -> Any:
        if list(mapping) == [STORED] and isinstance(mapping[STORED], str):
            return _stored_array(cube, mapping[STORED])
        return mapping

    text = cube.attrs["definition"]
    if labels is not None:
        definition = json.loads(text)
        axes = definition["axes"]
        axes |= {axis: {x: axes[axis][x] for x in kept} for axis, kept in labels.items()}
        axes["method"] = ["exact"]
        text = json.dumps(definition)
    return sweeps.load(json.loads(text, object_hook=with_arrays))


def slabs_of(cube: xr.Dataset, cells: int = CHUNK_CELLS) -> Iterator[dict[str, slice]]:
    """Selections that cover the cube in order, each small enough to load."""
    dims, shape = cube["psi"].dims, cube["psi"].shape
    for box in tiles(shape, chunk_shape(shape, cells)):
        yield dict(zip(map(str, dims), slices(box), strict=True))


def axis_names(cube: xr.Dataset) -> dict[str, str]:
    """Each axis's name in definitions and on the command line, and its name in the cube."""
    axes = {axis.name: axis.name for axis in model_of(cube).axes if axis.name in cube.coords}
    return {"method": METHOD_DIMENSION} | axes
