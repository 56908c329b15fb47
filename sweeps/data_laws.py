"""Claim laws made from data: the empirical law, or a family fitted to the claims."""

from functools import partial
from typing import Any

from ruinkernels.laws import Law, Spliced
from ruinkernels.laws.fitting.fits import fit, spliced
from ruinkernels.laws.fitting.sample import Sample
from sweeps import spelling
from sweeps.data.listing.read import read_claims
from sweeps.data.samples import listed_claims
from sweeps.errors import Place
from sweeps.parameters import Kind, fixed_parameter, parameter_kinds
from sweeps.recipes import Draw, Recipe, scalar_choices
from sweeps.verdicts import fit_note

_MISPLACED_IN_FIT = dict.fromkeys(
    ("deductible", "bootstrap", "threshold"), "move it beside `family`"
)
_MISPLACED_IN_FIT["limit"] = (
    "for claims that were cut off, write `censored_at`; to cap future ones, move it beside `family`"
)


def _claims(data: Any, place: Place) -> tuple[Sample, dict[str, Any]]:
    """Return the claims that `data` lists or names a file of, and a note of what was read."""
    for key in spelling.mapping(data, place):
        if stray := spelling.find(key, _MISPLACED_IN_FIT):
            raise (place / key).error("is not a key of `fit`", _MISPLACED_IN_FIT[stray])
    keys = [spelling.find(key, ["values", "file"]) for key in data]
    if "values" not in keys:
        return read_claims(data, place)
    if "file" in keys:
        raise (place / "values").error("is given beside a file's keys", "give `values` or `file`")
    return listed_claims(data, place)


def _redrawn(sample: Sample, draw: Draw) -> Law:
    return draw(sample).as_law()


def observed(given: dict[str, Any], places: dict[str, Place], place: Place) -> Recipe:
    """Return the recipe for the empirical law of the given claims."""
    if "censored_at" in given:
        hint = "only a fit can say what lies beyond a limit: use `family: spliced` with `fit`"
        raise places["censored_at"].error("does not go with `empirical`", hint)
    sample, read = _claims(given, place)
    with place.blame(places):
        law = sample.as_law()
    source = {} if list(given) == ["values"] else read  # a plain list needs no note
    return Recipe(law, partial(_redrawn, sample), {}, source, len(sample.values))


def _refit(family: str, sample: Sample, fixed: dict[str, Any], token: object, draw: Draw) -> Law:
    """Return the fit to a resample, which keeps it under `token`: of a spliced law, the tail."""
    if known := draw.fitted.get(token):
        return spliced(draw(sample), fixed["threshold"], known) if family == "spliced" else known
    law = fit(family, draw(sample), fixed).law
    draw.fitted[token] = law.excess_law if isinstance(law, Spliced) else law
    return law


def fitted(
    family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> list[Recipe]:
    """Fit the family to the claims, and return a recipe for each combination of fixed parameters.

    A parameter that is given, such as a spliced law's threshold, may be a list or a range.
    """
    sample, read = _claims(given["fit"], places["fit"])
    kinds, scalars, fixed = parameter_kinds(family), {}, {}
    for name, value in given.items():
        if kinds.get(name) is Kind.SCALAR:
            scalars[name] = value
        elif name in kinds and family is not Spliced:
            fixed[name] = fixed_parameter(kinds[name], value, places[name])
        elif name != "fit":
            fixed[name] = value  # `fit` will reject it
    recipes = []
    for chosen, swept in scalar_choices(scalars, places, place):
        with place.blame(places):
            found = fit(family.family, sample, fixed | chosen)
        again = partial(_refit, family.family, sample, fixed | chosen, object())
        note = fit_note(family.family, found, read)
        recipes.append(Recipe(found.law, again, swept, note, len(sample.values)))
    return recipes
