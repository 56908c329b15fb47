"""Reads the entries of the `distribution` axis into claim laws."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

from ruinkernels.laws import FAMILIES, Empirical, Law, Payment, Spliced
from ruinkernels.plugins.origin import LOADING_HINT
from sweeps import data_laws, limits, spelling
from sweeps.bootstrap import resample_count, with_resamples
from sweeps.data.source import ClaimKeys
from sweeps.errors import Place, shown
from sweeps.notes import BOOTSTRAP, DOUBT, holding
from sweeps.parameters import (
    MEAN_AND_CV,
    POLICY_TERMS,
    Kind,
    fixed_parameter,
    parameter_kinds,
    required_parameters,
    takes_mean_and_cv,
)
from sweeps.recipes import Draw, Recipe, combinations, scalar_choices
from sweeps.sweep import Entry

LEVELS_ABOVE_AN_ENTRY = 3  # in a definition: the root, `axes`, and the axis

_FIT_OR_EMPIRICAL = (
    "to fit this family to data, write `fit: {file: claims.csv, column: amount}`; "
    "to use the claims as they are, `family: empirical`"
)
_MISPLACED = dict.fromkeys(ClaimKeys.model_fields, _FIT_OR_EMPIRICAL) | dict.fromkeys(
    ("weights", "above", "censored_at"), "it belongs inside `fit`, beside `file`"
)


class _Slot(NamedTuple):
    """The constructor argument at which one law is nested in another."""

    argument: str
    number: int | None  # the index, if the argument is a list of laws

    def __str__(self) -> str:
        return self.argument if self.number is None else f"{self.argument}[{self.number}]"


def _arguments(laws: Mapping[_Slot, Law]) -> dict[str, Any]:
    """Return the constructor's keyword arguments for these nested laws."""
    arguments: dict[str, Any] = {}
    for slot, law in laws.items():
        if slot.number is None:
            arguments[slot.argument] = law
        else:
            arguments.setdefault(slot.argument, []).append(law)
    return arguments


def _splice_warning(law: Law) -> dict[str, str]:
    """Return a warning note if a spliced law's tail seems to include the threshold already."""
    if not (isinstance(law, Spliced) and law.excess_law.low >= law.threshold):
        return {}
    cause = f"`tail` is added to `threshold`, so its claims start at {law.threshold:g} + "
    hint = "give the law of the excess, which starts at 0, or fit the whole `spliced` entry"
    return {DOUBT: f"{cause}{law.excess_law.low:g}\nhint: {hint}"}


def _rebuilt(
    build: Callable[..., Law], held: dict[_Slot, Callable[[Draw], Law]], draw: Draw
) -> Law:
    return build(**_arguments({slot: again(draw) for slot, again in held.items()}))


def _composed(build: Callable[..., Law], held: dict[_Slot, Recipe]) -> Recipe:
    """Return the recipe for the law that `build` makes from the nested laws in `held`, if any."""
    sources = {str(slot): recipe.source for slot, recipe in held.items()}
    law = build(**_arguments({slot: recipe.law for slot, recipe in held.items()}))
    return Recipe(
        law=law,
        again=partial(_rebuilt, build, {slot: recipe.again for slot, recipe in held.items()}),
        swept={
            f"{slot}.{name}": value
            for slot, recipe in held.items()
            for name, value in recipe.swept.items()
        },
        source=holding(sources) | _splice_warning(law),
        claims=sum(recipe.claims for recipe in held.values()),
        laws=1 + sum(recipe.laws for recipe in held.values()),
    )


def _held_recipes(name: str, kind: Kind, value: Any, place: Place) -> dict[_Slot, list[Recipe]]:
    """Return the recipes for each law that is nested under the argument `name`."""
    if kind is Kind.LAW:
        specs = {_Slot(name, None): (value, place)}
    elif isinstance(value, list) and value:
        specs = {_Slot(name, k): (spec, place / k) for k, spec in enumerate(value)}
    else:
        raise place.error("is not a list of laws", "write [{family: gamma, shape: 2, rate: 1}]")
    held, laws = {}, 0
    for slot, (spec, here) in specs.items():
        held[slot], bootstrap = _recipes(spec, here)
        if bootstrap:
            hint = "move it to the outermost entry, where it resamples all the claims inside"
            raise bootstrap.place.error("is inside another law", hint)
        if (laws := laws + held[slot][0].laws) > limits.HELD_LAWS:
            raise place.error(f"holds over the limit of {limits.HELD_LAWS:,} laws", "use fewer")
    return held


def _constructor(
    family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> Callable[..., Law]:
    """Return the family's constructor, or `from_mean_and_cv` if those keys are given.

    Raises `InputError` for a missing parameter, or a mix of the two parametrisations.
    """
    own = parameter_kinds(family)
    build: Callable[..., Law] = family
    required, takes = required_parameters(family), ", ".join(own)
    if takes_mean_and_cv(family):
        takes += "; or " + ", ".join(MEAN_AND_CV)
        if by_moments := [name for name in given if name not in own]:
            build, required = cast(Any, family).from_mean_and_cv, [*MEAN_AND_CV]
            for name in given.keys() - MEAN_AND_CV:
                cause = f"and `{by_moments[0]}` are both given"
                raise places[name].error(cause, f"`{family.family}` takes {takes}")
    for name in required:
        if name not in given:
            raise (place / name).error("is missing", f"`{family.family}` takes {takes}")
    return build


def _from_parameters(
    family: type[Law], given: dict[str, Any], places: dict[str, Place], place: Place
) -> list[Recipe]:
    """Return a recipe for each combination of the given parameter values and nested laws."""
    build, kinds = _constructor(family, given, places, place), parameter_kinds(family)
    scalars, fixed, held = {}, {}, dict[_Slot, list[Recipe]]()
    for name, value in given.items():
        kind = kinds.get(name, Kind.SCALAR)
        if kind is Kind.SCALAR:
            scalars[name] = value
        elif kind in (Kind.LAW, Kind.LAWS):
            held |= _held_recipes(name, kind, value, places[name])
        else:
            fixed[name] = fixed_parameter(kind, value, places[name])
    recipes = []
    choices: list[list[Any]] = [scalar_choices(scalars, places, place), *held.values()]
    for (chosen, swept), *inner in combinations(choices, place):
        with place.blame(places):
            recipe = _composed(
                partial(build, **chosen, **fixed), dict(zip(held, inner, strict=True))
            )
        recipes.append(recipe._replace(swept=swept | recipe.swept))
    return recipes


def _with_policy_terms(
    losses: list[Recipe], terms: dict[str, Any], places: dict[str, Place], place: Place
) -> list[Recipe]:
    """Apply each combination of policy terms (deductible and limit) to each loss law."""
    recipes = []
    choices: list[list[Any]] = [losses, scalar_choices(terms, places, place)]
    for loss, (chosen, swept) in combinations(choices, place):
        with place.blame(places):
            paid = _composed(partial(Payment, **chosen), {_Slot("law", None): loss})
        recipes.append(paid._replace(swept=loss.swept | swept, source=loss.source))
    return recipes


class Bootstrap(NamedTuple):
    value: Any
    place: Place


def _family(spec: Any, place: Place) -> type[Law]:
    for key, name in spelling.mapping(spec, place).items():
        if spelling.find(key, ["family"]):
            return FAMILIES[spelling.choice(name, FAMILIES, place / key, "family", LOADING_HINT)]
    raise (place / "family").error("is missing", "write {family: gamma, shape: 2, rate: 1}")


def _refuse_percentages(amounts: dict[str, Any], places: dict[str, Place]) -> None:
    """Reject a percentage given for an amount: `threshold: 95%` would be 0.95, not a quantile."""
    for key, value in amounts.items():
        ends = value.values() if isinstance(value, Mapping) else [value]
        for item in value if isinstance(value, list) else ends:
            if isinstance(item, str) and "%" in item:
                hint = "write it as a plain number; an amount is in the unit of the claims"
                raise places[key].error(f"is {shown(item)}, but cannot be a percentage", hint)


def _recipes(spec: Any, place: Place) -> tuple[list[Recipe], Bootstrap | None]:
    """Return a recipe for each combination of swept parameters, and any `bootstrap` key."""
    if isinstance(spec, Law):
        return [Recipe.without_data(spec)], None
    family = _family(spec, place)
    own = parameter_kinds(family)
    keys = [*own, *(ClaimKeys.model_fields if family is Empirical else ["fit"])]
    keys += MEAN_AND_CV if takes_mean_and_cv(family) else ()
    # If the family has a parameter of the same name, the key means that parameter.
    general = [key for key in (*POLICY_TERMS, BOOTSTRAP) if key not in own]
    known = dict.fromkeys(["family", *keys, *general])
    given, places = spelling.keys(spec, known, place, _MISPLACED)
    del given["family"]
    amounts = [*general, *(own if family is Payment else ["threshold"] * (family is Spliced))]
    _refuse_percentages({key: given[key] for key in amounts if key in given}, places)
    terms = {key: given.pop(key) for key in general if key in given}
    bootstrap = Bootstrap(terms.pop(BOOTSTRAP), places[BOOTSTRAP]) if BOOTSTRAP in terms else None
    if family is Empirical:
        recipes = [data_laws.observed(given, places, place)]
    elif "fit" in given:
        recipes = data_laws.fitted(family, given, places, place)
    else:
        recipes = _from_parameters(family, given, places, place)
    return _with_policy_terms(recipes, terms, places, place) if terms else recipes, bootstrap


def _is_deeper(part: Any, levels: int) -> bool:
    """Return whether the description of a law nests over `levels` deep, without building it."""
    if isinstance(part, Law):
        part = list(part.parameters.values())
    if isinstance(part, list | tuple):
        return levels < 1 or any(_is_deeper(item, levels - 1) for item in part)
    return getattr(part, "ndim", int(isinstance(part, Mapping))) > levels


def _check_storable(law: Law, place: Place, levels: int) -> None:
    """Check that the law can be written as a definition's entry, which is how a cube stores it."""
    if _is_deeper(law, limits.NESTING - LEVELS_ABOVE_AN_ENTRY - levels):
        hint = "put the components of nested mixtures into one, with their weights multiplied"
        raise place.error("nests its laws too deeply", hint)
    try:
        law.describe()
    except AttributeError:
        hint = 'name one where its class is defined: class Mine(Law, family="mine")'
        raise place.error("is or holds a law that has no family", hint) from None


def law_recipes(spec: Any, place: Place, levels: int = 0) -> tuple[list[Recipe], Bootstrap | None]:
    """Return the recipes of a law that stands so many `levels` inside an axis's entry."""
    recipes, bootstrap = _recipes(spec, place)
    _check_storable(recipes[0].law, place, levels)
    return recipes, bootstrap


def distribution_entries(
    label: str, spec: Any, place: Place, seed: int
) -> Iterator[tuple[str, Entry]]:
    """Yield a labelled entry for each combination of swept parameters, and for each resample."""
    recipes, bootstrap = law_recipes(spec, place)
    count = resample_count(bootstrap.value, recipes, bootstrap.place) if bootstrap else 0
    for recipe in recipes:
        yield from with_resamples(label, recipe, count, seed)
