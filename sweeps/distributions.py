"""The entries of the `distribution` axis."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ruinkernels.checks import ParameterError, non_negative_array
from ruinkernels.laws import FAMILIES, Empirical, Law
from ruinkernels.laws.fitting import fit
from sweeps import limits, spelling
from sweeps.data.claims import read_claims
from sweeps.data.source import ClaimKeys
from sweeps.errors import Place
from sweeps.parameters import Kind, parameter_kinds, required_parameters
from sweeps.ranges import axis_values, format_number
from sweeps.sweep import Entry

_FIT_OR_EMPIRICAL = (
    "to fit this family to data, write `fit: {file: claims.csv, column: amount}`; "
    "to use the claims as they are, `family: empirical`"
)


def _fixed_parameter(kind: Kind, value: Any, place: Place) -> Any:
    if kind is Kind.TEXT:
        return str(value)
    if kind is Kind.SCALAR:
        return spelling.number(value, place)
    if kind is Kind.MAPPING and value in ([], None):
        return {}
    if kind is Kind.MAPPING and isinstance(value, Mapping):
        return {str(key): spelling.number(item, place / str(key)) for key, item in value.items()}
    if kind is not Kind.MATRIX:
        return spelling.numbers(value, place)
    if not isinstance(value, list) or len(value) > limits.PHASES:
        cause = f"is not a list of at most {limits.PHASES} rows"
        raise place.error(cause, "write [[-2, 1], [0, -3]]")
    return [spelling.numbers(row, place / index) for index, row in enumerate(value)]


def _held_entry(spec: Any, place: Place) -> Entry:
    entries = list(itertools.islice(distribution_entries("", spec, place), 2))
    if len(entries) > 1:
        raise place.error("sweeps a parameter inside another law", "give each parameter one value")
    _, entry = entries[0]
    return entry


def _held_entries(kind: Kind, value: Any, place: Place) -> list[Entry]:
    """Of the laws that a law holds."""
    if kind is Kind.LAW:
        return [_held_entry(value, place)]
    if not isinstance(value, list) or not value:
        raise place.error("is not a list of laws", "write [{family: gamma, shape: 2, rate: 1}]")
    return [_held_entry(spec, place / index) for index, spec in enumerate(value)]


def _from_parameters(
    label: str, family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> Iterator[tuple[str, Entry]]:
    kinds = parameter_kinds(family)
    for name in required_parameters(family):
        if name not in given:
            raise (place / name).error("is missing", f"`{family.family}` takes " + ", ".join(kinds))
    swept, fixed, summaries = {}, dict[str, Any](), []
    for name, value in given.items():
        if kinds[name] is Kind.SCALAR:
            swept[name] = axis_values(value, places[name]).tolist()
        elif kinds[name] in (Kind.LAW, Kind.LAWS):
            held = _held_entries(kinds[name], value, places[name])
            laws = [entry.value for entry in held]
            fixed[name] = laws if kinds[name] is Kind.LAWS else laws[0]
            summaries += [entry.source["summary"] for entry in held if entry.source]
        else:
            fixed[name] = _fixed_parameter(kinds[name], value, places[name])
    if math.prod(map(len, swept.values())) > limits.LABELS:
        cause = f"makes more than the limit of {limits.LABELS:,} laws"
        raise place.error(cause, "sweep fewer values")
    source = {"summary": "; ".join(summaries)} if summaries else {}
    listed = [name for name in swept if isinstance(given[name], list | Mapping)]
    for values in itertools.product(*swept.values()):
        chosen = dict(zip(swept, values, strict=True))
        suffix = ", ".join(f"{name}={format_number(chosen[name])}" for name in listed)
        with place.blame(places):
            law = family(**chosen, **fixed)
        yield f"{label}({suffix})" if listed else label, Entry(law, source)


def _check_storable(law: Law, place: Place) -> None:
    """A cube keeps its laws as entries of a definition, so each needs a family."""
    try:
        law.describe()
    except AttributeError:
        hint = 'name one where its class is defined: class Mine(Law, family="mine")'
        raise place.error("is or holds a law that has no family", hint) from None


def _from_data(
    family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> Entry:
    if family is Empirical:
        if "values" in given:
            raise places["values"].error("is given beside a file's keys", "give `values` or `file`")
        claims, read = read_claims(given, place)
        return Entry(Empirical(claims), read)
    source, here = spelling.mapping(given.pop("fit"), places["fit"]), places["fit"]
    if list(source) == ["values"]:
        with (here / "values").blame():
            claims = np.sort(
                non_negative_array("values", spelling.numbers(source["values"], here / "values"))
            )
        read = {"rows": len(claims), "summary": f"{len(claims):,} values"}
    else:
        claims, read = read_claims(source, here)
    kinds = parameter_kinds(family)
    fixed = {
        name: _fixed_parameter(kinds[name], value, places[name]) for name, value in given.items()
    }
    with place.blame(places):
        estimates = fit(family.family, claims, fixed)
    try:
        law = family(**estimates)
    except ParameterError as error:
        raise here.error(
            f"gives a law whose `{error.parameter}` {error.cause}", "fit another family"
        ) from None
    stored = law.describe()  # which spells an infinite parameter as text
    found = law.parameters.get("params", law.parameters)
    listing = ", ".join(f"{name} {value:.6g}" for name, value in found.items())
    return Entry(
        law,
        read
        | {
            "fitted": stored.get("params", found),
            "summary": f"{read['summary']}; fitted {family.family}: {listing}",
        },
    )


def distribution_entries(label: str, spec: Any, place: Place) -> Iterator[tuple[str, Entry]]:
    """One entry, or one for each combination of the parameters that are lists."""
    if isinstance(spec, Law):
        _check_storable(spec, place)
        yield label, Entry(spec)
        return
    key = next(
        (key for key in spelling.mapping(spec, place) if spelling.find(key, ["family"])), None
    )
    if key is None:
        raise (place / "family").error("is missing", "write {family: gamma, shape: 2, rate: 1}")
    family = FAMILIES[spelling.choice(spec[key], FAMILIES, place / key, "family")]
    kinds = parameter_kinds(family)
    data_keys = list(ClaimKeys.model_fields) if family is Empirical else ["fit"]
    misplaced = dict.fromkeys(ClaimKeys.model_fields, _FIT_OR_EMPIRICAL)
    given, places = spelling.keys(spec, ["family", *kinds, *data_keys], place, misplaced)
    del given["family"]
    if given.keys() & data_keys:
        yield label, _from_data(family, given, places, place)
    else:
        yield from _from_parameters(label, family, given, places, place)
