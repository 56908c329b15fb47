"""Fills the report's template."""

import json
import math
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import xarray as xr
import yaml

from pipeline.answers.findings import (
    OUTLIER_ERRORS,
    Cause,
    Finding,
    how_wide,
    percent,
    ranked,
    threshold_note,
)
from pipeline.answers.resampled import LAWS, fewest_resamples, resampled_laws, without_resamples
from pipeline.cube.reading import data_sources, model_of
from pipeline.report.charts import as_data_url, draw
from pipeline.report.excerpt import Excerpt, evenly, number_text, take_excerpt
from pipeline.report.fits import fit_rows
from ruinkernels.core.cells import STATUS_WORDS, Status
from ruinkernels.floats import Array
from sweeps import notes

# These keep the page of a cube of any size short enough to read and to print.
TABLE_ROWS = 400
LEAST_SECTION_ROWS = 8
LISTED = 60  # methods, reasons or data sources
LISTED_AXIS_VALUES = 8
DEFINITION_CHARACTERS = 100_000
# Relative errors that the table sets in bold and in italics. page.html states them in words.
NEAR, FAR = 0.01, 0.1


class _Entry(NamedTuple):
    """A cell as the table shows it."""

    text: str
    look: str  # a CSS class of page.html


def _error_entry(error: float, mark: str) -> _Entry:
    size = abs(error)
    if size < 5e-5:  # rounds to zero, which has no sign
        text = "0.00"
    elif size < 100:
        text = f"{100 * error:+.2f}"
    else:
        text = f"{100 * error:+.1e}"
    look = ""
    if size > FAR:
        look = "far"
    elif size <= NEAR:
        look = "near"
    return _Entry(text.replace("-", "−") + mark, look)


def _entry(psi: float, error: float, status: int, *, as_error: bool) -> _Entry:
    if np.isnan(psi):
        words = {Status.PENDING: "pending", Status.FAILED: "failed"}
        return _Entry(words.get(Status(status), "n/a"), look="none")
    mark = "*" if status == Status.IMPRECISE else ""
    if not as_error:
        return _Entry(f"{psi:.6g}{mark}", look="value")
    if np.isnan(error):
        return _Entry(f"({psi:.3g}){mark}", look="none")
    return _error_entry(error, mark)


def _interval_entry(lower: float, upper: float) -> _Entry:
    if np.isnan(lower):
        return _Entry("–", look="none")
    return _Entry(f"{lower:.3g} to {upper:.3g}", look="")


def _table_rows(shape: tuple[int, ...]) -> Array:
    """Flat indices of the parameter points to show.

    The table has sections in which only the last varying axis moves, each through the same values.
    """
    length = next((size for size in reversed(shape) if size > 1), 1)
    sections = math.prod(shape) // length
    within = evenly(length, max(TABLE_ROWS // sections, LEAST_SECTION_ROWS))
    starts = length * evenly(sections, TABLE_ROWS // len(within))
    return np.add.outer(starts, within).ravel()


def _classic_table(excerpt: Excerpt) -> dict[str, Any]:
    """A row for each parameter point: the exact value, then the other methods' errors.

    Where there are no errors at all, it holds each method's own value.
    """
    data = excerpt.data
    dims = [str(dim) for dim in data["psi"].dims[1:]]  # the first is the method
    shape = data["psi"].shape[1:]
    varying = [k for k, length in enumerate(shape) if length > 1]
    labels = sorted(excerpt.kinds, key=lambda label: label != excerpt.reference)
    order = [list(excerpt.kinds).index(label) for label in labels]
    psi, error, status = (
        data[name].values.reshape(len(labels), -1) for name in ("psi", "rel_error", "status")
    )
    has_errors = bool(np.isfinite(error).any())
    coordinates = [data[dim].values.tolist() for dim in dims]
    rows = []
    for flat in _table_rows(shape):
        index = np.unravel_index(flat, shape)
        point = [number_text(coordinates[k][index[k]]) for k in varying]
        cells = []
        for label, k in zip(labels, order, strict=True):
            as_error = has_errors and label != excerpt.reference
            cells.append(_entry(psi[k, flat], error[k, flat], status[k, flat], as_error=as_error))
        if excerpt.is_resampled:
            ends = (
                float(data[name].values[index]) for name in ("bootstrap_lower", "bootstrap_upper")
            )
            cells.insert(1, _interval_entry(*ends))
        rows.append({"point": point, "cells": cells})
    axes = [dims[k] for k in varying]
    if excerpt.is_resampled:
        labels.insert(1, "bootstrap interval")
    return {"axes": axes, "methods": labels, "rows": rows, "errors": has_errors}


def _reasons(findings: list[Finding]) -> list[dict[str, Any]]:
    """Why cells are not ok, over all methods: failures first, and the commonest of each status."""
    by_method: dict[Cause, dict[str, int]] = defaultdict(dict)
    for finding in findings:
        for cause, count in finding.reasons.items():
            by_method[cause][finding.label] = count
    cells = {cause: sum(counts.values()) for cause, counts in by_method.items()}
    worst_first = sorted(
        cells, key=lambda cause: (cause.status != Status.FAILED, cause.status, -cells[cause], cause)
    )

    def widest(cause: Cause) -> str:
        banded = [finding for finding in findings if cause in finding.widest]
        return how_wide(max(banded, key=lambda f: f.widest[cause]), cause) if banded else ""

    return [
        {
            "status": STATUS_WORDS[cause.status].replace("_", " "),
            "reason": "; ".join(filter(None, [cause.reason, widest(cause)])),
            "cells": cells[cause],
            "methods": list(by_method[cause])[:LISTED],
        }
        for cause in worst_first[:LISTED]
    ]


def _extent(values: list[Any]) -> str:
    if len(values) <= LISTED_AXIS_VALUES:
        return ", ".join(map(number_text, values))
    return f"{len(values):,} values, {number_text(values[0])} to {number_text(values[-1])}"


def _has_values(finding: Finding) -> bool:
    return bool(finding.statuses[Status.OK] or finding.statuses[Status.IMPRECISE])


def _definition(cube: xr.Dataset) -> dict[str, Any]:
    """Without the resampled laws, which would bury the rest."""
    definition: dict[str, Any] = json.loads(cube.attrs["definition"])
    for labels, _ in notes.resamples(data_sources(cube)).values():
        for label in labels:
            del definition["axes"][LAWS][label]
    return definition


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"percent": percent, "number": number_text, "count": "{:,}".format}
    return environment.from_string((Path(__file__).parent / "page.html").read_text("utf-8"))


def render(cube: xr.Dataset, findings: list[Finding]) -> str:
    """The whole page. The findings cover the cube; the figures and the table, an excerpt of it."""
    excerpt = take_excerpt(cube)
    model, sources, plain = model_of(cube), data_sources(cube), without_resamples(cube)
    definition = _definition(cube)
    text = yaml.safe_dump(
        definition, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    totals = np.sum([finding.statuses for finding in findings], axis=0)
    order = ranked(findings)
    return _template().render(
        name=cube.attrs["name"],
        probability=model.probability.replace("`", ""),
        axes={
            a.name: _extent(np.atleast_1d(plain[a.name].values).tolist())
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
        estimators=[f for f in order[:LISTED] if f.kind == "estimator" and _has_values(f)],
        outlier_errors=OUTLIER_ERRORS,
        reasons=_reasons(findings),
        threshold=threshold_note(findings, definition["tolerance"]),
        excerpt=excerpt,
        charts={
            name: {"url": as_data_url(chart.figure), "note": chart.note}
            for name, chart in draw(excerpt).items()
        },
        table=_classic_table(excerpt),
        points=plain["psi"].size // len(findings),
        confidence=definition["simulation"]["confidence"],
        definition=text[:DEFINITION_CHARACTERS],
        definition_is_cut=len(text) > DEFINITION_CHARACTERS,
        holds_data="stored: " in text,
        sources=notes.summaries(sources)[:LISTED],
        fits=fit_rows(excerpt.fits)[:LISTED],
        doubts=[text.replace("`", "").split("\nhint: ") for text in notes.warnings(sources)][
            :LISTED
        ],
        resamples=sorted({asked for _, asked in resampled_laws(cube).values()}),
        fewest_resamples=fewest_resamples(definition["simulation"]["confidence"]),
        seed=cube.attrs["seed"],
        versions=json.loads(cube.attrs["versions"]),
        origins=json.loads(cube.attrs.get("origins", "[]")),
    )
