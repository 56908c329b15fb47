"""Turns a user's plain function into a `Method` of any model, from that model's declarations."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from ruinkernels.core.axes import Axis
from ruinkernels.core.cells import LONGEST_REASON, Cells, Status
from ruinkernels.core.method import Kind, Method, Need, formula_cost
from ruinkernels.core.model import MODELS, Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.plugins.faults import PluginError, explained
from ruinkernels.plugins.origin import Origin, origin_of_function
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.tally import tally_values
from ruinkernels.validation import suggest

REPLICATION_SECONDS = 2e-6  # a guess at plain NumPy, which only decides how work is cut into tasks


class NotApplicable(Exception):
    """Raised by a plug-in whose assumptions a cell does not meet. That cell is `not_applicable`.

    Parameters
    ----------
    reason : str
        Why, as the cube will show it.

    Examples
    --------
    >>> from ruinkernels import extend
    >>> print(extend.NotApplicable("needs a finite variance"))
    needs a finite variance
    """

    def __init__(self, reason: str = "") -> None:
        super().__init__(reason)


class Cell(SimpleNamespace):
    """What a plug-in is given: the value of each axis, and what the model works out from them."""

    def __getattr__(self, name: str) -> NoReturn:
        names = reversed(vars(self))  # a long reason is cut short, and the last names matter most
        raise AttributeError(f"the cell has no `{name}`; {suggest(name, names)}")


def _array_axis(model: Model[Any]) -> str | None:
    """Return the axis of which a formula gets all values at once."""
    return model.capital or next(reversed(model.vector), None)


def _cell(model: Model[Any], problem: Problem, array_axis: str | None) -> Cell:
    values = {axis.name: problem.axis_values.get(axis.name) for axis in model.axes}
    for axis in model.axes:
        if not axis.labelled and values[axis.name] is not None:
            numbers = np.array(values[axis.name], int if axis.integer else float)  # a copy
            values[axis.name] = numbers if axis.name == array_axis else numbers.item()
    if isinstance(first := values[model.axes[0].name], Law):
        values["law"] = first
    return Cell(**values | {name: getattr(problem, name) for name in model.worked_out})


@dataclass(frozen=True)
class _Adapter:
    """A `Method.compute` that calls a user's function. Any fault arrives as a `PluginError`."""

    origin: Origin
    model_name: str
    kind: Kind

    def _checked(self, result: Any, length: int | None, each: str) -> Array:
        """Return the result as floats, if it has `length` numbers: one for `each` of something."""
        name, shape = self.origin.item.__name__, () if length is None else (length,)
        values = np.asarray(result)
        if values.dtype.kind not in "biuf":
            what = "nothing" if result is None else f"values of type {values.dtype}"
            raise self.origin.error(f"`{name}` returned {what}", "return real numbers")
        if values.shape != shape:
            cause = f"`{name}` returned the shape {values.shape}, not {shape}"
            raise self.origin.error(cause, f"return one value for each {each}")
        values = np.ma.filled(np.ma.asarray(result, float), np.nan)
        if self.kind != "approximation" and not np.isfinite(values).all():
            hint = "raise NotApplicable where it has no answer"
            raise self.origin.error(f"`{name}` returned a value that is not finite", hint)
        return np.array(values)

    def _formula(self, model: Model[Any], problem: Problem) -> Cells:
        axis = _array_axis(model)
        result = self.origin.item(_cell(model, problem, axis))
        psi = self._checked(result, len(problem.axis_values[axis]) if axis else None, f"`{axis}`")
        return Cells((), {"psi": psi.reshape(problem.shape)})

    def _tally(self, model: Model[Any], problem: Problem, batch: Batch) -> Cells:
        first = problem.axis_values.get(model.axes[0].name)
        words = batch.key(getattr(first, "key", "")).tolist()
        rng = np.random.Generator(np.random.SFC64([*words, batch.first]))
        result = self.origin.item(_cell(model, problem, None), rng, batch.size)
        outcomes = self._checked(result, batch.size, "of the `count` replications")
        tally = tally_values([outcomes], batch.size)
        tally.indicator = np.all((outcomes == 0) | (outcomes == 1))
        tally.data = {name: values.reshape(()) for name, values in tally.data.items()}
        return tally

    def __call__(self, problem: Problem, batch: Batch | None = None) -> Cells:
        model = MODELS[self.model_name]
        try:
            return self._tally(model, problem, batch) if batch else self._formula(model, problem)
        except NotApplicable as declined:
            cells, reason = Cells(()), " ".join(str(declined).split())[:LONGEST_REASON]
            cells.mark(True, Status.NOT_APPLICABLE, reason or "the plug-in does not apply")
            return cells
        except PluginError:
            raise
        except (Exception, SystemExit) as error:
            raise PluginError(explained(error, self.origin.place)) from error


def _is_at_default(axis: Axis, problem: Problem) -> bool:
    return axis.is_default(problem.axis_values[axis.name])


def _replication_cost(problem: Problem) -> float:
    return REPLICATION_SECONDS


def _checked_axes(model: Model[Any], supports: Iterable[str], origin: Origin) -> tuple[str, ...]:
    named = (supports,) if isinstance(supports, str) else tuple(supports)
    axes = [axis.name for axis in model.axes]
    for name in named:
        if name not in axes:
            cause = f"`supports` has `{name}`, which is no axis of the {model.name} model"
            raise origin.error(cause, suggest(str(name), axes))
    return named


def register(kind: Kind, model_name: str, supports: Iterable[str], function: Any) -> None:
    """Enter a user's function as the method of its name."""
    origin, name = origin_of_function(function), function.__name__
    if model_name not in MODELS:
        raise origin.error(f"`{model_name}` is not a model", suggest(str(model_name), MODELS))
    if not name.isidentifier():
        raise origin.error("the function has no name", "define it with `def`")
    model = MODELS[model_name]
    origin.claim(name, ((x, other.origin) for x, other in model.methods.items()), "method")
    named, array_axis = _checked_axes(model, supports, origin), _array_axis(model)
    # A model checks its opt-in axes itself. Its own methods decline the others by their needs.
    taken = (*named, *model.implied, array_axis)
    declined = [axis for axis in model.axes if axis.name in model.basic and axis.name not in taken]
    needs = (Need(x.at_default, partial(_is_at_default, x)) for x in declined if x.has_default)
    model.methods[name] = Method(
        name,
        kind,
        _Adapter(origin, model_name, kind),
        needs=tuple(needs),
        supports=tuple(filter(None, taken)),
        inner=(array_axis,) if array_axis and kind != "estimator" else (),
        cost=_replication_cost if kind == "estimator" else formula_cost,
        origin=origin,
    ).as_it_is_now()


def decorator(kind: Kind, model: str, supports: Iterable[str]) -> Callable[[Any], Any]:
    if inspect.isfunction(model):
        hint = f'write @extend.{kind}("{next(iter(MODELS))}"), or another of {", ".join(MODELS)}'
        raise origin_of_function(model).error("the decorator names no model", hint)

    def enter(function: Any) -> Any:
        register(kind, model, supports, function)
        return function

    return enter
