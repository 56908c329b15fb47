"""One way to a model's probability, and when it applies."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ruinkernels.checks import ParameterError, positive, suggest
from ruinkernels.core.cells import Cells, Status

Kind = Literal["exact", "bound", "approximation", "estimator"]
DEFAULT_TOLERANCE = 1e-8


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
