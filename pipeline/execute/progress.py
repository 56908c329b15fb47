"""How far a run is. Executors update this; displays and the folder's heartbeat read it."""

import threading
import time
from collections.abc import Callable
from typing import Any

from pipeline.plan.jobs import Job, Plan


class Progress:
    def __init__(self, say: Callable[[str], None] = lambda message: None) -> None:
        self.say = say
        self.stage = "planning"
        self.tasks = self.tasks_done = 0
        self._work = self._work_done = 0.0
        self._started = time.monotonic()
        self._lock = threading.Lock()

    def add(self, plan: Plan) -> None:
        if not self.tasks:
            self._started = time.monotonic()
        self.tasks += len(plan.jobs)
        self._work += plan.total_seconds
        self.stage = "computing"

    def advance(self, job: Job, whole: bool = True) -> None:
        with self._lock:
            self.tasks_done += whole
            self._work_done += sum(piece.seconds for piece in job)

    @property
    def fraction(self) -> float:
        return min(self._work_done / self._work, 1.0) if self._work else 0.0

    @property
    def seconds_left(self) -> float | None:
        if not self._work_done or self.stage != "computing":
            return None
        return (time.monotonic() - self._started) * (1 / self.fraction - 1)

    def snapshot(self) -> dict[str, Any]:
        names = ("stage", "tasks", "tasks_done", "fraction", "seconds_left")
        return {name: getattr(self, name) for name in names}


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.1f} s"


def describe(snapshot: dict[str, Any]) -> str:
    if not snapshot["tasks"]:
        return str(snapshot["stage"])
    left = snapshot["seconds_left"]
    counts = (
        f"{snapshot['tasks_done']:,} of {snapshot['tasks']:,} tasks ({snapshot['fraction']:.0%})"
    )
    return f"{snapshot['stage']}: {counts}" + (
        "" if left is None else f", about {duration(left)} left"
    )
