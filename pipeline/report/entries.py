"""What the report says of the laws, and the figure of paths. Both need the stored laws rebuilt."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from pipeline.cube.format import STORED
from pipeline.cube.reading import model_of, stored_sweep
from pipeline.grid import METHOD_DIMENSION
from pipeline.report import canvas
from pipeline.report.canvas import Chart, LegendEntry
from pipeline.report.excerpt import Excerpt
from pipeline.report.texts import amount_text, number_text, shortened, tick_text
from ruinkernels import Law, ParameterError
from ruinkernels.core.paths import SurplusPath
from ruinkernels.floats import Array
from sweeps import InputError, Sweep

LISTED_VALUES, PARAMETER_CHARACTERS = 6, 220
PATHS, TELLING_PSI = 20, 0.3  # a cell near this psi shows both fates
STRETCHES = 150  # of a long path, each is drawn by its first, lowest and highest points
SURVIVED: dict[str, Any] = {"color": "#8a8a8a", "linewidth": 0.7}
RUINED: dict[str, Any] = {"color": "#b2182b", "linewidth": 1.0}


def shown_sweep(cube: xr.Dataset, excerpt: Excerpt, most: int) -> Sweep | None:
    """With the first labels of each axis, and those of the figures. None if a law is of a family
    that only its author's script knows."""
    axes = [a.name for a in model_of(cube).axes if a.labelled and a.name in cube.coords]
    labels = {
        axis: [*np.atleast_1d(cube[axis].values)[:most], *excerpt.data[axis].values]
        for axis in axes
    }
    try:
        return stored_sweep(cube, labels)
    except InputError:
        return None


def _described(value: Any) -> str:
    if isinstance(value, dict) and list(value) == [STORED]:
        return "(stored in the cube)"
    if isinstance(value, dict):
        inner = ", ".join(f"{k}\xa0{_described(x)}" for k, x in value.items() if k != "family")
        return f"{value.get('family', '')}({inner})"
    if not isinstance(value, list):
        return number_text(float(f"{value:.6g}")) if isinstance(value, float) else str(value)
    if len(value) > LISTED_VALUES:
        return f"({len(value):,} of them)"
    return f"[{', '.join(map(_described, value))}]"


def _moments(law: Any) -> tuple[str, str]:
    if not isinstance(law, Law):
        return "", ""
    if math.isinf(law.moment(2)):
        return amount_text(law.m1), "∞"
    return amount_text(law.m1), f"{math.sqrt(max(round(law.moment(2) / law.m1**2 - 1, 12), 0)):.3g}"


class EntryRow(NamedTuple):
    label: str
    family: str
    parameters: str
    mean: str
    cv: str


def entry_rows(cube: xr.Dataset, sweep: Sweep | None, most: int) -> dict[str, list[EntryRow]]:
    """By labelled axis, for its first labels."""
    given, rows = json.loads(cube.attrs["definition"])["axes"], dict[str, list[EntryRow]]()
    for axis in (a.name for a in model_of(cube).axes if a.labelled and a.name in cube.coords):
        for label in np.atleast_1d(cube[axis].values)[:most].tolist():
            family, _, text = _described(given[axis][label]).removesuffix(")").partition("(")
            law = sweep and sweep.entries[axis][label].value
            row = EntryRow(label, family, shortened(text, PARAMETER_CHARACTERS), *_moments(law))
            rows.setdefault(axis, []).append(row)
    return rows


def _outline(path: SurplusPath) -> tuple[Array, Array]:
    time, surplus, _ = path
    if len(time) <= 3 * STRETCHES:
        return time, surplus
    stretches = np.array_split(np.arange(len(time)), STRETCHES)
    kept = [(k[0], k[surplus[k].argmin()], k[surplus[k].argmax()]) for k in stretches]
    places = np.union1d(np.ravel(kept), [len(time) - 1])
    return time[places], surplus[places]


def _telling_cell(excerpt: Excerpt) -> tuple[dict[str, Any], float] | None:
    psi = excerpt.data["psi"].sel({METHOD_DIMENSION: excerpt.lead}, drop=True)
    distances = np.abs(np.log(np.maximum(psi.values, 1e-300) / TELLING_PSI))
    if np.isnan(distances).all():
        return None
    index = np.unravel_index(np.nanargmin(distances), psi.shape)
    point = {str(dim): psi[dim].values[k].item() for dim, k in zip(psi.dims, index, strict=True)}
    return point, float(psi.values[index])


def paths_chart(excerpt: Excerpt, sweep: Sweep | None) -> Chart | None:
    """Simulated paths at one cell, if the model draws any."""
    if not (sweep and sweep.model.illustrations and (cell := _telling_cell(excerpt))):
        return None
    (point, psi), model = cell, sweep.model
    values = {
        name: np.array([x], float) if name in model.vector else x for name, x in point.items()
    }
    values |= {axis: entries[point[axis]].value for axis, entries in sweep.entries.items()}
    try:
        paths = model.illustrations[0](model.problem(values), PATHS, sweep.seed)
    except ParameterError:  # too many points to draw
        return None
    looks = {"survives so far": SURVIVED, "ruined": RUINED}
    legend = [LegendEntry(Line2D([], [], **look), name) for name, look in looks.items()]
    figure, (axes,) = canvas.panels(1, columns=1, height=2.8, legend=legend)
    for path in sorted(paths, key=lambda path: path.ruined):
        axes.plot(*_outline(path), **(RUINED if path.ruined else SURVIVED))
        if path.ruined:
            axes.plot(path.time[-1], path.surplus[-1], color=RUINED["color"], marker="x")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(xlabel="time", ylabel="surplus", xlim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(tick_text))
    canvas.set_title(axes, excerpt.title(point))
    ruined, end = sum(path.ruined for path in paths), max(path.time[-1] for path in paths)
    note = f"Here {ruined} of {PATHS} are ruined by time {tick_text(end)}"
    return Chart(figure, f"{note}; over the whole horizon psi is {psi:.3g}.")
