"""Which of the capitals that a result folder keeps may answer again."""

import math

import pytest

from pipeline.answers.capital import stored
from pipeline.answers.capital.questions import capital_questions
from pipeline.answers.capital.solver import Solver
from pipeline.answers.capital.stored import KeptCapitals
from pipeline.execute.threaded import ThreadExecutor
from pipeline.store.backends import DiskFolder
from ruinkernels.core.cells import Status
from ruinkernels.inverse.search import Crossing
from tests.support.runs import EXPONENTIAL, run

ANSWER = Crossing(2.0, 1.5, 2.5, Status.IMPRECISE, "a reason")


@pytest.mark.parametrize("merged", [False, True])
def test_a_capital_that_other_code_found_is_not_used(tmp_path, monkeypatch, merged):
    folder = DiskFolder(str(tmp_path))
    kept = KeptCapitals(folder)
    kept.add("key", ANSWER)
    if merged:
        kept.merge()
    assert KeptCapitals(folder).found == {"key": ANSWER}
    monkeypatch.setattr(stored, "code_digest", lambda: "another build")
    assert KeptCapitals(folder).found == {}


def test_a_search_that_failed_is_not_kept(tmp_path):
    folder = DiskFolder(str(tmp_path))
    kept = KeptCapitals(folder)
    kept.add("sound", ANSWER)
    kept.add("failed", Crossing(math.nan, status=Status.FAILED, reason="an overflow"))
    assert KeptCapitals(folder).found == {"sound": ANSWER}
    kept.merge()
    assert KeptCapitals(folder).found == {"sound": ANSWER}


def test_a_known_capital_still_gets_a_figure_that_is_asked_for_later(tmp_path):
    cube = run(tmp_path, distribution=EXPONENTIAL, rho=0.5, method=[])
    solver = Solver(ThreadExecutor(1))
    (plain,) = solver.stream(capital_questions(cube, 0.05, roughly=False))
    (full,) = solver.stream(capital_questions(cube, 0.05, roughly=False, figures=("mean_deficit",)))
    assert full.crossing.x == plain.crossing.x and not plain.figures
    assert full.figures["mean_deficit"].value == pytest.approx(1)
