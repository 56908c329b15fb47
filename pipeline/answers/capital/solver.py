"""Answers questions about a target on any executor, with one task for each search."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pipeline.answers.capital.answer import Answer
from pipeline.answers.capital.questions import Question
from pipeline.answers.capital.stored import KeptCapitals
from pipeline.execute.executor import Executor, Node
from pipeline.execute.windows import run_graph
from ruinkernels.inverse.search import Crossing

ANSWERS_AT_ONCE = 500  # a larger batch keeps threads busier, and the first rows waiting longer

Tell = Callable[[int, int], None]  # is called with the number done and the total


def say_nothing(done: int, total: int) -> None:
    pass


class Solver:
    """Runs the searches. With `kept`, it reuses stored capitals and stores new ones."""

    def __init__(
        self, executor: Executor, kept: KeptCapitals | None = None, time_limit: float = math.inf
    ) -> None:
        self._executor, self._kept, self._time_limit = executor, kept, time_limit
        self._known: dict[str, Crossing] = dict(kept.found) if kept else {}  # by question

    def _recalled(self, question: Question, key: str) -> Answer:
        return Answer(question.line.point, self._known[key], {})

    def answer_all(self, questions: list[Question], tell: Tell = say_nothing) -> list[Answer]:
        """Return the answers in order. A resample must come after its original sample.

        `tell` counts only the questions that have to be solved.
        """
        solved: dict[str, Answer] = {}
        lacking = {
            q.key: q
            for q in questions
            if q.needs_solving and (q.figures or q.key not in self._known)
        }

        def note(key: str, answer: Answer) -> None:
            solved[key], self._known[key] = answer, answer.crossing
            if self._kept and not lacking[key].absence:
                self._kept.add(key, answer.crossing)
            tell(len(solved), len(lacking))

        def nodes() -> Iterator[Node]:
            for key, question in lacking.items():
                call, needs = partial(question.answer_within, self._time_limit), tuple[str, ...]()
                if question.own in lacking:
                    needs = (f"capital-{question.own}",)
                elif question.own in self._known:
                    call = partial(call, self._recalled(question, question.own))
                done = partial(note, key)
                yield Node(f"capital-{key}", call, needs, done, give_up=question.failed)

        if lacking:
            tell(0, len(lacking))
            run_graph(nodes(), self._executor)
        if self._kept:
            self._kept.merge()
        return [
            (solved.get(q.key) or self._recalled(q, q.key)) if q.needs_solving else q.answer()
            for q in questions
        ]

    def stream(
        self, questions: Iterable[Question], tell: Callable[[int], None] = lambda done: None
    ) -> Iterator[Answer]:
        """Yield the answers in order, a batch at a time, and call `tell` with the number done."""
        remaining, taken = iter(questions), 0

        def count(done: int, to_solve: int) -> None:
            tell(taken - to_solve + done)

        while batch := list(itertools.islice(remaining, ANSWERS_AT_ONCE)):
            taken += len(batch)
            yield from self.answer_all(batch, count)
            tell(taken)
