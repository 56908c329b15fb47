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

from pipeline.answers.capital.bootstrap import (
    fewest_resamples,
    resampled_axis,
    resampled_laws,
    without_resamples,
)
from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.findings.wording import (
    OUTLIER_ERRORS,
    Cause,
    Finding,
    how_wide,
    percent,
    ranked,
    threshold_note,
)
from pipeline.answers.texts import number_text
from pipeline.cube.format import IS_LIVE, SAMPLED
from pipeline.cube.reading import (
    along_scenarios,
    axis_names,
    data_sources,
    model_of,
    own_sources,
    warnings_of,
)
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.entries import entry_rows, paths_chart, shown_sweep
from pipeline.report.excerpt import take_excerpt
from pipeline.report.explorer import explorer_of
from pipeline.report.fits import fit_rows
from pipeline.report.scenarios import FEWEST_RANKED, Comparison, compare_scenarios
from pipeline.report.static.charts import as_data_url, draw
from pipeline.report.tables import capital_table, classic_table, ranking_table, scenario_table
from ruinkernels.core.cells import STATUS_WORDS, Status
from sweeps import notes
from sweeps.sweep import SCENARIO

# These keep the page of a cube of any size short enough to read and to print.
LISTED = 60  # methods, reasons or data sources
LISTED_AXIS_VALUES = LISTED_CAPITAL_REASONS = 8
LISTED_ENTRIES, LISTED_SAMPLED_ENTRIES = 20, 3
DEFINITION_CHARACTERS = 100_000


class _Headline(NamedTuple):
    """The closest approximation of all, and the closest of those that cover the most cells."""

    closest: Finding
    widest: Finding


def _headline(order: list[Finding]) -> _Headline | None:
    compared = [f for f in order if f.kind == "approximation" and f.error.count]
    return _Headline(compared[0], max(compared, key=lambda f: f.error.count)) if compared else None


def _capital_notes(capitals: Capitals, cube: xr.Dataset) -> dict[str, Any]:
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead})
    reasons = Counter(reason.replace("`", "") for reason in data["reason"].values.flat if reason)
    axes, at_an_end = set(map(str, cube.coords)), False
    if choice := capitals.choice:
        ends = [k for k in (0, -1) if math.isfinite(data[choice].values[k])]
        at_an_end = bool(data["is_best"].isel({choice: ends}).any())
    return {
        "tables": [(psi, capital_table(capitals, psi)) for psi in data[TARGET].values.tolist()],
        "reasons": reasons.most_common(LISTED_CAPITAL_REASONS),
        "footnotes": [text for each in capitals.beside if (text := each.footnote(axes))],
        "at_an_end": at_an_end,
    }


def _reasons(findings: list[Finding]) -> list[dict[str, Any]]:
    """Return why cells are not ok: failures first, and within a status the commonest first."""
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


def _setting_extent(setting: xr.DataArray) -> str:
    """Return the values that the scenarios give an axis."""
    values = np.unique(setting.values)
    known = values[values != "" if values.dtype.kind == "U" else ~np.isnan(values)]
    if len(values) == 1:
        return _extent(known.tolist())
    if scale := setting.attrs.get(SAMPLED):
        low, high = (number_text(float(f"{x:.4g}")) for x in known[[0, -1]])
        return f"sampled, {low} to {high}" + ", on a log scale" * (scale == "log")
    if known.dtype.kind == "U" and len(known) > LISTED_AXIS_VALUES:
        return f"by scenario: {len(known):,} values"
    return f"by scenario: {_extent(known.tolist())}"


def _axes(cube: xr.Dataset) -> dict[str, str]:
    settings = along_scenarios(cube)
    extents = {
        name: _setting_extent(cube[name])
        if name in settings
        else _extent(np.atleast_1d(cube[name].values).tolist())
        for name in axis_names(cube).values()
        if name != METHOD_DIMENSION
    }
    return {name: text for name, text in extents.items() if text}


def _has_values(finding: Finding) -> bool:
    return bool(finding.statuses[Status.OK] or finding.statuses[Status.IMPRECISE])


def _definition(cube: xr.Dataset) -> dict[str, Any]:
    """Return the definition without the resampled laws, which would bury the rest."""
    definition: dict[str, Any] = json.loads(cube.attrs["definition"])
    for labels, _ in notes.resamples(data_sources(cube)).values():
        for label in labels:
            del definition["axes"][resampled_axis(cube)][label]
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
    """Return the page. The findings cover the cube; the figures and the table, an excerpt.

    `terms` are those that selected the cube from a larger one.
    """
    excerpt = take_excerpt(cube)
    model, sources, plain = model_of(cube), own_sources(cube), without_resamples(cube)
    listed = LISTED_SAMPLED_ENTRIES if any("." in x for x in excerpt.sampled) else LISTED_ENTRIES
    sweep = shown_sweep(plain, excerpt, listed)
    compared = compare_scenarios(cube, excerpt, capitals)
    comparison, sample = (compared, None) if isinstance(compared, Comparison) else (None, compared)
    charts = draw(excerpt, compared, paths=partial(paths_chart, sweep=sweep))
    definition = _definition(cube)
    text = yaml.safe_dump(
        definition, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    totals = np.sum([finding.statuses for finding in findings], axis=0)
    order = ranked(findings)
    return _template().render(
        name=cube.attrs["name"],
        probability=model.probability.replace("`", ""),
        path_caption=model.path_caption,
        axes=_axes(plain),
        comparison=comparison,
        sample=sample,
        scenario_count=cube.sizes.get(SCENARIO),
        scenario_table=comparison and scenario_table(comparison),
        ranking_table=sample and ranking_table(sample),
        fewest_ranked=FEWEST_RANKED,
        cells=cube["psi"].size,
        totals=dict(zip(STATUS_WORDS, totals.tolist(), strict=True)),
        findings=order[:LISTED],
        unlisted=max(len(order) - LISTED, 0),
        has_exact=excerpt.reference is not None,
        has_errors=any(finding.error.count for finding in findings),
        headline=_headline(order),
        tolerance=definition["tolerance"],
        terms=terms,
        is_live=IS_LIVE in cube.attrs,
        capitals=capitals,
        capital=capitals and _capital_notes(capitals, cube),
        entries=entry_rows(plain, sweep, listed),
        listed_entries=listed,
        explorer=explorer_of(cube, excerpt, capitals),
        estimators=[f for f in order[:LISTED] if f.kind == "estimator" and _has_values(f)],
        outlier_errors=OUTLIER_ERRORS,
        reasons=_reasons(findings),
        threshold=threshold_note(findings, definition["tolerance"]),
        excerpt=excerpt,
        charts={
            name: {"url": as_data_url(chart.figure), "note": chart.note}
            for name, chart in charts.items()
        },
        table=classic_table(excerpt),
        points=cube["psi"].size // len(findings),
        confidence=definition["simulation"]["confidence"],
        definition=text[:DEFINITION_CHARACTERS],
        definition_is_cut=len(text) > DEFINITION_CHARACTERS,
        holds_data="stored: " in text,
        sources=notes.summaries(sources)[:LISTED],
        fits=fit_rows(excerpt.fits)[:LISTED],
        doubts=[text.replace("`", "").split("\nhint: ") for text in warnings_of(cube)][:LISTED],
        resamples=sorted({asked for _, asked in resampled_laws(cube).values()}),
        fewest_resamples=fewest_resamples(definition["simulation"]["confidence"]),
        seed=cube.attrs["seed"],
        versions=json.loads(cube.attrs["versions"]),
        origins=json.loads(cube.attrs.get("origins", "[]")),
    )
