"""Reads the entries of the `programme` axis into treaties."""

import inspect
from collections.abc import Iterator
from typing import Any

from ruinkernels.reinsurance.programme import Layer, Programme, QuotaShare, StopLoss, Treaty
from sweeps import spelling
from sweeps.company.parts import named_parts, number_choices, prefixed
from sweeps.errors import Place, shown
from sweeps.recipes import Swept, combinations, labelled
from sweeps.sweep import Entry

# Each kind of treaty, by the key that shows it.
KINDS: dict[str, type[Treaty]] = {"ceded": QuotaShare, "retention": Layer, "stop_loss": StopLoss}
NOUNS = {QuotaShare: "a quota share", Layer: "a layer", StopLoss: "a stop loss"}
RATES = "reinstatement_rates"  # its list has a rate for each reinstatement, and sweeps nothing
# Hints for brokers' other words for a treaty's terms.
OTHER_WORDS = {
    "limit": "a treaty's limit is its `cover`; that of a layer's whole year is `aggregate_limit`",
    **dict.fromkeys(
        ("deductible", "excess", "priority", "attachment"),
        "a layer starts at its `retention`, and has a yearly `aggregate_deductible`; "
        "a stop loss starts at `stop_loss`",
    ),
}


def keys_of(kind: type[Treaty]) -> dict[str, bool]:
    """Return a kind's keys, each with whether it is required."""
    parameters = inspect.signature(kind).parameters
    return {name: each.default is each.empty for name, each in parameters.items()}


def _kind(spec: Any, place: Place) -> type[Treaty]:
    every_key = dict.fromkeys(key for kind in KINDS.values() for key in keys_of(kind))
    given, places = spelling.keys(spec, every_key, place, OTHER_WORDS)
    marks = [key for key in KINDS if key in given]
    hint = "give " + ", ".join(f"`{key}` for {NOUNS[kind]}" for key, kind in KINDS.items())
    if not marks:
        raise place.error("is no known kind of treaty", hint)
    if len(marks) > 1:
        raise places[marks[1]].error(f"and `{marks[0]}` are both given", hint)
    return KINDS[marks[0]]


def _treaties(spec: Any, place: Place) -> list[tuple[Treaty, Swept]]:
    """Return the treaty for each combination of swept terms."""
    if isinstance(spec, Treaty):
        return [(spec, {})]
    kind = _kind(spec, place)
    own = keys_of(kind)
    takes = f"{NOUNS[kind]} takes " + ", ".join(own)
    others = dict.fromkeys((key for each in KINDS.values() for key in keys_of(each)), takes)
    given, places = spelling.keys(spec, own, place, others)
    for key, is_required in own.items():
        if is_required and key not in given:
            raise (place / key).error("is missing", takes)
    fixed: dict[str, Any] = {}
    if "line" in given:
        if isinstance(line := given.pop("line"), list | dict | None):
            cause = "has no value" if line is None else f"is {shown(line)}"
            raise places["line"].error(cause, "give the name of one line of the book")
        fixed["line"] = str(line)
    if isinstance(given.get(RATES), list):
        fixed[RATES] = spelling.numbers(given.pop(RATES), places[RATES])
    with place.blame(places):
        choices = number_choices(given, places, place)
        return [(kind(**dict[str, Any](fixed | chosen)), swept) for chosen, swept in choices]


def programme_entries(
    label: str, spec: Any, place: Place, seed: int
) -> Iterator[tuple[str, Entry]]:
    """Yield a labelled entry for each combination of swept terms."""
    if isinstance(spec, Programme):
        spec = spec.treaties
    parts = named_parts({} if spec is None else spec, place, "treaty")
    for combination in combinations([_treaties(*part) for part in parts.values()], place):
        treaties, swept = {}, Swept()
        for name, (treaty, own) in zip(parts, combination, strict=True):
            treaties[name], swept = treaty, swept | prefixed(name, own)
        with place.blame({}):
            programme = Programme(treaties)
        yield labelled(label, swept), Entry(programme)
