"""Line figures along the main axis."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pipeline.answers.texts import number_text
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, Point, value_name
from pipeline.report.static import canvas
from pipeline.report.static.canvas import LegendEntry
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array
from sweeps.limits import LABEL_LENGTH
from sweeps.sweep import SCENARIO

MOST_PANELS = 9
MARKERS_ON_A_LINE = 24
# Floats end near 1e-308, and a logarithmic axis needs room below the least value on it.
LEAST_DRAWN = 1e-299
AXIS_FLOOR = 1e-305
FOCUS_RANGE = 1e3  # how far the axis follows other methods away from the exact curve
HIGHEST = 1.6  # an approximation can pass 1: enough to show that it does
MARKS_ON_A_CURVE = 4
VISIBLE_BAND = 1.01  # upper over lower; a narrower error band would hide behind its line
LEAST_HALFWIDTH = 1e-8  # relative; below it an estimate has no noise, and no width to show
LARGEST_HALFWIDTH = 1e3
RESAMPLED_COLOUR, SHADE = "#56B4E9", 0.22


class _Curve(NamedTuple):
    """One method's cells along the main axis."""

    psi: Array  # NaN where a logarithmic axis cannot show it
    lower: Array
    upper: Array
    imprecise: Array
    resampled: Array  # the two ends of psi's bootstrap interval; NaN where it has none

    @property
    def relative_halfwidths(self) -> Array:
        widths = (self.upper - self.lower) / (2 * self.psi)
        return np.where(widths > LEAST_HALFWIDTH, widths, np.nan)


class _Panel(NamedTuple):
    axes: Axes
    x: Array
    curves: dict[str, _Curve]  # by their names in the legend


def _curve(data: xr.Dataset, has_resamples: bool) -> _Curve:
    psi, resampled = data["psi"].values, np.full((2, data["psi"].size), np.nan)
    if has_resamples and "bootstrap_lower" in data:
        resampled = np.array([data["bootstrap_lower"].values, data["bootstrap_upper"].values])
    return _Curve(
        psi=np.where((psi > LEAST_DRAWN) & np.isfinite(psi), psi, np.nan),
        lower=data["lower"].values,
        upper=data["upper"].values,
        imprecise=data["status"].values == Status.IMPRECISE,
        resampled=resampled,
    )


class _Series(NamedTuple):
    """A curve of every panel."""

    where: Point
    look: dict[str, Any]


def _by_method(excerpt: Excerpt, labels: list[str], **changes: Any) -> dict[str, _Series]:
    looks = canvas.styles(excerpt)
    return {x: _Series({METHOD_DIMENSION: x}, looks[x] | changes) for x in labels}


def _by_value(excerpt: Excerpt, method: str, axis: str) -> dict[str, _Series]:
    values = excerpt.data[axis].values.tolist()
    return {
        value_name(axis, x, width=LABEL_LENGTH): _Series({METHOD_DIMENSION: method, axis: x}, look)
        for x, look in zip(values, canvas.overlay_styles(len(values)), strict=True)
    }


def _empty_chart(
    excerpt: Excerpt, series: dict[str, _Series], ylabel: str
) -> tuple[Figure, list[_Panel]]:
    """Return a chart and its empty panels, one for each combination of the other axes."""
    points = excerpt.points((excerpt.along, *next(iter(series.values())).where), MOST_PANELS)
    legend = [LegendEntry(Line2D([], [], **one.look), name) for name, one in series.items()]
    columns = 2 if len(points) in (2, 4) else 3
    height = 1.9 if len(points) > 2 else 2.8
    figure, grid = canvas.panels(len(points), columns=columns, height=height, legend=legend)
    panels = []
    for place, (axes, point) in enumerate(zip(grid, points, strict=True)):
        canvas.set_title(axes, excerpt.title(point))
        axes.set(xlabel=excerpt.along, ylabel=ylabel if place % columns == 0 else "")
        x = canvas.x_places(axes, excerpt.data[excerpt.along].values)
        curves = {
            name: _curve(excerpt.data.sel(point | where), where[METHOD_DIMENSION] == excerpt.lead)
            for name, (where, _) in series.items()
        }
        panels.append(_Panel(axes, x, curves))
    return figure, panels


def _set_psi_limits(panels: list[_Panel], reference: str | None, targets: list[float]) -> None:
    """Give the panels one scale, which goes no further than `FOCUS_RANGE` from the reference."""
    curves = [(name, curve) for panel in panels for name, curve in panel.curves.items()]
    values = np.array([curve.psi for _, curve in curves])
    if np.isnan(values).all():
        for axes, *_ in panels:
            axes.text(0.5, 0.5, "no positive values", transform=axes.transAxes, ha="center")
            axes.set_yticks([])
        return
    focus = np.array([curve.psi for name, curve in curves if name == reference])
    focus = values if np.isnan(focus).all() else focus
    resampled = np.array([curve.resampled for _, curve in curves])
    values = np.append(values, resampled[resampled > LEAST_DRAWN])
    high = max([min(np.nanmax(values), np.nanmax(focus) * FOCUS_RANGE, 1), *targets])
    low = max(np.nanmin(values), np.nanmin(focus) / FOCUS_RANGE)
    if targets:  # what lies far below a target would press it against the top
        low = max(low, min(targets) / FOCUS_RANGE**2)
    low = min([low, high, *targets])
    # The margin is a factor: 4% of the range in decades, and more around a nearly level curve.
    margin = max((high / low) ** 0.04, 1.6 if high < 2 * low else 1.1)
    for axes, *_ in panels:
        canvas.log_y(axes, max(low / margin, AXIS_FLOOR), min(high * margin, HIGHEST))


def _draw_line(panel: _Panel, label: str, look: dict[str, Any]) -> None:
    """Draw a deterministic method, with its error band where that is wide enough to see."""
    curve, place = panel.curves[label], list(panel.curves).index(label)
    if np.isfinite(curve.psi).sum() == 1:  # one point makes no line
        look = {"marker": "_", "markersize": 16, "markeredgewidth": look["linewidth"]} | look
    else:  # each curve's markers stand elsewhere
        stride = math.ceil(len(panel.x) / MARKS_ON_A_CURVE)
        look = look | {"markevery": (place % stride, stride)}
    panel.axes.plot(panel.x, curve.psi, **look, zorder=3 if "marker" in look else 2)
    if (curve.upper > VISIBLE_BAND * curve.lower).any():
        lower = np.maximum(curve.lower, AXIS_FLOOR)
        panel.axes.fill_between(panel.x, lower, curve.upper, color="#e0e0e0", linewidth=0)


def _draw_resampled(panel: _Panel, label: str, colour: str) -> None:
    lower, upper = np.maximum(panel.curves[label].resampled, AXIS_FLOOR)
    if np.isfinite(lower).sum() == 1:  # one point makes no area
        panel.axes.vlines(panel.x, lower, upper, colour, linewidth=14, alpha=SHADE, zorder=1)
    elif np.isfinite(lower).any():
        panel.axes.fill_between(panel.x, lower, upper, color=colour, alpha=SHADE, lw=0, zorder=0.8)


def _draw_target(axes: Axes, psi: float) -> None:
    axes.axhline(psi, color="black", linewidth=0.7, linestyle=":")
    place = axes.get_yaxis_transform()
    text = f"target {number_text(psi)}"
    axes.text(0.99, psi, text, transform=place, fontsize=7, ha="right", va="bottom")


def _marker_stride(panel: _Panel) -> int:
    return math.ceil(len(panel.x) / MARKERS_ON_A_LINE)


def _draw_estimates(panel: _Panel, label: str, look: dict[str, Any]) -> None:
    """Draw estimates as markers on their intervals, hollow where they are imprecise."""
    axes, x, curve = panel.axes, panel.x, panel.curves[label]
    marked = np.arange(len(x)) % _marker_stride(panel) == 0
    lower = np.maximum(curve.lower, AXIS_FLOOR)
    axes.vlines(x[marked], lower[marked], curve.upper[marked], look["color"], linewidth=0.8)
    filled, hollow = marked & ~curve.imprecise, marked & curve.imprecise
    axes.plot(x[filled], curve.psi[filled], **look, zorder=4)
    axes.plot(x[hollow], curve.psi[hollow], **look, markerfacecolor="white", zorder=4)


def probability_curves(excerpt: Excerpt) -> Figure | None:
    """Draw psi on a logarithmic axis: by every method, or by one for each value of an axis."""
    if excerpt.along == SCENARIO or not (labels := excerpt.having("psi", *excerpt.kinds.values())):
        return None
    axis = excerpt.overlaid
    series = _by_value(excerpt, labels[0], axis) if axis else _by_method(excerpt, labels)
    if len(series) == 1 and labels == [excerpt.reference]:  # nothing lies on it
        series = _by_method(excerpt, labels, color="black", linewidth=1.5)
    chart, panels = _empty_chart(excerpt, series, "psi")
    for panel in panels:
        for name, (where, look) in series.items():
            _draw_resampled(panel, name, look["color"] if axis else RESAMPLED_COLOUR)
            is_estimated = excerpt.kinds[where[METHOD_DIMENSION]] == "estimator"
            (_draw_estimates if is_estimated else _draw_line)(panel, name, look)
        for psi in excerpt.targets:
            _draw_target(panel.axes, psi)
    for sharing in [panels] if len(labels) == 1 else [[panel] for panel in panels]:
        _set_psi_limits(sharing, excerpt.reference, excerpt.targets)
    return chart


def _halfwidth_limits(panels: list[_Panel], labels: list[str]) -> tuple[float, float]:
    """Return one range for all panels, of at least a decade, so that a level line looks level."""
    widths = [panel.curves[label].relative_halfwidths for panel in panels for label in labels]
    least = np.nanmin(np.append(widths, 1))  # the appended values serve where all are NaN
    most = np.nanmax(np.append(widths, LEAST_HALFWIDTH))
    centre = math.sqrt(least * most)
    margin, half_decade = 1.3, 3.3
    low = min(least / margin, centre / half_decade)
    high = max(most * margin, centre * half_decade)
    return low, min(high, LARGEST_HALFWIDTH)


def halfwidth_curves(excerpt: Excerpt) -> Figure | None:
    """Draw each estimator's half-width, relative to its estimate."""
    if excerpt.along == SCENARIO or not (labels := excerpt.having("psi", "estimator")):
        return None
    looks = canvas.styles(excerpt)
    chart, panels = _empty_chart(
        excerpt, _by_method(excerpt, labels, linestyle="-"), "relative half-width"
    )
    low, high = _halfwidth_limits(panels, labels)
    for panel in panels:
        axes, x, curves = panel
        canvas.log_y(axes, low, high)
        axes.yaxis.set_major_formatter(lambda y, _: canvas.power_text(100 * y) + "%")
        for label in labels:
            widths, hollow = curves[label].relative_halfwidths, curves[label].imprecise
            line: dict[str, Any] = looks[label] | {"linestyle": "-", "linewidth": 1}
            axes.plot(x, widths, **line, markevery=_marker_stride(panel))
            axes.plot(x[hollow], widths[hollow], **looks[label], markerfacecolor="white")
    return chart
