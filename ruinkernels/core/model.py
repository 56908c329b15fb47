"""What a model and a method are. The layers above know these declarations and nothing else."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.checks import SMALLEST, Array, ParameterError, positive, suggest

Kind = Literal["exact", "bound", "approximation", "estimator"]
Function = TypeVar("Function", bound=Callable[..., Any])
DEFAULT_TOLERANCE = 1e-8


class Status(IntEnum):
    PENDING = 0
    OK = 1
    IMPRECISE = 2
    NOT_APPLICABLE = 3
    FAILED = 4


STATUS_WORDS = [status.name.lower() for status in Status]


@dataclass
class Cells:
    """Named arrays that broadcast to one shape, each cell with a status and a reason."""

    shape: tuple[int, ...]
    data: dict[str, Array] = field(default_factory=dict)
    reasons: list[str] = field(default_factory=lambda: [""])  # `data["reason"]` indexes these

    def __post_init__(self) -> None:
        self.data.setdefault("status", np.array(Status.OK, dtype=np.int8))
        self.data.setdefault("reason", np.array(0, dtype=np.int16))

    def __getitem__(self, name: str) -> Array:
        return np.broadcast_to(self.data.get(name, np.nan), self.shape)

    def _code(self, reason: str) -> int:
        if reason not in self.reasons:
            self.reasons.append(reason)
        return self.reasons.index(reason)

    def mark(self, where: Any, status: Status, reason: str) -> None:
        """Raise the status of some cells. The first reason given for a status stands."""
        where = where & (self.data["status"] < status)
        if not np.any(where):
            return
        if status >= Status.NOT_APPLICABLE:
            for name, values in self.data.items():
                if values.dtype.kind == "f":
                    self.data[name] = np.where(where, np.nan, values)
        self.data["status"] = np.where(where, np.int8(status), self.data["status"])
        self.data["reason"] = np.where(where, np.int16(self._code(reason)), self.data["reason"])

    def select(self, index: Any, names: Iterable[str] | None = None) -> "Cells":
        data = {name: self[name][index] for name in names or self.data}
        return Cells(data["status"].shape, data, list(self.reasons))

    def put(self, index: Any, part: "Cells") -> None:
        """Copy `part` into `index` of these cells."""
        codes = np.array([self._code(reason) for reason in part.reasons], dtype=np.int16)
        for name, given in part.data.items():
            held, values = self.data.get(name), codes[given] if name == "reason" else given
            if held is not None and held.ndim == values.ndim == 0 and held.item() == values.item():
                continue
            if held is None or held.shape != self.shape or not held.flags.writeable:
                blank = np.nan if values.dtype.kind == "f" else 0
                held = np.full(self.shape, blank if held is None else held, values.dtype)
                self.data[name] = held
            held[index] = values


def banded(psi: Any, lower: Any, upper: Any, tolerance: float, cause: str = "") -> Cells:
    """An exact value with its band, `imprecise` where that misses the relative tolerance."""
    lower, upper = np.minimum(np.maximum(lower, 0), 1), np.minimum(upper, 1)
    psi = np.fmin(np.fmax(psi, lower), upper)
    cells = Cells(psi.shape, {"psi": psi, "lower": lower, "upper": upper})
    wide = ~(np.maximum(upper - psi, psi - lower) <= tolerance * psi)
    if wide.any():
        tiny = wide & (upper < 1e10 * SMALLEST)
        cells.mark(tiny, Status.IMPRECISE, "psi is below the range of floating point")
        cells.mark(wide, Status.IMPRECISE, cause or "the error band is wider than the tolerance")
    return cells


def with_error(psi: Any, error: Any, tolerance: float, cause: str = "") -> Cells:
    """`banded`, from a bound on the absolute error."""
    error = error + SMALLEST
    if (error <= min(tolerance, 1) * psi).all():  # the usual case, in half the steps
        psi = np.minimum(psi, 1)
        band = {"lower": psi - error, "upper": np.minimum(psi + error, 1)}
        return Cells(psi.shape, {"psi": psi, **band})
    return banded(psi, psi - error, psi + error, tolerance, cause)


def units(axes: Mapping[str, Array], whole: tuple[str, ...]) -> Iterator[tuple[slice, ...]]:
    """The part of a grid that each call covers: all of the `whole` axes, one value of the rest."""
    parts = (
        [slice(None)] if name in whole else [slice(i, i + 1) for i in range(len(values))]
        for name, values in axes.items()
    )
    return itertools.product(*parts)


@dataclass(frozen=True)
class Axis:
    """A parameter of a model: a number in a range, or a labelled object such as a claim law."""

    name: str
    meaning: str
    default: float | None = None
    low: float = 0.0
    above_low: bool = False
    integer: bool = False
    infinite: bool = False
    labelled: bool = False

    def check(self, values: ArrayLike) -> Array:
        try:
            numbers = np.atleast_1d(np.asarray(values, dtype=float)) + 0.0
        except (TypeError, ValueError):
            raise ParameterError(self.name, "is not numeric", "give numbers") from None
        good = numbers > self.low if self.above_low else numbers >= self.low
        if self.integer:
            good &= (numbers <= 1e15) & (numbers == np.floor(numbers))
        else:
            good &= (
                (numbers <= 1e100) | (numbers == math.inf) if self.infinite else numbers <= 1e100
            )
        if not good.all():
            cause = f"holds {numbers[~good].flat[0]:g}, which is out of range"
            raise ParameterError(self.name, cause, f"give {self.allowed}")
        return numbers

    @property
    def allowed(self) -> str:
        noun = "whole numbers" if self.integer else "numbers"
        bound = f"above {self.low:g}" if self.above_low else f"of {self.low:g} or more"
        return f"{noun} {bound}" + (", or inf" if self.infinite else "")


@dataclass(frozen=True)
class Need:
    """An assumption of a method. `holds` gives a truth value, or one for each cell."""

    what: str
    holds: Callable[[Any], Any]


@dataclass(frozen=True)
class Option:
    """One of `choices`, the first by default; without choices, a positive number."""

    name: str
    choices: tuple[str, ...] = ()
    number: float = math.nan

    @property
    def default(self) -> str | float:
        return self.choices[0] if self.choices else self.number

    def check(self, value: Any) -> str | float:
        if not self.choices:
            return positive(self.name, value)
        if value not in self.choices:
            raise ParameterError(self.name, f"is `{value}`", suggest(str(value), self.choices))
        return str(value)


@dataclass(frozen=True)
class Method:
    """One way to a model's probability.

    `compute` takes the model's problem and the options, and gives values or `Cells`. An exact
    method also takes `tolerance`. An estimator also takes a `Batch` of replications, and gives
    their tallies. `cost` estimates the seconds of one call, or of one replication. Raise `version`
    with any change of results, so that stored work is not reused.
    """

    name: str
    kind: Kind
    compute: Callable[..., Any]
    needs: tuple[Need, ...] = ()
    inner: tuple[str, ...] = ()  # the axes whose values one call serves
    joint: tuple[str, ...] = ()  # those of them whose values share a mesh, and so sway each other
    options: tuple[Option, ...] = ()
    cost: Callable[[Any], float] = lambda problem: 5e-5 + 2e-8 * math.prod(problem.shape)
    version: int = 1

    @property
    def summary(self) -> str:
        return (self.compute.__doc__ or "").strip().split("\n")[0]

    def resolve_options(self, given: Mapping[str, Any]) -> dict[str, str | float]:
        names = [option.name for option in self.options]
        for name in given:
            if name not in names:
                cause = f"is not an option of `{self.name}`"
                raise ParameterError(name, cause, suggest(name, names))
        return {o.name: o.check(given.get(o.name, o.default)) for o in self.options}

    def applies(self, problem: Any) -> bool:
        return all(np.any(need.holds(problem)) for need in self.needs)

    def solve(self, problem: Any, options: Mapping[str, Any], tolerance: float) -> Cells:
        """`evaluate`, for any kind of method but an estimator."""
        asked = {"tolerance": tolerance} if self.kind == "exact" else {}
        return self.evaluate(problem, **options, **asked)

    def evaluate(self, problem: Any, **arguments: Any) -> Cells:
        """The method's cells, with `not_applicable` and the reason wherever a need is unmet."""
        unmet, anywhere = [], np.True_
        with np.errstate(all="ignore"):
            for need in self.needs:
                holds = need.holds(problem)
                if holds is True or (holds := np.asarray(holds)).all():
                    continue
                unmet.append((~holds, f"needs {need.what}"))
                anywhere = anywhere & holds
                if not anywhere.any():
                    break
            result = self.compute(problem, **arguments) if anywhere.any() else Cells(())
        cells = result if isinstance(result, Cells) else Cells((), {"psi": np.asarray(result)})
        cells.shape = problem.shape
        for where, reason in unmet:
            cells.mark(where, Status.NOT_APPLICABLE, reason)
        value = cells.data.get("mean" if self.kind == "estimator" else "psi", np.nan)
        if not np.isfinite(value).all():
            open_cells = cells.data["status"] < Status.NOT_APPLICABLE
            if np.any(open_cells & ~np.isfinite(value)) and self.kind != "approximation":
                raise FloatingPointError(f"`{self.name}` gave a value that is not finite")
            cells.mark(
                ~np.isfinite(value), Status.NOT_APPLICABLE, "the formula has no finite value"
            )
        return cells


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
