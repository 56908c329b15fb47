"""What all figures share: a page-wide grid of panels, colours and plain-text labels.

Nothing is read as TeX, so a label may hold `$`. Margins are set in inches, because a layout engine
would take longer than the rest of the report.
"""

import itertools
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from pipeline.report.excerpt import Excerpt, number_text, shortened
from ruinkernels.floats import Array

WIDTH = 9.0
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "ruinsweep",
    "font.size": 8.5,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.edgecolor": "#555555",
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
    "legend.frameon": False,
}
# Okabe and Ito's colours; dashes and markers repeat the distinction for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
DASHES = ((5, 2), (1.2, 1.4), (6, 1.5, 1.2, 1.5), (2.5, 2.5), (9, 2))
MARKERS = "os^Dv<>p"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def styles(excerpt: Excerpt) -> dict[str, dict[str, Any]]:
    """Each method looks the same in every figure."""
    lines, markers, colours = (
        itertools.cycle(DASHES),
        itertools.cycle(MARKERS),
        itertools.cycle(COLOURS),
    )
    looks: dict[str, dict[str, Any]] = {
        label: {"color": "black", "linewidth": 1.5} for label in excerpt.methods("exact")
    }
    for label in excerpt.methods("approximation", "bound"):
        looks[label] = {"color": next(colours), "dashes": next(lines), "linewidth": 1.3}
    for label in excerpt.methods("estimator"):
        looks[label] = {
            "color": next(colours),
            "marker": next(markers),
            "markersize": 4,
            "linestyle": "none",
        }
    return looks


def panels(
    count: int,
    columns: int,
    height: float,
    legend: list[tuple[Any, str]],
    left: float = 0.75,
    gaps: tuple[float, float] = (0.6, 0.8),
) -> tuple[Figure, list[Axes]]:
    """Panels of this height, with a legend above them."""
    rows, columns = math.ceil(count / columns), min(columns, count)
    texts = [shortened(text, 36) for _, text in legend]
    across = max(int(WIDTH / (0.65 + 0.068 * max(map(len, texts), default=1))), 1)
    top = 0.5 + 0.2 * math.ceil(len(legend) / across)
    total = top + rows * height + (rows - 1) * gaps[1] + 0.5
    width = min((WIDTH - left - 0.15 - (columns - 1) * gaps[0]) / columns, 6.0)
    start = left + (WIDTH - left - 0.15 - columns * width - (columns - 1) * gaps[0]) / 2
    figure, axes = Figure((WIDTH, total)), []
    for row, column in (divmod(k, columns) for k in range(count)):
        x, y = start + column * (width + gaps[0]), total - top - height - row * (height + gaps[1])
        axes.append(figure.add_axes((x / WIDTH, y / total, width / WIDTH, height / total)))
    if legend:
        figure.legend(
            [handle for handle, _ in legend],
            texts,
            loc="upper center",
            ncols=across,
            columnspacing=1.4,
            handlelength=2.6,
        )
    return figure, axes


def inches_wide(axes: Axes) -> float:
    return axes.get_position().width * WIDTH


def set_title(axes: Axes, text: str) -> None:
    """Lines break after commas, so that a name stays with its value."""
    glued = text.replace(" ", "\xa0").replace(",\xa0", ", ")
    axes.set_title(textwrap.fill(glued, int(14 * inches_wide(axes))).replace("\xa0", " "))


def power_text(value: float, position: Any = None) -> str:
    exponent = math.floor(math.log10(value) + 1e-9) if value > 0 else 0
    if -3 < exponent < 4:
        return f"{value:g}"
    leading = f"{value / 10.0**exponent:.3g}×".removeprefix("1×")
    return f"{leading}10{str(exponent).translate(_SUPERSCRIPTS)}"


def log_y(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if high / low < 60 else (1,), numticks=8)
    )
    axes.yaxis.set_major_formatter(FuncFormatter(power_text))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(color="#e4e4e4", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)


def value_ticks(axis: Any, values: Array, most: int) -> None:
    """For an axis that is drawn as evenly spaced cells."""
    places = np.arange(len(values))[:: math.ceil(len(values) / most)]
    texts = (
        x if isinstance(x, str) else number_text(float(f"{x:.4g}")) for x in values[places].tolist()
    )
    axis.set_ticks(places, [shortened(text, 18) for text in texts])


def x_places(axes: Axes, values: Array) -> Array:
    """Set up the main axis: linear, logarithmic, or by rank where it holds an infinity."""
    positive = values[values > 0]
    if np.isinf(values).any() or len(values) == 1:
        value_ticks(axes.xaxis, values, 7)
        return np.arange(len(values))
    if (
        values[0] >= 0
        and len(positive) > 2
        and positive[-1] > 30 * positive[0]
        and np.median(positive) < positive[-1] / 6
    ):
        if values[0] == 0:
            axes.set_xscale(
                "symlog", linthresh=10 ** math.floor(math.log10(positive[0])), linscale=0.5
            )
            axes.set_xlim(-positive[0] / 50, values[-1] * 1.4)
        else:
            axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(power_text))
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: number_text(x)))
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    return values
