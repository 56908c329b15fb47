"""`ruinsweep status`."""

import json
from typing import Any

import numpy as np

from pipeline.answers.findings import gather_findings
from pipeline.cli.terminal import print_table
from pipeline.cube.reading import open_lazily
from pipeline.execute.lease import last_heartbeat
from pipeline.execute.progress import Progress, describe
from pipeline.store.backends import open_folder
from ruinkernels.core.cells import STATUS_WORDS
from sweeps import InputError


def _state(location: str) -> dict[str, Any]:
    beat = last_heartbeat(open_folder(location))
    state: dict[str, Any] = {
        "name": None,
        "model": None,
        "cells": 0,
        "complete": False,
        "running": bool(beat and beat["running"]),
    }
    state |= {"progress": beat and {key: beat[key] for key in Progress().snapshot()}}
    state |= {"status": dict.fromkeys(STATUS_WORDS, 0), "methods": {}, "reasons": []}
    try:
        cube = open_lazily(location)
        findings = gather_findings(cube, counts_only=True)
    except InputError:
        if beat is None:
            raise
        return state
    totals = sum(finding.statuses for finding in findings)
    state |= {"name": cube.attrs["name"], "model": cube.attrs["model"], "cells": cube["psi"].size}
    state["status"] = dict(zip(STATUS_WORDS, np.asarray(totals).tolist(), strict=True))
    state["complete"] = not (beat or state["status"]["pending"] or state["status"]["failed"])
    for finding in findings:
        state["methods"][finding.label] = dict(
            zip(STATUS_WORDS, finding.statuses.tolist(), strict=True)
        )
        state["reasons"] += [
            {
                "method": finding.label,
                "status": STATUS_WORDS[status],
                "reason": reason,
                "cells": count,
            }
            for (status, reason), count in sorted(finding.reasons.items())
        ]
    return state


def status_command(location: str, as_json: bool) -> None:
    state = _state(location)
    if as_json:
        print(json.dumps(state, indent=2))
        return
    if state["running"]:
        print("a run is going on; " + describe(state["progress"]))
    elif state["progress"]:
        print(
            "the last run died, and running it again resumes; "
            + describe(state["progress"] | {"seconds_left": None})
        )
    if not state["cells"]:
        print("there is no cube yet")
        return
    print(
        f"{state['name']}: {state['cells']:,} cells in the cube"
        + (", complete" if state["complete"] else "")
    )
    counts = {**state["methods"], "(all)": state["status"]}
    print_table(
        ["method", *STATUS_WORDS],
        ([label, *(f"{n:,}" for n in row.values())] for label, row in counts.items()),
    )
    for row in state["reasons"]:
        print(f"{row['method']}: {row['cells']:,} {row['status']}: {row['reason']}")
