"""Running sweeps, and reading their results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline.answers.capital.api import required_capital, required_loading
    from pipeline.answers.compare.figures import compare
    from pipeline.answers.lazy.cube import lazy_cube
    from pipeline.cube.reading import open_cube
    from pipeline.driver import run
    from pipeline.errors import RunError
    from pipeline.report.static.charts import figures

__all__ = [
    "RunError",
    "compare",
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
    "compare": "answers.compare.figures",
    "figures": "report.static.charts",
    "lazy_cube": "answers.lazy.cube",
    "open_cube": "cube.reading",
    "required_capital": "answers.capital.api",
    "required_loading": "answers.capital.api",
    "run": "driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(import_module(f"pipeline.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
