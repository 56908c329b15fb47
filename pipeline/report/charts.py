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
from pipeline.report import canvas, curves, fits, maps
from pipeline.report.excerpt import Excerpt, take_excerpt

_CHARTS: dict[str, Callable[[Excerpt], canvas.Chart | None]] = {
    "psi": curves.probability_curves,
    "rel_error": maps.error_maps,
    "best_approximation": maps.best_map,
    "halfwidth": curves.halfwidth_curves,
    "fits": lambda excerpt: fits.fit_chart(excerpt.fits),
}


def draw(
    excerpt: Excerpt, **more: Callable[[Excerpt], canvas.Chart | None]
) -> dict[str, canvas.Chart]:
    """Each figure that has something to show, with a note of what it leaves out."""
    with matplotlib.rc_context(canvas.STYLE), np.errstate(all="ignore"):
        charts = _CHARTS | more
        return {name: drawn for name, chart in charts.items() if (drawn := chart(excerpt))}


def as_data_url(figure: Figure) -> str:
    """As an image, an SVG can run no script and shares no ids with the page."""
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

    Examples
    --------
    >>> import pipeline
    >>> cube = pipeline.run("mixture", "results/mixture", report=False)
    >>> list(pipeline.figures(cube))
    ['psi', 'rel_error', 'best_approximation']
    """
    return {name: figure for name, (figure, _) in draw(take_excerpt(as_cube(cube))).items()}
