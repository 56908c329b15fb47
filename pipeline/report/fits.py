"""Each fitted law against its claims: a table, the tails on log scales, and the quantiles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pipeline.answers.thinning import evenly
from pipeline.report import canvas
from pipeline.report.canvas import Chart, LegendEntry
from pipeline.report.texts import shortened
from ruinkernels.floats import Array
from sweeps.notes import Source

MOST_FITS = 8
MARGIN = 1.3  # a factor, around the claims' range
BELOW_THE_CLAIMS = 30  # how far the axis follows a tail that is too light
BESIDE_THE_CLAIMS = 10  # and quantiles that are off
FEW_DECADES = 60  # as a ratio; powers of ten alone would give one or two ticks

_CLAIMS: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "none"}
_FIT: dict[str, Any] = {"color": canvas.COLOURS[1], "linewidth": 1.5}


def fit_rows(fits: Mapping[str, Source]) -> list[dict[str, str]]:
    return [
        {
            "name": name,
            "family": fit["family"],
            "parameters": ", ".join(f"{k}\xa0{float(x):.6g}" for k, x in fit["fitted"].items()),
            "fitted_mean": f"{float(fit['fitted_censored_mean']):.6g}",
            "observed_mean": f"{fit['mean']:.6g}",
            "distance": f"{fit['ks_distance']:.3g}",
            "aic": f"{float(fit['aic']):,.1f}",
            "mark": "†" if fit["family"] == "spliced" else "",
        }
        for name, fit in fits.items()
    ]


def _log_x(axes: Axes, low: float, high: float) -> None:
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    subs = (1, 2, 5) if high / low < FEW_DECADES else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axes.xaxis.set_major_formatter(FuncFormatter(canvas.power_text))
    axes.xaxis.set_minor_locator(NullLocator())


def _draw_tail(axes: Axes, curves: Mapping[str, Array]) -> None:
    sizes, observed, fitted = curves["sizes"], curves["observed_tail"], curves["fitted_tail"]
    # The fit is known both at the claims' sizes and at their tails.
    x, y = np.append(sizes, curves["fitted_sizes"]), np.append(fitted, observed)
    order = np.argsort(x)
    axes.plot(x[order], np.maximum(y[order], 1e-300), **_FIT)
    axes.plot(sizes, observed, **_CLAIMS)
    least = max(min(fitted.min(), observed.min()), observed.min() / BELOW_THE_CLAIMS)
    canvas.log_y(axes, least / MARGIN, MARGIN)
    _log_x(axes, sizes[0] / MARGIN, sizes[-1] * MARGIN)
    axes.set(xlabel="claim size", ylabel="share of claims above it")


def _draw_quantiles(axes: Axes, curves: Mapping[str, Array]) -> None:
    sizes, fitted = curves["sizes"], curves["fitted_sizes"]
    low = max(min(sizes[0], fitted.min()), sizes[0] / BESIDE_THE_CLAIMS) / MARGIN
    high = min(max(sizes[-1], fitted.max()), sizes[-1] * BESIDE_THE_CLAIMS) * MARGIN
    axes.plot([low, high], [low, high], **_FIT)
    axes.plot(fitted, sizes, **_CLAIMS)
    canvas.log_y(axes, low, high)
    _log_x(axes, low, high)
    axes.set(xlabel="fitted quantile", ylabel="observed claim")


def fit_chart(fits: Mapping[str, Source]) -> Chart | None:
    """A row of two panels for each fit."""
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
    note = f"{len(names)} of {len(fits)} fits are shown." if len(names) < len(fits) else ""
    return Chart(figure, note)
