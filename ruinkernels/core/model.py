"""A probability as a function of some axes, with the methods that compute it."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, get_args

import numpy as np

from ruinkernels.core.axes import Axis
from ruinkernels.core.cells import Cells
from ruinkernels.core.method import DEFAULT_TOLERANCE, Kind, Method, Need, Option, formula_cost
from ruinkernels.core.paths import SurplusPath
from ruinkernels.core.problem import AXIS_VALUES, P
from ruinkernels.floats import Array
from ruinkernels.slips import Slip, missing_percent_sign, rise_for_factor
from ruinkernels.validation import ParameterError

Values = Mapping[str, Any]  # by axis
Row = dict[str, Any]  # by column
Arguments = ParamSpec("Arguments")
CapitalFigure = Callable[[P, float], Cells]  # from a problem and a tolerance
Illustration = Callable[[P, int, int], list[SurplusPath]]  # from a cell, a count and a seed
Output = TypeVar("Output", bound=Array | Cells)
PROFIT = "expected_profit"  # a choice for which the figure of this name is negative loses money


@dataclass(frozen=True)
class Derived(Generic[P]):
    """A further figure that the cube stores beside psi, over the axes that it depends on.

    With a `caption`, it is also shown beside each capital that `target_psi` asks for. The report
    explains it below that table with `footnote`, which is given the names of the cube's axes.
    """

    name: str
    meaning: str
    axes: tuple[str, ...]
    compute: Callable[[P], Array]
    caption: str = ""
    footnote: Callable[[Container[str]], str] = lambda axes: ""
    is_rate: bool = False  # it is per unit of time
    is_column: bool = False  # `capital` prints it too


@dataclass(frozen=True)
class Breakdown(Generic[P]):
    """A table of figures, with several rows at each point of the axes that it depends on.

    `compute` takes the problem, the tolerance and the target psi. A row starts with its own name,
    and ends with `status` and `reason`.
    """

    name: str
    title: str
    axes: tuple[str, ...]
    compute: Callable[[P, float, float], list[Row]]
    needs_target: bool = False


@dataclass(frozen=True)
class PathCaption:
    """The report's words for a model's sample paths."""

    quantity: str = "reserve"  # what a path shows
    explanation: str = ""


@dataclass(frozen=True)
class Loading(Generic[P]):
    """The pricing axis that is a safety loading, and the loadings that any prices amount to."""

    axis: str
    compute: Callable[[P], Array]


@dataclass(frozen=True)
class Model(Generic[P]):
    """A probability as a function of some axes: the labelled ones first, the `vector` ones last.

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
    capital: str | None = None  # the vector axis that `capital` and `target_psi` solve for
    resampled: str | None = None  # the axis whose entries can be bootstrapped; it must be the first
    main_axes: tuple[str, ...] = ()  # to plot against, by preference
    second_axes: tuple[str, ...] = ()  # for the maps, likewise
    worked_out: tuple[str, ...] = ()  # attributes of the problem that a plug-in's `cell` has too
    implied: tuple[str, ...] = ()  # axes that a plug-in takes without naming them in `supports`
    check_together: Callable[[Values], None] = lambda values: None
    slips_together: Callable[[Values], Iterable[Slip]] = lambda values: ()
    loading: Loading[P] | None = None
    tolerance: float = DEFAULT_TOLERANCE  # unless a definition or a call gives one
    derived: tuple[Derived[P], ...] = ()
    breakdowns: tuple[Breakdown[P], ...] = ()
    methods: dict[str, Method[P]] = field(default_factory=dict)
    capital_figures: dict[str, CapitalFigure[P]] = field(default_factory=dict)
    illustrations: list[Illustration[P]] = field(default_factory=list)
    path_caption: PathCaption = PathCaption()
    risk: str = ""  # psi in plain words, such as "the chance of ruin"
    unstored: tuple[Derived[P], ...] = ()  # shown beside each capital, but no part of the cube

    def __post_init__(self) -> None:
        places = [(not axis.labelled, axis.name in self.vector) for axis in self.axes]
        if places != sorted(places):
            raise ValueError(f"`{self.name}` must list labelled axes first, and vector axes last")
        if self.capital and self.capital not in self.vector:
            raise ValueError(f"the capital of `{self.name}` must be a vector axis")
        has_default = self.capital and self.axis(self.capital).has_default
        if has_default and self.capital not in self.always_stored:
            raise ValueError(f"the capital of `{self.name}` has a default, so always store it")
        if any(derived.caption and self.capital in derived.axes for derived in self.derived):
            raise ValueError(f"a figure of `{self.name}` beside the capital must not depend on it")
        if self.resampled and self.resampled != self.axes[0].name:
            raise ValueError(f"the resampled axis of `{self.name}` must be its first")
        MODELS[self.name] = self

    def axis(self, name: str) -> Axis:
        return next(axis for axis in self.axes if axis.name == name)

    @cached_property
    def opt_in(self) -> list[Axis]:
        return [axis for axis in self.axes if axis.has_default and axis.name not in self.basic]

    @cached_property
    def _defaults(self) -> dict[str, float | None]:
        return {axis.name: axis.default for axis in self.axes if axis.has_default}

    def _with_defaults(self, values: Values) -> Values:
        complete: dict[str, Any] = {**self._defaults, **values}
        for name in self.vector:
            if name in self._defaults and name not in values:
                complete[name] = np.array([self._defaults[name]], float)
        return complete

    def check_required(self, values: Values) -> None:
        """Raise `ParameterError` for an axis that another one requires, and that is not given."""
        for axis in self.axes:
            for name in axis.requires:
                in_use = axis.name in values and not axis.is_default(values[axis.name])
                if in_use and name not in values:
                    hint = f"add it: the {self.axis(name).meaning}"
                    raise ParameterError(name, f"is missing, and `{axis.name}` needs it", hint)

    def excluded_by(self, given: Container[str]) -> dict[str, ParameterError]:
        """Return the axes that cannot be given with these, each with the error for doing so."""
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
        """Raise `ParameterError` for invalid values, given one entry of each labelled axis."""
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

    def percent_slips(self, values: Values) -> Iterator[Slip]:
        """Yield the values that look like mistyped percentages. Axes may be missing."""
        for axis in self.axes:
            if axis.name in values and axis.doubtful_from < math.inf:
                yield from missing_percent_sign(axis.name, values[axis.name], axis.doubtful_from)
            if axis.name in values and axis.doubtful_below:
                yield from rise_for_factor(axis.name, values[axis.name], axis.doubtful_below)

    def slips(self, values: Values) -> Iterator[Slip]:
        """Yield what is almost surely not meant, among values that `check` accepts."""
        yield from self.percent_slips(values)
        yield from self.slips_together(values)

    def problem(self, values: Values) -> P:
        """Return the problem at these values. An axis that `values` lacks is at its default."""
        given = (axis for axis in self.opt_in if axis.name in values)
        departures = {a: values[a.name] for a in given if not a.is_default(values[a.name])}
        complete = self._with_defaults(values)
        problem = self.build(complete)
        departures = {a: x for a, x in departures.items() if a.name not in problem.absorbed_axes}
        problem = replace(problem, departures=departures) if departures else problem
        vars(problem)[AXIS_VALUES] = complete
        return problem

    def needs_of(self, method: Method[P]) -> list[str]:
        """Return a method's needs in words, starting with the axes that it does not support."""
        lacking = [axis.at_default for axis in self.opt_in if axis.name not in method.supports]
        return lacking + [need.what for need in method.needs]

    @property
    def listed_methods(self) -> list[Method[P]]:
        return sorted(self.methods.values(), key=lambda m: (get_args(Kind).index(m.kind), m.name))

    @property
    def estimators(self) -> list[str]:
        """The names that a cell's `estimator` code indexes; 0 is none."""
        own = (method for method in self.listed_methods if not method.origin)
        return ["", *(method.name for method in own if method.kind == "estimator")]

    def capital_figure(self, function: CapitalFigure[P]) -> CapitalFigure[P]:
        """Register a function as a further figure at the required capital. Use it as a decorator.

        The function's name is the figure's: that of its array in the `Cells` that it returns, of
        its column in `capital` and `solve`, and, with hyphens, of the flag that asks for it.
        """
        self.capital_figures[function.__name__] = function
        return function

    def illustration(self, function: Illustration[P]) -> Illustration[P]:
        """Register a function that draws paths for the report. Use it as a decorator."""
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
        """Return a decorator that registers a function as the method of its name. See `Method`."""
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
