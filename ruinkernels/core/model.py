"""What a model and a method are. The layers above know these declarations and nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_args

from ruinkernels.core.axes import Axis
from ruinkernels.core.method import Kind, Method, Need
from ruinkernels.floats import Array

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Derived:
    """A quantity stored beside the probability, and the axes it depends on."""

    name: str
    meaning: str
    axes: tuple[str, ...]
    compute: Callable[[Any], Array]


@dataclass
class Model:
    """A probability as a function of some axes.

    `problem` builds what methods take from one value of each axis, except that the `vector` axes,
    which come last, bring a 1-D array each. A problem's `shape` has an entry for each of those.
    """

    name: str
    probability: str
    axes: tuple[Axis, ...]
    vector: tuple[str, ...]
    problem: Callable[[Mapping[str, Any]], Any]
    one_of: tuple[str, ...] = ()  # exactly one of these axes is given
    main_axes: tuple[str, ...] = ("u",)  # to plot against, by preference
    second_axes: tuple[str, ...] = ()  # for the maps, likewise
    check: Callable[[Mapping[str, Any]], None] = lambda axes: None  # all values, for one label
    loading_axis: str | None = None  # the one of `one_of` that `problem.loadings` gives values of
    derived: tuple[Derived, ...] = ()
    methods: dict[str, Method] = field(default_factory=dict)

    def __post_init__(self) -> None:
        MODELS[self.name] = self

    def axis(self, name: str) -> Axis:
        return next(axis for axis in self.axes if axis.name == name)

    @property
    def listed_methods(self) -> list[Method]:
        return sorted(self.methods.values(), key=lambda m: (get_args(Kind).index(m.kind), m.name))

    @property
    def estimators(self) -> list[str]:
        """The names that a cell's `estimator` code indexes; 0 is none."""
        return ["", *(method.name for method in self.listed_methods if method.kind == "estimator")]

    def method(self, kind: Kind, *needs: Need, **declared: Any) -> Callable[[Function], Function]:
        """Decorator: enter a function as the method of its own name."""

        def enter(function: Function) -> Function:
            name = function.__name__
            self.methods[name] = Method(name, kind, function, needs, **declared)
            return function

        return enter


MODELS: dict[str, Model] = {}
