"""Builds the cube from the records, one Dask task for each chunk."""

import itertools
from typing import Any

import numpy as np
import zarr

from pipeline.cube.format import VARIABLES, CubeWriter, create_cube, seal_cube
from pipeline.cube.relative_errors import fill_relative_errors
from pipeline.grid import METHOD_DIMENSION, Box, Grid, chunk_shape, shape_of, slices, tiles
from pipeline.group import Group
from pipeline.parallel import run_graph
from pipeline.store.catalog import Catalog
from pipeline.store.result_folder import ResultFolder
from ruinkernels.core.axes import units
from ruinkernels.core.cells import Cells
from ruinkernels.core.model import Derived
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import REASONS
from ruinkernels.sampling.pilot import estimator_mark

MAX_THREADS = 8  # each holds a chunk of every variable


def _cells(catalog: Catalog, group: Group, tile: Box) -> Cells:
    if group.method.kind == "estimator":
        return catalog.settle(group, tile, catalog.grid.sweep.precision).cells
    return catalog.gather(group, None, tile)


def _write_chunk(
    catalog: Catalog, arrays: dict[str, zarr.Array], reasons: dict[str, int], box: Box
) -> None:
    grid, shape = catalog.grid, shape_of(box)
    chunk = {
        name: np.zeros(shape, v.dtype)
        for name, v in VARIABLES.items()
        if v.dtype != "f8" or name == "seconds"
    }
    for place, group in grid.groups_in(box):
        cells = _cells(catalog, group, grid.tile_of(box))
        for name, values in cells.data.items():
            if name == "reason":
                values = np.array([reasons[text] for text in cells.reasons])[values]
            elif name == "estimator":
                marks = [estimator_mark(known) for known in grid.sweep.model.estimators]
                values = (values[..., None] == marks).argmax(axis=-1)
            elif name in ("seconds", "replications"):
                values = np.nan_to_num(values)
            if name not in chunk:
                chunk[name] = np.full(shape, np.nan)
            chunk[name][place] = values
    kept = [grid.is_dimension(name) for name in grid.coordinates]
    index = tuple(itertools.compress(slices(box), kept))
    for name, values in chunk.items():
        arrays[name][index] = values.reshape(tuple(itertools.compress(shape, kept)))


def _derived_values(grid: Grid, derived: Derived[Any], spans: dict[str, slice]) -> Array:
    """On a box of the axes that it depends on; the others are at their first values."""
    sweep = grid.sweep
    values = {name: grid.coordinates[name][span] for name, span in spans.items()}
    first = {name: every[:1] for name, every in grid.coordinates.items()}
    found = np.full(tuple(map(len, values.values())), np.nan)
    for index in units(values, sweep.model.vector):
        unit = first | {name: values[name][part] for name, part in zip(values, index, strict=True)}
        group = grid.groups[tuple(unit[name].item() for name in (METHOD_DIMENSION, *sweep.entries))]
        with np.errstate(all="ignore"):
            problem = group.problem({name: unit[name] for name in sweep.numbers})
            found[index] = derived.compute(problem).ravel()
    return found


def _write_derived(writer: CubeWriter, grid: Grid, derived: Derived[Any]) -> None:
    names = [name for name in grid.coordinates if name in derived.axes]
    shape = tuple(len(grid.coordinates[name]) for name in names)
    kept = [grid.is_dimension(name) for name in names]
    dims = list(itertools.compress(names, kept))
    lengths, chunks = (list(itertools.compress(x, kept)) for x in (shape, chunk_shape(shape)))
    array = writer.create(derived.name, dims, lengths, chunks, "f8", description=derived.meaning)
    for box in tiles(shape, chunk_shape(shape)):
        values = _derived_values(grid, derived, dict(zip(names, slices(box), strict=True)))
        index = tuple(itertools.compress(slices(box), kept))
        array[index] = values.reshape(tuple(itertools.compress(values.shape, kept)))


def assemble(folder: ResultFolder, catalog: Catalog, workers: int) -> None:
    grid, workers = catalog.grid, min(workers, MAX_THREADS)
    reasons = sorted({"", *catalog.reasons, *REASONS})
    codes = {text: code for code, text in enumerate(reasons)}
    with folder.replacing_cube() as place:
        writer = CubeWriter(place)
        arrays = create_cube(writer, grid, reasons)
        boxes = tiles(grid.shape, grid.chunks)
        run_graph("assemble", lambda box: _write_chunk(catalog, arrays, codes, box), boxes, workers)
        for derived in grid.sweep.model.derived:
            _write_derived(writer, grid, derived)
        if label := grid.sweep.exact_label:
            fill_relative_errors(arrays, list(grid.sweep.methods).index(label), workers)
        seal_cube(writer, grid.sweep)
