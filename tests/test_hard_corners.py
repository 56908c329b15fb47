"""Legitimate corners where a plausible method gives a wrong number that looks right."""

import math

import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from tests.support import oracles

RARE_LARGE = rk.Discrete([1, 100], [0.999, 0.001])


def holds(result, truth):
    return bool(np.all((result.lower <= truth) & (truth <= result.upper)))


def test_the_band_allows_for_the_ripple_of_a_fine_lattice():
    """Times pi, the sizes are on no decimal lattice, so the general solver gets them."""
    sizes, u = np.arange(1, 41), np.array([0, 42])
    truth = [oracles.lattice_by_steps(sizes, np.full(40, 1 / 40), 22.55, x, 20) for x in u]
    result = rk.ruin_probability(u * math.pi, rk.Empirical(sizes * math.pi), rho=0.1, horizon=20)
    assert holds(result, truth) and np.all(result.upper - result.lower < 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_tilt_that_hides_the_likeliest_way_to_ruin_says_so(seed):
    model = {"rho": 0.5, "horizon": 1 / 365}
    truth = oracles.lattice_by_steps([1, 100], [0.999, 0.001], 1.5 * RARE_LARGE.m1, 1, 1 / 365)
    result = rk.ruin_probability(1, RARE_LARGE, **model, method="simulation", seed=seed)
    assert holds(result, truth) and result.status == "imprecise"


def test_a_coefficient_at_the_end_of_the_generating_function():
    def at_zero(method):
        return rk.ruin_probability(0, rk.Gamma(0.02, 1), rho=50, method=method, replications=2000)

    assert at_zero("tilting").status == "not_applicable"
    assert holds(at_zero("simulation"), 1 / 51)


def test_largest_claim_draws_a_second_claim_in_a_moment():
    law, model = rk.Gamma(300, 2), {"rho": -0.3, "delta": 0.05, "horizon": 1e-4}
    result = rk.ruin_probability(200, law, **model, method="largest_claim", replications=20_000)
    one, two = 1e-4 * law.tail(200.005), 1e-8 / 2
    assert abs(result.psi - one - two) < 4 * result.stderr < 0.15 * two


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


@pytest.mark.parametrize("method", ["exact", "crude", "tilting"])
def test_three_thirds_pay_for_one_death(method):
    table = rk.Mortality([0.1], first_age=0)
    result = rk.insolvency_probability(3, table, age=0, premium=1 / 3, method=method)
    assert abs(result.psi - 0.028) <= 4 * np.nan_to_num(result.stderr) + 1e-15


@pytest.mark.parametrize(
    ("name", "shape"),
    [("weibull_min", 20), ("triang", 0.3), ("genpareto", -0.3), ("rice", 30)],
)
def test_scipy_laws_with_an_abrupt_end(name, shape):
    law = rk.ScipyLaw(name, [shape])
    assert law.light_tailed
    assert law.m1 == pytest.approx(getattr(stats, name).mean(shape), rel=1e-9)
