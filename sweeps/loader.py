"""From a file, a bundled name or a mapping to a `Sweep`."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ruinkernels import ParameterError
from ruinkernels.checks import suggest
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import DEFAULT_REPLICATIONS, Precision
from sweeps import document, limits, spelling
from sweeps.bootstrap import leave_out
from sweeps.errors import InputError, Place, shown
from sweeps.labels import Placed, checked_label, read_entries
from sweeps.methods import read_methods
from sweeps.notes import RESAMPLE_OF, judged_fits
from sweeps.ranges import axis_values
from sweeps.schema import Definition, Range, Simulation, validated
from sweeps.sweep import Sweep
from sweeps.text import name_hint

STUDIES = Path(__file__).parent / "studies"
DEFAULT_MAX_REPLICATIONS = 10**8
LONG_AXIS = 200  # a range of more values is stored as the range, and not as a list


def bundled() -> dict[str, Path]:
    """The bundled studies' files, by name."""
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
    model: Model[Any], given: dict[str, Any], places: dict[str, Place], place: Place
) -> dict[str, Array]:
    priced = [name for name in given if name in model.one_of]
    hint = "give exactly one of " + ", ".join(model.one_of)
    if len(priced) > 1:
        raise places[priced[1]].error(f"and `{priced[0]}` both set the premium", hint)
    if model.one_of and not priced:
        raise place.error("does not set the premium", hint)
    excluded = model.excluded_by(given)
    for name, conflict in excluded.items():
        if name in given:
            raise places[name].error(conflict.cause, conflict.hint)
    numbers = {}
    for axis in model.axes:
        if axis.name not in given:
            if axis.name in model.always_stored and axis.name not in excluded:
                numbers[axis.name] = np.array([axis.default], dtype=float)
            elif not axis.has_default and axis.name not in model.one_of:
                raise (place / axis.name).error("is missing", f"add it: the {axis.meaning}")
        elif not axis.labelled:
            with places[axis.name].blame():
                numbers[axis.name] = axis.check(axis_values(given[axis.name], places[axis.name]))
    try:
        model.check_required(numbers)
    except ParameterError as error:
        raise (place / error.parameter).error(error.cause, error.hint) from None
    return numbers


def _misplaced(model: Model[Any]) -> dict[str, str]:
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


def _with_usable_resamples(
    model: Model[Any], numbers: dict[str, Array], placed: dict[str, dict[str, Placed]], axis: str
) -> dict[str, Placed]:
    """One resample that cannot be priced, for its infinite mean, should not stop the others."""
    first = {name: next(iter(entries.values())).entry.value for name, entries in placed.items()}
    usable: dict[str, Placed] = {}
    for label, one in placed[axis].items():
        if own := one.entry.source.get(RESAMPLE_OF):
            try:
                model.check(numbers | first | {axis: one.entry.value})
            except ParameterError as error:
                cause = f"the law {error.cause}" if error.parameter == axis else str(error)
                leave_out(usable[own].entry, cause)
                continue
        usable[label] = one
    return usable


def _check_entries(
    sweep: Sweep, placed: dict[str, dict[str, Placed]], places: dict[str, Place], axes: Place
) -> None:
    """Each combination of entries with all the numbers. An error goes to the key at fault."""
    for combination in itertools.product(*placed.values()):
        labels = dict(zip(placed, combination, strict=True))
        values = {axis: placed[axis][label].entry.value for axis, label in labels.items()}
        try:
            sweep.model.check(sweep.numbers | values)
        except ParameterError as error:
            if error.parameter not in labels:
                blamed = places.get(error.parameter, axes / error.parameter)
                whose = ", ".join(map(shown, combination))
                raise blamed.error(f"{error.cause} (for {whose})", error.hint) from None
            label = labels[error.parameter]
            here = placed[error.parameter][label].place
            cause = error.cause if label == here.path[-1] else f"as {shown(label)} {error.cause}"
            raise here.error(cause, error.hint + _fitted(placed[error.parameter][label])) from None


def _fitted(placed: Placed) -> str:
    """A fitted law that is refused has not been shown yet."""
    fits = judged_fits({"": placed.entry.source}).values()
    if not fits:
        return ""
    advice = "; or give the entry a `limit`, or a spliced fit another `threshold`"
    return advice + "".join(f"\n{fit['summary']}" for fit in fits)


def build(data: Any, root: Place, default_name: str) -> Sweep:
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
    methods = read_methods(
        model, given.get("method", []), reference, places.get("method", top["axes"] / "method")
    )
    precision = _precision(spec.simulation, top.get("simulation", root))
    ranges = {
        name: validated(Range, given[name], places[name])[0].model_dump(exclude_defaults=True)
        for name, values in numbers.items()
        if len(values) > LONG_AXIS and isinstance(given[name], Mapping)
    }
    name = checked_label(spec.name or default_name, {}, top.get("name", root))
    placed = {
        axis.name: read_entries(axis, given[axis.name], places[axis.name], spec.seed)
        for axis in model.axes
        if axis.labelled and axis.name in given
    }
    placed = {axis: _with_usable_resamples(model, numbers, placed, axis) for axis in placed}
    sweep = Sweep(
        name=name,
        model_name=model.name,
        seed=spec.seed,
        methods=methods,
        entries={
            axis: {label: one.entry for label, one in entries.items()}
            for axis, entries in placed.items()
        },
        numbers=numbers,
        named=frozenset(given),
        precision=precision,
        reference=reference,
        tolerance=spec.tolerance,
        ranges=ranges,
        targets=_targets(spec.target_psi, top.get("target_psi", root)),
    )
    if sweep.cells > limits.CELLS:
        cause = f"make more than the limit of {limits.CELLS:,} cells"
        raise top["axes"].error(cause, "shorten an axis, or split the sweep")
    _check_entries(sweep, placed, places, top["axes"])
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
    """Read and check a definition, and the data files that it names.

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
    if isinstance(source, Mapping):
        return build(_plain(source), Place("the definition"), "sweep")
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) or not os.path.exists(path):
        studies = bundled()
        if (name := spelling.find(source, studies)) is None:
            cause = f"{source} is neither a file nor a bundled study"
            hint = f"{name_hint(path)}\nfor a bundled study, {suggest(str(source), studies)}"
            raise InputError(cause, hint)
        path = studies[name]
    return build(*document.read(path), path.stem)
