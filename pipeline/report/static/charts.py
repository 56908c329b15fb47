"""The report's figures, for the page and for Python."""

import base64
import io
import warnings
from collections.abc import Callable

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline.cube.reading import Location, as_cube
from pipeline.report.excerpt import Excerpt, take_excerpt
from pipeline.report.scenarios import Comparison, Sample, compare_scenarios
from pipeline.report.static import canvas, curves, fits, maps
from pipeline.report.static.scenarios import scenario_charts

_CHARTS: dict[str, Callable[[Excerpt], canvas.Chart | None]] = {
    "psi": curves.probability_curves,
    "rel_error": maps.error_maps,
    "best_approximation": maps.best_map,
    "halfwidth": curves.halfwidth_curves,
}


def draw(
    excerpt: Excerpt,
    compared: Comparison | Sample | None,
    **more: Callable[[Excerpt], canvas.Chart | None],
) -> dict[str, canvas.Chart]:
    """Return each figure that has something to show, with a note of what it leaves out."""
    with matplotlib.rc_context(canvas.STYLE), np.errstate(all="ignore"):
        # A curve or a map of a few sampled scenarios would pass for the whole sample.
        charts = {name: chart(excerpt) for name, chart in _CHARTS.items() if not excerpt.sampled}
        charts["fits"] = fits.fit_chart(excerpt.fits)
        charts |= {name: chart(excerpt) for name, chart in more.items()}
        return {name: x for name, x in charts.items() if x} | scenario_charts(compared)


def as_data_url(figure: Figure) -> str:
    """Return the figure as an SVG data URL. As an image it runs no script and shares no ids."""
    buffer = io.BytesIO()
    with matplotlib.rc_context(canvas.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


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
    charts = draw(excerpt, compare_scenarios(cube, excerpt))
    return {name: chart.figure for name, chart in charts.items()}
