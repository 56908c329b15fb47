"""A sweep's cube as Dask arrays that compute what is selected, and store nothing.

Every layer of the graph is blockwise, so its size does not depend on the number of chunks.
"""

import itertools
import math
import uuid
from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.delayed import delayed
from dask.layers import ArraySliceDep

import sweeps
from pipeline.answers.lazy.chunks import (
    CELL,
    Study,
    cells_chunk,
    cheap_chunks,
    derived_chunk,
    errors_chunk,
    exact_chunk,
)
from pipeline.cube.derived import DerivedArray
from pipeline.cube.format import VARIABLES, coordinates_of, root_attributes, variable_attributes
from pipeline.cube.reading import Location
from pipeline.grid import Grid
from sweeps import Sweep


def _blockwise(
    function: Callable[..., Any], given: list[Any], chunks: list[tuple[int, ...]], dtype: Any
) -> da.Array:
    """Return a Dask array whose chunks `function` computes from their slices and `given`.

    With two Dask inputs, the optimiser would list every chunk before it looked at a selection.
    """
    axes = tuple(range(len(chunks)))
    array: da.Array = da.blockwise(
        function,
        axes,
        ArraySliceDep(tuple(chunks)),
        axes,
        *itertools.chain(*((value, None) for value in given)),
        name=f"{function.__name__}-{uuid.uuid4().hex}",
        align_arrays=False,
        meta=np.empty((0,) * len(chunks), dtype),
    )
    return array


def _on_dimensions(array: da.Array, grid: Grid, names: list[str] | None = None) -> da.Array:
    """Squeeze out the axes that are no dimensions. Indexing would list every chunk."""
    axes = tuple(range(array.ndim))
    kept = grid.on_dimensions(axes, names)
    squeezed: da.Array = da.blockwise(
        np.squeeze,
        kept,
        array,
        axes,
        concatenate=True,
        meta=np.empty((0,) * len(kept), array.dtype),
        axis=tuple(k for k in axes if k not in kept),
    )
    return squeezed


def _variables(study: Study) -> dict[str, Any]:
    grid, sweep = study.grid, study.grid.sweep
    shared = delayed(study, name=f"study-{uuid.uuid4().hex}", traverse=False)
    chunks = list(normalize_chunks(cheap_chunks(grid), grid.shape))
    along = dict(zip(grid.coordinates, chunks, strict=True))
    cells = _blockwise(cells_chunk, [shared], chunks, CELL)
    arrays = {name: cells[name] for name in CELL.names or ()}
    arrays["rel_error"] = da.full(cells.shape, np.nan, chunks=cells.chunks)
    if sweep.exact_label:
        reference = _blockwise(exact_chunk, [shared], [(1,), *chunks[1:]], CELL)
        arrays["rel_error"] = da.map_blocks(
            errors_chunk, cells, reference, meta=arrays["psi"]._meta
        )
    variables = {
        name: (
            grid.dimensions,
            _on_dimensions(arrays[name], grid),
            variable_attributes(name, sweep, study.reasons),
        )
        for name in VARIABLES
    }
    for number, derived in enumerate(sweep.model.derived):
        array = DerivedArray(grid, derived)
        values = _blockwise(derived_chunk, [shared, number], [along[x] for x in array.axes], float)
        variables[array.name] = (
            array.dims,
            _on_dimensions(values, grid, array.axes),
            {"description": array.meaning},
        )
    return variables


def lazy_cube(sweep: Sweep | Location | Mapping[str, Any]) -> xr.Dataset:
    """A sweep's cube, of which nothing is computed until values are asked for.

    Parameters
    ----------
    sweep : Sweep, str, path or mapping
        A loaded sweep, or anything that `sweeps.load` takes.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, with the variables and the bits of the cube that `run` stores; `exact`
        agrees within its band. Nothing is kept: call `compute` on a selection that is used twice.
        The codes of `reason` index this cube's own list of reasons.

    Examples
    --------
    >>> import pipeline
    >>> law = {"family": "exponential", "rate": 1}
    >>> loadings = [k / 1000 for k in range(1, 1001)]
    >>> axes = {"u": list(range(1000)), "rho": loadings, "distribution": law}
    >>> cube = pipeline.lazy_cube({"axes": axes})
    >>> round(cube.psi.sel(u=10, rho=0.25).compute().item(), 4)
    0.1083
    """
    sweep = sweep.with_current_plugins() if isinstance(sweep, Sweep) else sweeps.load(sweep)
    grid = Grid(sweep)
    attributes = root_attributes(sweep, sweep.definition())
    coordinates = {name: tuple(described) for name, described in coordinates_of(grid).items()}
    return xr.Dataset(_variables(Study.of(grid, math.inf, is_local=False)), coordinates, attributes)
