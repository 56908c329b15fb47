"""Fills the report's template."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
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
from pipeline.answers.targets import TARGET, Capitals
from pipeline.cube.reading import data_sources, model_of, own_sources
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.charts import as_data_url, draw
from pipeline.report.entries import entry_rows, paths_chart, shown_sweep
from pipeline.report.excerpt import take_excerpt
from pipeline.report.explorer import explorer_of
from pipeline.report.fits import fit_rows
from pipeline.report.tables import capital_table, classic_table
from pipeline.report.texts import number_text
from ruinkernels.core.cells import STATUS_WORDS, Status
from sweeps import notes

# These keep the page of a cube of any size short enough to read and to print.
LISTED = 60  # methods, reasons or data sources
LISTED_AXIS_VALUES = LISTED_CAPITAL_REASONS = 8
LISTED_ENTRIES = 20
DEFINITION_CHARACTERS = 100_000


class _Headline(NamedTuple):
    """The approximations that are closest: of all, and of those that cover the most cells."""

    closest: Finding
    widest: Finding


def _headline(order: list[Finding]) -> _Headline | None:
    compared = [f for f in order if f.kind == "approximation" and f.error.count]
    return _Headline(compared[0], max(compared, key=lambda f: f.error.count)) if compared else None


def _capital_notes(capitals: Capitals) -> dict[str, Any]:
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead})
    reasons = Counter(reason.replace("`", "") for reason in data["reason"].values.flat if reason)
    at_an_end = False
    if choice := capitals.choice:
        ends = [k for k in (0, -1) if math.isfinite(data[choice].values[k])]
        at_an_end = bool(data["is_best"].isel({choice: ends}).any())
    return {
        "tables": [(psi, capital_table(capitals, psi)) for psi in data[TARGET].values.tolist()],
        "reasons": reasons.most_common(LISTED_CAPITAL_REASONS),
        "at_an_end": at_an_end,
    }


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
        return "; ".join(map(number_text, values))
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


def render(
    cube: xr.Dataset,
    findings: list[Finding],
    capitals: Capitals | None = None,
    terms: Sequence[str] = (),
) -> str:
    """The whole page. The findings cover the cube; the figures and the table, an excerpt of it.

    `terms` are those that selected the cube from a larger one.
    """
    excerpt = take_excerpt(cube)
    model, sources, plain = model_of(cube), own_sources(cube), without_resamples(cube)
    sweep = shown_sweep(plain, excerpt, LISTED_ENTRIES)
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
        headline=_headline(order),
        tolerance=definition["tolerance"],
        terms=terms,
        capitals=capitals,
        capital=capitals and _capital_notes(capitals),
        entries=entry_rows(plain, sweep, LISTED_ENTRIES),
        explorer=explorer_of(cube, excerpt, capitals),
        estimators=[f for f in order[:LISTED] if f.kind == "estimator" and _has_values(f)],
        outlier_errors=OUTLIER_ERRORS,
        reasons=_reasons(findings),
        threshold=threshold_note(findings, definition["tolerance"]),
        excerpt=excerpt,
        charts={
            name: {"url": as_data_url(chart.figure), "note": chart.note}
            for name, chart in draw(excerpt, paths=partial(paths_chart, sweep=sweep)).items()
        },
        table=classic_table(excerpt),
        points=cube["psi"].size // len(findings),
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
