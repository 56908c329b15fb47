import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.core.cells import Status
from ruinkernels.sampling.intervals import estimate
from ruinkernels.sampling.tally import tally_hits, tally_values
from tests.support.agreement import holds


@pytest.mark.parametrize(
    "tally", [lambda: tally_hits(np.zeros(1), 1000), lambda: tally_values([np.zeros(1000)], 1000)]
)
def test_no_hits_is_never_a_zero_width_interval(tally):
    cells = estimate(tally(), 0.95)
    assert (cells["psi"], cells["lower"], cells["status"]) == (0, 0, 2)
    assert cells["upper"] == pytest.approx(1 - 0.025 ** (1 / 1000))


def test_replications_that_all_agree_leave_room_for_one_that_would_not():
    result = rk.sum_tail_probability(1, rk.Exponential(1), 10, method="conditional")
    assert holds(result, stats.gamma.sf(1, 10))


def test_an_imprecise_interval_allows_for_large_weights_and_counts():
    coin = rk.Discrete([0, 1], [0.9, 0.1])
    twisted = rk.sum_tail_probability(10, coin, 100, method="hazard_twisting", replications=3000)
    assert holds(twisted, stats.binom.sf(10, 100, 0.1))
    law = rk.Lognormal(0, 0.05)
    kroese = rk.ruin_probability(10, law, rho=100, method="asmussen_kroese")
    assert holds(kroese, rk.ruin_probability(10, law, rho=100).psi)


def test_the_interval_of_a_skewed_mean_is_not_short_on_its_long_side():
    """The normal interval lies wholly below the mean in 3.5% of these runs, not 2.5%."""
    rng, runs, size = np.random.default_rng(0), 10_000, 3000
    cells = estimate(tally_values((rng.gamma(0.1, 0.1, size) for _ in range(runs)), size), 0.95)
    ok = cells["status"] == Status.OK
    assert ok.mean() > 0.7
    for missed in (cells["upper"] < 0.01, cells["lower"] > 0.01):
        assert missed[ok].mean() < 0.025 + 2 * np.sqrt(0.025 * 0.975 / ok.sum())
