"""Says what differs between the definitions, the data and the versions of two cubes."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from pipeline.answers.compare.matching import SIDES, Match, keys_of
from pipeline.cube.reading import data_sources, model_of
from pipeline.cube.stored_plugins import stored_notes
from pipeline.cube.stored_sweep import with_claims
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.display import short_repr
from sweeps import InputError
from sweeps.notes import source_name

LINES_OF_A_KIND = 12  # a sample or a swept law could otherwise fill the screen


def _changes(subject: str, old: Any, new: Any, path: str = "") -> Iterator[str]:
    """Yield a line for each value that differs, at any depth of two parts of a definition."""
    if old == new:
        return
    if all(isinstance(x, list) and x and isinstance(x[0], dict) for x in (old, new)):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new if old.get("family") == new.get("family") else ["family"]:
            yield from _changes(subject, old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
        return
    was, now = (
        "not given" if x is None else "given" if isinstance(x, dict) else short_repr(x)
        for x in (old, new)
    )
    yield f"{subject}{path} " + (f"was {was}, and is {now}" if was != now else f"differs: {now}")


def _entries(match: Match, definitions: list[dict[str, Any]]) -> Iterator[str]:
    """Yield what differs between the entries that were matched, and between their data."""
    sources = [data_sources(cube) for cube in match.cubes]
    labelled = [axis.name for axis in model_of(match.cubes[0]).axes if axis.labelled]
    for place, axis in enumerate(labelled):
        held = keys_of(match.shared[axis].variable) if axis in match.shared.coords else []
        for label in dict.fromkeys(held):
            subject, labels = f"{axis} `{label}`: ", (match.old_labels.get(axis, label), label)
            entries = [
                d["axes"].get(axis, {}).get(x) for d, x in zip(definitions, labels, strict=True)
            ]
            if None in entries:
                continue
            try:
                yield from _changes(subject, *map(with_claims, match.cubes, entries))
            except InputError as error:  # a dataset in memory can outlast its folder
                yield f"{subject}its claims were not compared: {str(error).splitlines()[0]}"
            summaries = [
                notes.get(source_name(place, axis, x), {}).get("summary", "none")
                for notes, x in zip(sources, labels, strict=True)
            ]
            if summaries[0] != summaries[1]:
                yield from (
                    f"{subject}{a} data: {b}" for a, b in zip(SIDES, summaries, strict=True)
                )


def _methods(match: Match, definitions: list[dict[str, Any]]) -> Iterator[str]:
    for label in np.ravel(match.shared[METHOD_DIMENSION].values).tolist():
        plain = {"name": label, "label": label}
        old, new = (
            next(
                (x for x in d["axes"]["method"] if isinstance(x, dict) and x["label"] == label),
                plain,
            )
            for d in definitions
        )
        yield from _changes(f"method `{label}`: ", old, new)


def _plugins(match: Match) -> Iterator[str]:
    old, new = (stored_notes(cube.attrs) for cube in match.cubes)
    for kind in ("methods", "families"):
        for name in sorted(old[kind].keys() & new[kind].keys()):
            if old[kind][name]["digest"] != new[kind][name]["digest"]:
                yield f"the code of the plug-in `{name}` differs"


def differences(match: Match) -> list[str]:
    """Return short lines on what was matched, and on what may explain a change."""
    definitions = [json.loads(cube.attrs["definition"]) for cube in match.cubes]
    old, new = ({k: x for k, x in d.items() if k not in ("axes", "scenarios")} for d in definitions)
    kinds = (
        [note for note in match.notes if not note.startswith("scenario `")],
        [note for note in match.notes if note.startswith("scenario `")],
        _entries(match, definitions),
        _methods(match, definitions),
        _plugins(match),
        _changes("", old, new),
        _changes("the version of ", *(json.loads(cube.attrs["versions"]) for cube in match.cubes)),
    )
    lines: list[str] = []
    for kind in map(list, kinds):
        lines += kind[:LINES_OF_A_KIND]
        if rest := kind[LINES_OF_A_KIND:]:
            subjects = list(dict.fromkeys(line.partition(": ")[0] for line in rest))
            lines.append(f"and {len(rest):,} more, in {short_repr(subjects)[1:-1]}")
    return lines
