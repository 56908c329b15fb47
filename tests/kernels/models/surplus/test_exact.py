import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ruinkernels as rk
from tests.support import oracles, random_models
from tests.support.agreement import holds
from tests.support.common import LAWS, LIGHT, family_of, lines, solve_line

REFERENCE = lines("classical") + lines("interest_and_horizon")
SMOOTH = [law for law in LAWS if not len(law.breaks)]


@pytest.mark.parametrize(
    "line", REFERENCE, ids=lambda line: f"{line['distribution']['family']}-{line['u']}"
)
def test_reference_values(line):
    result = solve_line(line)
    assert result.psi == pytest.approx(line["psi"], rel=max(1e-8, line["rel_err"]), abs=0)
    assert (
        result.lower * (1 - line["rel_err"]) <= line["psi"] <= result.upper * (1 + line["rel_err"])
    )
    assert result.status == "ok" or line["rel_err"] > 1e-8


@pytest.mark.study
def test_heavy_tail_with_a_finite_horizon_far_out():
    rows = lines("published_heavy_finite", method="simulation", source="Rolski, table 2")
    result = rk.ruin_probability(
        [*(row["u"] for row in rows), 1e7],
        rk.Pareto(1.5, 1),
        premium=1,
        claim_rate=0.125,
        horizon=1000,
    )
    np.testing.assert_allclose(
        result.psi, [*(row["recomputed"] for row in rows), 3.952631e-9], rtol=1e-7
    )


@pytest.mark.study
@pytest.mark.parametrize(
    "kind", [k for k in random_models.KINDS if k not in random_models.ILL_CONDITIONED]
)
def test_band_holds_an_independent_value(kind):
    kinked = kind.__name__ in ("finite_uniform", "finite_atoms", "finite_rounded_claims")
    for seed in range(1 if kinked else 3):
        model = random_models.case(kind, seed)
        psi, lower, upper, status = model.solve()
        assert model.is_inside(lower, upper)
        # Kinks that move with the horizon cost digits. Every other kind must keep eight.
        assert status == "ok" or kinked
        accuracy = 1e-8 + model.accuracy if status == "ok" else 0.01
        assert psi == pytest.approx(model.psi, rel=accuracy, abs=0)


def test_negative_loading_with_a_finite_and_an_infinite_horizon():
    result = rk.ruin_probability(10, rk.Exponential(1), premium=0.9, horizon=[100, math.inf])
    assert result.psi[0] == pytest.approx(0.6720414250, rel=1e-9)
    assert result.psi[1] == result.upper[1] == 1


@pytest.mark.parametrize("law", LAWS, ids=family_of)
def test_no_loading_is_certain_ruin(law):
    assert (rk.ruin_probability([0, 1e6], law, rho=[-0.1, 0]).psi == 1).all()


def test_infinite_mean():
    psi = rk.ruin_probability(10, rk.Pareto1(0.5, 1), premium=2, horizon=1).psi
    assert abs(psi - 0.2804) < 3 * 0.0003


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_erlang_mixture_in_any_order(order):
    initial, generator = np.zeros(6), np.zeros((6, 6))
    phase = 0
    for weight, shape, scale in np.array([(3 / 8, 1, 3), (4 / 8, 2, 2), (1 / 8, 3, 1)])[
        list(order)
    ]:
        block = slice(phase, phase + int(shape))
        initial[phase] = weight
        generator[block, block] = (np.eye(int(shape), k=1) - np.eye(int(shape))) / scale
        phase = block.stop
    psi = rk.ruin_probability(10, rk.PhaseType(initial, generator), rho=0.2).psi
    assert psi == pytest.approx(0.4710165048, rel=1e-9)


@pytest.mark.parametrize("rho", [-0.5, 0, 0.1])
def test_tiny_interest(rho):
    u = max(-rho / 1e-6, 0) + 100
    result = rk.ruin_probability(u, rk.Exponential(1), rho=rho, delta=1e-6)
    assert result.status == "ok"
    assert result.lower <= oracles.segerdahl(rho, 1e-6, u) <= result.upper


def test_underflow_is_imprecise_and_not_a_bare_zero():
    result = rk.ruin_probability(1e6, rk.Gamma(2, 1), rho=0.5)
    assert (result.psi, result.status) == (0, "imprecise")
    assert 0 < result.upper < 1e-290


def test_unreachable_tolerance_is_imprecise():
    result = rk.ruin_probability(5, rk.Lognormal(0, 1), rho=0.1, tolerance=1e-15)
    assert result.status == "imprecise" and result.reason


def test_many_atoms_against_a_lattice_recursion():
    """Claims in cents have a closed lattice; the solver is not told so."""
    claims = np.ceil(np.random.default_rng(3).lognormal(2.5, 0.8, 3000))
    values, counts = np.unique(claims.astype(int), return_counts=True)
    premium = round(1.2 * claims.mean(), 2)
    truth = oracles.lattice_by_steps(values.tolist(), counts / 3000, premium, 40.5, 4)
    result = rk.ruin_probability(
        40.5, rk.Empirical(claims), premium=premium, horizon=4, delta=1e-13
    )
    assert result.lower <= truth <= result.upper < 1.01 * truth


@pytest.mark.study
@pytest.mark.parametrize("delta", [0.003, 0.2])
def test_band_of_a_lattice_law_with_interest_against_simulation(delta):
    law, u = rk.Empirical(np.arange(1, 13)), np.arange(16)
    model = {"rho": 0.2, "delta": delta, "horizon": [0.4, 1.5]}
    exact = rk.ruin_probability(u, law, **model)
    paths = rk.ruin_probability(u, law, **model, method="crude", replications=1e7)
    outside = np.maximum(exact.lower - paths.psi, paths.psi - exact.upper)
    assert (outside < 4 * paths.stderr).all() and (exact.upper < 1.2 * exact.lower).all()


def test_thinning_very_many_claims_changes_nothing_that_shows():
    claims = -np.log((np.arange(200_000) + 0.5) / 200_000)
    result = rk.ruin_probability([0, 2, 10], rk.Empirical(claims), rho=0.25)
    assert result.psi[0] == pytest.approx(0.8, rel=1e-9)
    np.testing.assert_allclose(result.psi, 0.8 * np.exp(-0.2 * np.array([0, 2, 10])), rtol=3e-4)
    assert (result.upper / result.lower < 1 + 1e-6).all()


@pytest.mark.parametrize("money", [1e-6, 1e9])
@pytest.mark.parametrize("model", [{}, {"delta": 0.05}, {"delta": 0.05, "horizon": 8}])
def test_units_of_money_and_time_change_nothing(money, model):
    def psi(k, time):
        changed = {
            key: value * (time if key == "delta" else 1 / time) for key, value in model.items()
        }
        laws = rk.Gamma(0.5, 1 / k), rk.Lognormal(math.log(k), 0.7), rk.Burr(2, 2, k)
        return [
            rk.ruin_probability(7 * k, law, rho=0.2, claim_rate=time, **changed).psi for law in laws
        ]

    np.testing.assert_allclose(psi(money, 365), psi(1, 1), rtol=2e-8)


models = given(
    st.sampled_from(SMOOTH), st.floats(-0.3, 2), st.floats(0.01, 0.5), st.floats(0.1, 15)
)


@pytest.mark.study
@settings(max_examples=8)
@models
def test_monotone_in_capital_loading_interest_and_horizon(law, rho, delta, u):
    grid = {"u": [u, 1.3 * u], "distribution": law, "horizon": [3, 5, math.inf]}
    psi = rk.ruin_probability(rho=[rho, rho + 0.1], delta=delta, **grid).psi
    assert (np.diff(psi, axis=0) < 0).all() and (np.diff(psi, axis=2) < 0).all()
    assert (np.diff(psi, axis=1) > -1e-8 * psi[:, 1:]).all()
    assert (rk.ruin_probability(rho=rho, delta=1.2 * delta, **grid).psi < psi[0]).all()


@settings(max_examples=6)
@given(
    st.sampled_from([law for law in SMOOTH if law.light_tailed]),
    st.floats(0.2, 2),
    st.floats(0, 10),
)
def test_continuous_at_no_interest_and_at_no_horizon(law, rho, u):
    classical = rk.ruin_probability(u, law, rho=rho).psi
    assert rk.ruin_probability(u, law, rho=rho, delta=1e-10).psi == pytest.approx(
        classical, rel=1e-6
    )
    assert rk.ruin_probability(u, law, rho=rho, horizon=1e5).psi == pytest.approx(
        classical, rel=2e-8
    )


@settings(max_examples=12)
@given(
    st.sampled_from(LIGHT),
    st.floats(0.05, 2),
    st.floats(0, 0.5).filter(lambda x: not 0 < x < 1e-6),
    st.floats(0, 20),
)
def test_bounds_lie_above(law, rho, delta, u):
    def psi(method):
        return rk.ruin_probability(u, law, rho=rho, delta=delta, method=method).psi

    assert psi("exact") <= psi("local_lundberg_bound") <= psi("lundberg_bound") * (1 + 1e-12)
    assert psi("diffusion") <= psi("diffusion_bound") * (1 + 1e-12)


def test_the_band_allows_for_the_ripple_of_a_fine_lattice():
    """Times pi, the sizes are on no decimal lattice, so the general solver gets them."""
    sizes, u = np.arange(1, 41), np.array([0, 42])
    truth = [oracles.lattice_by_steps(sizes, np.full(40, 1 / 40), 22.55, x, 20) for x in u]
    result = rk.ruin_probability(u * math.pi, rk.Empirical(sizes * math.pi), rho=0.1, horizon=20)
    assert holds(result, truth) and np.all(result.upper - result.lower < 1e-4)


@pytest.mark.study
def test_the_band_holds_where_the_elements_cannot_follow_every_atom():
    """With so many atoms the error is the gap between the two orders, and not rounding."""
    claims = np.ceil(np.random.default_rng(1).lognormal(4, 0.7, 400))
    sizes, counts = np.unique(claims.astype(int), return_counts=True)
    u = np.array([30, 77, 200, 555])
    truth = oracles.lattice_by_ladder(sizes, counts / len(claims), 0.25, u)
    result = rk.ruin_probability(u + 0.0, rk.Empirical(claims), rho=0.25)
    assert holds(result, truth) and (result.upper < (1 + 1e-5) * result.lower).all()
