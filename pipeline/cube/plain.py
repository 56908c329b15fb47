"""A cube of plain arrays, for an answer that is wanted sooner than xarray can be imported."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from pipeline.cube.format import Described, coordinates_of, root_attributes
from pipeline.grid import Grid

if TYPE_CHECKING:
    import xarray as xr


class PlainCube:
    """A sweep's axes and attributes, and any of its variables, under the names of a dataset's."""

    def __init__(self, grid: Grid, variables: Mapping[str, Described]) -> None:
        self.attrs = root_attributes(grid.sweep, grid.sweep.definition())
        self.coords = coordinates_of(grid)
        self.dims = self.sizes = {name: len(grid.coordinates[name]) for name in grid.dimensions}
        self.encoding: dict[str, Any] = {}  # it comes from no folder
        self.variables = {**self.coords, **variables}

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Described:
        return self.variables[name]


AnyCube: TypeAlias = "xr.Dataset | PlainCube"
