"""Computes a small sweep in memory, in the chunks of its lazy cube, without Dask or xarray."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from pipeline.answers.lazy.chunks import CELL, Study, cells_chunk, cheap_chunks, derived_chunk
from pipeline.answers.rows import SLAB_ROWS, Columns, column_names
from pipeline.cube.derived import DerivedArray
from pipeline.cube.format import Described
from pipeline.cube.plain import PlainCube
from pipeline.cube.relative_errors import relative_error
from pipeline.execute.executor import Executor, Node
from pipeline.execute.windows import run_graph
from pipeline.grid import METHOD_DIMENSION, Grid, chunk_shape, slices, tiles
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array


def _fill(
    array: Array, chunks: Iterable[int], compute: Callable[..., Array], threads: Executor
) -> None:
    places = map(slices, tiles(array.shape, tuple(chunks)))
    nodes = (
        Node(str(place), partial(compute, place), done=partial(array.__setitem__, place))
        for place in places
    )
    run_graph(nodes, threads)


def _derived(study: Study, threads: Executor, columns_only: bool) -> dict[str, Described]:
    grid, found = study.grid, {}
    along = dict(zip(grid.coordinates, cheap_chunks(grid), strict=True))
    for number, derived in enumerate(grid.sweep.model.derived):
        if derived.is_column or not columns_only:
            array = DerivedArray(grid, derived)
            values = np.empty(array.shape)
            compute = partial(derived_chunk, study=study, number=number)
            _fill(values, (along[name] for name in array.axes), compute, threads)
            values = values.reshape(grid.on_dimensions(array.shape, array.axes))
            found[array.name] = Described(array.dims, values, {})
    return found


def without_cells(grid: Grid, threads: Executor, time_limit: float) -> PlainCube:
    """Return what the rows of capital need of a cube: its axes, and the figures beside them."""
    study = Study.of(grid, time_limit, is_local=True)
    return PlainCube(grid, _derived(study, threads, columns_only=True))


def with_cells(grid: Grid, threads: Executor, time_limit: float) -> PlainCube:
    """Return the whole cube, with words in place of codes."""
    sweep, study = grid.sweep, Study.of(grid, time_limit, is_local=True)
    cells = np.empty(grid.shape, CELL)
    _fill(cells, cheap_chunks(grid), partial(cells_chunk, study=study), threads)
    cells = cells.reshape(grid.on_dimensions(grid.shape))
    arrays = {name: cells[name] for name in CELL.names or ()}
    arrays["rel_error"] = np.full(cells.shape, np.nan)
    if sweep.exact_label:
        exact = cells[list(sweep.methods).index(sweep.exact_label)]
        band = exact["psi"], exact["lower"], exact["upper"]
        arrays["rel_error"] = relative_error(cells["psi"], *band)
    words = {"status": STATUS_WORDS, "reason": study.reasons, "estimator": sweep.model.estimators}
    arrays |= {name: np.array(listed, object)[arrays[name]] for name, listed in words.items()}
    variables = {name: Described(grid.dimensions, values, {}) for name, values in arrays.items()}
    return PlainCube(grid, variables | _derived(study, threads, columns_only=False))


def column_slabs(cube: PlainCube, methods: list[str]) -> Iterator[Columns]:
    """Yield the rows of some methods by slab, with the columns of `query`."""
    labels, columns = cube[METHOD_DIMENSION].values.tolist(), {}
    chosen = [labels.index(label) for label in methods]
    for heading, name in column_names(cube).items():
        dims, values, _ = cube[name]
        lengths = [size if dim in dims else 1 for dim, size in cube.sizes.items()]
        columns[heading] = np.broadcast_to(values.reshape(lengths), tuple(cube.sizes.values()))
    shape = len(chosen), *columns["psi"].shape[1:]
    for first, *rest in map(slices, tiles(shape, chunk_shape(shape, SLAB_ROWS))):
        place: Any = (chosen[first], *rest)
        yield {heading: x[place].ravel() for heading, x in columns.items()}
