"""Draws the scenarios' effects as bars, and a sample's figures against each sampled axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, PercentFormatter

from pipeline.answers.texts import shortened, tick_text
from pipeline.report.excerpt import value_name
from pipeline.report.scenarios import FEWEST_RANKED, Comparison, Influence, Measure, Sample, bins_of
from pipeline.report.static import canvas
from pipeline.report.static.curves import LEAST_DRAWN
from pipeline.report.tables import change_text
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

MOST_BARS, MOST_PANELS, MOST_POINTS = 15, 12, 1024
BAR_INCHES = 0.24
LOWER, HIGHER = "#4393c3", "#d6604d"
POINTS, MEDIANS = canvas.COLOURS[:2]
LINEAR_ERRORS = 2.0  # where an error is larger, the scale is logarithmic beyond 100%


def _draw_bars(axes: Axes, comparison: Comparison, measure: Measure, rows: Array) -> None:
    effects = measure.effects[rows]
    endless = 1.1 * np.abs(effects[np.isfinite(effects)]).max(initial=0) or 1
    lengths = np.nan_to_num(effects, posinf=endless, neginf=-endless)
    colours = [HIGHER if x > 0 else LOWER for x in lengths]
    bars = axes.barh(range(len(rows)), lengths, 0.7, color=colours, edgecolor=colours)
    for bar, row in zip(bars, rows, strict=True):
        if measure.may_be_noise[row] or "imprecise" in measure.statuses[[0, row]]:
            bar.set_facecolor("white")
    axes.bar_label(bars, [change_text(measure, row) for row in rows], padding=4, fontsize=7.5)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [shortened(x, 26) for x in comparison.names[rows].tolist()])
    low, high = min(lengths.min(), 0), max(lengths.max(), 0)
    room = 0.16 * (high - low) or 1  # for the labels
    axes.set(xlim=(low - room, high + room), ylim=(len(rows) - 0.4, -0.6), xticks=[])
    axes.tick_params(length=0, labelsize=8.5)
    axes.spines[:].set_visible(False)
    base = value_name(SCENARIO, comparison.names[0], width=26)
    axes.set_title(f"{measure.title}: the change from {base}", fontweight="bold")


def _bars(comparison: Comparison) -> dict[str, Figure]:
    measures = [x for x in comparison.measures if not np.isnan(x.effects[1:]).all()]
    if not measures:
        return {}
    others = len(comparison.names) - 1
    height = BAR_INCHES * (min(others, MOST_BARS) + 0.2)
    figure, grid = canvas.panels(
        len(measures), columns=1, height=height, legend=[], left_margin=1.5, row_gap=0.55
    )
    for axes, measure in zip(grid, measures, strict=True):
        _draw_bars(axes, comparison, measure, measure.by_effect()[:MOST_BARS])
    return {"scenarios": figure}


def _draw_points(axes: Axes, x: Array, measure: Measure) -> None:
    y, known = measure.values, np.flatnonzero(np.isfinite(measure.values))
    shown = known[:MOST_POINTS]
    if measure.kind == "psi" and (positive := y[shown][y[shown] > LEAST_DRAWN]).size:
        canvas.log_y(axes, positive.min() / 1.5, positive.max() * 1.5)
    elif measure.kind == "error":
        if np.abs(y[shown]).max() > LINEAR_ERRORS:
            axes.set_yscale("symlog", linthresh=1)
            axes.yaxis.set_major_formatter(lambda error, _: tick_text(100 * error) + "%")
        else:
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.axhline(0, color="#999999", linewidth=0.6)
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(tick_text))
    is_ok = measure.statuses[shown] == "ok"
    for some, face in ((shown[is_ok], POINTS), (shown[~is_ok], "none")):
        axes.plot(x[some], y[some], "o", color=POINTS, mfc=face, mew=0.5, ms=2.5, alpha=0.5)
    if len(known) >= FEWEST_RANKED:
        bins = bins_of(x[known])
        parts = [known[bins == k] for k in range(bins.max() + 1)]
        axes.plot(*([np.median(z[part]) for part in parts] for z in (x, y)), color=MEDIANS)
    axes.spines[["top", "right"]].set_visible(False)


def _scatter(sample: Sample, influence: Influence) -> Figure:
    names, measure = list(influence.shares)[:MOST_PANELS], influence.measure
    columns = 3 if len(names) in (5, 6, 9) else 4
    figure, grid = canvas.panels(len(names), columns=columns, height=1.8, legend=[], column_gap=0.2)
    for place, (axes, name) in enumerate(zip(grid, names, strict=True)):
        x = sample.axes[name]
        if sample.scales[name] == "log":
            canvas.log_x(axes, x.min() / 1.1, x.max() * 1.1)
        else:
            axes.xaxis.set_major_formatter(FuncFormatter(tick_text))
            axes.locator_params(axis="x", nbins=4)
        _draw_points(axes, x, measure)
        axes.tick_params(labelleft=place % columns == 0)
        axes.set(xlabel=name, ylabel="" if place % columns else shortened(measure.title, 30))
        if not np.isnan(share := influence.shares[name]):
            axes.set_title(f"explains {share:.0%}")
    return figure


def scenario_charts(found: Comparison | Sample | None) -> dict[str, Figure]:
    if not isinstance(found, Sample):
        return _bars(found) if found else {}
    drawable = (x for x in found.influences if x.known and x.shares)
    return {f"sampled {x.measure.title}": _scatter(found, x) for x in drawable}
