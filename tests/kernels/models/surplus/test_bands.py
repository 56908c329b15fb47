"""Bands hold along dense scans of u, where a difference of two solves passes through 0, and at the
round values that people type."""

import math

import numpy as np
import pytest
from scipy import special, stats

import ruinkernels as rk
from ruinkernels.core.routes import Route, Solution
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.exact import double_laplace, method
from ruinkernels.models.surplus.exact.bands import narrowest
from ruinkernels.models.surplus.exact.galerkin import noise_mesh, noise_solver
from tests.support import noise_oracles, oracles, treaty_oracles

EXPONENTIAL = rk.Exponential(1)
CAPPED = rk.Payment(EXPONENTIAL, limit=2)


def assert_inside(result, truth, accuracy=1e-11):
    missed = (truth < result.lower * (1 - accuracy)) | (truth > result.upper * (1 + accuracy))
    assert not np.any(missed), np.flatnonzero(missed)


def test_an_uncertain_rate_where_even_and_odd_nodes_agree():
    u = [84.6642728, 271.9556674, 501.4622082]
    result = rk.ruin_probability(u, EXPONENTIAL, claim_rate=200, rho=0.1, delta=0.05, rate_cv=0.05)
    assert (result.status == "ok").all() and result.psi[1] == pytest.approx(1.1023776e-3, rel=1e-7)
    assert_inside(result, treaty_oracles.segerdahl_over_rate(200, 220, 0.05, 0.05, u))


@pytest.mark.parametrize(("rate", "cv", "top"), [(200, 0.05, 900), (20, 0.1, 150), (30, 0.25, 700)])
def test_an_uncertain_rate_along_u(rate, cv, top):
    u = np.linspace(0, top, 601)
    truth = treaty_oracles.segerdahl_over_rate(rate, 1.1 * rate, 0.05, cv, u)
    model = {"claim_rate": rate, "rho": 0.1, "delta": 0.05, "rate_cv": cv}
    for tolerance in (0.1, 1e-2, 1e-3, 1e-4):
        result = rk.ruin_probability(u, EXPONENTIAL, **model, tolerance=tolerance)
        assert (result.status == "ok").all()
        assert_inside(result, truth)


@pytest.mark.parametrize(("noise", "truth"), [(0.002, 0.324483895095), (0.005, 0.324489248475)])
def test_a_brownian_term_with_u_at_the_limit(noise, truth):
    result = rk.ruin_probability(2, CAPPED, premium=1.2, perturbation=noise)
    assert result.status == "ok" and result.psi == pytest.approx(truth, abs=1e-12)
    assert_inside(result, truth)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
@pytest.mark.parametrize(
    ("law", "oracle", "shape", "noise", "kinks"),
    [
        (CAPPED, noise_oracles.capped_exponential, 2, 0.02, [2, 4]),
        (rk.Empirical([1, 2.5]), noise_oracles.atoms, [1, 2.5], 0.002, [1, 2.5, 3.5]),
        (rk.Empirical([1, 2.5]), noise_oracles.atoms, [1, 2.5], 1e-4, [1, 2.5]),
        (rk.Uniform(0, 2), noise_oracles.uniform, 2, 0.02, [2]),
    ],
)
def test_the_boundary_layer_after_a_kink(law, oracle, shape, noise, kinks, tolerance):
    premium = 2
    u = np.add.outer(kinks, noise**2 / (2 * premium) * np.array([-1, 0, 2])).ravel().tolist()
    result = rk.ruin_probability(u, law, premium=premium, perturbation=noise, tolerance=tolerance)
    assert (result.status == "ok").all()
    assert_inside(result, np.array([oracle(shape, premium, noise, x) for x in u]))


def test_a_finite_horizon_keeps_its_digits_at_a_limit():
    """So long a horizon has the value of the infinite one."""
    result = rk.ruin_probability(2, CAPPED, premium=1.2, perturbation=0.002, horizon=3000)
    assert result.status == "ok"
    assert_inside(result, 0.324483895095)


@pytest.mark.parametrize("agreeing", [None, 0, 1])
@pytest.mark.parametrize(("name", "tolerance"), [("QUICK_ROUND", 1e-3), ("FULL_ROUND", 9e-7)])
def test_double_laplace_inversion_beside_a_limit(monkeypatch, agreeing, name, tolerance):
    """No closed form has such a kink, so a solve on a million points stands for the truth.

    If one coarser solve agrees with the fine one, as by chance, the other must set the band.
    """
    *coarser, finest = double_laplace.FULL_ROUND
    efforts = getattr(double_laplace, name)
    efforts = [efforts[-1] if k == agreeing else effort for k, effort in enumerate(efforts)]
    monkeypatch.setattr(double_laplace, name, efforts)
    axes = {"distribution": rk.Payment(rk.Pareto(1.5, 1), limit=100), "rho": np.array([0.1])}
    axes |= {"horizon": np.array([200.0]), "u": np.linspace(99.7, 100.3, 601)}
    problem = SURPLUS.problem(axes)
    with np.errstate(all="ignore"):
        psi, error = double_laplace.solve_by_transform(problem, tolerance)
        monkeypatch.setattr(double_laplace, "FULL_ROUND", [*coarser, finest._replace(points=2**20)])
        finer, _ = double_laplace.solve_by_transform(problem, 9e-7)
    held = np.abs(psi - finer) <= error
    assert np.all(error < tolerance * psi)
    # The one gap that is left may itself pass through 0.
    assert held.all() if agreeing is None else held.mean() > 0.95


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("drift", "horizon"), [(0.3, 2), (-0.5, 5), (0, 100)])
def test_a_diffusion_along_u(drift, horizon, tolerance):
    u, spread = np.geomspace(1e-3, 8, 3000), math.sqrt(horizon)
    truth = special.ndtr(-(u + drift * horizon) / spread)
    truth += np.exp(-2 * drift * u) * special.ndtr((drift * horizon - u) / spread)
    coefficients = lambda t, x: drift, lambda t, x: 1
    result = rk.diffusion_ruin_probability(u, *coefficients, horizon, tolerance=tolerance)
    assert (result.status == "ok").all()
    assert_inside(result, truth, accuracy=1e-14)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_the_element_solvers_along_u(tolerance):
    """A gamma law of shape 1 is exponential, and takes no closed form."""
    law, u, load, horizon = rk.Gamma(1, 1), np.linspace(0, 12, 1201), 1 / 1.1, 5
    ultimate = rk.ruin_probability(u, law, rho=0.1, delta=0.05, tolerance=tolerance)
    at_zero = oracles.segerdahl(0.1, 0.05, 0)
    assert_inside(ultimate, at_zero * special.gammaincc(20, 22 + u) / special.gammaincc(20, 22))

    # Asmussen's integral, by the midpoint rule: its integrand is periodic.
    x, root, time = (np.arange(2000)[:, None] + 0.5) * math.pi / 2000, load**0.5, horizon / load
    size = load * np.exp((2 * root * np.cos(x) - 1 - load) * time + u * (root * np.cos(x) - 1))
    wave = np.cos(u * root * np.sin(x)) - np.cos(u * root * np.sin(x) + 2 * x)
    later = (size * wave / (1 + load - 2 * root * np.cos(x))).mean(axis=0)
    finite = rk.ruin_probability(u, law, rho=0.1, horizon=horizon, tolerance=tolerance)
    assert_inside(finite, load * np.exp((load - 1) * u) - later)


def test_a_boundary_layer_that_the_budget_leaves_out_is_in_the_band(monkeypatch):
    monkeypatch.setattr(noise_mesh, "MOST_ULTIMATE_LAYERS", 0)
    budget = noise_solver.INFINITE_BUDGET._replace(work=0)
    monkeypatch.setattr(noise_solver, "INFINITE_BUDGET", budget)
    result = rk.ruin_probability(2, CAPPED, premium=1.2, perturbation=0.002)
    assert result.status == "imprecise" and result.upper - result.lower < 1e-4
    assert_inside(result, 0.324483895095)


def test_two_routes_that_disagree_give_a_band_that_spans_both():
    def route(psi, error):
        return Route("toy", lambda s, _: Solution(np.full((1, 1), psi), np.full((1, 1), error)))

    problem = SURPLUS.problem({"distribution": EXPONENTIAL, "rho": np.ones(1), "u": np.ones(1)})
    psi, error = narrowest([route(0.5, 0.01), route(0.4, 0.001)], problem, 1e-8)
    assert psi.item() == 0.4 and (psi + error).item() == pytest.approx(0.511)


def test_a_deficit_at_checks_is_not_capped_by_that_of_continuous_monitoring(monkeypatch):
    """No one claim can leave this deficit, but a period's claims can. The solve is made rough, as
    only then is a cap sought."""
    model = {"premium": 1.2, "check_interval": 2, "horizon": 2, "deficit": 1.5}
    truth = stats.poisson.sf(4, 2)  # five claims of 1, against funds of 1 + 2.4
    rough = Solution(np.full((1, 1), truth), np.full((1, 1), 0.01 * truth))
    monkeypatch.setattr(method, "by_horizon", lambda s, tolerance: rough)
    result = rk.ruin_probability(1, rk.Discrete([1], [1]), **model)
    assert (result.lower, result.upper) == pytest.approx((0.99 * truth, 1.01 * truth))
