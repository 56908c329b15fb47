"""Fills the report's template."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
import yaml

from pipeline.answers.assumptions import Wording, assumptions, readings
from pipeline.answers.capital.bootstrap import (
    fewest_resamples,
    resampled_axis,
    resampled_laws,
    without_resamples,
)
from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.efficiency import rank_estimators
from pipeline.answers.findings.closest import Gap, closest_approximation
from pipeline.answers.findings.wording import (
    OUTLIER_ERRORS,
    Cause,
    Finding,
    Trouble,
    harmless_note,
    percent,
    ranked,
    threshold_note,
    troubles,
)
from pipeline.answers.texts import capitalised, number_text, target_text
from pipeline.cube.format import IS_LIVE
from pipeline.cube.reading import (
    data_sources,
    model_of,
    own_sources,
    warnings_of,
)
from pipeline.cube.stored_plugins import stored_notes
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.choices import choice_sections
from pipeline.report.entries import entry_rows, sample_paths, shown_sweep
from pipeline.report.excerpt import take_excerpt
from pipeline.report.explorer import explorer_of
from pipeline.report.figures import page_figures
from pipeline.report.fits import fit_rows
from pipeline.report.opening import digits_text, opening
from pipeline.report.scenarios import FEWEST_RANKED, Comparison, compare_scenarios
from pipeline.report.tables import capital_table, classic_table, ranking_table, scenario_table
from ruinkernels.core.cells import STATUS_WORDS, Status
from sweeps import notes
from sweeps.sweep import SCENARIO

# These keep the page of a cube of any size short enough to read and to print.
LISTED = 60  # methods, reasons or data sources
LISTED_CAPITAL_REASONS = 8
LISTED_ENTRIES, LISTED_SAMPLED_ENTRIES = 20, 3
DEFINITION_CHARACTERS = 100_000


def _capital_notes(capitals: Capitals, cube: xr.Dataset) -> dict[str, Any]:
    data = capitals.data.sel({METHOD_DIMENSION: capitals.lead})
    reasons = Counter(reason.replace("`", "") for reason in data["reason"].values.flat if reason)
    wording = Wording(cube)
    axes, at_an_end = set(map(str, cube.coords)), False
    if (choice := capitals.choice) and data[choice].dtype.kind == "f":
        ends = [k for k in (0, -1) if math.isfinite(data[choice].values[k])]
        at_an_end = bool(data["is_best"].isel({choice: ends}).any())
    return {
        "tables": [
            (psi, capital_table(capitals, psi, wording))
            for psi in data[TARGET].values.tolist()[::-1]
        ],
        "reasons": reasons.most_common(LISTED_CAPITAL_REASONS),
        "footnotes": [text for each in capitals.beside if (text := each.footnote(axes))],
        "risk": wording.risk(
            {x: cube[x].item() for x in wording.risk_axes if x in axes and cube[x].size == 1}
        ),
        "at_an_end": at_an_end,
    }


def _reasons(findings: list[Finding]) -> list[dict[str, Any]]:
    """Return why cells are not ok: failures first, and within a status the commonest first."""
    by_cause: dict[Cause, dict[str, Trouble]] = defaultdict(dict)
    for finding in findings:
        for trouble in troubles(finding):
            by_cause[trouble.cause][finding.label] = trouble
    cells = {cause: sum(x.cells for x in own.values()) for cause, own in by_cause.items()}
    worst_first = sorted(
        cells, key=lambda cause: (cause.status != Status.FAILED, cause.status, -cells[cause], cause)
    )
    return [
        {
            "status": STATUS_WORDS[cause.status].replace("_", " "),
            "reason": cause.reason,
            "cells": cells[cause],
            "methods": {x: own.how_wide for x, own in list(by_cause[cause].items())[:LISTED]},
        }
        for cause in worst_first[:LISTED]
    ]


def _gap_text(gap: Gap, wording: Wording) -> str:
    """Return the words that say which points a method lacks, or "" if they are scattered."""
    phrases = [
        f"{wording.risk({})} " * (axis in wording.risk_axes) + wording.phrase(axis, values)
        for axis, values in gap.where.items()
    ]
    return (
        ("those with " if gap.is_box else "some of those with ") + " and ".join(phrases)
        if phrases
        else ""
    )


def _plugins(cube: xr.Dataset) -> list[str]:
    """Return a line on each user's method or family, with its own words if it is loaded."""
    stored, methods, lines = stored_notes(cube.attrs), model_of(cube).methods, []
    for name, note in (stored["methods"] | stored["families"]).items():
        is_loaded = name in methods and methods[name].digest == note["digest"]
        origin = f"{name} is a plug-in" + (f" from {note['file']}" if note["file"] else "")
        lines.append(f"{origin}. {methods[name].summary if is_loaded else ''}".strip())
    return lines[:LISTED]


def _has_values(finding: Finding) -> bool:
    return bool(finding.statuses[Status.OK] or finding.statuses[Status.IMPRECISE])


def _definition(cube: xr.Dataset) -> dict[str, Any]:
    """Return the definition without the resampled laws, which would bury the rest."""
    definition: dict[str, Any] = json.loads(cube.attrs["definition"])
    for labels, _ in notes.resamples(data_sources(cube)).values():
        for label in labels:
            del definition["axes"][resampled_axis(cube)][label]
    return definition


def _rounded(value: float) -> str:
    rounded = float(f"{value:.2g}")
    return (
        f"{rounded:,.0f}"
        if 10 <= rounded < 1e9
        else "–"
        if math.isnan(value)
        else number_text(rounded)
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "number": number_text,
        "count": "{:,}".format,
        "rounded": _rounded,
        "target": target_text,
        "sentence": lambda text: capitalised(text.replace("`", "")),
    }
    return environment.get_template("page.html")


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
    wording, paths = Wording(cube), sample_paths(excerpt, sweep)
    figures = page_figures(excerpt, wording, capitals, compared, paths)
    first, entries = opening(plain, excerpt, capitals), entry_rows(plain, sweep, listed)
    closest = closest_approximation(cube, findings)
    definition = _definition(cube)
    text = yaml.safe_dump(
        definition, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    totals = np.sum([finding.statuses for finding in findings], axis=0)
    order = ranked(findings)
    estimators = [f for f in order[:LISTED] if f.kind == "estimator" and _has_values(f)]
    return _template().render(
        wording=wording,
        opening=first,
        digits=digits_text(definition["tolerance"]),
        path_caption=model.path_caption,
        assumptions=assumptions(plain),
        readings=readings(plain)[:LISTED],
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
        closest=closest,
        gap_text=closest and closest.gap and _gap_text(closest.gap, wording),
        harmless=list(filter(None, map(harmless_note, findings))),
        ranking=rank_estimators(plain) if len(estimators) > 1 else None,
        tolerance=definition["tolerance"],
        terms=terms,
        is_live=IS_LIVE in cube.attrs,
        capitals=capitals,
        capital=capitals and _capital_notes(capitals, cube),
        entries=entries,
        listed_entries=listed,
        labels={axis: len(np.unique(plain[axis])) for axis in entries},
        sections=choice_sections(plain, capitals, first.point),
        explorer=explorer_of(cube, excerpt, capitals, figures),
        estimators=estimators,
        outlier_errors=OUTLIER_ERRORS,
        plugins=_plugins(cube),
        reasons=_reasons(findings),
        threshold=threshold_note(findings, definition["tolerance"]),
        excerpt=excerpt,
        figures=figures,
        paths=paths,
        table=classic_table(excerpt, wording),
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
