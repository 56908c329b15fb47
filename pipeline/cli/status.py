"""`ruinsweep status`."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.findings.wording import Widest, how_wide, threshold_note
from pipeline.cli.terminal import print_table
from pipeline.cube.reading import open_lazily
from pipeline.execute.lease import last_heartbeat
from pipeline.execute.progress import Progress, describe
from pipeline.store.backends import open_folder
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array
from sweeps import InputError


@dataclass
class _State:
    """What `--json` prints, under these names and in this order. By default there is no cube."""

    name: str | None = None
    model: str | None = None
    cells: int = 0
    complete: bool = False
    running: bool = False
    progress: dict[str, Any] | None = None  # of a run that goes on, or that died
    status: dict[str, int] = field(default_factory=lambda: dict.fromkeys(STATUS_WORDS, 0))
    methods: dict[str, dict[str, int]] = field(default_factory=dict)  # `status`, for each
    reasons: list[dict[str, Any]] = field(default_factory=list)
    tolerance: float | None = None
    note: str = ""  # on that tolerance, if it matters


def _by_status(counts: Array) -> dict[str, int]:
    return dict(zip(STATUS_WORDS, counts.tolist(), strict=True))


def _finite(widest: Widest | None) -> dict[str, float | None] | None:
    """Return the band for JSON, with None for infinity, the relative width around a psi of 0."""
    if widest is None:
        return None
    return {name: x if math.isfinite(x) else None for name, x in widest._asdict().items()}


def _state(location: str) -> _State:
    state = _State()
    beat = last_heartbeat(open_folder(location))
    if beat is not None:
        state.running = beat["running"]
        state.progress = {key: beat[key] for key in Progress().snapshot()}
    try:
        cube = open_lazily(location)
        findings = gather_findings(cube, counts_only=True)
    except InputError as error:
        if beat is None or isinstance(error.__context__, OSError):  # there may well be a cube
            raise
        return state  # a first run has a heartbeat long before it has a cube
    state.name = cube.attrs["name"]
    state.model = cube.attrs["model"]
    state.cells = cube["psi"].size
    state.status = _by_status(np.sum([finding.statuses for finding in findings], axis=0))
    state.complete = not (beat or state.status["pending"] or state.status["failed"])
    state.tolerance = tolerance = json.loads(cube.attrs["definition"])["tolerance"]
    state.note = threshold_note(findings, tolerance)
    for finding in findings:
        state.methods[finding.label] = _by_status(finding.statuses)
        state.reasons += [
            {
                "method": finding.label,
                "status": STATUS_WORDS[cause.status],
                "reason": cause.reason,
                "cells": count,
                "widest": _finite(finding.widest.get(cause)),
                "how_wide": how_wide(finding, cause),
            }
            for cause, count in sorted(finding.reasons.items())
        ]
    return state


def _print_run(progress: dict[str, Any], running: bool) -> None:
    if running:
        print("a run is going on; " + describe(progress))
    else:
        reached = describe(progress | {"seconds_left": None, "longest": []})
        print("the last run died, and running it again resumes; " + reached)


def _print_counts(state: _State) -> None:
    ending = ", complete" if state.complete else ""
    print(f"{state.name}: {state.cells:,} cells in the cube{ending}")
    counts = {**state.methods, "(all)": state.status}
    print_table(
        ["method", *STATUS_WORDS],
        ([label, *(f"{n:,}" for n in row.values())] for label, row in counts.items()),
    )
    for row in state.reasons:
        cells = f"{row['method']}: {row['cells']:,} {row['status']}: {row['reason']}"
        print("; ".join(filter(None, [cells, row["how_wide"]])))
    if state.note:
        print(state.note)


def status_command(location: str, as_json: bool) -> None:
    state = _state(location)
    if as_json:
        print(json.dumps(asdict(state), indent=2))
        return
    if state.progress:
        _print_run(state.progress, state.running)
    if state.cells:
        _print_counts(state)
    else:
        print("there is no cube yet")
