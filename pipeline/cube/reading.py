"""Opens a stored cube, and reads its attributes.

xarray and Zarr are imported on first use: a cluster's driver and most workers never need them.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.cube.checksums import DamagedCube
from pipeline.cube.format import SLIPS, VARIABLES
from pipeline.cube.plain import AnyCube
from pipeline.cube.stored_plugins import stored_notes
from pipeline.grid import CHUNK_CELLS, METHOD_DIMENSION, chunk_shape, slices, tiles
from pipeline.store.backends import Folder, open_folder
from pipeline.store.result_folder import (
    CUBE,
    MARKER,
    METADATA,
    OLD_CUBE,
    RECORDS,
    cube_attributes,
    unusable,
)
from ruinkernels.core.model import MODELS, Model
from sweeps import InputError, notes
from sweeps.sweep import SCENARIO
from sweeps.verdicts import is_refuted

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]


def find_cube(location: Location) -> Folder:
    """Return the cube's folder, given a result folder or the cube itself."""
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


def _check_parts(cube: xr.Dataset) -> None:
    """Raise `LookupError` or `ValueError` if the cube lacks a part that every reader relies on."""
    for name in ("definition", "data_sources", "versions"):
        dict(json.loads(cube.attrs[name]))
    lacking = {
        "name",
        "model",
        "seed",
    } - cube.attrs.keys() | VARIABLES.keys() - cube.data_vars.keys()
    if lacking or not cube["reason"].attrs["reasons"]:
        raise KeyError(lacking)


def open_lazily(location: Location, chunks: Any = None) -> xr.Dataset:
    """Open a cube. Without `chunks`, indexing reads what it needs and builds no Dask graph."""
    import xarray as xr

    from pipeline.cube.checked_store import CheckedStore

    place = find_cube(location)
    try:
        store = CheckedStore(place)
        cube = xr.open_zarr(store, consolidated=True, zarr_format=2, chunks=chunks)
        _check_parts(cube)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
        # Only metadata without checksums, as release 1.0 wrote it, gets this far while damaged.
        raise DamagedCube.at(place, METADATA) from None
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


def model_of(cube: AnyCube) -> Model[Any]:
    return MODELS[cube.attrs["model"]]


def capital_axis(model: Model[Any]) -> str:
    """Return the name of a model's capital axis, or raise `InputError` if it has none."""
    if model.capital is None:
        raise InputError(f"the {model.name} model has no capital to solve for", "ask for psi alone")
    return model.capital


def data_sources(cube: AnyCube) -> dict[str, dict[str, Any]]:
    """Return what was read, fitted and resampled, by label; see `sweeps.notes`."""
    return dict(json.loads(cube.attrs["data_sources"]))


def warnings_of(cube: AnyCube) -> list[str]:
    """Return the warnings about the definition, and about the data that a selection still uses."""
    return [*json.loads(cube.attrs.get(SLIPS, "[]")), *notes.warnings(own_sources(cube))]


def own_sources(cube: AnyCube) -> dict[str, dict[str, Any]]:
    """Return the data sources of the entries that a selection from a cube still holds."""
    labelled = [axis.name for axis in model_of(cube).axes if axis.labelled]
    held = {
        notes.source_name(place, axis, label)
        for place, axis in enumerate(labelled)
        if axis in cube.coords
        for label in np.atleast_1d(cube[axis].values).tolist()
    }
    return {label: source for label, source in data_sources(cube).items() if label in held}


def refuted_labels(cube: xr.Dataset) -> dict[str, list[str]]:
    """Return the labels of the entries whose fits the claims refute, by axis, if it has any."""
    refuted = {name for name, source in own_sources(cube).items() if is_refuted(source)}
    labelled = [axis.name for axis in model_of(cube).axes if axis.labelled]
    found = {
        axis: [
            x for x in np.unique(cube[axis]).tolist() if notes.source_name(k, axis, x) in refuted
        ]
        for k, axis in enumerate(labelled)
        if refuted and axis in cube.coords
    }
    return {axis: labels for axis, labels in found.items() if labels}


def method_kinds(cube: xr.Dataset) -> dict[str, str]:
    """Return the kind of each method, by its label."""
    listed = json.loads(cube.attrs["definition"])["axes"]["method"]
    names = {item["label"]: item["name"] for item in listed if not isinstance(item, str)}
    kinds = {name: method.kind for name, method in model_of(cube).methods.items()}
    kinds |= {name: note["kind"] for name, note in stored_notes(cube.attrs)["methods"].items()}
    labels = np.atleast_1d(cube[METHOD_DIMENSION].values).tolist()
    # A later release, or a user's script, may have stored a method that is not known here.
    return {label: kinds.get(names.get(label, label), "approximation") for label in labels}


def slabs_of(cube: xr.Dataset, cells: int = CHUNK_CELLS) -> Iterator[dict[str, slice]]:
    """Yield selections that cover the cube in order, each small enough to load."""
    dims, shape = cube["psi"].dims, cube["psi"].shape
    for box in tiles(shape, chunk_shape(shape, cells)):
        yield dict(zip(map(str, dims), slices(box), strict=True))


def axis_names(cube: AnyCube) -> dict[str, str]:
    """Return each axis's name in the cube, by its name in definitions and on the command line.

    A scenario's paths follow their axis.
    """
    names = {"method": METHOD_DIMENSION} | ({SCENARIO: SCENARIO} if SCENARIO in cube.coords else {})
    for axis in model_of(cube).axes:
        own = [x for x in map(str, cube.coords) if x.partition(".")[0] == axis.name]
        names |= {name: name for name in sorted(own)}
    return names


def stored_order(cube: xr.Dataset) -> list[str]:
    """Return the names that a cube of this model may have as dimensions, in their order."""
    axes = model_of(cube).axes
    labelled, numeric = ([a.name for a in axes if a.labelled == kind] for kind in (True, False))
    return [METHOD_DIMENSION, *labelled, SCENARIO, *numeric]


def dimensions_in_order(cube: xr.Dataset) -> list[str]:
    return [name for name in stored_order(cube) if name in cube.dims]


def along_scenarios(cube: AnyCube) -> list[str]:
    """Return the axes and the paths that the scenarios set, even in a selection of one scenario."""
    axes = json.loads(cube.attrs.get("definition", "{}")).get("scenarios", {})
    return [
        name
        for name in axis_names(cube).values()
        if name != SCENARIO and (name.partition(".")[0] in axes or cube[name].dims == (SCENARIO,))
    ]
