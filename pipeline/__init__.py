"""Running sweeps, and reading their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.cube import open_cube
    from pipeline.driver import run
    from pipeline.errors import RunError

__all__ = ["RunError", "open_cube", "run"]

# Imported on first use, so that `ruinsweep --help` need not wait for Dask and xarray.
_HOMES = {
    "RunError": "errors",
    "open_cube": "cube",
    "run": "driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
