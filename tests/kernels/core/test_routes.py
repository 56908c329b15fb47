from dataclasses import replace

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.core.axes import Axis
from ruinkernels.core.method import Need
from ruinkernels.core.routes import Route, first_answer
from ruinkernels.models.sums import SUM

PROBLEM = SUM.problem({"distribution": rk.Exponential(1), "n": 2, "u": np.ones(1)})
ROUTES = [
    Route("unfit", lambda p, tolerance: "unfit", (Need("many claims", lambda p: p.n > 2),)),
    Route("too dear", lambda p, tolerance: None),
    Route("plain", lambda p, tolerance: "plain"),
    Route("general", lambda p, tolerance: "general", supports=("toy",)),
]


def test_the_first_route_that_applies_and_answers_is_taken():
    assert first_answer(ROUTES, PROBLEM, 1e-8) == "plain"


def test_a_route_takes_a_new_axis_only_if_it_says_so():
    departed = replace(PROBLEM, departures={Axis("toy", "", 0.0): 1.0})
    assert first_answer(ROUTES, departed, 1e-8) == "general"
    with pytest.raises(LookupError):
        first_answer(ROUTES[:-1], departed, 1e-8)
    assert departed != PROBLEM == replace(PROBLEM, u=np.ones(1))
