"""The `method` axis: methods with their options and labels."""

from collections.abc import Mapping
from typing import Any

from ruinkernels.core.model import Model
from ruinkernels.plugins.origin import LOADING_HINT
from sweeps import spelling
from sweeps.errors import Place
from sweeps.labels import checked_label
from sweeps.ranges import format_number
from sweeps.sweep import Choice


def _choice(model: Model[Any], item: Any, place: Place) -> tuple[Any, Choice]:
    """Read one item of the axis, and return its label (or None) and its method with options."""
    spec = item if isinstance(item, Mapping) else {"name": item}
    key = next((key for key in spec if spelling.find(key, ["name"])), None)
    if key is None:
        raise (place / "name").error("is missing", "write {name: crude, label: mine}")
    name_place = place / key if spec is item else place
    noun = f"method of the {model.name} model"
    name = spelling.choice(spec[key], model.methods, name_place, noun, LOADING_HINT)
    method = model.methods[name]
    given, places = spelling.keys(spec, ["name", "label", *(o.name for o in method.options)], place)
    options: dict[str, Any] = {}
    for option in method.options:
        if option.name in given:
            value, here = given[option.name], places[option.name]
            if option.choices:
                options[option.name] = spelling.choice(
                    "none" if value is None else value, option.choices, here, "choice"
                )
            else:
                options[option.name] = spelling.number(value, here)
    with place.blame(places):
        return given.get("label"), Choice.of(method, method.resolve_options(options))


def _label_for(model: Model[Any], choice: Choice, unlabelled: list[Choice]) -> str:
    """Return a method's default label, which shows options only to tell its variants apart."""
    defaults = model.methods[choice.name].resolve_options({})
    changed = [
        f"{name}={value if isinstance(value, str) else format_number(value)}"
        for name, value in choice.options.items()
        if value != defaults[name]
    ]
    has_variant = any(other.name == choice.name and other != choice for other in unlabelled)
    return f"{choice.name}({', '.join(changed)})" if has_variant and changed else choice.name


def read_methods(model: Model[Any], data: Any, reference: bool, place: Place) -> dict[str, Choice]:
    """Return the chosen methods by label. With `reference`, `exact` is added if it is absent."""
    if isinstance(data, list):
        read = [_choice(model, item, place / index) for index, item in enumerate(data)]
    else:
        read = [_choice(model, data, place)]
    unlabelled = [choice for label, choice in read if label is None]
    methods: dict[str, Choice] = {}
    for index, (label, choice) in enumerate(read):
        if label is None:
            label = _label_for(model, choice, unlabelled)
        if methods.get(str(label)) != choice:
            methods[checked_label(label, methods, place / index)] = choice
    if "exact" in methods and methods["exact"].name != "exact":
        raise place.error("gives the label `exact` to another method", "choose another label")
    if reference and all(choice.name != "exact" for choice in methods.values()):
        methods = {"exact": Choice("exact", {})} | methods
    if not methods:
        raise place.error("is empty", "name a method, or leave `reference` at `exact`")
    return methods
