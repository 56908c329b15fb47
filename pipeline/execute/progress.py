"""How far a run is. Executors update this; displays and the folder's heartbeat read it."""

import time
from collections.abc import Callable
from typing import Any

from pipeline.plan.jobs import Job, Plan

CAPITALS_FOUND = "capitals found"


class Progress:
    """Counts tasks, but measures the fraction done in the seconds that the plan gives to each."""

    def __init__(self, say: Callable[[str], None] = lambda message: None) -> None:
        self.say = say
        self.activity = "planning"
        self.hold_up = ""  # what keeps that from going on, if anything
        self.tasks = self.tasks_done = 0
        self._seconds = self._seconds_done = 0.0
        self._started = time.monotonic()

    def add(self, plan: Plan) -> None:
        if not self.tasks:
            self._started = time.monotonic()
        self.tasks += len(plan.jobs)
        self._seconds += plan.total_seconds
        self.activity = "computing"

    def advance(self, job: Job) -> None:
        self.tasks_done += 1
        self._seconds_done += sum(piece.seconds for piece in job)
        if self.tasks_done == self.tasks:
            self.activity = "assembling the cube"

    def count_capitals(self, done: int, total: int) -> None:
        self.activity = f"{done:,} of {total:,} {CAPITALS_FOUND}"

    def drop_unfinished(self) -> None:
        """Before they are planned again."""
        self.tasks, self._seconds = self.tasks_done, self._seconds_done

    @property
    def stage(self) -> str:
        return self.hold_up or self.activity

    @property
    def fraction(self) -> float:
        return min(self._seconds_done / self._seconds, 1.0) if self._seconds else 0.0

    @property
    def seconds_left(self) -> float | None:
        if not self._seconds_done or self.stage != "computing":
            return None
        return (time.monotonic() - self._started) * (1 / self.fraction - 1)

    def snapshot(self) -> dict[str, Any]:
        names = ("stage", "tasks", "tasks_done", "fraction", "seconds_left")
        return {name: getattr(self, name) for name in names}


def duration(seconds: float) -> str:
    """In the largest unit of time of which there are at least two."""
    for word, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {word}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.1f} s"


def describe(snapshot: dict[str, Any]) -> str:
    if not snapshot["tasks"] or snapshot["stage"].endswith(CAPITALS_FOUND):
        return str(snapshot["stage"])
    text = (
        f"{snapshot['stage']}: {snapshot['tasks_done']:,} of {snapshot['tasks']:,} tasks "
        f"({snapshot['fraction']:.0%})"
    )
    if (left := snapshot["seconds_left"]) is not None:
        text += f", about {duration(left)} left"
    return text
