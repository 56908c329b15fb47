"""A checked definition, with every default filled in and every data file read."""

import math
from dataclasses import dataclass, field
from typing import Any

from ruinkernels.core.display import short_repr
from ruinkernels.core.identity import Identified
from ruinkernels.core.method import Method
from ruinkernels.core.model import MODELS, Model
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Precision
from sweeps.notes import source_name


@dataclass(frozen=True)
class Entry:
    """One value of a labelled axis, such as a claim law."""

    value: Identified
    source: dict[str, Any] = field(default_factory=dict)  # what was read to get it


@dataclass(frozen=True)
class Choice:
    """A method with its options."""

    name: str
    options: dict[str, Any]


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
    # These two are in the model's order. An axis that is in neither is at its default.
    entries: dict[str, dict[str, Entry]]  # by labelled axis, then by label
    numbers: dict[str, Array]
    named: frozenset[str]  # the axes that the definition names
    precision: Precision
    reference: bool
    tolerance: float
    ranges: dict[str, Any] = field(default_factory=dict)  # how long axes were written
    targets: tuple[float, ...] = ()  # of psi, for which the capital is reported

    def __repr__(self) -> str:
        axes: dict[str, list[Any]] = {"method": list(self.methods)}
        axes |= {name: list(entries) for name, entries in self.entries.items()}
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
        """What was read for the entries."""
        return {
            source_name(place, axis, label): entry.source
            for place, (axis, entries) in enumerate(self.entries.items())
            for label, entry in entries.items()
            if entry.source
        }

    @property
    def cells(self) -> int:
        labelled = math.prod(map(len, self.entries.values()))
        return len(self.methods) * labelled * math.prod(map(len, self.numbers.values()))

    @property
    def exact_label(self) -> str | None:
        return next(
            (label for label, c in self.methods.items() if self.method(c).kind == "exact"), None
        )

    def method(self, choice: Choice) -> Method[Any]:
        return self.model.methods[choice.name]

    def definition(self) -> dict[str, Any]:
        """The definition with its defaults filled in and its data files read.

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
            name: self.ranges.get(name) or [x if x < math.inf else "inf" for x in values.tolist()]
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
            "model": self.model_name,
            "seed": self.seed,
            "axes": axes,
            "simulation": simulation | {"confidence": precision.confidence},
            "reference": "exact" if self.reference else "none",
            "tolerance": self.tolerance,
        } | ({"target_psi": list(self.targets)} if self.targets else {})
