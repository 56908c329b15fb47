"""A probability as a function of some axes, with the methods that compute it."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_args

import numpy as np

from ruinkernels.checks import ParameterError
from ruinkernels.core.axes import Axis
from ruinkernels.core.cells import Cells
from ruinkernels.core.method import Kind, Method, Need, Option, formula_cost
from ruinkernels.core.paths import SurplusPath
from ruinkernels.core.problem import P
from ruinkernels.floats import Array

Values = Mapping[str, Any]  # by axis
Arguments = ParamSpec("Arguments")
ConditionalMean = Callable[[P, float], Cells]  # from a problem and a tolerance, as `psi`
Illustration = Callable[[P, int, int], list[SurplusPath]]  # from a cell, a count and a seed
Output = TypeVar("Output", bound=Array | Cells)


@dataclass(frozen=True)
class Derived(Generic[P]):
    """A quantity stored beside the probability, and the axes it depends on."""

    name: str
    meaning: str
    axes: tuple[str, ...]
    compute: Callable[[P], Array]


@dataclass(frozen=True)
class Loading(Generic[P]):
    """The pricing axis that is a safety loading, and the loadings that any prices amount to."""

    axis: str
    compute: Callable[[P], Array]


@dataclass(frozen=True)
class Model(Generic[P]):
    """The labelled axes come first, and the `vector` axes last.

    `build` makes a problem from one value of each axis, and a 1-D array for each vector axis.

    An axis with a default is *opt-in* unless `basic` names it: a method applies at its other values
    only if it `supports` it. Such an axis enters a cube only where the definition names it, unless
    `always_stored` does. So adding one changes no result and no column.
    """

    name: str
    probability: str
    axes: tuple[Axis, ...]
    vector: tuple[str, ...]
    build: Callable[[Values], P]
    basic: tuple[str, ...] = ()  # every method takes these, or declines them with a need
    always_stored: tuple[str, ...] = ()  # as scalar coordinates, when a definition leaves them out
    one_of: tuple[str, ...] = ()  # exactly one of these axes is given
    main_axes: tuple[str, ...] = ("u",)  # to plot against, by preference
    second_axes: tuple[str, ...] = ()  # for the maps, likewise
    check_together: Callable[[Values], None] = lambda values: None
    loading: Loading[P] | None = None
    derived: tuple[Derived[P], ...] = ()
    methods: dict[str, Method[P]] = field(default_factory=dict)
    conditional_means: dict[str, ConditionalMean[P]] = field(default_factory=dict)
    illustrations: list[Illustration[P]] = field(default_factory=list)

    def __post_init__(self) -> None:
        places = [(not axis.labelled, axis.name in self.vector) for axis in self.axes]
        if places != sorted(places):
            raise ValueError(f"`{self.name}` must list labelled axes first, and vector axes last")
        MODELS[self.name] = self

    def axis(self, name: str) -> Axis:
        return next(axis for axis in self.axes if axis.name == name)

    @cached_property
    def opt_in(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.has_default and axis.name not in self.basic]

    def _with_defaults(self, values: Values) -> Values:
        complete = dict(values)
        for axis in self.axes:
            if axis.name not in complete and axis.has_default:
                is_vector = axis.name in self.vector
                complete[axis.name] = np.array([axis.default], float) if is_vector else axis.default
        return complete

    def check_required(self, values: Values) -> None:
        """Raises `ParameterError` for an axis that another one requires, and that is not given."""
        for axis in self.axes:
            for name in axis.requires:
                in_use = axis.name in values and not axis.is_default(values[axis.name])
                if in_use and name not in values:
                    hint = f"add it: the {self.axis(name).meaning}"
                    raise ParameterError(name, f"is missing, and `{axis.name}` needs it", hint)

    def excluded_by(self, given: Container[str]) -> dict[str, ParameterError]:
        """The axes that cannot stand beside these, each with the error for doing so."""
        return {
            name: ParameterError(
                name,
                f"and `{axis.name}` are both given",
                f"leave one out: `{axis.name}` is the {axis.meaning}, and sets their rate",
            )
            for axis in self.axes
            if axis.name in given
            for name in axis.excludes
        }

    def check(self, values: Values) -> None:
        """Raises `ParameterError`. `values` has one entry of each labelled axis."""
        self.check_required(values)
        in_use = [
            a.name for a in self.axes if a.name in values and not a.is_default(values[a.name])
        ]
        for name, conflict in self.excluded_by(in_use).items():
            if name in in_use:
                raise conflict
        for axis in self.axes:
            if axis.labelled and values.get(axis.name) is not None:
                try:
                    values[axis.name].check()
                except ParameterError as error:
                    raise ParameterError(axis.name, error.cause, error.hint) from None
        self.check_together(self._with_defaults(values))

    def problem(self, values: Values) -> P:
        """An axis that `values` lacks is at its default."""
        values = self._with_defaults(values)
        departures = {a: values[a.name] for a in self.opt_in if not a.is_default(values[a.name])}
        problem = self.build(values)
        departures = {a: x for a, x in departures.items() if a.name not in problem.absorbed_axes}
        return replace(problem, departures=departures) if departures else problem

    def needs_of(self, method: Method[P]) -> list[str]:
        """In words, starting with the axes that it does not support."""
        lacking = [axis.at_default for axis in self.opt_in if axis.name not in method.supports]
        return lacking + [need.what for need in method.needs]

    @property
    def listed_methods(self) -> list[Method[P]]:
        return sorted(self.methods.values(), key=lambda m: (get_args(Kind).index(m.kind), m.name))

    @property
    def estimators(self) -> list[str]:
        """The names that a cell's `estimator` code indexes; 0 is none."""
        return ["", *(method.name for method in self.listed_methods if method.kind == "estimator")]

    def given_the_event(self, name: str) -> Callable[[ConditionalMean[P]], ConditionalMean[P]]:
        """Decorator: enter a mean given the event, which `capital` can add as a column."""
        return lambda function: self.conditional_means.setdefault(name, function)

    def illustration(self, function: Illustration[P]) -> Illustration[P]:
        """Decorator: enter a way to draw paths, for the report."""
        self.illustrations.append(function)
        return function

    def method(
        self,
        kind: Kind,
        *needs: Need[P],
        supports: tuple[str, ...] = (),
        inner: tuple[str, ...] = (),
        joint: tuple[str, ...] = (),
        options: tuple[Option, ...] = (),
        cost: Callable[[P], float] = formula_cost,
        version: int = 1,
        revised: tuple[str, ...] = (),
    ) -> Callable[
        [Callable[Concatenate[P, Arguments], Output]], Callable[Concatenate[P, Arguments], Output]
    ]:
        """Decorator: enter a function as the method of its own name. See `Method`."""
        # A call then has one value of an unsupported axis, and so applies to all its cells or none.
        unsupported = {axis.name for axis in self.opt_in} - set(supports)
        inner = tuple(name for name in inner if name not in unsupported)

        def enter(
            function: Callable[Concatenate[P, Arguments], Output],
        ) -> Callable[Concatenate[P, Arguments], Output]:
            name = function.__name__
            self.methods[name] = Method(
                name, kind, function, needs, supports, inner, joint, options, cost, version, revised
            )
            return function

        return enter


MODELS: dict[str, Model[Any]] = {}
