"""Maps over two axes: each approximation's error, and the best one."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pipeline.grid import METHOD_DIMENSION
from pipeline.report import canvas
from pipeline.report.excerpt import Excerpt, Point, shortened
from ruinkernels.floats import Array

FACETS, METHODS_ACROSS, MOST_METHODS = 6, 4, 12
LIMITS = np.array([0.01, 0.05, 0.1, 0.5])
SHADES = (
    "#2166ac",
    "#4393c3",
    "#92c5de",
    "#d1e5f0",
    "#ffffff",
    "#fddbc7",
    "#f4a582",
    "#d6604d",
    "#b2182b",
)
CLASSES = (
    "below −50%",
    "−50 to −10%",
    "−10 to −5%",
    "−5 to −1%",
    "within 1%",
    "1 to 5%",
    "5 to 10%",
    "10 to 50%",
    "above 50%",
)
NO_VALUE = "#bdbdbd"
_MARK = {"color": "black", "linestyle": "none", "markeredgewidth": 0}
MISSES: dict[str, dict[str, Any]] = {
    "none within 1%": _MARK | {"marker": "."},
    "none within 5%": _MARK | {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 0.7},
    "none within 10%": _MARK | {"marker": "X"},
}


def _errors(excerpt: Excerpt, labels: list[str], point: Point) -> Array:
    chosen = excerpt.data["rel_error"].sel(point | {METHOD_DIMENSION: labels})
    return chosen.transpose(METHOD_DIMENSION, excerpt.across, excerpt.along).values


def _paint(excerpt: Excerpt, panel: Axes, colours: Array, first_column: bool) -> None:
    rows, columns = colours.shape[:2]
    panel.imshow(colours, origin="lower", aspect="auto", interpolation="none")
    if columns <= 16:
        panel.vlines(np.arange(columns - 1) + 0.5, -0.5, rows - 0.5, "#d9d9d9", linewidth=0.4)
        panel.hlines(np.arange(rows - 1) + 0.5, -0.5, columns - 0.5, "#d9d9d9", linewidth=0.4)
    inches = canvas.inches_wide(panel)
    canvas.value_ticks(panel.xaxis, excerpt.data[excerpt.along].values, max(int(inches * 2.9), 2))
    panel.set(xlabel=excerpt.along, xlim=(-0.5, columns - 0.5), ylim=(-0.5, rows - 0.5))
    panel.tick_params(length=2)
    values = excerpt.data[excerpt.across].values
    if first_column:
        canvas.value_ticks(panel.yaxis, values, 7)
        panel.set_ylabel(excerpt.across if values.dtype.kind in "fi" else "")
    else:
        panel.set_yticks([])


def _geometry(excerpt: Excerpt) -> tuple[float, float]:
    """A panel's height, and the room for its labels on the left."""
    values = excerpt.data[excerpt.across].values
    return min(max(0.26 * len(values), 0.5), 1.5), 0.8 if values.dtype.kind in "fi" else 1.3


def _write_percentages(panel: Axes, errors: Array) -> None:
    if errors.shape[1] > 3.6 * canvas.inches_wide(panel) or errors.shape[0] > 8:
        return
    for (row, column), error in np.ndenumerate(100 * errors):
        text = (
            f"{error:+.1f}" if abs(error) < 9.95 else f"{error:+.0f}" if error < 999.5 else ">999"
        )
        if not np.isnan(error):
            text = "0" if abs(error) < 0.05 else text.replace("-", "−")
            panel.text(
                column,
                row,
                text,
                ha="center",
                va="center",
                fontsize=6.5,
                color="white" if abs(error) > 50 else "black",
            )


def error_maps(excerpt: Excerpt) -> tuple[Figure, str] | None:
    every = excerpt.having("rel_error", "approximation", "bound") or excerpt.having(
        "rel_error", "estimator"
    )
    if not (labels := every[:MOST_METHODS]):
        return None
    points, total = excerpt.points(
        (excerpt.along, excerpt.across), max(min(FACETS, 24 // len(labels)), 1)
    )
    palette = np.array([to_rgb(shade) for shade in (*SHADES, NO_VALUE)])
    legend = [
        (Patch(facecolor=c, edgecolor="#888888", linewidth=0.4), name)
        for c, name in zip(palette, (*CLASSES, "no value"), strict=True)
    ]
    # A column for each method, unless the other way round fills the rows better.
    by_method = (
        len(labels) <= METHODS_ACROSS and (len(labels) > 2 or len(points) < 3) or len(points) == 1
    )
    cells = [(p, k) for p in points for k in range(len(labels))]
    cells = cells if by_method else sorted(cells, key=lambda cell: cell[1])
    columns = len(labels) if by_method else len(points)
    columns = columns if columns <= METHODS_ACROSS else 3
    height, left = _geometry(excerpt)
    figure, axes = canvas.panels(len(cells), columns, height, legend, left, (0.18, 0.88))
    for place, (panel, (point, k)) in enumerate(zip(axes, cells, strict=True)):
        errors = _errors(excerpt, [labels[k]], point)[0]
        shade = len(LIMITS) + np.sign(np.nan_to_num(errors)) * np.searchsorted(
            LIMITS, np.abs(errors)
        )
        _paint(
            excerpt,
            panel,
            palette[np.where(np.isnan(errors), -1, shade).astype(int)],
            place % columns == 0,
        )
        _write_percentages(panel, errors)
        where = shortened(excerpt.title(point), 120 // columns)
        panel.set_title(f"{shortened(labels[k], 30)}\n{where}".strip())
    partial = len(points) < total or len(labels) < len(every)
    return figure, f"{len(cells)} of {total * len(every)} panels are shown." if partial else ""


def best_map(excerpt: Excerpt) -> tuple[Figure, str] | None:
    if not (labels := excerpt.having("rel_error", "approximation")):
        return None
    points, total = excerpt.points((excerpt.along, excerpt.across), FACETS)
    looks = canvas.styles(excerpt)
    palette = np.array(
        [0.3 + 0.7 * np.array(to_rgb(looks[label]["color"])) for label in labels]
        + [to_rgb("#f0f0f0")]
    )
    errors = [
        np.nan_to_num(np.abs(_errors(excerpt, labels, point)), nan=np.inf) for point in points
    ]
    winners = [np.where(np.isinf(e.min(axis=0)), -1, e.argmin(axis=0)) for e in errors]
    names = [*labels, "no value"]
    legend: list[tuple[object, str]] = [
        (Patch(facecolor=palette[k]), names[k])
        for k in sorted(np.unique(winners), key=lambda k: k % len(names))
    ]
    legend += [(Line2D([], [], **mark), name) for name, mark in MISSES.items()]
    (height, left), length = _geometry(excerpt), excerpt.data.sizes[excerpt.along]
    columns = 2 if len(points) == 4 or length > 24 else 3
    figure, axes = canvas.panels(len(points), columns, 1.3 * height, legend, left, (0.18, 0.8))
    size = min(max(0.7 * 72 * canvas.inches_wide(axes[0]) / length, 1.5), 6)
    for place, (panel, point, error, winner) in enumerate(
        zip(axes, points, errors, winners, strict=True)
    ):
        _paint(excerpt, panel, palette[winner], place % columns == 0)
        missed = np.searchsorted(LIMITS[:3], error.min(axis=0))
        for tier, mark in enumerate(MISSES.values(), 1):
            panel.plot(*np.nonzero((missed == tier) & (winner >= 0))[::-1], **mark, markersize=size)
        canvas.set_title(panel, excerpt.title(point))
    return figure, f"{len(points)} of {total} panels are shown." if len(points) < total else ""
