"""From a file, a bundled name or a mapping to a `Sweep`."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ruinkernels import ParameterError
from ruinkernels.checks import suggest
from ruinkernels.core.identity import Identified
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import DEFAULT_REPLICATIONS, Precision
from sweeps import document, limits, spelling
from sweeps.distributions import distribution_entries
from sweeps.errors import InputError, Place, shown
from sweeps.mortality import FORMS, mortality_entries
from sweeps.ranges import axis_values, format_number
from sweeps.schema import Definition, Range, Simulation, validated
from sweeps.sweep import Choice, Entry, Sweep
from sweeps.text import name_hint

STUDIES = Path(__file__).parent / "studies"
DEFAULT_MAX_REPLICATIONS = 10**8
LONG_AXIS = 200

# For each labelled axis: the reader of an entry, and the keys that mark an entry with no label.
_ENTRY_READERS: dict[str, tuple[Callable[..., Iterator[tuple[str, Entry]]], tuple[str, ...]]] = {
    "distribution": (distribution_entries, ("family",)),
    "mortality": (mortality_entries, FORMS),
}


def bundled() -> dict[str, Path]:
    """The bundled studies' files, by name."""
    return {path.stem: path for path in sorted(STUDIES.glob("*.yaml"))}


def _checked_label(label: Any, taken: Mapping[str, Any], place: Place) -> str:
    text = str(label)
    if (
        isinstance(label, list | dict | None)
        or not 0 < len(text) <= limits.LABEL_LENGTH
        or not text.isprintable()
    ):
        raise place.error(
            "has an unusable label", f"use 1 to {limits.LABEL_LENGTH} printable characters"
        )
    if text in taken:
        raise place.error(f"repeats the label {shown(text)}", "give each its own label")
    return text


def _entries(axis: str, data: Any, place: Place) -> Iterator[tuple[str, Entry, Place]]:
    read, marks = _ENTRY_READERS[axis]

    def own_label(spec: Any) -> str | None:
        for key, value in spec.items() if isinstance(spec, Mapping) else ():
            mark = spelling.find(key, marks)
            # A label may be such a word too; it then holds an entry, with a mark of its own.
            nested = isinstance(value, Mapping) and any(spelling.find(k, marks) for k in value)
            if mark and not nested:
                return Path(value).stem or mark if isinstance(value, str) else mark
        return getattr(spec, "family", axis) if isinstance(spec, Identified) else None

    if label := own_label(data):
        specs = [(label, data, place)]
    elif isinstance(data, list) and data:
        specs = [(own_label(spec) or str(i), spec, place / i) for i, spec in enumerate(data)]
    else:
        specs = [
            (str(key), spec, place / str(key))
            for key, spec in spelling.mapping(data, place).items()
        ]
    if not specs:
        raise place.error("is empty", "give at least one entry")
    for label, spec, here in specs:
        for full_label, entry in read(label, spec, here):
            yield full_label, entry, here


def _choice(model: Model, item: Any, place: Place) -> tuple[Any, Choice]:
    spec = item if isinstance(item, Mapping) else {"name": item}
    key = next((key for key in spec if spelling.find(key, ["name"])), None)
    if key is None:
        raise (place / "name").error("is missing", "write {name: crude, label: mine}")
    name_place = place / key if spec is item else place
    method = model.methods[
        spelling.choice(spec[key], model.methods, name_place, f"method of the {model.name} model")
    ]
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
        return given.get("label"), Choice(method.name, method.resolve_options(options))


def _methods(model: Model, data: Any, reference: bool, place: Place) -> dict[str, Choice]:
    items = data if isinstance(data, list) else [data]
    read = [
        _choice(model, item, place / i if items is data else place) for i, item in enumerate(items)
    ]
    methods: dict[str, Choice] = {}
    for index, (label, choice) in enumerate(read):
        if label is None:
            # Only variants of one method need their options in the label.
            defaults = model.methods[choice.name].resolve_options({})
            changed = {k: v for k, v in choice.options.items() if v != defaults[k]}
            rivals = any(
                own is None and other.name == choice.name and other != choice for own, other in read
            )
            suffix = ", ".join(
                f"{k}={v if isinstance(v, str) else format_number(v)}" for k, v in changed.items()
            )
            label = f"{choice.name}({suffix})" if rivals and changed else choice.name
        if methods.get(str(label)) != choice:
            methods[_checked_label(label, methods, place / index)] = choice
    if "exact" in methods and methods["exact"].name != "exact":
        raise place.error("gives the label `exact` to another method", "choose another label")
    if reference and "exact" not in methods and all(c.name != "exact" for c in methods.values()):
        methods = {"exact": Choice("exact", {})} | methods
    if not methods:
        raise place.error("is empty", "name a method, or leave `reference` at `exact`")
    return methods


def _precision(data: Any, place: Place) -> Precision:
    spec, places = validated(Simulation, {} if data is None else data, place)
    if spec.rel_halfwidth is None:
        if spec.max_replications is not None:
            raise places["max_replications"].error(
                "needs a target", "add `rel_halfwidth`, or use `replications`"
            )
        return Precision(spec.replications or DEFAULT_REPLICATIONS, spec.confidence)
    if spec.replications is not None:
        raise places["replications"].error(
            "and `rel_halfwidth` are both given", "with a target, use `max_replications`"
        )
    return Precision(
        spec.max_replications or DEFAULT_MAX_REPLICATIONS, spec.confidence, spec.rel_halfwidth
    )


def _numbers(
    model: Model, given: dict[str, Any], places: dict[str, Place], place: Place
) -> dict[str, Array]:
    priced = [name for name in given if name in model.one_of]
    hint = "give exactly one of " + ", ".join(model.one_of)
    if len(priced) > 1:
        raise places[priced[1]].error(f"and `{priced[0]}` both set the premium", hint)
    if model.one_of and not priced:
        raise place.error("does not set the premium", hint)
    numbers = {}
    for axis in model.axes:
        if axis.name not in given and axis.default is not None:
            numbers[axis.name] = np.array([axis.default], dtype=float)
        elif axis.name not in given and axis.name not in model.one_of:
            raise (place / axis.name).error("is missing", f"add it: the {axis.meaning}")
        elif axis.name in given and not axis.labelled:
            with places[axis.name].blame():
                numbers[axis.name] = axis.check(axis_values(given[axis.name], places[axis.name]))
    return numbers


def _misplaced(model: Model) -> dict[str, str]:
    """Hints for keys that are known, but not among this model's axes."""
    hints = dict.fromkeys(Definition.model_fields, "move it out of `axes`, to the left margin")
    hints |= dict.fromkeys(Simulation.model_fields, "move it out of `axes`, under `simulation:`")
    own = ", ".join(axis.name for axis in model.axes)
    for other in MODELS.values():
        for axis in other.axes:
            hint = f"it is an axis of `model: {other.name}`; the {model.name} model has {own}"
            alike = [a for a in model.axes if axis.name in a.meaning.split()]
            hints[axis.name] = hint + "".join(f". `{a.name}` is the {a.meaning}" for a in alike[:1])
    return hints


def _build(data: Any, root: Place, default_name: str) -> Sweep:
    for key in spelling.mapping(data, root):
        if any(spelling.find(key, ["method", *(a.name for a in m.axes)]) for m in MODELS.values()):
            raise (root / str(key)).error("is an axis", "indent it under `axes:`")
    spec, top = validated(Definition, {k: v for k, v in data.items() if k != "$schema"}, root)
    model = MODELS[spelling.choice(spec.model, MODELS, top.get("model", root), "model")]
    given, places = spelling.keys(
        spec.axes, [*(axis.name for axis in model.axes), "method"], top["axes"], _misplaced(model)
    )
    numbers = _numbers(model, given, places, top["axes"])
    reference = spec.reference == "exact"
    methods = _methods(
        model, given.get("method", []), reference, places.get("method", top["axes"] / "method")
    )
    precision = _precision(spec.simulation, top.get("simulation", root))
    ranges = {
        name: validated(Range, given[name], places[name])[0].model_dump(exclude_defaults=True)
        for name, values in numbers.items()
        if len(values) > LONG_AXIS and isinstance(given[name], Mapping)
    }
    name = _checked_label(spec.name or default_name, {}, top.get("name", root))
    sweep = Sweep(
        name,
        model.name,
        spec.seed,
        methods,
        {},
        numbers,
        frozenset(given),
        precision,
        reference,
        spec.tolerance,
        ranges,
    )
    axis = sweep.labelled_axis
    for label, entry, here in _entries(axis, given[axis], places[axis]):
        sweep.entries[_checked_label(label, sweep.entries, here)] = entry
        if len(sweep.entries) > limits.LABELS:
            raise here.error(f"passes the limit of {limits.LABELS:,} entries", "use fewer")
        if sweep.cells > limits.CELLS:
            raise top["axes"].error(
                f"make more than the limit of {limits.CELLS:,} cells",
                "shorten an axis, or split the sweep",
            )
        try:
            model.check(numbers | {axis: entry.value})
        except ParameterError as error:
            if error.parameter == axis:
                raise here.error(
                    (f"as {shown(label)} " if label != here.path[-1] else "") + error.cause,
                    error.hint,
                ) from None
            blamed = places.get(error.parameter, top["axes"] / error.parameter)
            raise blamed.error(f"{error.cause} (for {shown(label)})", error.hint) from None
    return sweep


def _plain(value: Any, depth: int = 0) -> Any:
    """Python's other sequences as lists."""
    if depth > limits.NESTING:
        raise InputError(f"the definition is nested more than {limits.NESTING} deep", "flatten it")
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        return np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth + 1) for item in value[: limits.DATA_ROWS]]
    return value


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Sweep:
    """Read and check a definition: a YAML or JSON file, a bundled study's name, or a mapping.

    Raises `InputError` for anything wrong with it or with the data files that it names.
    """
    if isinstance(source, Mapping):
        return _build(_plain(source), Place("the definition"), "sweep")
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) or not os.path.exists(path):
        studies = bundled()
        if (name := spelling.find(source, studies)) is None:
            cause = f"{source} is neither a file nor a bundled study"
            hint = f"{name_hint(path)}\nfor a bundled study, {suggest(str(source), studies)}"
            raise InputError(cause, hint)
        path = studies[name]
    return _build(*document.read(path), path.stem)
