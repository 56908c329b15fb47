import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.compiled import sums
from ruinkernels.compiled.portfolio import yearly_losses
from ruinkernels.random_sums.problem import RandomSum
from tests.support.agreement import BATCH, LEAST_P


@pytest.mark.study
@pytest.mark.parametrize(
    "proposal",
    [
        sums.Proposal(sums.TWISTED, w=1.0, q=1.0, theta=0.7),
        sums.Proposal(sums.TWISTED, w=0.3, q=0.05, theta=0.8),
        sums.Proposal(sums.HEAVY, w=0.4),
    ],
)
def test_weighted_proposals_give_back_the_law(proposal):
    drawn = RandomSum(rk.Exponential(1), np.zeros(1)).draw(
        BATCH, np.ones(BATCH.size, dtype=int), proposal
    )
    for x in (0, 0.5, 3, 15):
        values = np.exp(drawn.log_ratio) * (drawn.total > x)
        assert abs(values.mean() - np.exp(-x)) < 4 * stats.sem(values)


@pytest.mark.study
@pytest.mark.parametrize(("lives", "q"), [(50, 0.01), (200, 0.3), (100_000, 0.004), (3000, 0.93)])
def test_binomial_sampler(lives, q):
    rows = np.zeros(400_000, dtype=int)
    deaths = yearly_losses(
        np.random.default_rng(1), lives, np.array([[q]]), rows, np.ones(1), np.zeros(1)
    )[0]
    edges = np.unique(stats.binom.ppf(stats.norm.cdf(np.linspace(-3.8, 3.8, 50)), lives, q))
    expected = np.diff(np.concatenate([[0], stats.binom.cdf(edges, lives, q), [1]])) * len(rows)
    assert (
        stats.chisquare(
            np.bincount(np.searchsorted(edges, deaths), minlength=len(expected)), expected
        ).pvalue
        > LEAST_P
    )


def test_counts_are_geometric_and_sorted_whatever_their_size():
    counts = sums.geometric_counts(BATCH.uniforms("law", "count"), 0.999)
    assert abs(counts.mean() - 1000) < 4 * stats.sem(counts) and counts.max() > 4096
    totals = RandomSum(rk.Discrete([1], [1]), np.zeros(1)).draw(BATCH, counts).total
    np.testing.assert_array_equal(totals, counts)
