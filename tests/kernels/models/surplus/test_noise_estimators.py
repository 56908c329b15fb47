"""Simulation with volatility, a Brownian term and a deficit, against exact values."""

import math

import numpy as np
import pytest

import ruinkernels as rk

GAMMA, LOMAX = rk.Gamma(2, 2), rk.Pareto(2.5, 1.5)
RETURNS = {"delta": 0.5, "volatility": 0.3}
NO_INCOME = {"retention": 0.5, "reinsurer_loading": 2}  # the treaty costs more than the premium


def assert_agrees(method, law, u, model, replications):
    model = {"rho": 0.2} | model
    exact = rk.ruin_probability(u, law, **model, tolerance=3e-4)
    found = rk.ruin_probability(u, law, **model, method=method, replications=replications)
    assert np.all(exact.upper - exact.lower < 1e-3 * exact.psi)
    assert np.all(np.abs(found.psi - exact.psi) < 4 * found.stderr + 1e-5 * exact.psi)
    assert np.all(found.stderr < 0.04 * exact.psi)


@pytest.mark.study
@pytest.mark.parametrize(
    ("law", "model"),
    [
        (GAMMA, {"perturbation": 1, "horizon": 3}),
        (GAMMA, {"perturbation": 2, "claim_rate": 5}),
        (GAMMA, {"perturbation": 1, "delta": 0.5}),
        (GAMMA, {"perturbation": 0.5, "deficit": 0.5}),
        (GAMMA, {"perturbation": 0.5, "rate_cv": 0.3}),
        (GAMMA, RETURNS | {"perturbation": 0.7, "deficit": 0.3, "horizon": 2}),
        (GAMMA, {"deficit": 1, "rho": -0.3}),
        (LOMAX, {"deficit": 3, "delta": 0.3}),
        (LOMAX, {"deficit": 2, "delta": 0.1, "check_interval": 2, "horizon": 7}),
        (GAMMA, {"deficit": 1, "check_interval": 2, "rho": 0.5}),
        (GAMMA, {"deficit": 1, "check_interval": 2, "rho": -0.3}),
        (GAMMA, {"deficit": 1, "check_interval": 3, "horizon": 3, "rate_cv": 0.4, "delta": 0.2}),
        (GAMMA, NO_INCOME | {"deficit": 0.1, "horizon": 4}),
        (GAMMA, NO_INCOME | {"deficit": 0.1, "delta": 0.3}),
        (GAMMA, NO_INCOME | {"volatility": 0.3, "delta": 0.1, "horizon": 3}),
        (rk.Discrete([1, 3], [0.7, 0.3]), {"deficit": 1, "horizon": 5}),
    ],
)
def test_crude(law, model):
    assert_agrees("crude", law, [1.7, 0.4], model, 40_000)


@pytest.mark.study
@pytest.mark.parametrize(
    ("method", "law", "u", "model"),
    [
        ("tilting", GAMMA, 60, {"perturbation": 1}),
        ("tilting", GAMMA, 40, {"deficit": 6, "claim_rate": 7}),
        ("tilting", GAMMA, 40, {"volatility": 0.2, "horizon": 3}),
        ("local_tilting", GAMMA, 30, RETURNS),
        ("local_tilting", GAMMA, 8, {"perturbation": 2, "horizon": 0.3}),
        ("local_tilting", rk.Uniform(0, 2), 9, RETURNS | {"perturbation": 1, "deficit": 1}),
        ("added_claims", LOMAX, 1e3, RETURNS),
        ("added_claims", LOMAX, 100, RETURNS | {"deficit": 50, "perturbation": 1, "horizon": 2}),
        ("creeping_ladder", LOMAX, [0.2, 1e4], {"perturbation": 1}),
        ("simulation", LOMAX, 1e3, RETURNS | {"horizon": 2}),
        ("simulation", GAMMA, 30, RETURNS | {"horizon": 2}),
    ],
)
def test_rare_events(method, law, u, model):
    assert_agrees(method, law, u, model, 20_000)


def test_coarse_steps_leave_no_visible_bias_of_the_bridge():
    """With steps three times the default, at the level that creeping ruins soonest."""
    model = {"rho": 0.2, "delta": 0.5, "perturbation": 1.5, "horizon": 1}
    exact = rk.ruin_probability(1, GAMMA, **model).psi
    found = rk.ruin_probability(
        1, GAMMA, **model, method="crude", replications=10**6, step_variance=3e-3
    )
    assert abs(found.psi - exact) < 4 * found.stderr < 0.005 * exact


def test_a_deficit_that_ties_is_not_counted():
    """Without income, a claim of 0.3 takes 0.1 to a deficit of exactly 0.2."""
    law, model = rk.Discrete([0.3, 1], [0.5, 0.5]), {"premium": 0, "horizon": 50, "deficit": 0.2}
    found = rk.ruin_probability(0.1, law, **model, method="crude", replications=10_000)
    assert abs(found.psi - 0.5) < 4 * found.stderr


def test_checks_with_a_brownian_term_see_only_the_level_then():
    law, model = rk.Exponential(1), {"premium": 1, "claim_rate": 1e-9, "perturbation": 2}
    found = rk.ruin_probability(1, law, **model, check_interval=3, horizon=4, method="crude")
    assert abs(found.psi - math.erfc(4 / math.sqrt(24)) / 2) < 4 * found.stderr
