"""One way to a model's probability, and when it applies."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Concatenate, Generic, Literal

import numpy as np

from ruinkernels.concepts import hint_for_key
from ruinkernels.core.cells import Cells, Status, remark
from ruinkernels.core.problem import P, Problem
from ruinkernels.floats import Array
from ruinkernels.plugins.origin import Origin
from ruinkernels.validation import ParameterError, positive, suggest

Kind = Literal["exact", "bound", "approximation", "estimator"]
DEFAULT_TOLERANCE = 1e-8

NO_FINITE_VALUE = remark("the formula has no finite value")


@dataclass(frozen=True)
class Need(Generic[P]):
    """An assumption of a method. `holds` gives a truth value, or one for each cell."""

    what: str
    holds: Callable[[P], bool | np.bool_ | Array]


def is_served(problem: P, needs: tuple[Need[P], ...], supports: tuple[str, ...]) -> bool:
    """Return whether each axis off its default is supported, and each need met by some cell."""
    if problem.departures and any(axis.name not in supports for axis in problem.departures):
        return False
    for need in needs:
        holds = need.holds(problem)
        if holds is False or (holds is not True and not np.any(holds)):
            return False
    return True


@dataclass(frozen=True)
class Option:
    """A method's option: one of `choices`, the first by default, or else a positive number."""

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


def formula_cost(problem: Problem) -> float:
    """Return a vectorised formula's cost in seconds: Python's overhead, and a little per cell."""
    return 5e-5 + 2e-8 * math.prod(problem.shape)


@dataclass(frozen=True)
class Method(Generic[P]):
    """One way to a model's probability.

    `compute` takes the problem, and the options as keywords. By kind, it also takes and gives:

    - a bound or an approximation: nothing more; an array of psi, or `Cells`
    - exact: `tolerance`; `Cells` with a band
    - an estimator: `batch`; the `Tally` of those replications

    Raise `version` with any change of results, so that stored work is not reused. If only those
    off the default of an axis change, add that axis to `revised` instead, once for each change.
    """

    name: str
    kind: Kind
    compute: Callable[Concatenate[P, ...], Array | Cells]
    needs: tuple[Need[P], ...] = ()
    supports: tuple[str, ...] = ()  # the opt-in axes whose other values it takes
    inner: tuple[str, ...] = ()  # the axes whose values one call serves
    joint: tuple[str, ...] = ()  # those of them whose values share a mesh, and so sway each other
    options: tuple[Option, ...] = ()
    cost: Callable[[P], float] = formula_cost  # rough seconds of one call, or of one replication
    version: int = 1
    revised: tuple[str, ...] = ()
    origin: Origin | None = None  # of a plug-in
    digest: str = ""  # of a plug-in's code, which does for it what `version` does

    @property
    def summary(self) -> str:
        function = self.origin.item if self.origin else self.compute
        return (function.__doc__ or "").strip().split("\n")[0]

    @property
    def file_name(self) -> str:
        """The file or module that a plug-in is loaded from, if there is one."""
        return self.origin.file_name if self.origin else ""

    def as_it_is_now(self) -> "Method[P]":
        """Return the method with a fresh digest, since a notebook's variables may have changed."""
        return replace(self, digest=self.origin.digest()) if self.origin else self

    def resolve_options(self, given: Mapping[str, Any]) -> dict[str, str | float]:
        names = [option.name for option in self.options]
        for name in given:
            if name not in names:
                cause = f"is not an option of `{self.name}`"
                raise ParameterError(name, cause, hint_for_key(name, names))
        return {o.name: o.check(given.get(o.name, o.default)) for o in self.options}

    def applies(self, problem: P) -> bool:
        return is_served(problem, self.needs, self.supports)

    def solve(self, problem: P, options: Mapping[str, Any], tolerance: float) -> Cells:
        """Evaluate any method but an estimator. Only an exact one is given the tolerance."""
        accuracy = {"tolerance": tolerance} if self.kind == "exact" else {}
        return self.evaluate(problem, **options, **accuracy)

    def evaluate(self, problem: P, **arguments: Any) -> Cells:
        """Return the cells, with `not_applicable` and the reason wherever a need is unmet."""
        with np.errstate(all="ignore"):
            unmet, applies = self._unmet_needs(problem)
            result = self.compute(problem, **arguments) if applies else Cells(())
        cells = result if isinstance(result, Cells) else Cells((), {"psi": np.asarray(result)})
        cells.shape = problem.shape
        for what, where in unmet:
            cells.mark(where, Status.NOT_APPLICABLE, f"needs {what}")
        self._mark_infinities(cells)
        return cells

    def _unmet_needs(self, problem: P) -> tuple[list[tuple[str, Any]], bool]:
        """Return each unmet need with the cells that fail it, and whether any cell is left."""
        for axis in problem.departures:
            if axis.name not in self.supports:
                return [(axis.at_default, True)], False
        unmet: list[tuple[str, Any]] = []
        left = np.ones((), dtype=bool)
        for need in self.needs:
            holds = need.holds(problem)
            if holds is True or (holds := np.asarray(holds)).all():
                continue
            unmet.append((need.what, ~holds))
            left = left & holds
            if not left.any():
                return unmet, False
        return unmet, True

    def _mark_infinities(self, cells: Cells) -> None:
        """Mark the cells at an approximation's pole.

        For any other kind of method, raise an error.
        """
        finite = np.isfinite(cells.data.get(cells.RESULT, np.nan))
        if finite.all():
            return
        has_value = cells.data["status"] < Status.NOT_APPLICABLE
        if np.any(has_value & ~finite) and self.kind != "approximation":
            raise FloatingPointError(f"`{self.name}` gave a value that is not finite")
        cells.mark(~finite, Status.NOT_APPLICABLE, NO_FINITE_VALUE)
