"""The laws that come of claims: the claims as they are, or a family fitted to them."""

from functools import partial
from typing import Any

from ruinkernels.laws import Law, Spliced
from ruinkernels.laws.fitting.fits import fit
from ruinkernels.laws.fitting.sample import Sample
from sweeps import spelling
from sweeps.data.claims import read_claims
from sweeps.data.samples import listed_claims
from sweeps.errors import Place
from sweeps.parameters import Kind, fixed_parameter, parameter_kinds
from sweeps.recipes import Draw, Recipe, scalar_choices
from sweeps.verdicts import fit_note

_OF_THE_ENTRY = dict.fromkeys(("deductible", "bootstrap", "threshold"), "move it beside `family`")
_OF_THE_ENTRY["limit"] = (
    "for claims that were cut off, write `censored_at`; to cap future ones, move it beside `family`"
)


def _claims(data: Any, place: Place) -> tuple[Sample, dict[str, Any]]:
    for key in spelling.mapping(data, place):
        if stray := spelling.find(key, _OF_THE_ENTRY):
            raise (place / key).error("is not a key of `fit`", _OF_THE_ENTRY[stray])
    keys = [spelling.find(key, ["values", "file"]) for key in data]
    if "values" not in keys:
        return read_claims(data, place)
    if "file" in keys:
        raise (place / "values").error("is given beside a file's keys", "give `values` or `file`")
    return listed_claims(data, place)


def observed(given: dict[str, Any], places: dict[str, Place], place: Place) -> Recipe:
    if "censored_at" in given:
        hint = "only a fit can say what lies beyond a limit: use `family: spliced` with `fit`"
        raise places["censored_at"].error("does not go with `empirical`", hint)
    sample, read = _claims(given, place)
    with place.blame(places):
        law = sample.as_law()
    source = {} if list(given) == ["values"] else read  # a plain list needs no account
    return Recipe(law, lambda draw: draw(sample).as_law(), {}, source, len(sample.values))


def _fitted_again(family: str, sample: Sample, fixed: dict[str, Any], draw: Draw) -> Law:
    return fit(family, draw(sample), fixed).law


def fitted(
    family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> list[Recipe]:
    """One for each value of a spliced law's threshold, or of any other number that is given."""
    sample, read = _claims(given["fit"], places["fit"])
    kinds, scalars, fixed = parameter_kinds(family), {}, {}
    for name, value in given.items():
        if kinds.get(name) is Kind.SCALAR:
            scalars[name] = value
        elif name in kinds and family is not Spliced:
            fixed[name] = fixed_parameter(kinds[name], value, places[name])
        elif name != "fit":
            fixed[name] = value  # for `fit` to refuse
    recipes = []
    for chosen, swept in scalar_choices(scalars, places, place):
        with place.blame(places):
            found = fit(family.family, sample, fixed | chosen)
        again = partial(_fitted_again, family.family, sample, fixed | chosen)
        note = fit_note(family.family, found, read)
        recipes.append(Recipe(found.law, again, swept, note, len(sample.values)))
    return recipes
