"""Line figures along the main axis."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pipeline.report import canvas
from pipeline.report.canvas import Chart, LegendEntry
from pipeline.report.excerpt import Excerpt, Point
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

MOST_PANELS = 9
MARKERS_ON_A_LINE = 24
# Floats end near 1e-308, and a logarithmic axis needs room below the least value on it.
LEAST_DRAWN = 1e-299
AXIS_FLOOR = 1e-305
FOCUS_RANGE = 1e3  # how far the axis follows other methods away from the exact curve
LARGEST_PSI = 5  # an approximation can pass 1: enough to show that it does
VISIBLE_BAND = 1.01  # upper over lower; a narrower error band would hide behind its line
LEAST_HALFWIDTH = 1e-8  # relative; below it an estimate has no noise, and no width to show
LARGEST_HALFWIDTH = 1e3
RESAMPLED_COLOUR = "#cfe6f5"


class _Curve(NamedTuple):
    """One method's cells along the main axis."""

    psi: Array  # NaN where a logarithmic axis cannot show it
    lower: Array
    upper: Array
    imprecise: Array

    @property
    def relative_halfwidths(self) -> Array:
        widths = (self.upper - self.lower) / (2 * self.psi)
        return np.where(widths > LEAST_HALFWIDTH, widths, np.nan)


class _Panel(NamedTuple):
    axes: Axes
    x: Array
    curves: dict[str, _Curve]  # of every method, by its label
    resampled: Array  # the two ends of psi's bootstrap interval; NaN where it has none


def _curves_at(excerpt: Excerpt, point: Point) -> dict[str, _Curve]:
    data = excerpt.data.sel(point)
    psi = data["psi"].values
    drawable = np.where((psi > LEAST_DRAWN) & np.isfinite(psi), psi, np.nan)
    return {
        label: _Curve(
            psi=drawable[k],
            lower=data["lower"].values[k],
            upper=data["upper"].values[k],
            imprecise=data["status"].values[k] == Status.IMPRECISE,
        )
        for k, label in enumerate(excerpt.kinds)
    }


def _resampled_at(excerpt: Excerpt, point: Point) -> Array:
    if not excerpt.is_resampled:
        return np.full((2, excerpt.data.sizes[excerpt.along]), np.nan)
    data = excerpt.data.sel(point)
    return np.array([data["bootstrap_lower"].values, data["bootstrap_upper"].values])


def _empty_chart(
    excerpt: Excerpt, labels: list[str], ylabel: str, joined: bool = False
) -> tuple[Chart, list[_Panel]]:
    """A panel for each combination of the other axes. `joined` puts lines through the markers."""
    points, total = excerpt.points((excerpt.along,), MOST_PANELS)
    looks = canvas.styles(excerpt)
    line: dict[str, Any] = {"linestyle": "-"} if joined else {}
    legend = [LegendEntry(Line2D([], [], **looks[label] | line), label) for label in labels]
    columns = 2 if len(points) in (2, 4) else 3
    height = 1.9 if len(points) > 2 else 2.8
    figure, grid = canvas.panels(len(points), columns=columns, height=height, legend=legend)
    panels = []
    for place, (axes, point) in enumerate(zip(grid, points, strict=True)):
        canvas.set_title(axes, excerpt.title(point))
        axes.set(xlabel=excerpt.along, ylabel=ylabel if place % columns == 0 else "")
        x = canvas.x_places(axes, excerpt.data[excerpt.along].values)
        panels.append(_Panel(axes, x, _curves_at(excerpt, point), _resampled_at(excerpt, point)))
    return Chart(figure, canvas.omission_note(len(points), total)), panels


def _set_psi_limits(panel: _Panel, reference: str | None) -> None:
    """All the values, but no further than FOCUS_RANGE from those of the reference."""
    axes = panel.axes
    values = np.array([curve.psi for curve in panel.curves.values()])
    if np.isnan(values).all():
        axes.text(
            0.5, 0.5, "no positive values", transform=axes.transAxes, ha="center", color="#666666"
        )
        axes.set_yticks([])
        return
    focus = values
    if reference and not np.isnan(panel.curves[reference].psi).all():
        focus = panel.curves[reference].psi
    values = np.append(values, panel.resampled[panel.resampled > LEAST_DRAWN])
    high = min(np.nanmax(values), np.nanmax(focus) * FOCUS_RANGE, LARGEST_PSI)
    low = min(max(np.nanmin(values), np.nanmin(focus) / FOCUS_RANGE), high)
    # The margin is a factor: 4% of the range in decades, and more around a nearly level curve.
    least_margin = 1.6 if high < 2 * low else 1.1
    margin = max((high / low) ** 0.04, least_margin)
    canvas.log_y(axes, max(low / margin, AXIS_FLOOR), high * margin)


def _draw_line(panel: _Panel, label: str, look: dict[str, Any], on_top: bool) -> None:
    """A deterministic method, with its error band where that is wide enough to see."""
    curve = panel.curves[label]
    lone = np.isfinite(curve.psi).sum() == 1  # one point makes no line
    marker = "_" if lone else ""
    panel.axes.plot(
        panel.x, curve.psi, **look, marker=marker, markersize=14, zorder=3 if on_top else 2
    )
    if (curve.upper > VISIBLE_BAND * curve.lower).any():
        lower = np.maximum(curve.lower, AXIS_FLOOR)
        panel.axes.fill_between(panel.x, lower, curve.upper, color="#cccccc", linewidth=0)


def _draw_resampled(panel: _Panel) -> None:
    lower, upper = np.maximum(panel.resampled, AXIS_FLOOR)
    if np.isfinite(lower).sum() == 1:  # one point makes no area
        panel.axes.vlines(panel.x, lower, upper, RESAMPLED_COLOUR, linewidth=14, zorder=1)
    elif np.isfinite(lower).any():
        panel.axes.fill_between(panel.x, lower, upper, color=RESAMPLED_COLOUR, lw=0, zorder=0.8)


def _marker_stride(panel: _Panel) -> int:
    return math.ceil(len(panel.x) / MARKERS_ON_A_LINE)


def _draw_estimates(panel: _Panel, label: str, look: dict[str, Any]) -> None:
    """Markers on their intervals, hollow where the estimate is imprecise."""
    axes, x, curve = panel.axes, panel.x, panel.curves[label]
    marked = np.arange(len(x)) % _marker_stride(panel) == 0
    lower = np.maximum(curve.lower, AXIS_FLOOR)
    axes.vlines(x[marked], lower[marked], curve.upper[marked], look["color"], linewidth=0.8)
    filled, hollow = marked & ~curve.imprecise, marked & curve.imprecise
    axes.plot(x[filled], curve.psi[filled], **look, zorder=4)
    axes.plot(x[hollow], curve.psi[hollow], **look, markerfacecolor="white", zorder=4)


def probability_curves(excerpt: Excerpt) -> Chart | None:
    """psi by every method, on a logarithmic axis."""
    if not (labels := excerpt.having("psi", *excerpt.kinds.values())):
        return None
    looks = canvas.styles(excerpt)
    chart, panels = _empty_chart(excerpt, labels, "psi")
    for panel in panels:
        _draw_resampled(panel)
        for label in labels:
            if excerpt.kinds[label] == "estimator":
                _draw_estimates(panel, label, looks[label])
            else:
                _draw_line(panel, label, looks[label], on_top=label != excerpt.reference)
        _set_psi_limits(panel, excerpt.reference)
    return chart


def _halfwidth_limits(panels: list[_Panel], labels: list[str]) -> tuple[float, float]:
    """One range for all panels, of at least a decade, so that a level line looks level."""
    widths = [panel.curves[label].relative_halfwidths for panel in panels for label in labels]
    least = np.nanmin(np.append(widths, 1))  # the appended values serve where all are NaN
    most = np.nanmax(np.append(widths, LEAST_HALFWIDTH))
    centre = math.sqrt(least * most)
    margin, half_decade = 1.3, 3.3
    low = min(least / margin, centre / half_decade)
    high = max(most * margin, centre * half_decade)
    return low, min(high, LARGEST_HALFWIDTH)


def halfwidth_curves(excerpt: Excerpt) -> Chart | None:
    """Each estimator's half-width over its estimate."""
    if not (labels := excerpt.having("psi", "estimator")):
        return None
    looks = canvas.styles(excerpt)
    chart, panels = _empty_chart(excerpt, labels, "relative half-width", joined=True)
    low, high = _halfwidth_limits(panels, labels)
    for panel in panels:
        axes, x, curves, _ = panel
        canvas.log_y(axes, low, high)
        axes.yaxis.set_major_formatter(lambda y, _: canvas.power_text(100 * y) + "%")
        for label in labels:
            widths, hollow = curves[label].relative_halfwidths, curves[label].imprecise
            line: dict[str, Any] = looks[label] | {"linestyle": "-", "linewidth": 1}
            axes.plot(x, widths, **line, markevery=_marker_stride(panel))
            axes.plot(x[hollow], widths[hollow], **looks[label], markerfacecolor="white")
    return chart
