"""The progress of a run. Executors update it; displays and the folder's heartbeat read it."""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from pipeline.execute.calls import Running, running_calls
from pipeline.execute.task import Outcome
from pipeline.plan.jobs import Job, Plan

CAPITALS_FOUND = "capitals found"
COMPUTING = "computing"
COMPILING = "compiling, which is needed only once"
LISTED_CALLS = 3
LONG_SECONDS = 2.0  # no quicker call is named
MOST_SLOW_CALLS = 1000  # that are remembered; the quicker half goes when there are more
FAR_SLOWER = 4  # times the mean of the other calls, for a call to stand out
# A method's finished work foretells its rest once it is this share of the whole, or this long.
TELLING_SHARE, TELLING_SECONDS = 0.05, 60.0
PACE_SECONDS = 1.5  # of undisturbed computing, before the workers' pace is known


@dataclass
class _Work:
    """The seconds of one method's work."""

    planned: float = 0.0
    planned_of_done: float = 0.0
    taken: float = 0.0

    def left(self, planned_in_all: float) -> float | None:
        """Return the seconds left, scaled by the plan's error so far, or None if it is unknown."""
        rest = self.planned - self.planned_of_done
        if self.planned_of_done >= TELLING_SHARE * self.planned or self.taken > TELLING_SECONDS:
            return rest * self.taken / self.planned_of_done if rest > 0 else 0.0
        return rest if rest < TELLING_SHARE * planned_in_all else None


class Progress:
    """A run's stage, its tasks and its slowest calls.

    The fraction done weights each task by its planned seconds.
    """

    def __init__(self, say: Callable[[str], None] = lambda message: None) -> None:
        self.say = say
        self.activity = "planning"
        self.hold_up = ""  # what the activity is waiting for, if anything
        self.tasks = self.tasks_done = 0
        self.name_of: Callable[[Any], str] = str  # for the subject of a call
        self.remote_calls: list[Running] = []  # a cluster's executor keeps these up to date
        self._work: dict[str, _Work] = defaultdict(_Work)  # by method
        self._is_last_round = True
        self._calls_done, self._slow_calls = 0, dict[Hashable, float]()
        self._undisturbed = time.monotonic(), 0.0  # since when, with the seconds taken by then

    def _total(self, field: str) -> float:
        return float(sum(getattr(work, field) for work in list(self._work.values())))

    def _restart_pace(self) -> None:
        self._undisturbed = time.monotonic(), self._total("taken")

    def add(self, plan: Plan) -> None:
        self.tasks += len(plan.jobs)
        for job in plan.jobs:
            for piece in job:
                self._work[piece.group.choice.name].planned += piece.seconds
        self.activity, self._is_last_round = COMPUTING, plan.is_last
        self._restart_pace()

    def advance(self, job: Job, outcome: Outcome) -> None:
        self.tasks_done += 1
        for piece in job:
            self._work[piece.group.choice.name].planned_of_done += piece.seconds
            self._calls_done += piece.units if not (piece.block and piece.block[0]) else 0
        for method, seconds in outcome.seconds.items():
            self._work[method].taken += seconds
        slow = self._slow_calls
        for span, seconds in outcome.slow_calls.items():
            slow[span] = slow.get(span, 0.0) + seconds
        if len(slow) > MOST_SLOW_CALLS:
            self._slow_calls = dict(_longest_first(slow)[: MOST_SLOW_CALLS // 2])
        if self.tasks_done == self.tasks:
            self.activity = "assembling the cube"

    def count_capitals(self, done: int, total: int) -> None:
        self.activity = f"{done:,} of {total:,} {CAPITALS_FOUND}"

    def drop_unfinished(self) -> None:
        """Remove the unfinished tasks from the totals, before they are planned again."""
        self.tasks = self.tasks_done
        for work in self._work.values():
            work.planned = work.planned_of_done

    @property
    def stage(self) -> str:
        return self.hold_up or self.activity

    @property
    def fraction(self) -> float:
        planned = self._total("planned")
        return min(self._total("planned_of_done") / planned, 1.0) if planned else 0.0

    def _seconds_left(self, calls: list[Running]) -> float | None:
        """Return the time left by the pace so far, or None where that would be a guess."""
        since, taken_before = self._undisturbed
        elapsed, taken = time.monotonic() - since, self._total("taken") - taken_before
        if not self._is_last_round or elapsed < PACE_SECONDS or taken <= 0:
            return None
        planned = self._total("planned") - self._total("planned_of_done")
        parts = [work.left(planned) for work in list(self._work.values())]
        if None in parts:
            return None
        work_left = sum(filter(None, parts))
        if any(call.seconds > max(work_left, LONG_SECONDS) for call in calls):
            return None  # the plan has misjudged that call
        return work_left * elapsed / taken

    def snapshot(self) -> dict[str, Any]:
        # A worker may be a thread of this process, whose calls must not count twice.
        calls, stage = self.remote_calls or running_calls(), self.stage
        if stage == COMPUTING and any(call.is_compiling for call in calls):
            stage = COMPILING
        if stage != COMPUTING:
            self._restart_pace()
        seconds = {call.subject: self._slow_calls.get(call.subject, 0.0) for call in calls}
        for call in calls:
            seconds[call.subject] += call.seconds
        return {
            "stage": stage,
            "tasks": self.tasks,
            "tasks_done": self.tasks_done,
            "fraction": self.fraction,
            "seconds_left": self._seconds_left(calls),
            "longest": [
                {"cells": self.name_of(subject), "seconds": taken}
                for subject, taken in _longest_first(seconds)[:LISTED_CALLS]
                if taken > LONG_SECONDS
            ],
        }

    def slowest_calls(self) -> list[tuple[str, float, float]]:
        """Return the few calls that took most of the time, if any did.

        Each comes with its name, its seconds and its share of the time.
        """
        total, longest = self._total("taken"), _longest_first(self._slow_calls)
        for count in range(min(LISTED_CALLS, len(longest), self._calls_done - 1), 0, -1):
            taken, (_, least) = sum(x for _, x in longest[:count]), longest[count - 1]
            usual = (total - taken) / (self._calls_done - count)
            if taken > max(total / 2, LONG_SECONDS) and least > FAR_SLOWER * usual:
                return [(self.name_of(span), x, x / total) for span, x in longest[:count]]
        return []


def _longest_first(seconds: dict[Hashable, float]) -> list[tuple[Hashable, float]]:
    return sorted(seconds.items(), key=lambda item: -item[1])


def duration(seconds: float) -> str:
    """Format a duration in the largest unit of time of which it has at least two."""
    for word, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {word}"
    return f"{seconds:.0f} s" if seconds >= 2 else f"{seconds:.1f} s"


def describe(snapshot: dict[str, Any]) -> str:
    """Return a line for a `Progress.snapshot`, and one for each call that has run long."""
    text = str(snapshot["stage"])
    if snapshot["tasks"] and not text.endswith(CAPITALS_FOUND):
        done, tasks = snapshot["tasks_done"], snapshot["tasks"]
        text += f": {done:,} of {tasks:,} tasks ({snapshot['fraction']:.0%})"
        if (left := snapshot["seconds_left"]) is not None:
            text += f", about {duration(left)} left"
    calls = (f"  running for {duration(x['seconds'])}: {x['cells']}" for x in snapshot["longest"])
    return "\n".join([text, *calls])
