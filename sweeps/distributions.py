"""The entries of the `distribution` axis."""

import inspect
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
from sweeps.ranges import axis_values, format_number
from sweeps.sweep import Entry

_FIT_OR_EMPIRICAL = (
    "to fit this family to data, write `fit: {file: claims.csv, column: amount}`; "
    "to use the claims as they are, `family: empirical`"
)


def parameter_kinds(family: type[Law]) -> dict[str, str]:
    """scalar, vector, matrix, text or mapping, from the constructor's annotations."""
    kinds = {}
    for name, parameter in inspect.signature(family).parameters.items():
        annotation = str(parameter.annotation)
        if parameter.annotation is str or "Mapping" in annotation:
            kinds[name] = "text" if parameter.annotation is str else "mapping"
        else:
            kinds[name] = ("scalar", "vector", "matrix")[annotation.count("Sequence[")]
    return kinds


def required_parameters(family: type[Law]) -> list[str]:
    parameters = inspect.signature(family).parameters
    return [name for name, p in parameters.items() if p.default is inspect.Parameter.empty]


def _fixed_parameter(kind: str, value: Any, place: Place) -> Any:
    if kind == "text":
        return str(value)
    if kind == "scalar":
        return spelling.number(value, place)
    if kind == "mapping" and value in ([], None):
        return {}
    if kind == "mapping" and isinstance(value, Mapping):
        return {str(key): spelling.number(item, place / str(key)) for key, item in value.items()}
    if kind != "matrix":
        return spelling.numbers(value, place)
    if not isinstance(value, list) or len(value) > limits.PHASES:
        raise place.error(
            f"is not a list of at most {limits.PHASES} rows", "write [[-2, 1], [0, -3]]"
        )
    return [spelling.numbers(row, place / index) for index, row in enumerate(value)]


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
    found = law.parameters.get("params", law.parameters)
    listing = ", ".join(f"{name} {value:.6g}" for name, value in found.items())
    return Entry(
        law,
        read
        | {"fitted": found, "summary": f"{read['summary']}; fitted {family.family}: {listing}"},
    )


def distribution_entries(label: str, spec: Any, place: Place) -> Iterator[tuple[str, Entry]]:
    """One entry, or one for each combination of the parameters that are lists."""
    if isinstance(spec, Law):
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
        return
    for name in required_parameters(family):
        if name not in given:
            raise (place / name).error("is missing", f"`{family.family}` takes " + ", ".join(kinds))
    swept = {n: axis_values(v, places[n]) for n, v in given.items() if kinds[n] == "scalar"}
    fixed = {
        n: _fixed_parameter(kinds[n], v, places[n]) for n, v in given.items() if n not in swept
    }
    if math.prod(map(len, swept.values())) > limits.LABELS:
        raise place.error(
            f"makes more than the limit of {limits.LABELS:,} laws", "sweep fewer values"
        )
    listed = [name for name in swept if isinstance(given[name], list | Mapping)]
    for values in itertools.product(*(values.tolist() for values in swept.values())):
        chosen = dict(zip(swept, values, strict=True))
        suffix = ", ".join(f"{name}={format_number(chosen[name])}" for name in listed)
        with place.blame(places):
            law = family(**chosen, **fixed)
        yield f"{label}({suffix})" if listed else label, Entry(law)
