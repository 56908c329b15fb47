"""A checked definition, with every default filled in and every data file read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ruinkernels.core.display import short_repr
from ruinkernels.core.identity import Identified
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Precision
from sweeps.deferred import made
from sweeps.notes import RESAMPLE_OF, source_name

SCENARIO = "scenario"  # the dimension


@dataclass(frozen=True)
class Entry:
    """One value of a labelled axis, such as a claim law."""

    held: Identified  # the value, or a `Deferred` that stands for it
    source: dict[str, Any] = field(default_factory=dict)  # notes on the data that it came from

    @property
    def value(self) -> Identified:
        return made(self.held)


@dataclass(frozen=True)
class Choice:
    """A method with its options."""

    name: str
    options: dict[str, Any]
    plugin: Method[Any] | None = None  # as it was when it was chosen; it travels with the choice

    @classmethod
    def of(cls, method: Method[Any], options: dict[str, Any]) -> "Choice":
        return cls(method.name, options, method.as_it_is_now() if method.origin else None)


def numbered(count: int) -> Array:
    return np.arange(1, count + 1).astype(f"U{len(str(count))}")


def alike_rows(columns: Sequence[Array], count: int) -> list[Array]:
    """Return the indices of `count` rows, in ascending sets that are equal in every column."""
    codes = np.zeros(count, dtype=np.int64)
    for column in columns:
        distinct, own = np.unique(column, return_inverse=True)
        _, codes = np.unique(codes * len(distinct) + own, return_inverse=True)
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _as_json(values: Array) -> list[Any]:
    return [x if x < math.inf else "inf" if x > 0 else "" for x in values.tolist()]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The axes that vary together. Each array has a value for each scenario."""

    names: Array
    numbers: dict[str, Array]  # NaN where a scenario sets its premium by another axis
    labels: dict[str, Array]  # of the sweep's entries
    # These two only describe the scenarios, and are no part of the stored definition.
    paths: dict[str, Array] = field(default_factory=dict)  # the values of keys inside entries
    sampled: dict[str, str] = field(default_factory=dict)  # the scale of each sampled axis or path

    def columns(self) -> dict[str, list[Any]]:
        """Return the scenarios as a definition can hold them."""
        columns = {name: labels.tolist() for name, labels in self.labels.items()}
        columns |= {name: _as_json(values) for name, values in self.numbers.items()}
        if columns and np.array_equal(self.names, numbered(len(self.names))):
            return columns
        return {SCENARIO: self.names.tolist()} | columns


@dataclass(frozen=True, repr=False)
class Sweep:
    """A checked definition: what `sweeps.load` returns and `pipeline.run` takes.

    Only the attributes below and `definition` are public.

    Attributes
    ----------
    name : str
        Names the result folder.
    cells : int
        The number of combinations of methods and axis values.

    Examples
    --------
    >>> import sweeps
    >>> sweep = sweeps.load("mixture")
    >>> sweep.name, sweep.cells
    ('mixture', 72)
    """

    name: str
    model_name: str
    seed: int
    methods: dict[str, Choice]
    # These two are in the model's order of axes. An axis that is in neither is at its default.
    entries: dict[str, dict[str, Entry]]  # by labelled axis, then by label
    numbers: dict[str, Array]  # without those that the scenarios set
    named: frozenset[str]  # the cube's dimensions: the axes that the definition names and crosses
    precision: Precision
    reference: bool
    tolerance: float
    ranges: dict[str, Any] = field(default_factory=dict)  # long axes, as the ranges typed
    targets: tuple[float, ...] = ()  # ruin probabilities for which to report the capital
    slips: tuple[str, ...] = ()  # warnings about values that are almost surely mistakes
    scenarios: Scenarios | None = None
    captions: dict[str, str] = field(default_factory=dict)  # the title and the units, if given

    def __repr__(self) -> str:
        axes: dict[str, list[Any]] = {"method": list(self.methods)}
        axes |= {name: list(entries) for name, entries in self.crossed_entries.items()}
        axes |= {SCENARIO: self.scenarios.names.tolist()} if self.scenarios else {}
        axes |= {name: x.tolist() for name, x in self.numbers.items() if name in self.named}
        axes |= {"target_psi": list(self.targets)} if self.targets else {}
        width = max(map(len, axes))
        lines = (f"  {name:{width}}  {short_repr(values)[1:-1]}" for name, values in axes.items())
        title = f"Sweep {self.name!r} of the {self.model_name} model, {self.cells:,} cells"
        return "\n".join([title, *lines])

    @property
    def model(self) -> Model[Any]:
        return MODELS[self.model_name]

    @property
    def sources(self) -> dict[str, dict[str, Any]]:
        """The notes on the data behind each entry that has any, keyed by `source_name`."""
        return {
            source_name(place, axis, label): entry.source
            for place, (axis, entries) in enumerate(self.entries.items())
            for label, entry in entries.items()
            if entry.source
        }

    @property
    def crossed_entries(self) -> dict[str, dict[str, Entry]]:
        """The entries of the labelled axes that the scenarios do not set."""
        return {axis: entries for axis, entries in self.entries.items() if axis in self.named}

    @property
    def cells(self) -> int:
        labelled = math.prod(map(len, self.crossed_entries.values()))
        labelled *= len(self.scenarios.names) if self.scenarios else 1
        return len(self.methods) * labelled * math.prod(map(len, self.numbers.values()))

    @property
    def exact_label(self) -> str | None:
        return next(
            (label for label, c in self.methods.items() if self.method(c).kind == "exact"), None
        )

    def without_resamples(self) -> "Sweep":
        entries = {
            axis: {label: entry for label, entry in own.items() if RESAMPLE_OF not in entry.source}
            for axis, own in self.entries.items()
        }
        return replace(self, entries=entries)

    def method(self, choice: Choice) -> Method[Any]:
        return choice.plugin or self.model.methods[choice.name]

    def with_current_plugins(self) -> "Sweep":
        """Return the sweep with each plug-in method as it is now, since a notebook may edit one."""
        methods = {
            label: Choice.of(self.model.methods.get(x.name, x.plugin), x.options) if x.plugin else x
            for label, x in self.methods.items()
        }
        return replace(self, methods=methods)

    def definition(self) -> dict[str, Any]:
        """Return the definition with its defaults filled in and its data files read.

        Returns
        -------
        dict
            Plain data, valid as JSON, that loads as this sweep without any data file.

        Examples
        --------
        >>> import sweeps
        >>> definition = sweeps.load("mixture").definition()
        >>> definition["axes"]["u"] = [5]
        >>> sweeps.load(definition).cells
        36
        """
        axes: dict[str, Any] = {
            name: self.ranges.get(name) or _as_json(values)
            for name, values in self.numbers.items()
            if name in self.named
        }
        for name, entries in self.entries.items():
            axes[name] = {label: entry.value.describe() for label, entry in entries.items()}
        axes["method"] = [
            label
            if label == choice.name and not choice.options
            else {"name": choice.name, "label": label, **choice.options}
            for label, choice in self.methods.items()
        ]
        precision = self.precision
        simulation: dict[str, Any] = {"replications": precision.replications}
        if precision.rel_halfwidth:
            simulation = {
                "rel_halfwidth": precision.rel_halfwidth,
                "max_replications": precision.replications,
            }
        return {
            "name": self.name,
            **self.captions,
            "model": self.model_name,
            "seed": self.seed,
            "axes": axes,
            **({"scenarios": self.scenarios.columns()} if self.scenarios else {}),
            "simulation": simulation | {"confidence": precision.confidence},
            "reference": "exact" if self.reference else "none",
            "tolerance": self.tolerance,
        } | ({"target_psi": list(self.targets)} if self.targets else {})
