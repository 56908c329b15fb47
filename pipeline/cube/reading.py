"""Opens a stored cube, and recovers the sweep that made it."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import sweeps
from pipeline.cube.checked_store import CheckedStore
from pipeline.grid import CHUNK_CELLS, METHOD_DIMENSION, chunk_shape, slices, tiles
from pipeline.store.backends import Folder, open_folder
from pipeline.store.result_folder import CUBE, MARKER, OLD_CUBE, RECORDS, cube_attributes, unusable
from ruinkernels.core.model import MODELS, Model
from sweeps import InputError, Sweep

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
    place = find_cube(location)
    store = CheckedStore(place)
    cube = xr.open_zarr(store, consolidated=True, zarr_format=2, chunks=chunks)
    cube.encoding.update(source=place.address, stamp=store.stamp)
    return cube


def open_cube(location: Location) -> xr.Dataset:
    """The cube in a result folder, or a cube by itself, as a lazy dataset.

    Once a later run has replaced the cube, reading from this dataset raises `InputError`.
    """
    return open_lazily(location, chunks={})


def as_cube(source: Location | xr.Dataset) -> xr.Dataset:
    return source if isinstance(source, xr.Dataset) else open_lazily(source)


def model_of(cube: xr.Dataset) -> Model:
    return MODELS[cube.attrs["model"]]


def method_kinds(cube: xr.Dataset) -> dict[str, str]:
    """Each method label's kind."""
    listed = json.loads(cube.attrs["definition"])["axes"]["method"]
    names = dict((m, m) if isinstance(m, str) else (m["label"], m["name"]) for m in listed)
    methods = model_of(cube).methods
    labels = np.atleast_1d(cube[METHOD_DIMENSION].values).tolist()
    return {x: methods[names[x]].kind if names[x] in methods else "approximation" for x in labels}


def stored_sweep(cube: xr.Dataset) -> Sweep:
    import zarr

    definition = json.loads(cube.attrs["definition"])
    axis = next(axis.name for axis in model_of(cube).axes if axis.labelled)
    for entry in definition["axes"][axis].values():
        for key, value in entry.items():
            if isinstance(value, dict) and "stored" in value:
                if "source" not in cube.encoding:
                    raise InputError(
                        "this dataset has lost its link to the stored claims",
                        "pass the cube's path instead",
                    )
                store = CheckedStore(
                    open_folder(cube.encoding["source"]), cube.encoding.get("stamp")
                )
                array = zarr.open_array(store, path=value["stored"], mode="r", zarr_format=2)
                entry[key] = array[...]
    return sweeps.load(definition)


def blocks_of(cube: xr.Dataset, cells: int = CHUNK_CELLS) -> Iterator[dict[str, slice]]:
    """Selections that cover the cube in order, each small enough to load."""
    dims, shape = cube["psi"].dims, cube["psi"].shape
    for box in tiles(shape, chunk_shape(shape, cells)):
        yield dict(zip(map(str, dims), slices(box), strict=True))


def axis_names(cube: xr.Dataset) -> dict[str, str]:
    """Each axis's name in definitions and on the command line, and its name in the cube."""
    axes = {axis.name: axis.name for axis in model_of(cube).axes if axis.name in cube.coords}
    return {"method": METHOD_DIMENSION} | axes
