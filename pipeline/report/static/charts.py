"""The report's figures in Matplotlib, for Python. The page draws its own."""

from collections.abc import Callable

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.cube.reading import Location, as_cube
from pipeline.report.excerpt import Excerpt, take_excerpt
from pipeline.report.scenarios import compare_scenarios
from pipeline.report.static import canvas, curves, fits, maps
from pipeline.report.static.scenarios import scenario_charts

_CHARTS: dict[str, Callable[[Excerpt], Figure | None]] = {
    "psi": curves.probability_curves,
    "rel_error": maps.error_maps,
    "best_approximation": maps.best_map,
    "halfwidth": curves.halfwidth_curves,
}


def figures(cube: Location | xr.Dataset) -> dict[str, Figure]:
    """The report's figures, to restyle or save.

    Parameters
    ----------
    cube : xarray.Dataset, str or path
        A cube, or its result folder. Select from the cube first to draw a part of it.

    Returns
    -------
    dict of matplotlib.figure.Figure
        `psi`, `rel_error`, `best_approximation`, `halfwidth` and `fits`, less any that is empty.
        Scenarios add their bars, `scenarios`. A sample has `sampled psi` and
        `sampled error of METHOD` in place of the first four.

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("mixture", "results/mixture", report=False)
    >>> list(pipeline.figures(cube))
    ['psi', 'rel_error', 'best_approximation']
    """
    excerpt = take_excerpt(cube := as_cube(cube))
    with matplotlib.rc_context(canvas.STYLE), np.errstate(all="ignore"):
        # A curve or a map of a few sampled scenarios would pass for the whole sample.
        charts = {name: chart(excerpt) for name, chart in _CHARTS.items() if not excerpt.sampled}
        charts["fits"] = fits.fit_chart(excerpt.fits)
        charts |= scenario_charts(compare_scenarios(cube, excerpt))
    return {name: figure for name, figure in charts.items() if figure}
