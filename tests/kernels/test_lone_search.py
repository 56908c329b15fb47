"""A search in which each point is a solve of its own."""

import math

import numpy as np
import pytest

from ruinkernels.core.cells import with_error
from ruinkernels.inverse.search import Search
from ruinkernels.inverse.solving import solve_crossing


def search(psi, target):
    asked = []

    def evaluate(x):
        asked.extend(x)
        return with_error(psi(x), 1e-13 * psi(x), 1e-8)

    return solve_crossing(evaluate, target, Search("u", 0.0, stair=1.0), 2.0, many=False), len(
        asked
    )


def test_a_smooth_curve_takes_far_fewer_solves_than_halving():
    found, solves = search(lambda x: np.exp(-((x / 15) ** 2)), 0.005)
    assert found.x == pytest.approx(15 * math.sqrt(math.log(200)), rel=3e-8)
    assert solves <= 15


def test_a_staircase_takes_few_more_than_halving():
    found, solves = search(lambda x: np.where(x < 33.3, 0.00500001, 1e-9), 0.005)
    assert found.lower <= 33.3 <= found.upper < 33.3 * (1 + 3e-8)
    assert solves <= 5 + 26 + 4  # the scan, the halvings and the spare ones
