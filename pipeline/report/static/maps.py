"""Maps over two axes: each approximation's error, and the best one."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipeline.answers.texts import shortened
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, Point
from pipeline.report.static import canvas
from pipeline.report.static.canvas import LegendEntry
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

# What fits a page. A facet is one combination of the axes that a map does not show.
MOST_FACETS = 6
MOST_METHODS = 12
MOST_PANELS = 24
MOST_COLUMNS = 4
COLUMN_GAP = 0.18  # inches; only the first column has labels on its left
TICKS_PER_INCH = 2.9
PERCENTAGES_PER_INCH = 3.6
MOST_PERCENTAGE_ROWS = 8
POINTS_PER_INCH = 72

# Sizes of the relative error at which the shade changes, on either side of 0.
LIMITS = np.array([0.01, 0.05, 0.1, 0.5])
SHADES = {
    "below −50%": "#2166ac",
    "−50 to −10%": "#4393c3",
    "−10 to −5%": "#92c5de",
    "−5 to −1%": "#d1e5f0",
    "within 1%": "#ffffff",
    "1 to 5%": "#fddbc7",
    "5 to 10%": "#f4a582",
    "10 to 50%": "#d6604d",
    "above 50%": "#b2182b",
    "no value": "#bdbdbd",
}
NO_VALUE = -1  # the index of that colour, which is the last of each palette
TIE = -2
# An error within this factor of the least one, or this near to it, is as good.
TIE_FACTOR, TIE_GAP = 1.2, 0.001
_MARK = {"color": "black", "linestyle": "none", "markeredgewidth": 0}
# For a cell in which even the best approximation is past the first, second or third of LIMITS.
MISSES: dict[str, dict[str, Any]] = {
    "none within 1%": _MARK | {"marker": "."},
    "none within 5%": _MARK | {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 0.7},
    "none within 10%": _MARK | {"marker": "X"},
}


def _errors(excerpt: Excerpt, labels: list[str], point: Point) -> Array:
    """Return the relative errors by method, row and column."""
    chosen = excerpt.data["rel_error"].sel(point | {METHOD_DIMENSION: labels})
    return chosen.transpose(METHOD_DIMENSION, excerpt.across, excerpt.along).values


def _paint(excerpt: Excerpt, panel: Axes, colours: Array, first_column: bool) -> None:
    """Fill a panel with a colour for each cell, and label its axes."""
    rows, columns = colours.shape[:2]
    panel.imshow(colours, origin="lower", aspect="auto", interpolation="none")
    if columns <= 16:  # between narrower cells, rules would drown the colours
        panel.vlines(np.arange(columns - 1) + 0.5, -0.5, rows - 0.5, "#d9d9d9", linewidth=0.4)
        panel.hlines(np.arange(rows - 1) + 0.5, -0.5, columns - 0.5, "#d9d9d9", linewidth=0.4)
    ticks = max(int(canvas.inches_wide(panel) * TICKS_PER_INCH), 2)
    canvas.value_ticks(panel.xaxis, excerpt.data[excerpt.along].values, most=ticks)
    panel.set(xlabel=excerpt.along, xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
    panel.tick_params(length=2)
    if first_column:
        canvas.value_ticks(panel.yaxis, excerpt.data[excerpt.across].values, most=7)
        is_named = _rows_are_numbers(excerpt) or excerpt.across == SCENARIO
        panel.set_ylabel(excerpt.across if is_named else "")
    else:
        panel.set_yticks([])


def _rows_are_numbers(excerpt: Excerpt) -> bool:
    return excerpt.data[excerpt.across].dtype.kind in "fi"


def _panel_height(excerpt: Excerpt) -> float:
    """Return a panel's height in inches: a line of text for each row, within limits."""
    return min(max(0.26 * excerpt.data.sizes[excerpt.across], 0.5), 1.5)


def _left_margin(excerpt: Excerpt) -> float:
    """Return the left margin in inches. The names of laws need more room than numbers."""
    return 0.8 if _rows_are_numbers(excerpt) else 1.3


def _percentage_text(percentage: float) -> str:
    """Return a percentage short enough for a cell. The limits are where rounding adds a digit."""
    if abs(percentage) < 0.05:
        return "0"
    if percentage >= 999.5:
        return ">999"
    decimals = 1 if abs(percentage) < 9.95 else 0
    return f"{percentage:+.{decimals}f}".replace("-", "−")


def _write_percentages(panel: Axes, errors: Array) -> None:
    """Write each cell's error into it as a percentage, if there is room."""
    rows, columns = errors.shape
    if columns > PERCENTAGES_PER_INCH * canvas.inches_wide(panel) or rows > MOST_PERCENTAGE_ROWS:
        return
    for (row, column), percentage in np.ndenumerate(100 * errors):
        if np.isnan(percentage):
            continue
        on_darkest_shade = abs(percentage) > 100 * LIMITS[-1]
        panel.text(
            column,
            row,
            _percentage_text(percentage),
            ha="center",
            va="center",
            fontsize=6.5,
            color="white" if on_darkest_shade else "black",
        )


def _shade_indices(errors: Array) -> Array:
    """Return indices into `SHADES`: one step from its white middle for each limit passed."""
    white = len(LIMITS)
    steps = np.sign(np.nan_to_num(errors)) * np.searchsorted(LIMITS, np.abs(errors))
    return np.where(np.isnan(errors), NO_VALUE, white + steps).astype(int)


def _arrange(labels: list[str], points: list[Point]) -> tuple[list[tuple[str, Point]], int]:
    """Return the method and the facet of each panel in reading order, and the number of columns.

    Each method has a column, unless the other way round fills the rows better.
    """
    methods_fill_a_row = len(labels) <= MOST_COLUMNS and (len(labels) > 2 or len(points) < 3)
    if methods_fill_a_row or len(points) == 1:
        subjects = [(label, point) for point in points for label in labels]
        columns = len(labels)
    else:
        subjects = [(label, point) for label in labels for point in points]
        columns = len(points)
    return subjects, columns if columns <= MOST_COLUMNS else 3


def error_maps(excerpt: Excerpt) -> Figure | None:
    """Map the signed relative error of each approximation and bound, or else of each estimator."""
    compared = excerpt.having("rel_error", "approximation", "bound")
    if not compared:
        compared = excerpt.having("rel_error", "estimator")
    if not (excerpt.across and (labels := compared[:MOST_METHODS])):
        return None
    facets = max(min(MOST_FACETS, MOST_PANELS // len(labels)), 1)
    points = excerpt.points((excerpt.along, excerpt.across), facets)
    palette = np.array([to_rgb(shade) for shade in SHADES.values()])
    legend = [
        LegendEntry(Patch(facecolor=colour, edgecolor="#888888", linewidth=0.4), name)
        for colour, name in zip(palette, SHADES, strict=True)
    ]
    subjects, columns = _arrange(labels, points)
    figure, panels = canvas.panels(
        len(subjects),
        columns=columns,
        height=_panel_height(excerpt),
        legend=legend,
        left_margin=_left_margin(excerpt),
        column_gap=COLUMN_GAP,
        row_gap=0.88,
    )
    for place, (panel, (label, point)) in enumerate(zip(panels, subjects, strict=True)):
        (errors,) = _errors(excerpt, [label], point)
        _paint(excerpt, panel, palette[_shade_indices(errors)], first_column=place % columns == 0)
        _write_percentages(panel, errors)
        where = shortened(excerpt.title(point), width=120 // columns)
        panel.set_title(f"{shortened(label, width=30)}\n{where}".strip())
    return figure


class _Best(NamedTuple):
    """The closest approximation in each cell of a map."""

    method: Array  # its index among the labels, TIE or NO_VALUE
    error: Array  # the size of its relative error


def _best_at(excerpt: Excerpt, labels: list[str], point: Point) -> _Best:
    sizes = np.nan_to_num(np.abs(_errors(excerpt, labels, point)), nan=np.inf)
    least = sizes.min(axis=0)
    is_tied = (sizes <= np.maximum(TIE_FACTOR * least, least + TIE_GAP)).sum(axis=0) > 1
    method = np.select([np.isinf(least), is_tied], [NO_VALUE, TIE], sizes.argmin(axis=0))
    return _Best(method, error=least)


def _best_legend(labels: list[str], palette: Array, bests: list[_Best]) -> list[LegendEntry]:
    """Return the legend: the methods that are best somewhere, and the marks."""
    used = np.unique([best.method for best in bests])
    names = dict(enumerate(labels)) | {TIE: "a near tie", NO_VALUE: "no value"}
    colours = [
        LegendEntry(Patch(facecolor=palette[k], edgecolor="#888888", linewidth=0.4), name)
        for k, name in names.items()
        if k in used
    ]
    return colours + [LegendEntry(Line2D([], [], **mark), name) for name, mark in MISSES.items()]


def _mark_misses(panel: Axes, best: _Best, size: float) -> None:
    limits_passed = np.searchsorted(LIMITS[: len(MISSES)], best.error)
    for count, mark in enumerate(MISSES.values(), 1):
        rows, columns = np.nonzero((limits_passed == count) & (best.method != NO_VALUE))
        panel.plot(columns, rows, **mark, markersize=size)


def best_map(excerpt: Excerpt) -> Figure | None:
    """Map the closest approximation in each cell by colour, with a mark if it is not close."""
    if not (excerpt.across and (labels := excerpt.having("rel_error", "approximation"))):
        return None
    points = excerpt.points((excerpt.along, excerpt.across), MOST_FACETS)
    looks = canvas.styles(excerpt)
    # The colours are mixed with white, so that the black marks stand out.
    tints = [0.3 + 0.7 * np.array(to_rgb(looks[label]["color"])) for label in labels]
    palette = np.array([*tints, to_rgb("#ffffff"), to_rgb(SHADES["no value"])])
    bests = [_best_at(excerpt, labels, point) for point in points]
    cells_along = excerpt.data.sizes[excerpt.along]
    columns = 2 if len(points) == 4 or cells_along > 24 else 3
    figure, panels = canvas.panels(
        len(points),
        columns=columns,
        height=1.3 * _panel_height(excerpt),
        legend=_best_legend(labels, palette, bests),
        left_margin=_left_margin(excerpt),
        column_gap=COLUMN_GAP,
    )
    most_of_a_cell = 0.7 * POINTS_PER_INCH * canvas.inches_wide(panels[0]) / cells_along
    mark_size = min(max(most_of_a_cell, 1.5), 6)
    for place, (panel, point, best) in enumerate(zip(panels, points, bests, strict=True)):
        _paint(excerpt, panel, palette[best.method], first_column=place % columns == 0)
        _mark_misses(panel, best, mark_size)
        canvas.set_title(panel, excerpt.title(point))
    return figure
