"""Running sweeps, and reading their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.answers.lazy import lazy_cube
    from pipeline.answers.required import required_capital, required_loading
    from pipeline.cube.reading import open_cube
    from pipeline.driver import run
    from pipeline.errors import RunError
    from pipeline.report.charts import figures

__all__ = [
    "RunError",
    "figures",
    "lazy_cube",
    "open_cube",
    "required_capital",
    "required_loading",
    "run",
]

# Imported on first use, so that `ruinsweep --help` need not wait for Dask and xarray.
_HOMES = {
    "RunError": "errors",
    "figures": "report.charts",
    "lazy_cube": "answers.lazy",
    "open_cube": "cube.reading",
    "required_capital": "answers.required",
    "required_loading": "answers.required",
    "run": "driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
