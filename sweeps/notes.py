"""Reads the notes on how data was read and fitted: `Sweep.sources`, or a cube's `data_sources`."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from sweeps.errors import shown

Source = Mapping[str, Any]
Sources = Mapping[str, Source]  # by label

HELD = "held"  # the notes of the laws nested in a law, by argument
DOUBT = "doubt"  # a warning about a law that is given by its parameters
DOUBTS = "doubts"  # warnings about how a file was read
RESAMPLE_OF = "resample_of"  # the label of the original sample's law
BOOTSTRAP = "bootstrap"  # how many resamples were asked for
LEFT_OUT = "resamples_left_out"  # how many, by cause


class Resamples(NamedTuple):
    labels: list[str]
    asked: int


def source_name(place: int, axis: str, label: str) -> str:
    """Return the key of an entry's notes: its label on the first labelled axis, else AXIS=LABEL.

    `place` is the position of the axis among the labelled axes.
    """
    return f"{axis}={label}" if place else label


def holding(sources: Sources) -> dict[str, Any]:
    """Return the notes of an entry whose parts have these. Parts without notes are left out."""
    held = {name: source for name, source in sources.items() if source}
    summary = "; ".join(filter(None, (source.get("summary") for source in held.values())))
    return {"summary": summary, HELD: held} if held else {}


def _with_held(name: str, source: Source) -> Iterator[tuple[str, Source]]:
    """Yield this note and those of all nested laws, each with a dotted name."""
    yield name, source
    for place, held in source.get(HELD, {}).items():
        yield from _with_held(f"{name}.{place}", held)


def _distinct(sources: Sources) -> dict[str, Source]:
    """Return each distinct reading or fit once, under the first name that has it."""
    first: dict[str, tuple[str, Source]] = {}
    for label, outer in sources.items():
        for name, source in _with_held(label, outer):
            if "summary" in source and HELD not in source:
                first.setdefault(source["summary"], (name, source))
    return dict(first.values())


def readings(sources: Sources) -> list[Source]:
    """Return the note on each distinct reading or fit."""
    return list(_distinct(sources).values())


def summaries(sources: Sources) -> list[str]:
    """Return one line for each distinct reading or fit."""
    return [source["summary"] for source in readings(sources)]


def judged_fits(sources: Sources) -> dict[str, Source]:
    """Return the notes that hold goodness-of-fit figures. Cubes of release 1.0 have none."""
    return {name: source for name, source in _distinct(sources).items() if "aic" in source}


def warnings(sources: Sources) -> list[str]:
    """Return the warnings about poor fits, doubtful input and resamples that were left out."""
    found = [
        f"{shown(name)}: {warning}"
        for name, source in judged_fits(sources).items()
        for warning in source["warnings"]
    ]
    doubts = {
        doubt: name
        for label, outer in reversed(list(sources.items()))
        for name, source in _with_held(label, outer)
        for doubt in filter(None, [source.get(DOUBT), *source.get(DOUBTS, [])])
    }
    found += [f"{shown(name)}: {doubt}" for doubt, name in doubts.items()]
    for label, source in sources.items():
        for cause, count in source.get(LEFT_OUT, {}).items():
            share = f"{count:,} of {source[BOOTSTRAP]:,} resamples"
            hint = "the interval counts them as unknown; more claims in the tail would help"
            hint += ", or a `limit`" if "infinite" in cause else ""
            found.append(f"{shown(label)}: {share} are left out, since {cause}\nhint: {hint}")
    return found


def resamples(sources: Sources) -> dict[str, Resamples]:
    """Return the resamples of each bootstrapped law, by the label of the original sample's law."""
    found = {
        label: Resamples([], source[BOOTSTRAP])
        for label, source in sources.items()
        if BOOTSTRAP in source
    }
    for label, source in sources.items():
        if RESAMPLE_OF in source:
            found[source[RESAMPLE_OF]].labels.append(label)
    return found
