"""Results: arrays with a status and a reason for each cell."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from ruinkernels.floats import SMALLEST, Array

LONGEST_REASON = 200  # characters; a cube's attributes list every reason
NEAR_UNDERFLOW = 1e10 * SMALLEST  # below this, underflow alone can widen a band past 1e-10


class Status(IntEnum):
    PENDING = 0
    OK = 1
    IMPRECISE = 2
    NOT_APPLICABLE = 3
    FAILED = 4


STATUS_WORDS = [status.name.lower() for status in Status]


REMARKS: set[str] = set()


def remark(reason: str) -> str:
    """Declare a reason other than an unmet need, for a lazy cube to list before it computes."""
    REMARKS.add(reason)
    return reason


UNDERFLOW = remark("psi is below the range of floating point")
TOO_WIDE = remark("the error band is wider than the tolerance")


@dataclass
class Cells:
    """Named arrays that broadcast to one shape, each cell with a status and a reason."""

    RESULT: ClassVar[str] = "psi"  # the array that must be finite wherever a method applies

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

    def taken(self, rows: Array) -> "Cells":
        """Return these places of the first axis. An array of a single value stays one."""
        data = {name: self[name][rows] if x.ndim else x for name, x in self.data.items()}
        return Cells((len(rows), *self.shape[1:]), data, self.reasons)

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


def failed_cells(shape: tuple[int, ...], reason: str) -> Cells:
    cells = Cells(shape)
    cells.mark(True, Status.FAILED, " ".join(reason.split())[:LONGEST_REASON])
    return cells


def banded(psi: Any, lower: Any, upper: Any, tolerance: float, cause: str = "") -> Cells:
    """Return exact values with their bands, `imprecise` where those miss the relative tolerance."""
    lower, upper = np.minimum(np.maximum(lower, 0), 1), np.minimum(upper, 1)
    psi = np.fmin(np.fmax(psi, lower), upper)
    cells = Cells(psi.shape, {"psi": psi, "lower": lower, "upper": upper})
    wide = ~(np.maximum(upper - psi, psi - lower) <= tolerance * psi)
    if wide.any():
        tiny = wide & (upper < NEAR_UNDERFLOW)
        cells.mark(tiny, Status.IMPRECISE, UNDERFLOW)
        cells.mark(wide, Status.IMPRECISE, cause or TOO_WIDE)
    return cells


def with_error(psi: Any, error: Any, tolerance: float, cause: str = "") -> Cells:
    """Return cells as `banded` does, given a bound on the absolute error."""
    error = error + SMALLEST
    if (error <= min(tolerance, 1) * psi).all():  # the usual case, in half the steps
        psi = np.minimum(psi, 1)
        band = {"lower": psi - error, "upper": np.minimum(psi + error, 1)}
        return Cells(psi.shape, {"psi": psi, **band})
    return banded(psi, psi - error, psi + error, tolerance, cause)
