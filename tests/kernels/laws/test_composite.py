"""Mixtures, spliced laws and policy terms, through the models."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ruinkernels as rk
from ruinkernels.aggregate import tail_kernel
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.exact.volterra import solver as infinite_horizon
from tests.support.common import COMPOSITE, family_of, lines, solve_line

SIZES = np.geomspace(1e-3, 300, 40)


def test_the_reference_lines():
    for line in lines("composite_laws"):
        result = solve_line(line)
        assert result.status == "ok" and result.psi == pytest.approx(line["psi"], rel=1e-8)


def test_a_mixture_of_phase_type_laws_reaches_the_closed_form(monkeypatch):
    chain = rk.PhaseType([0.6, 0.4], [[-3, 2], [0.1, -1]])
    exponentials = rk.Mixture([1, 3], [rk.Exponential(2), rk.Hyperexponential([0.5, 0.5], [1, 5])])
    u = [0, 3, 60]
    for law in (exponentials, rk.Mixture([1, 2, 1], [chain, rk.Gamma(3, 2), exponentials])):
        by_equation = rk.ruin_probability(u, law, rho=0.2, delta=1e-14).psi
        with monkeypatch.context() as patch:
            patch.delattr(infinite_horizon, "_march")
            assert rk.ruin_probability(u, law, rho=0.2).psi == pytest.approx(by_equation, rel=1e-8)


@pytest.mark.study
@pytest.mark.parametrize("law", COMPOSITE, ids=family_of)
def test_every_estimator_agrees_with_the_exact_value(law):
    compared = set()
    for economy in ({}, {"horizon": 40.0}):
        case = {"u": 7 * law.m1, "distribution": law, "rho": 0.3} | economy
        exact = rk.ruin_probability(**case, tolerance=1e-5).psi
        for name, method in SURPLUS.methods.items():
            result = rk.ruin_probability(**case, method=name, replications=8000, tolerance=1e-5)
            assert result.status != "failed", name
            if method.kind == "estimator" and result.status == "ok":
                assert abs(result.psi - exact) < 4.5 * result.stderr + 1e-5 * exact, name
                compared.add(name)
    assert {"crude", "simulation"} < compared


@pytest.mark.study
@pytest.mark.parametrize("law", COMPOSITE[3:], ids=family_of)
def test_the_tail_of_a_sum(law):
    exact = rk.sum_tail_probability(4.1 * law.m1, law, 3)
    crude = rk.sum_tail_probability(4.1 * law.m1, law, 3, method="crude", replications=10**6)
    assert exact.lower - 4 * crude.stderr < crude.psi < exact.upper + 4 * crude.stderr


@pytest.mark.parametrize("economy", [{"horizon": 30, "delta": 0.05}, {"check_interval": 3}])
@pytest.mark.parametrize("in_a_mixture", [False, True])
def test_a_high_deductible_only_thins_exponential_losses(economy, in_a_mixture):
    """Not one loss in a million is paid, and the solvers must not see the others."""
    paid = rk.Payment(rk.Exponential(1), deductible=15)
    law = rk.Mixture([1, 2], [paid, paid]) if in_a_mixture else paid
    thinned = rk.ruin_probability(3, law, rho=0.2, claim_rate=math.exp(15), **economy)
    plain = rk.ruin_probability(3, rk.Exponential(1), rho=0.2, **economy)
    assert thinned.status == "ok" and thinned.psi == pytest.approx(plain.psi, rel=1e-8)


@pytest.mark.study
def test_a_thinned_body_keeps_the_value_in_its_band():
    claims = np.random.default_rng(0).uniform(0, 10, 2 * tail_kernel.FINER_SEGMENTS)
    body, excess = rk.Empirical(claims), rk.Discrete([1, 30], [0.9, 0.1])
    steps = rk.Spliced(10, 0.1, body, excess)
    # A far and rare density makes the same staircase the start of a mesh.
    law = rk.Mixture([1, 1e-12], [steps, rk.Uniform(50, 51)])
    assert len(tail_kernel.tail_kernel(law).tail.edges) < 0.6 * len(claims)
    found, expected = (rk.ruin_probability([3, 200], x, rho=0.1) for x in (law, steps))
    assert np.all(found.lower <= expected.upper) and np.all(expected.lower <= found.upper)
    assert found.psi == pytest.approx(expected.psi, rel=1e-7)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(0.01, 0.9), st.floats(0.1, 10), st.floats(0.1, 20))
def test_a_law_spliced_to_its_own_excess_is_itself(shape, scale, threshold):
    law = rk.GeneralizedPareto(shape, scale)
    excess = rk.GeneralizedPareto(shape, scale + shape * threshold)
    spliced = rk.Spliced(threshold, float(law.tail(threshold)), law, excess)
    assert spliced.tail(SIZES) == pytest.approx(law.tail(SIZES), rel=1e-11)
    assert spliced.integrated_tail(SIZES) == pytest.approx(law.integrated_tail(SIZES), rel=1e-10)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sampled_from(COMPOSITE[:4]), st.floats(0.01, 2), st.floats(0.01, 2))
def test_the_layers_of_a_loss_add_up_to_it(law, start, width):
    layers = (0, start), (start, width), (start + width, math.inf)
    assert sum(rk.Payment(law, *layer).m1 for layer in layers) == pytest.approx(law.m1, rel=1e-11)


def test_atoms_stay_at_their_typed_places():
    law = rk.Spliced(0.1, 0.5, rk.Discrete([0.1, 9], [0.5, 0.5]), rk.Discrete([0, 0.2], [0.5, 0.5]))
    assert law.atoms.sizes.tolist() == [0.1, 0.3] and law.atoms.shares.tolist() == [0.75, 0.25]
    assert rk.sum_tail_probability(0.4, law, 2).psi == pytest.approx(0.25**2)
