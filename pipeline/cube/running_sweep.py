"""The sweep that a run is computing, kept in its folder so that others can read its work so far.

The file is a NumPy archive, whose members have checksums. It leaves out any resamples, which may
take gigabytes.
"""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.cube.format import DATA_GROUP, STORED, split_definition
from pipeline.cube.stored_plugins import PLUGINS, StandIns, notes_on_plugins, stored_notes
from pipeline.store.backends import PARTIAL, Folder
from sweeps import InputError, Sweep
from sweeps.loader import read_sweep
from sweeps.notes import source_name

FILE = f".sweep{PARTIAL}"  # so the next run removes one that a killed run has left
TEXT = "text"  # the member that holds all but the long lists


@contextmanager
def announced(folder: Folder, sweep: Sweep) -> Iterator[None]:
    """Keep the sweep in the folder while the context lasts."""
    sweep, arrays = sweep.without_resamples(), dict[str, Any]()
    definition = split_definition(sweep, arrays.__setitem__)
    paths, sampled = (
        (sweep.scenarios.paths, sweep.scenarios.sampled) if sweep.scenarios else ({}, {})
    )
    notes = {PLUGINS: json.dumps(notes_on_plugins(sweep, definition))}
    parts = [definition, sweep.sources, sweep.slips, list(paths), sampled, notes]
    text = json.dumps(parts).encode()
    members: dict[str, Any] = {TEXT: np.frombuffer(text, np.uint8), **arrays, **paths}
    np.savez(content := io.BytesIO(), **members)
    with suppress(OSError):  # a full disk is reported by the work itself
        folder.write(FILE, content.getvalue(), durable=False)
    try:
        yield
    finally:
        with suppress(OSError):
            folder.remove(FILE)


def _read(content: bytes) -> Sweep:
    members = np.load(io.BytesIO(content), allow_pickle=False)

    def with_arrays(mapping: dict[str, Any]) -> Any:
        if list(mapping) == [STORED]:
            return members[mapping[STORED].removeprefix(f"{DATA_GROUP}/")]
        return mapping

    text = members[TEXT].tobytes()
    definition, sources, slips, paths, sampled, notes = json.loads(text, object_hook=with_arrays)
    stand_ins = StandIns(definition, stored_notes(notes))
    if stand_ins.lacks_entries:  # a cube's further figures cannot be derived without its laws
        raise LookupError("a claim law needs its plug-in")
    sweep = stand_ins.put_into(read_sweep(dict(definition)))
    entries = {
        axis: {
            label: replace(entry, source=sources.get(source_name(place, axis, label), {}))
            for label, entry in listed.items()
        }
        for place, (axis, listed) in enumerate(sweep.entries.items())
    }
    if scenarios := sweep.scenarios:
        scenarios = replace(scenarios, paths={x: members[x] for x in paths}, sampled=sampled)
    return replace(sweep, entries=entries, slips=tuple(slips), scenarios=scenarios)


def read(folder: Folder) -> Sweep | None:
    """Return the sweep that a run has announced, or None if the file is missing or damaged."""
    damage = (EOFError, ValueError, LookupError, TypeError, AttributeError, zipfile.BadZipFile)
    with suppress(OSError, InputError, NotImplementedError, *damage):
        return _read(folder.read(FILE))
    return None
