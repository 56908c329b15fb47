"""The explorer's parts, for the page to carry: its cells, its script and Plotly.

All but the script are compressed, which keeps 200,000 cells and the library within 10 MB, and
users' labels out of the markup.
"""

import base64
import gzip
import hashlib
import json
import math
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.assumptions import Wording
from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.targets import TARGET, Capitals, targets_of
from pipeline.answers.efficiency import with_efficiency
from pipeline.answers.efficiency.figures import rel_variance
from pipeline.answers.rows import Rows
from pipeline.answers.texts import number_text
from pipeline.answers.thinning import thinned
from pipeline.cube.reading import method_kinds
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, suits_log_scale
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

MOST_CELLS = 200_000
MOST_SCENARIOS = 4096  # each has a name and values of its own, which weigh more than its cells
MOST_WORDED = 300  # values of an axis that are put into words; the script words the rest
SCRIPTS = ("data", "scales", "panel", "view", "curves", "maps", "figures", "explorer")  # in order
COMPRESSION = 4  # of gzip's nine levels; more takes far longer, for a few percent
# Widest first, so that each array starts at a multiple of its item's size.
TYPES = {
    "value": "<f8",
    "lower": "<f8",
    "upper": "<f8",
    "error": "<f4",
    "reason": "<u4",
    "status": "u1",
}


class Explorer(NamedTuple):
    blocks: dict[str, str]  # by the id of the element that holds each
    script: str
    hashes: list[str]  # of the only scripts that the page may run
    left_out: list[str]


class _Table(NamedTuple):
    grid: xr.DataArray
    arrays: dict[str, Array]  # those of `TYPES`; one that is left out is empty
    reasons: list[str]
    further: dict[str, Array]  # more measures, by their names in the explorer


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, COMPRESSION, mtime=0)).decode()


def _hash(script: bytes) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(script).digest()).decode()


@cache
def _library() -> tuple[str, str]:
    code = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return _packed(code), _hash(code)


@cache
def _script() -> str:
    folder = Path(__file__).parent / "script"
    parts = "\n".join((folder / f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    main = (folder / "main.js").read_text("utf-8")
    return main.replace("  // The other scripts stand here.\n", parts)


def _axis(name: str, values: Array, hidden: set[str], wording: Wording) -> dict[str, Any]:
    listed, name = values.tolist(), "method" if name == METHOD_DIMENSION else name
    is_plain = wording.name(name) == name.replace("_", " ")
    axis: dict[str, Any] = {
        "name": name,
        "heading": wording.heading(name),
        "caption": name if is_plain else f"{wording.name(name)} ({name})",
        "isShare": wording.unit(name) == "percent",
    }
    if len(listed) <= MOST_WORDED:
        axis["words"] = [x if name == "method" else wording.phrase(name, [x]) for x in listed]
    if values.dtype.kind not in "fi":
        resamples = [k for k, label in enumerate(listed) if label in hidden]
        refuted = [k for k, label in enumerate(listed) if label in wording.refuted.get(name, ())]
        return axis | {
            "labels": listed,
            "scale": "even",
            "resamples": resamples,
            "refuted": refuted,
        }
    scale = "linear"
    if np.isinf(values).any() or (suits_log_scale(values) and values[0] == 0):
        scale = "even"
    elif suits_log_scale(values):
        scale = "log"
    return axis | {"numbers": [x if math.isfinite(x) else None for x in listed], "scale": scale}


def _described(table: _Table, hidden: set[str], wording: Wording) -> dict[str, Any]:
    grid = table.grid
    axes = [_axis(str(dim), grid[dim].values, hidden, wording) for dim in grid.dims]
    if SCENARIO in grid.dims:
        axes[grid.dims.index(SCENARIO)]["settings"] = {
            name: [x if x == x and x != math.inf else "inf" * (x == x) for x in own.values.tolist()]
            for name, own in grid.coords.items()
            if own.dims == (SCENARIO,) and name != SCENARIO
        }
    return {"axes": axes, "reasons": table.reasons, "further": list(table.further)}


def _blocks(name: str, table: _Table) -> dict[str, str]:
    empty = np.zeros(table.grid.size)
    with np.errstate(over="ignore"):  # an approximation may be off by more than a small float holds
        arrays = [table.arrays.get(key, empty).astype(dtype) for key, dtype in TYPES.items()]
    further = {f"{name}-{k}": x.astype("<f8") for k, x in enumerate(table.further.values())}
    blocks = {name: b"".join(array.tobytes() for array in arrays)}
    blocks |= {key: values.tobytes() for key, values in further.items()}
    return {key: _packed(content) for key, content in blocks.items()}


def _cells(cube: xr.Dataset, hidden: set[str]) -> tuple[_Table, list[str]]:
    notes = []
    if (count := cube.sizes.get(SCENARIO, 0)) > MOST_SCENARIOS:
        cube = cube.isel({SCENARIO: slice(MOST_SCENARIOS)})
        notes.append(f"the first {MOST_SCENARIOS:,} of the {count:,} scenarios")
    if hidden and cube["psi"].size > MOST_CELLS:
        cube = bootstrap.without_resamples(cube)
        notes.append("none of the resamples")
    sizes = {str(dim): size for dim, size in cube["psi"].sizes.items()}
    index, left_out = thinned(cube, sizes, MOST_CELLS)
    names = ("psi", "lower", "upper", "rel_error", "reason", "status")
    part, further = cube.isel(index), {}
    arrays = {key: part[name].values for key, name in zip(TYPES, names, strict=True)}
    estimators = list(method_kinds(part).values()).count("estimator")
    if estimators:
        further["relative variance"] = rel_variance(Rows(part)).astype("f4")  # packs to half
    if estimators > 1:  # timing takes seconds, and work serves only to compare
        further["work"] = with_efficiency(part)["work"].values.astype("f4")
    return _Table(part["psi"], arrays, cube["reason"].attrs["reasons"], further), notes + left_out


def _capitals(capitals: Capitals) -> _Table:
    data = capitals.data.transpose(..., TARGET)
    reasons, codes = np.unique(data["reason"].values, return_inverse=True)
    arrays = {
        "value": data[capitals.axis].values,
        "lower": data["lower"].values,
        "upper": data["upper"].values,
        "reason": codes,
        "status": np.array([STATUS_WORDS.index(word) for word in data["status"].values.flat]),
    }
    grid = data[capitals.axis]
    further = {
        each.caption: data[each.name].variable.set_dims(dict(grid.sizes)).values
        for each in capitals.beside
    }
    return _Table(grid, arrays, reasons.tolist(), further)


def _resampled(data: xr.Dataset, method: str) -> _Table:
    """Return the bootstrap intervals, which are of one method if they do not have its axis."""
    ends = data[["bootstrap_lower", "bootstrap_upper"]].reset_coords(drop=True)
    if METHOD_DIMENSION not in ends.dims:
        ends = ends.expand_dims({METHOD_DIMENSION: [method]})
    lower, upper = ends.values()
    return _Table(lower, {"lower": lower.values, "upper": upper.values}, [], {})


def explorer_of(
    cube: xr.Dataset, excerpt: Excerpt, capitals: Capitals | None, figures: dict[str, Any]
) -> Explorer:
    wording = Wording(cube)
    hidden = {x for labels, _ in bootstrap.resampled_laws(cube).values() for x in labels}
    cells, left_out = _cells(cube, hidden)
    tables, headings = {"cells": cells}, {"work": "work: relative variance × CPU seconds"}
    if excerpt.is_resampled:
        tables["cells-resampled"] = _resampled(excerpt.data, excerpt.lead)
    if capitals:
        tables["capitals"], headings["capital"] = (
            _capitals(capitals),
            wording.heading(capitals.axis),
        )
        if "bootstrap_lower" in capitals.data:
            tables["capitals-resampled"] = _resampled(capitals.data, capitals.lead)
    header = {
        "name": cube.attrs["name"],
        "tables": {name: _described(table, hidden, wording) for name, table in tables.items()},
        "figures": figures,
        "headings": headings,
        "kinds": method_kinds(cube),
        "statuses": [word.replace("_", " ") for word in STATUS_WORDS],
        "targets": [[psi, number_text(psi)] for psi in targets_of(cube)],
        "along": excerpt.along,
        "across": excerpt.across,
        "coloured": excerpt.overlaid or "method",
        "choice": capitals and capitals.choice,
        "lead": excerpt.lead,
    }
    library, library_hash = _library()
    script = _script()
    blocks = {"plotly": library, "header": _packed(json.dumps(header, allow_nan=False).encode())}
    for name, table in tables.items():
        blocks |= _blocks(name, table)
    return Explorer(blocks, script, [library_hash, _hash(script.encode())], left_out)
