"""Builds a `Sweep` from a file, the name of a bundled study, or a mapping."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ruinkernels import ParameterError
from ruinkernels.concepts import concept_hint
from ruinkernels.core.model import MODELS, Model, Values
from ruinkernels.floats import Array
from ruinkernels.plugins.loading import load_installed_or_warn
from ruinkernels.sampling.blocks import DEFAULT_REPLICATIONS, Precision
from ruinkernels.slips import Slip, doubtful_targets, warn
from ruinkernels.validation import suggest
from sweeps import document, limits, spelling
from sweeps.errors import InputError, Place, shown
from sweeps.labels import (
    Placed,
    checked_label,
    entries_of,
    originals,
    read_entries,
    with_usable_resamples,
)
from sweeps.methods import read_methods
from sweeps.notes import judged_fits
from sweeps.overrides import overridden
from sweeps.ranges import axis_values
from sweeps.scenarios.from_file import from_file, names_a_file
from sweeps.scenarios.given import Given, sampled, typed
from sweeps.scenarios.resolve import with_scenarios
from sweeps.schema import CAPTIONS, Definition, Range, Simulation, validated
from sweeps.sweep import Sweep
from sweeps.text import name_hint

STUDIES = Path(__file__).parent / "studies"
DEFAULT_MAX_REPLICATIONS = 10**8
LONG_AXIS = 200  # a range of more values is stored as the range, and not as a list


def bundled() -> dict[str, Path]:
    """Return the bundled studies' files, by name."""
    return {path.stem: path for path in sorted(STUDIES.glob("*.yaml"))}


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


def _targets(data: Any, place: Place) -> tuple[float, ...]:
    targets = [] if data is None else axis_values(data, place).tolist()
    for target in targets:
        if not 0 < target < 1:
            raise place.error(
                f"holds {target:g}", "give a probability between 0 and 1, such as 0.5%"
            )
    if len(targets) > limits.TARGETS:
        raise place.error(f"has more than the limit of {limits.TARGETS} values", "use fewer")
    return tuple(targets)


def _numbers(
    model: Model[Any],
    given: dict[str, Any],
    places: dict[str, Place],
    place: Place,
    by_scenario: dict[str, Place],
) -> dict[str, Array]:
    """Return the checked values of each numeric axis, with the defaults that are always stored.

    `by_scenario` has the axes that scenarios set, which `axes` may therefore lack.
    """
    priced = [name for name in given if name in model.one_of]
    hint = "give exactly one of " + ", ".join(model.one_of)
    if len(priced) > 1:
        raise places[priced[1]].error(f"and `{priced[0]}` both set the premium", hint)
    if model.one_of and not priced and by_scenario.keys().isdisjoint(model.one_of):
        raise place.error("does not set the premium", hint)
    excluded = model.excluded_by(given | by_scenario)
    for name, conflict in excluded.items():
        if name in given | by_scenario:
            raise (by_scenario | places)[name].error(conflict.cause, conflict.hint)
    numbers = {}
    for axis in model.axes:
        if axis.name not in given:
            if axis.name in by_scenario and axis.labelled:
                hint = f"add `{axis.name}` to `axes`, with the entries that the scenarios name"
                raise by_scenario[axis.name].error("has no entry to choose or to change", hint)
            if axis.name in by_scenario:
                continue
            if axis.name in model.always_stored and axis.name not in excluded:
                numbers[axis.name] = np.array([axis.default], dtype=float)
            elif not axis.has_default and axis.name not in model.one_of:
                raise (place / axis.name).error("is missing", f"add it: the {axis.meaning}")
        elif not axis.labelled:
            with places[axis.name].blame():
                numbers[axis.name] = axis.check(axis_values(given[axis.name], places[axis.name]))
    try:
        model.check_required({} if by_scenario else numbers)  # scenarios are checked one by one
    except ParameterError as error:
        raise (place / error.parameter).error(error.cause, error.hint) from None
    return numbers


def _misplaced(model: Model[Any]) -> dict[str, str]:
    """Return a hint for each key that is known, but is not an axis of this model."""
    hints = dict.fromkeys(Definition.model_fields, "move it out of `axes`, to the left margin")
    hints |= dict.fromkeys(Simulation.model_fields, "move it out of `axes`, under `simulation:`")
    own = ", ".join(axis.name for axis in model.axes)
    for other in MODELS.values():
        for axis in other.axes:
            owners = (m.name for m in MODELS.values() if axis.name in (a.name for a in m.axes))
            models = " or ".join(f"`model: {name}`" for name in owners)
            hint = f"it is an axis of {models}; the {model.name} model has {own}"
            alike = [a for a in model.axes if axis.name in a.meaning.split()]
            hint += "".join(f". `{a.name}` is the {a.meaning}" for a in alike[:1])
            concept = concept_hint(axis.name)  # it also says what to do in the other models
            hints[axis.name] = concept if models in concept else hint
    return hints


def _check_entries(
    sweep: Sweep, placed: dict[str, dict[str, Placed]], places: dict[str, Place], axes: Place
) -> None:
    """Check each combination of entries with the numeric axes, and blame the key at fault."""
    for combination in itertools.product(*placed.values()):
        labels = dict(zip(placed, combination, strict=True))
        values = {axis: placed[axis][label].entry.value for axis, label in labels.items()}
        try:
            sweep.model.check(sweep.numbers | values)
        except ParameterError as error:
            if error.parameter not in labels:
                axis = error.parameter.partition(".")[0]
                blamed = places.get(error.parameter, axes / error.parameter)
                if axis in labels:
                    blamed = placed[axis][labels[axis]].at(error.parameter)
                whose = ", ".join(map(shown, combination))
                cause = f"{error.cause} (for {whose})" if whose else error.cause
                raise blamed.error(cause, error.hint) from None
            label = labels[error.parameter]
            here = placed[error.parameter][label].place
            cause = error.cause if label == here.path[-1] else f"as {shown(label)} {error.cause}"
            raise here.error(
                cause, error.hint + _fit_advice(placed[error.parameter][label])
            ) from None


def _slips(
    find: Callable[[Values], Iterable[Slip]],
    numbers: dict[str, Array],
    placed: dict[str, dict[str, Placed]],
    given: dict[str, Any],
    places: dict[str, Place],
) -> list[str]:
    """Return a warning, with its place, for each value that is almost surely a mistake."""
    found = []
    for combination in itertools.product(*(entries.values() for entries in placed.values())):
        entries = dict(zip(placed, combination, strict=True))
        values = {axis: one.entry.value for axis, one in entries.items()}
        for name, cause, hint, _, lacks_sign in find(numbers | values):
            if (axis := name.partition(".")[0]) in entries:
                found.append(entries[axis].at(name).error(cause, hint))
            elif not (lacks_sign and _are_percentages(given[name])):
                found.append(places[name].error(cause, hint))
    return list(map(str, found))


def _are_percentages(values: Any) -> bool:
    """Return whether every value has a percent sign. Whoever writes 500% means it."""
    return all("%" in str(value) for value in (values if isinstance(values, list) else [values]))


def _fit_advice(placed: Placed) -> str:
    """Return extra advice, with the fit's summary, for an error about a fitted law.

    The user has not seen the fitted parameters yet.
    """
    fits = judged_fits({"": placed.entry.source}).values()
    if not fits:
        return ""
    advice = "; or give the entry a `limit`, or a spliced fit another `threshold`"
    return advice + "".join(f"\n{fit['summary']}" for fit in fits)


def _given_scenarios(spec: Definition, model: Model[Any], top: dict[str, Place]) -> Given | None:
    if "sample" in top and "scenarios" in top:
        raise top["sample"].error("and `scenarios` are both given", "keep one")
    if "sample" in top:
        return sampled(spec.sample, model, top["sample"], spec.seed)
    if "scenarios" not in top:
        return None
    read = from_file if names_a_file(spec.scenarios) else typed
    return read(spec.scenarios, model, top["scenarios"])


def build(data: Any, root: Place, default_name: str) -> Sweep:
    """Validate a parsed definition, read its data files, and return the sweep."""
    load_installed_or_warn()
    for key in spelling.mapping(data, root):
        if any(spelling.find(key, ["method", *(a.name for a in m.axes)]) for m in MODELS.values()):
            raise (root / str(key)).error("is an axis", "indent it under `axes:`")
    spec, top = validated(Definition, {k: v for k, v in data.items() if k != "$schema"}, root)
    model = MODELS[spelling.choice(spec.model, MODELS, top.get("model", root), "model")]
    given, places = spelling.keys(
        spec.axes, [*(axis.name for axis in model.axes), "method"], top["axes"], _misplaced(model)
    )
    scenarios = _given_scenarios(spec, model, top)
    columns = scenarios.columns if scenarios else {}
    by_scenario = {path[0]: column.place for path, column in reversed(columns.items())}
    numbers = _numbers(model, given, places, top["axes"], by_scenario)
    reference = spec.reference == "exact"
    methods = read_methods(
        model, given.get("method", []), reference, places.get("method", top["axes"] / "method")
    )
    precision = _precision(spec.simulation, top.get("simulation", root))
    ranges = {
        name: validated(Range, given[name], places[name])[0].model_dump(exclude_defaults=True)
        for name, values in numbers.items()
        if len(values) > LONG_AXIS and isinstance(given[name], Mapping)
    }
    sweep = Sweep(
        name=checked_label(spec.name or default_name, {}, top.get("name", root)),
        model_name=model.name,
        seed=spec.seed,
        methods=methods,
        entries={},
        numbers=numbers,
        named=frozenset(given),
        precision=precision,
        reference=reference,
        tolerance=spec.tolerance if "tolerance" in top else model.tolerance,
        ranges=ranges,
        targets=_targets(spec.target_psi, top.get("target_psi", root)),
        captions={
            key: text for key in CAPTIONS if (text := " ".join((getattr(spec, key) or "").split()))
        },
    )
    if sweep.targets and model.capital is None:
        cause = f"asks for a capital, and the {model.name} model has none"
        raise top["target_psi"].error(cause, "leave it out")
    placed = {
        axis.name: read_entries(axis, given[axis.name], places[axis.name], spec.seed)
        for axis in model.axes
        if axis.labelled and axis.name in given
    }
    if scenarios:
        sweep = with_scenarios(sweep, scenarios, placed, given, places)
    else:
        placed = {axis: with_usable_resamples(model, numbers, placed, axis) for axis in placed}
        sweep = replace(sweep, entries=entries_of(placed))
    if sweep.cells > limits.CELLS:
        cause = f"make more than the limit of {limits.CELLS:,} cells"
        raise top["axes"].error(cause, "shorten an axis, or split the sweep")
    placed = originals(placed)
    if not scenarios:
        _check_entries(sweep, placed, places, top["axes"])
        slips = _slips(model.slips, numbers, placed, given, places)
    else:  # these are checked one by one, which leaves only the numbers in `axes`
        slips = _slips(model.percent_slips, numbers, {}, given, places)
    for slip in doubtful_targets("target_psi", sweep.targets):
        slips.append(str(top["target_psi"].error(slip.cause, slip.hint)))
    return replace(sweep, slips=tuple(dict.fromkeys([*slips, *sweep.slips])))


def _with_plain_lists(value: Any, depth: int = 0) -> Any:
    """Return the value with arrays, series, tuples and ranges converted to lists, at any depth."""
    if depth > limits.NESTING:
        raise InputError(f"the definition is nested more than {limits.NESTING} deep", "flatten it")
    if hasattr(value, "to_dict") and hasattr(value, "columns"):  # a table of scenarios
        return {key: np.asarray(value[key]).tolist() for key in value.columns}
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "to_numpy"):
        return np.asarray(value).tolist()
    if isinstance(value, Mapping):
        return {key: _with_plain_lists(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_with_plain_lists(item, depth + 1) for item in value[: limits.DATA_ROWS]]
    return value


def load(source: str | os.PathLike[str] | Mapping[str, Any]) -> Sweep:
    """Read and check a definition, and the data files that it names.

    A value that is almost surely a mistake, such as `rho: 10`, gets a `UserWarning`.

    Parameters
    ----------
    source : str, path or mapping
        A YAML or JSON file, the name of a bundled study, or the definition itself. In a mapping, a
        claim law or a life table may be an object of `ruinkernels`.

    Returns
    -------
    Sweep
        What `pipeline.run` takes.

    Raises
    ------
    InputError
        For anything wrong with the definition or its data files.

    Examples
    --------
    >>> import sweeps
    >>> claims = {"family": "gamma", "shape": [1, 2], "rate": 1}
    >>> sweeps.load({"axes": {"u": [0, 10, 20], "rho": "10%", "distribution": claims}}).cells
    6
    """
    sweep = read_sweep(source)
    warn(sweep.slips)
    return sweep


def read_sweep(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Sweep:
    """Return the sweep as `load` does, and leave it to the caller to show its `slips`.

    `overrides` are KEY=VALUE terms that change what a file says.
    """
    if isinstance(source, Mapping):
        return build(_with_plain_lists(source), Place("the definition"), "sweep")
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) or not os.path.exists(path):
        studies = bundled()
        if (name := spelling.find(source, studies)) is None:
            cause = f"{source} is neither a file nor a bundled study"
            hint = f"{name_hint(path)}\nfor a bundled study, {suggest(str(source), studies)}"
            raise InputError(cause, hint)
        path = studies[name]
    data, root = document.read(path)
    return build(overridden(data, root, overrides), root, path.stem)


def notes_on_reading(source: str, sweep: Sweep) -> Iterator[str]:
    """Say how `read_sweep` took the source, where the user may have meant something else."""
    if not os.path.isfile(os.path.expanduser(source)):
        for namesake in filter(os.path.isfile, (source + x for x in (".yaml", ".yml", ".json"))):
            yield f"this is the bundled study {shown(source)}, and not your file {namesake}"
    unlabelled = sweep.entries.get("programme", {}).get("programme")
    names = list(getattr(unlabelled.value, "treaties", ())) if unlabelled else []
    if len(names) > 1:
        yield (
            f"the treaties {', '.join(map(shown, names))} act together, as one programme; "
            f"to compare quotes, give each a label of its own, as in `quote: {{{names[0]}: ...}}`"
        )
