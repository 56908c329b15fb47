"""The input of a method: one value of each axis, or an array for each vector axis."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from ruinkernels.core.axes import Axis

AXIS_VALUES = "_axis_values"  # no field, so that `replace` drops it and equality ignores it


def _content(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, Mapping):
        return tuple((key, _content(item)) for key, item in value.items())
    return value


@dataclass(frozen=True, eq=False)
class Problem(ABC):
    """The base of each model's problem, which is a frozen dataclass with `eq=False`.

    Problems are equal when all their fields are, so a cache that is keyed by one cannot overlook a
    field added later. Derive one from another with `dataclasses.replace`, for the same reason.
    """

    # The opt-in axes that are not at their defaults, with their values. `Model.problem` fills it.
    departures: Mapping[Axis, Any] = field(default_factory=dict, kw_only=True)

    @property
    def axis_values(self) -> Mapping[str, Any]:
        """The values that `Model.problem` built it from. A problem derived from it has none."""
        values: Mapping[str, Any] = vars(self)[AXIS_VALUES]
        return values

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of the results: the length of each vector axis."""

    @property
    def claim_size(self) -> float:
        """The rough size of one large loss, from which the search for a capital starts."""
        return 1.0

    @property
    def likely_capital(self) -> float:
        """A capital at which psi is small but not tiny, or 0 if none is known. It saves solves."""
        return 0.0

    @property
    def absorbed_axes(self) -> tuple[str, ...]:
        """Opt-in axes whose values the problem holds in other terms, so that any method applies."""
        return ()

    @property
    def stair_width(self) -> float:
        """How long psi can stay level in `u` between two drops; 0 if it falls smoothly."""
        return 0.0

    def _identity(self) -> tuple[Hashable, ...]:
        return type(self), *(_content(getattr(self, each.name)) for each in fields(self))

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity() == other._identity()


P = TypeVar("P", bound=Problem)
