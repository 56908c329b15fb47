"""Line figures along the main axis."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.report import canvas
from pipeline.report.excerpt import Excerpt
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

PANELS = 9
MARKERS_ON_A_LINE = 24


def _grid(
    excerpt: Excerpt, labels: list[str], ylabel: str, joined: bool = False
) -> tuple[Figure, list[tuple[Axes, Array, xr.Dataset]], str]:
    points, total = excerpt.points((excerpt.along,), PANELS)
    looks = canvas.styles(excerpt)
    line: dict[str, Any] = {"linestyle": "-"} if joined else {}
    legend = [(Line2D([], [], **looks[label] | line), label) for label in labels]
    columns = 2 if len(points) in (2, 4) else 3
    figure, axes = canvas.panels(len(points), columns, 1.9 if len(points) > 2 else 2.8, legend)
    drawn = []
    for k, (panel, point) in enumerate(zip(axes, points, strict=True)):
        canvas.set_title(panel, excerpt.title(point))
        panel.set(xlabel=excerpt.along, ylabel="" if k % columns else ylabel)
        drawn.append(
            (
                panel,
                canvas.x_places(panel, excerpt.data[excerpt.along].values),
                excerpt.data.sel(point),
            )
        )
    return (
        figure,
        drawn,
        f"{len(points)} of {total} panels are shown." if len(points) < total else "",
    )


def _positive(values: Array) -> Array:
    return np.where((values > 1e-299) & np.isfinite(values), values, np.nan)


def _limits(panel: Axes, values: Array, focus: Array) -> None:
    """All the values, but no further than three decades from those in focus."""
    if np.isnan(values).all():
        panel.text(
            0.5, 0.5, "no positive values", transform=panel.transAxes, ha="center", color="#666666"
        )
        panel.set_yticks([])
        return
    focus = values if np.isnan(focus).all() else focus
    low, high = (
        max(np.nanmin(values), np.nanmin(focus) / 1e3),
        min(np.nanmax(values), np.nanmax(focus) * 1e3, 5),
    )
    low = min(low, high)
    margin = max((high / low) ** 0.04, 1.6 if high < 2 * low else 1.1)
    canvas.log_y(panel, max(low / margin, 1e-305), high * margin)


def probability_curves(excerpt: Excerpt) -> tuple[Figure, str] | None:
    if not (labels := excerpt.having("psi", *excerpt.kinds.values())):
        return None
    looks, order = canvas.styles(excerpt), list(excerpt.kinds)
    figure, drawn, note = _grid(excerpt, labels, "psi")
    for panel, x, data in drawn:
        psi, lower, upper = (
            _positive(data["psi"].values),
            data["lower"].values,
            data["upper"].values,
        )
        for label in labels:
            k, look = order.index(label), looks[label]
            if excerpt.kinds[label] != "estimator":
                lone = np.isfinite(psi[k]).sum() == 1
                panel.plot(
                    x,
                    psi[k],
                    **look,
                    marker="_" if lone else "",
                    markersize=14,
                    zorder=2 + (label != excerpt.reference),
                )
                if (upper[k] > 1.01 * lower[k]).any():
                    panel.fill_between(
                        x, np.maximum(lower[k], 1e-305), upper[k], color="#cccccc", linewidth=0
                    )
                continue
            some = np.arange(len(x)) % -(-len(x) // MARKERS_ON_A_LINE) == 0
            doubtful = data["status"].values[k] == Status.IMPRECISE
            panel.vlines(
                x[some],
                np.maximum(lower[k], 1e-305)[some],
                upper[k][some],
                look["color"],
                linewidth=0.8,
            )
            panel.plot(x[some & ~doubtful], psi[k][some & ~doubtful], **look, zorder=4)
            panel.plot(
                x[some & doubtful],
                psi[k][some & doubtful],
                **look,
                markerfacecolor="white",
                zorder=4,
            )
        _limits(panel, psi, psi[order.index(excerpt.reference)] if excerpt.reference else psi)
    return figure, note


def _relative_halfwidths(data: xr.Dataset) -> Array:
    widths = (data["upper"].values - data["lower"].values) / (2 * _positive(data["psi"].values))
    return np.where(widths > 1e-8, widths, np.nan)  # a value without noise has no width to show


def halfwidth_curves(excerpt: Excerpt) -> tuple[Figure, str] | None:
    if not (labels := excerpt.having("psi", "estimator")):
        return None
    looks, order = canvas.styles(excerpt), list(excerpt.kinds)
    figure, drawn, note = _grid(excerpt, labels, "relative half-width", joined=True)
    rows = [order.index(label) for label in labels]
    every = np.array([_relative_halfwidths(data) for _, _, data in drawn])
    least, most = (
        np.nanmin(np.append(every[:, rows], 1)),
        np.nanmax(np.append(every[:, rows], 1e-8)),
    )
    centre = math.sqrt(least * most)
    for (panel, x, data), widths in zip(drawn, every, strict=True):
        canvas.log_y(panel, min(least / 1.3, centre / 3.3), min(max(most * 1.3, centre * 3.3), 1e3))
        panel.yaxis.set_major_formatter(lambda y, _: canvas.power_text(100 * y) + "%")
        for label in labels:
            k = order.index(label)
            doubtful = data["status"].values[k] == Status.IMPRECISE
            line: dict[str, Any] = looks[label] | {"linestyle": "-", "linewidth": 1}
            panel.plot(x, widths[k], **line, markevery=math.ceil(len(x) / MARKERS_ON_A_LINE))
            panel.plot(x[doubtful], widths[k][doubtful], **looks[label], markerfacecolor="white")
    return figure, note
