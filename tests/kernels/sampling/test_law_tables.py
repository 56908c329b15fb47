import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.laws.ladder import Ladder
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling import law_tables
from tests.support.agreement import BATCH, LEAST_P
from tests.support.common import LAWS, LIGHT

LADDERS = [Ladder(law) for law in LAWS] + [
    Ladder(law, rk.adjustment_coefficient(law, 0.5)) for law in LIGHT
]


def assert_follows(draws, law):
    """Chi-square on bins that reach into the tail."""
    edges = np.unique(law_tables.quantiles(law, np.linspace(0.03, 6.5, 40)) * (1 + 1e-7))
    expected = -np.diff(np.concatenate([[1], law.tail(edges), [0]])) * len(draws)
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    assert not counts[expected == 0].any()
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > LEAST_P


@pytest.mark.parametrize("law", LAWS + LADDERS, ids=repr)
def test_sampler_fits_its_law(law):
    assert_follows(
        RandomSum(law, np.zeros(1)).draw(BATCH, np.ones(BATCH.size, dtype=int)).total, law
    )


@pytest.mark.parametrize("law", [law for law in LAWS + LADDERS if not law.has_atoms], ids=repr)
def test_tables_are_accurate_far_into_the_tail(law):
    hazards = np.geomspace(1e-6, 10 if np.isfinite(law.high) else 200, 2000)
    sizes = law_tables.quantiles(law, hazards)
    slack, blur = 1e-9 * np.maximum(hazards, 1), 1e-9 * np.maximum(sizes, 1e-3 * law.typical)
    assert (-law.log_tail(sizes - blur) < hazards + slack).all()
    assert (-law.log_tail(sizes + blur) > hazards - slack).all()
