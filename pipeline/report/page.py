"""Fills the report's template."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
import yaml

from pipeline.answers.findings import OUTLIER_ERRORS, Finding, percent, ranked
from pipeline.cube.reading import model_of
from pipeline.report.charts import as_data_url, draw
from pipeline.report.excerpt import Excerpt, evenly, number_text, take_excerpt
from ruinkernels.core.cells import STATUS_WORDS, Status
from ruinkernels.floats import Array

TABLE_ROWS, BLOCK_ROWS = 400, 8
LISTED = 60  # methods, reasons or data sources
DEFINITION_CHARACTERS = 100_000


def _cell(
    excerpt: Excerpt, label: str, psi: float, error: float, status: int, errors: bool
) -> dict[str, str]:
    mark = "*" if status == Status.IMPRECISE else ""
    if np.isnan(psi):
        return {
            "text": {Status.PENDING: "pending", Status.FAILED: "failed"}.get(Status(status), "n/a"),
            "look": "none",
        }
    if label == excerpt.reference or not errors:
        return {"text": f"{psi:.6g}{mark}", "look": "value"}
    if np.isnan(error):
        return {"text": f"({psi:.3g}){mark}", "look": "none"}
    text = f"{100 * error:+.2f}" if abs(error) < 100 else f"{100 * error:+.1e}"
    text = "0.00" if abs(error) < 5e-5 else text.replace("-", "−")
    return {
        "text": text + mark,
        "look": "far" if abs(error) > 0.1 else "near" if abs(error) <= 0.01 else "",
    }


def _table_rows(shape: tuple[int, ...]) -> Array:
    """Flat indices. Every block of rows has the same values of the last axis that varies."""
    length = next((size for size in reversed(shape) if size > 1), 1)
    blocks = math.prod(shape) // length
    within = evenly(length, max(TABLE_ROWS // blocks, BLOCK_ROWS))
    return np.add.outer(length * evenly(blocks, TABLE_ROWS // len(within)), within).ravel()


def _classic_table(excerpt: Excerpt) -> dict[str, Any]:
    data = excerpt.data
    dims, shape = [str(dim) for dim in data["psi"].dims[1:]], data["psi"].shape[1:]
    varying = [k for k, length in enumerate(shape) if length > 1]
    labels = sorted(excerpt.kinds, key=lambda label: label != excerpt.reference)
    order = [list(excerpt.kinds).index(label) for label in labels]
    psi, error, status = (
        data[name].values.reshape(len(labels), -1) for name in ("psi", "rel_error", "status")
    )
    errors, rows = bool(np.isfinite(error).any()), []
    coordinates = [data[dim].values.tolist() for dim in dims]
    for flat in _table_rows(shape):
        index = np.unravel_index(flat, shape)
        cells = [
            _cell(excerpt, label, psi[k, flat], error[k, flat], status[k, flat], errors)
            for label, k in zip(labels, order, strict=True)
        ]
        rows.append(
            {"point": [number_text(coordinates[k][index[k]]) for k in varying], "cells": cells}
        )
    return {"axes": [dims[k] for k in varying], "methods": labels, "rows": rows, "errors": errors}


def _reasons(findings: list[Finding]) -> list[dict[str, Any]]:
    groups: dict[tuple[int, str], dict[str, int]] = defaultdict(dict)
    for finding in findings:
        for key, count in finding.reasons.items():
            groups[key][finding.label] = count
    worst_first = sorted(
        groups, key=lambda key: (key[0] != Status.FAILED, key[0], -sum(groups[key].values()))
    )
    return [
        {
            "status": STATUS_WORDS[key[0]].replace("_", " "),
            "reason": key[1],
            "cells": sum(groups[key].values()),
            "methods": list(groups[key])[:LISTED],
        }
        for key in worst_first[:LISTED]
    ]


def _extent(values: list[Any]) -> str:
    if len(values) <= 8:
        return ", ".join(map(number_text, values))
    return f"{len(values):,} values, {number_text(values[0])} to {number_text(values[-1])}"


def render(cube: xr.Dataset, findings: list[Finding]) -> str:
    excerpt, model = take_excerpt(cube), model_of(cube)
    definition = json.loads(cube.attrs["definition"])
    text = yaml.safe_dump(
        definition, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    totals = np.sum([finding.statuses for finding in findings], axis=0)
    order = ranked(findings)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "number": number_text, "count": "{:,}".format}
    template = environment.from_string((Path(__file__).parent / "page.html").read_text("utf-8"))
    return template.render(
        name=cube.attrs["name"],
        probability=model.probability.replace("`", ""),
        axes={
            a.name: _extent(np.atleast_1d(cube[a.name].values).tolist())
            for a in model.axes
            if a.name in cube.coords
        },
        cells=cube["psi"].size,
        totals=dict(zip(STATUS_WORDS, totals.tolist(), strict=True)),
        findings=order[:LISTED],
        unlisted=max(len(order) - LISTED, 0),
        has_exact=excerpt.reference is not None,
        has_errors=any(finding.error.count for finding in findings),
        best=next((f for f in order if f.kind == "approximation" and f.error.count), None),
        estimators=[
            f
            for f in order[:LISTED]
            if f.kind == "estimator" and f.statuses[Status.OK : Status.NOT_APPLICABLE].any()
        ],
        outlier_errors=OUTLIER_ERRORS,
        reasons=_reasons(findings),
        excerpt=excerpt,
        charts={
            name: {"url": as_data_url(figure), "note": note}
            for name, (figure, note) in draw(excerpt).items()
        },
        table=_classic_table(excerpt),
        points=cube["psi"].size // len(findings),
        confidence=definition["simulation"]["confidence"],
        definition=text[:DEFINITION_CHARACTERS],
        definition_is_cut=len(text) > DEFINITION_CHARACTERS,
        holds_data="stored: " in text,
        sources=list(
            dict.fromkeys(
                source["summary"] for source in json.loads(cube.attrs["data_sources"]).values()
            )
        )[:LISTED],
        seed=cube.attrs["seed"],
        versions=json.loads(cube.attrs["versions"]),
    )
