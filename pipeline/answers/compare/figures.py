"""The figures of the cells that two cubes share, side by side, a slab at a time."""

import math
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.capital.bootstrap import without_resamples
from pipeline.answers.capital.questions import capital_questions, check_target
from pipeline.answers.capital.solver import ANSWERS_AT_ONCE, Solver
from pipeline.answers.compare.differences import differences
from pipeline.answers.compare.matching import (
    SIDES,
    Match,
    Places,
    places_in,
)
from pipeline.answers.rows import SLAB_ROWS, Columns
from pipeline.answers.selection import select
from pipeline.cube.reading import Location, as_cube, capital_axis, model_of, stored_order
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.grid import METHOD_DIMENSION, chunk_shape, slices, tiles
from ruinkernels.floats import Array
from ruinkernels.slips import doubtful_targets, warn
from sweeps.sweep import SCENARIO

ROW = np.dtype([("old", "f8"), ("new", "f8"), ("change", "f8"), ("differs", "?")])
BAND = ["psi", "lower", "upper"]
CELLS_IN_MEMORY = 10**6
# The relative half-width of a figure that has no band.
ROUNDING = 1e-10  # of psi, which magnifies the last digits of a root or a moment
SEARCH_ERROR = 1e-6  # of a capital, which is solved to this


def _ends(value: Array, lower: Array, upper: Array, slack: float) -> tuple[Array, Array]:
    ends = value * (1 - slack), value * (1 + slack)
    return (
        np.where(np.isnan(lower), np.minimum(*ends), lower),
        np.where(np.isnan(upper), np.maximum(*ends), upper),
    )


def _stored(cube: xr.Dataset, places: Places) -> xr.Dataset:
    """Read some cells. Runs of neighbours become slices, which are much quicker to read."""
    index: dict[str, Any] = dict(places)
    for name, found in places.items():
        if found.dims == (name,) and name != SCENARIO and np.all(np.diff(found.values) == 1):
            index[name] = slice(int(found[0]), int(found[-1]) + 1)
    return cube[BAND].drop_vars(list(cube[BAND].coords)).isel(index).compute()


class Comparison:
    """Two cubes' psi, or with `psi` their capitals, at the shared cells that `terms` select."""

    def __init__(
        self,
        old: xr.Dataset,
        new: xr.Dataset,
        psi: float | None = None,
        terms: Sequence[str] = (),
        time_limit: float = math.inf,
    ) -> None:
        self._psi, self._time_limit = psi, time_limit
        self._capital = None if psi is None else capital_axis(model_of(new))
        self._match = Match(without_resamples(old), without_resamples(new), self._capital)
        self.shared = self._match.shared = select(self._match.shared, list(terms))
        self.differences = differences(self._match)
        self._dims = [name for name in stored_order(new) if name in self.shared.dims]
        self._shape = tuple(self.shared.sizes[name] for name in self._dims)
        self.size = math.prod(self._shape)
        self.differing: list[int] = []  # a count for each slab that has been worked out
        self.unanswered: Counter[str] = Counter()  # the reasons for missing capitals

    def _solved(self, cube: xr.Dataset, places: Places, solver: Solver, psi: float) -> xr.Dataset:
        """Solve for the capitals at some places, and at no others."""
        tied = {name: x for name, x in places.items() if x.dims == (SCENARIO,) and x.size > 1}
        if len(tied) > 1:  # these places are a list of points, and no product
            points = zip(*([x[[k]] for k in range(x.size)] for x in tied.values()), strict=True)
            each = (places | dict(zip(tied, point, strict=True)) for point in points)
            return xr.concat([self._solved(cube, one, solver, psi) for one in each], SCENARIO)
        distinct = {name: np.unique(x.values, return_inverse=True) for name, x in places.items()}
        part = cube.isel({name: found for name, (found, _) in distinct.items()})
        found = [a.crossing for a in solver.stream(capital_questions(part, psi, roughly=False))]
        self.unanswered.update(c.reason for c in found if math.isnan(c.x))
        dims = [name for name in stored_order(cube) if name in places]
        bands = np.reshape(
            [[c.x, c.lower, c.upper] for c in found], [*map(part.sizes.__getitem__, dims), 3]
        )
        answers = xr.Dataset({name: (dims, bands[..., k]) for k, name in enumerate(BAND)})
        return answers.isel({name: x.copy(data=distinct[name][1]) for name, x in places.items()})

    def _slab(self, spans: Sequence[slice]) -> Array:
        part = self.shared.isel(dict(zip(self._dims, spans, strict=True)))
        sizes = {name: part.sizes[name] for name in self._dims}
        solver = Solver(ThreadExecutor(available_cores()), time_limit=self._time_limit)
        rows, ends = np.empty(tuple(sizes.values()), ROW), []
        for side, cube in zip(SIDES, self._match.cubes, strict=True):
            if self._psi is None:
                found, slack = _stored(cube, places_in(part, side)), ROUNDING
            else:
                found = self._solved(cube, places_in(part, side), solver, self._psi)
                slack = SEARCH_ERROR
            value, lower, upper = (found[name].variable.set_dims(sizes).values for name in BAND)
            rows[side] = value
            ends.append(_ends(value, lower, upper, slack))
        old, new = rows["old"], rows["new"]
        with np.errstate(all="ignore"):
            rows["change"] = np.where(old == new, 0, new / old - 1)
        (old_lower, old_upper), (new_lower, new_upper) = ends
        apart = (old_upper < new_lower) | (new_upper < old_lower)
        rows["differs"] = np.where(
            np.isnan(old) | np.isnan(new), np.isnan(old) != np.isnan(new), apart
        )
        self.differing.append(int(rows["differs"].sum()))
        return rows

    def column_slabs(self) -> Iterator[Columns]:
        """Yield the rows as columns: the axes, and then the figures."""
        cells = SLAB_ROWS if self._psi is None else ANSWERS_AT_ONCE
        for box in tiles(self._shape, chunk_shape(self._shape, cells)):
            rows = self._slab(slices(box))
            part = self.shared.isel(dict(zip(self._dims, slices(box), strict=True)))
            sizes = dict(zip(self._dims, rows.shape, strict=True))
            axes = {
                "method" if name == METHOD_DIMENSION else str(name): x.variable.set_dims(
                    sizes
                ).values.ravel()
                for name, x in part.coords.items()
            }
            yield axes | {name: rows[name].ravel() for name in ROW.names or ()}

    def dataset(self) -> xr.Dataset:
        """Return the figures as a dataset, which is backed by Dask if it is large."""
        rows: Any
        if self.size <= CELLS_IN_MEMORY:
            rows = self._slab([slice(None)] * len(self._dims))
        else:
            import dask.array as da
            from dask.array.core import normalize_chunks

            def chunk(block_info: Any) -> Array:
                return self._slab([slice(*ends) for ends in block_info[None]["array-location"]])

            chunks = normalize_chunks(chunk_shape(self._shape), self._shape)
            meta, name = np.empty((0,) * len(chunks), ROW), f"compare-{uuid.uuid4().hex}"
            rows = da.map_blocks(chunk, name=name, chunks=chunks, dtype=ROW, meta=meta)
        attributes = self.shared.attrs | {"differences": "\n".join(self.differences)}
        attributes |= {} if self._psi is None else {"target_psi": self._psi}
        figures = {name: (self._dims, rows[name]) for name in ROW.names or ()}
        return xr.Dataset(figures, self.shared.coords, attributes)


def compare(
    old: Location | xr.Dataset, new: Location | xr.Dataset, psi: float | None = None
) -> xr.Dataset:
    """The cells that two cubes share, side by side.

    Parameters
    ----------
    old, new : xarray.Dataset, str or path
        Two cubes of one model, or their result folders. Their axes may differ.
    psi : float, optional
        A target. The figures are then the capitals that `required_capital` gives for it.

    Returns
    -------
    xarray.Dataset
        `old`, `new`, `change` (new / old - 1) and `differs`, which is true where the bands or
        intervals do not meet, or only one cube has a value. The attribute `differences` says what
        differs between the definitions, data and versions. Above a million cells it is lazy.

    Raises
    ------
    InputError
        If the cubes are of different models, or have no cell in common.

    Examples
    --------
    >>> import pipeline
    >>> for year, rate in [(2025, 1), (2026, 0.8)]:
    ...     law = {"family": "exponential", "rate": rate}
    ...     axes = {"u": [0, 10], "rho": 0.25, "distribution": law}
    ...     _ = pipeline.run({"axes": axes}, f"results/{year}", report=False)
    >>> both = pipeline.compare("results/2025", "results/2026")
    >>> both.differs.squeeze().values.tolist()
    [False, True]
    >>> print(both.differences)
    distribution `exponential`: rate was 1, and is 0.8
    """
    if psi is not None:
        check_target(psi)
        warn(doubtful_targets("psi", [psi]))
    return Comparison(as_cube(old), as_cube(new), psi).dataset()
