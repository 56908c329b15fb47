"""Draws each fitted law against its claims: the tail, and the quantiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.answers.texts import shortened
from pipeline.answers.thinning import evenly
from pipeline.report.static import canvas
from pipeline.report.static.canvas import LegendEntry
from ruinkernels.floats import Array
from sweeps.notes import Source

MOST_FITS = 8
MARGIN = 1.3  # a factor, around the claims' range
BELOW_THE_CLAIMS = 30  # how far the axis follows a tail that is too light
BESIDE_THE_CLAIMS = 10  # and quantiles that are off

_CLAIMS: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
_FIT: dict[str, Any] = {"color": canvas.COLOURS[1], "linewidth": 1.5}


def _draw_tail(axes: Axes, curves: Mapping[str, Array]) -> None:
    sizes, observed, fitted = curves["sizes"], curves["observed_tail"], curves["fitted_tail"]
    # The fit is known both at the claims' sizes and at their tails.
    x, y = np.append(sizes, curves["fitted_sizes"]), np.append(fitted, observed)
    order = np.argsort(x)
    axes.plot(x[order], np.maximum(y[order], 1e-300), **_FIT)
    axes.plot(sizes, observed, **_CLAIMS)
    least = max(min(fitted.min(), observed.min()), observed.min() / BELOW_THE_CLAIMS)
    canvas.log_y(axes, least / MARGIN, MARGIN)
    canvas.log_x(axes, sizes[0] / MARGIN, sizes[-1] * MARGIN)
    axes.set(xlabel="claim size", ylabel="share of claims above it")


def _draw_quantiles(axes: Axes, curves: Mapping[str, Array]) -> None:
    sizes, fitted = curves["sizes"], curves["fitted_sizes"]
    low = max(min(sizes[0], fitted.min()), sizes[0] / BESIDE_THE_CLAIMS) / MARGIN
    high = min(max(sizes[-1], fitted.max()), sizes[-1] * BESIDE_THE_CLAIMS) * MARGIN
    axes.plot([low, high], [low, high], **_FIT)
    axes.plot(fitted, sizes, **_CLAIMS)
    canvas.log_y(axes, low, high)
    canvas.log_x(axes, low, high)
    axes.set(xlabel="fitted quantile", ylabel="observed claim")


def fit_chart(fits: Mapping[str, Source]) -> Figure | None:
    """Draw a row of two panels for each fit: its tail and its quantiles."""
    if not fits:
        return None
    names = [list(fits)[k] for k in evenly(len(fits), MOST_FITS)]
    legend = [
        LegendEntry(Line2D([], [], **_CLAIMS), "claims"),
        LegendEntry(Line2D([], [], **_FIT), "fit"),
    ]
    figure, grid = canvas.panels(2 * len(names), columns=2, height=2, legend=legend, column_gap=0.9)
    for name, tail, quantiles in zip(names, grid[::2], grid[1::2], strict=True):
        curves = {key: np.array(values) for key, values in fits[name]["curves"].items()}
        _draw_tail(tail, curves)
        _draw_quantiles(quantiles, curves)
        canvas.set_title(tail, f"{shortened(name, 44)}: tail")
        canvas.set_title(quantiles, f"{shortened(name, 44)}: quantiles")
    return figure
