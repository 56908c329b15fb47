"""Timing, and one row of results."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    work: str
    sides: str
    ratio: float
    target: float
    at_most: bool = False

    def __str__(self) -> str:
        met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
        target = f"{'≤' if self.at_most else '≥'} {self.target:g}"
        cells = self.work, self.sides, f"{self.ratio:.3g}", target, "yes" if met else "no"
        return f"| {' | '.join(cells)} |"


def best_of(
    repeats: int, *sides: Callable[[], Any], clock: Callable[[], float] = time.process_time
) -> list[tuple[float, Any]]:
    """Each side's least time and its answer. They take turns, to meet the same noise."""
    best = [(float("inf"), None)] * len(sides)
    for _ in range(repeats):
        for k, side in enumerate(sides):
            start = clock()
            answer = side()
            best[k] = min(best[k][0], clock() - start), answer
    return best


def peak_bytes() -> int:
    """This program's peak memory, on Linux. `getrusage` would count its parent's too."""
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def text(seconds: float) -> str:
    unit, scale = next(
        u
        for u in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
        if seconds >= u[1] or u[0] == "ns"
    )
    return f"{seconds / scale:.3g} {unit}"


def check_estimates(ours: Any, our_error: Any, theirs: Any, their_error: Any) -> None:
    if not np.all(np.abs(ours - theirs) <= 5 * np.hypot(our_error, their_error) + 1e-12):
        raise AssertionError(f"the two sides disagree: {ours} and {theirs}")
