"""What all figures share: a page-wide grid of panels, colours and plain-text labels.

Nothing is read as TeX, so a label may hold `$`. Margins are set in inches, because a layout engine
would take longer than the rest of the report.
"""

import itertools
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, NullLocator

from pipeline.answers.texts import shortened, tick_text
from pipeline.report.excerpt import Excerpt, suits_log_scale
from ruinkernels.floats import Array

# Lengths are in inches, and are a matter of looks only.
WIDTH = 9.0
TOP_MARGIN = 0.5  # for the first row's titles; the legend comes on top of it
BOTTOM_MARGIN = 0.5
RIGHT_MARGIN = 0.15
WIDEST_PANEL = 6.0
LEGEND_ROW_HEIGHT = 0.2
LEGEND_HANDLE_WIDTH = 0.65  # with the gaps on both sides
# Text is not measured, so these are rough sizes of a character at the font sizes of STYLE.
LEGEND_CHARACTER_WIDTH = 0.068
TITLE_CHARACTERS_PER_INCH = 14

STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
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
# Methods have neither blue nor red, which in the maps are an error's sign.
METHOD_COLOURS = ("#1B9E77", "#7B3294", "#C9A400", "#7F4F24", "#F06BC4", "#8BC34A", "#555555")
MOST_DECADES = 6  # labelled on a logarithmic x axis
FEW_DECADES = 60  # as a ratio; powers of ten alone would give one or two ticks
DASHES = ((5, 2), (1.2, 1.4), (6, 1.5, 1.2, 1.5), (2.5, 2.5), (9, 2))
MARKERS = "os^Dv<>p"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class LegendEntry(NamedTuple):
    handle: Artist
    text: str


def _line_look(colour: str, marker: str) -> dict[str, Any]:
    """Return a line's style. Its few markers tell it from a curve that it coincides with."""
    return {"color": colour, "linewidth": 1.3, "marker": marker, "markersize": 3.5}


def overlay_styles(count: int) -> list[dict[str, Any]]:
    """Return a line style for each of `count` values of an axis that share a panel."""
    looks = [_line_look(COLOURS[k % len(COLOURS)], MARKERS[k % len(MARKERS)]) for k in range(count)]
    return [
        look | {"linestyle": "--" if k >= len(COLOURS) else "-"} for k, look in enumerate(looks)
    ]


def styles(excerpt: Excerpt) -> dict[str, dict[str, Any]]:
    """Return Matplotlib's keywords for each method, so that it looks the same in every figure."""
    dashes = itertools.cycle(DASHES)
    markers = itertools.cycle(MARKERS)
    colours = itertools.cycle(METHOD_COLOURS)
    # The exact curve is wide and pale, so that the curves which lie on it show.
    looks: dict[str, dict[str, Any]] = {
        label: {"color": "#b4b4b4", "linewidth": 4} for label in excerpt.methods("exact")
    }
    for label in excerpt.methods("approximation", "bound"):
        looks[label] = _line_look(next(colours), next(markers)) | {"dashes": next(dashes)}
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
    *,
    columns: int,
    height: float,
    legend: list[LegendEntry],
    left_margin: float = 0.75,
    column_gap: float = 0.6,
    row_gap: float = 0.8,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels of this height, in centred rows below a legend."""
    rows = math.ceil(count / columns)
    columns = min(columns, count)

    texts = [shortened(entry.text, width=36) for entry in legend]
    entry_width = LEGEND_HANDLE_WIDTH + LEGEND_CHARACTER_WIDTH * max(map(len, texts), default=1)
    legend_columns = max(int(WIDTH / entry_width), 1)
    top = TOP_MARGIN + LEGEND_ROW_HEIGHT * math.ceil(len(legend) / legend_columns)
    full_height = top + rows * height + (rows - 1) * row_gap + BOTTOM_MARGIN

    room = WIDTH - left_margin - RIGHT_MARGIN
    gaps = (columns - 1) * column_gap
    width = min((room - gaps) / columns, WIDEST_PANEL)
    start = left_margin + (room - columns * width - gaps) / 2

    figure = Figure((WIDTH, full_height))
    axes = []
    for place in range(count):
        row, column = divmod(place, columns)
        x = start + column * (width + column_gap)
        y = full_height - top - height - row * (height + row_gap)
        box = (x / WIDTH, y / full_height, width / WIDTH, height / full_height)
        axes.append(figure.add_axes(box))
    if legend:
        figure.legend(
            [entry.handle for entry in legend],
            texts,
            loc="upper center",
            ncols=legend_columns,
            columnspacing=1.4,
            handlelength=2.6,
        )
    return figure, axes


def inches_wide(axes: Axes) -> float:
    return axes.get_position().width * WIDTH


def set_title(axes: Axes, text: str) -> None:
    """Set a panel's title. Lines break after commas, so that a name stays with its value."""
    glued = text.replace(" ", "\xa0").replace(",\xa0", ", ")
    characters = int(TITLE_CHARACTERS_PER_INCH * inches_wide(axes))
    axes.set_title(textwrap.fill(glued, characters).replace("\xa0", " "))


def power_text(value: float, position: Any = None) -> str:
    """Return atick's label: plain from 0.01 to below 10,000, and otherwise as in 2×10⁻⁵."""
    # The nudge keeps a tick that was rounded to just below a power of ten in that decade.
    exponent = math.floor(math.log10(value) + 1e-9) if value > 0 else 0
    if -3 < exponent < 4:
        return f"{value:g}"
    leading = f"{value / 10.0**exponent:.3g}×".removeprefix("1×")
    return f"{leading}10{str(exponent).translate(_SUPERSCRIPTS)}"


def log_x(axes: Axes, low: float, high: float) -> None:
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    subs = (1, 2, 5) if high / low < FEW_DECADES else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=subs, numticks=7))
    axes.xaxis.set_major_formatter(FuncFormatter(power_text))
    axes.xaxis.set_minor_locator(NullLocator())


def log_y(axes: Axes, low: float, high: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    few_decades = high / low < FEW_DECADES
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if few_decades else (1,), numticks=8))
    axes.yaxis.set_major_formatter(FuncFormatter(power_text))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(color="#e4e4e4", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)


def value_ticks(axis: Axis, values: Array, most: int) -> None:
    """Label an axis on which the values stand at 0, 1, 2 and so on, whatever their sizes."""
    places = np.arange(len(values))[:: math.ceil(len(values) / most)]
    axis.set_ticks(places, [shortened(tick_text(x), width=18) for x in values[places].tolist()])


def _log_x(axes: Axes, values: Array) -> None:
    if values[0] == 0:  # a short linear stretch makes room for it
        least_positive = values[values > 0][0]
        decade = 10 ** math.floor(math.log10(least_positive))
        decades = math.floor(math.log10(values[-1] / decade)) + 1
        stride = math.ceil(decades / MOST_DECADES)
        axes.set_xscale("symlog", linthresh=decade, linscale=0.8 * stride)
        axes.xaxis.set_major_locator(
            FixedLocator([0, *decade * 10.0 ** np.arange(0, decades, stride)])
        )
        axes.set_xlim(-least_positive / 50, values[-1] * 1.4)
    else:
        axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(power_text))
    axes.xaxis.set_minor_locator(NullLocator())


def x_places(axes: Axes, values: Array) -> Array:
    """Set up the main axis, and return the place of each value on it.

    The axis is linear or logarithmic, or goes by rank where it holds an infinity or one value.
    """
    if np.isinf(values).any() or len(values) == 1:
        value_ticks(axes.xaxis, values, most=7)
        return np.arange(len(values))
    if suits_log_scale(values):
        _log_x(axes, values)
    else:
        axes.xaxis.set_major_formatter(FuncFormatter(tick_text))
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
    return values
