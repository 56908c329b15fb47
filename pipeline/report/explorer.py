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

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.targets import TARGET, Capitals, targets_of
from pipeline.answers.texts import number_text
from pipeline.answers.thinning import thinned
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt
from pipeline.report.static.canvas import suits_log_scale
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array
from sweeps.sweep import SCENARIO

MOST_CELLS = 200_000
MOST_SCENARIOS = 4096  # each has a name and values of its own, which weigh more than its cells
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


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, COMPRESSION, mtime=0)).decode()


def _hash(script: bytes) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(script).digest()).decode()


@cache
def _library() -> tuple[str, str]:
    code = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return _packed(code), _hash(code)


def _axis(name: str, values: Array, hidden: set[str]) -> dict[str, Any]:
    listed = values.tolist()
    axis: dict[str, Any] = {"name": "method" if name == METHOD_DIMENSION else name}
    if values.dtype.kind not in "fi":
        resamples = [k for k, label in enumerate(listed) if label in hidden]
        return axis | {"labels": listed, "scale": "even", "resamples": resamples}
    scale = "linear"
    if np.isinf(values).any() or (suits_log_scale(values) and values[0] == 0):
        scale = "even"
    elif suits_log_scale(values):
        scale = "log"
    return axis | {"numbers": [x if math.isfinite(x) else None for x in listed], "scale": scale}


def _table(
    grid: xr.DataArray, arrays: dict[str, Array], reasons: list[str], hidden: set[str]
) -> tuple[dict[str, Any], str]:
    """Return a table's description, and its packed arrays."""
    axes = [_axis(str(dim), grid[dim].values, hidden) for dim in grid.dims]
    if SCENARIO in grid.dims:
        axes[grid.dims.index(SCENARIO)]["settings"] = {
            name: [x if x == x and x != math.inf else "inf" * (x == x) for x in own.values.tolist()]
            for name, own in grid.coords.items()
            if own.dims == (SCENARIO,) and name != SCENARIO
        }
    content = b"".join(arrays[name].astype(dtype).tobytes() for name, dtype in TYPES.items())
    return {"axes": axes, "reasons": reasons}, _packed(content)


def _cells(cube: xr.Dataset) -> tuple[tuple[dict[str, Any], str], list[str]]:
    hidden = {x for labels, _ in bootstrap.resampled_laws(cube).values() for x in labels}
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
    part = cube[list(names)].isel(index)
    arrays = {key: part[name].values for key, name in zip(TYPES, names, strict=True)}
    with np.errstate(over="ignore"):  # an approximation may be off by more than a small float holds
        return _table(
            part["psi"], arrays, cube["reason"].attrs["reasons"], hidden
        ), notes + left_out


def _capitals(capitals: Capitals) -> tuple[dict[str, Any], str]:
    data = capitals.data.transpose(..., TARGET)
    reasons, codes = np.unique(data["reason"].values, return_inverse=True)
    arrays = {
        "value": data[capitals.axis].values,
        "lower": data["lower"].values,
        "upper": data["upper"].values,
        "error": np.full(data[capitals.axis].size, np.nan),
        "reason": codes,
        "status": np.array([STATUS_WORDS.index(word) for word in data["status"].values.flat]),
    }
    return _table(data[capitals.axis], arrays, reasons.tolist(), set())


def explorer_of(cube: xr.Dataset, excerpt: Excerpt, capitals: Capitals | None) -> Explorer:
    cells, left_out = _cells(cube)
    tables = {"cells": cells} | ({"capitals": _capitals(capitals)} if capitals else {})
    header = {
        "name": cube.attrs["name"],
        "tables": {name: description for name, (description, _) in tables.items()},
        "statuses": [word.replace("_", " ") for word in STATUS_WORDS],
        "targets": [[psi, number_text(psi)] for psi in targets_of(cube)],
        "along": excerpt.along,
        "across": excerpt.across,
        "coloured": excerpt.overlaid or "method",
        "choice": capitals and capitals.choice,
        "lead": excerpt.lead,
    }
    library, library_hash = _library()
    script = (Path(__file__).parent / "explorer.js").read_text("utf-8")
    blocks = {"plotly": library, "header": _packed(json.dumps(header, allow_nan=False).encode())}
    blocks |= {name: content for name, (_, content) in tables.items()}
    return Explorer(blocks, script, [library_hash, _hash(script.encode())], left_out)
