"""Laws with both atoms and a density, through every method."""

import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ruinkernels as rk
from benchmarks import coverage
from ruinkernels.core.model import MODELS
from ruinkernels.sampling import law_tables
from tests.support.agreement import assert_agrees, holds
from tests.support.common import law_of, lines
from tests.support.toy_laws import CAPPED, MIXED, Blend, Layer

SUM_ESTIMATORS = MODELS["sum"].estimators[1:]


def capped_sum_tail(n, u):
    """For min(Exp(1), 1): k claims are at the cap, and the others by inclusion and exclusion."""
    below = mp.fsum(
        mp.binomial(n, k)
        * mp.binomial(n - k, j)
        * (-1) ** j
        * mp.exp(-k - j)
        * (mp.gammainc(n - k, 0, u - k - j, regularized=True) if k < n else 1)
        for k in range(n + 1)
        for j in range(n - k + 1)
        if u >= k + j
    )
    return float(1 - below)


def test_atoms_are_read_off_the_tail():
    sizes, shares = Layer(rk.Exponential(1), 2, deductible=0.5).atoms
    assert sizes.tolist() == [0, 2]
    np.testing.assert_allclose(shares, [1 - math.exp(-0.5), math.exp(-2.5)], rtol=1e-14)
    assert CAPPED.has_atoms and not CAPPED.is_discrete
    assert Layer(rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]), 3).is_discrete
    assert Layer(rk.Exponential(1), 200).atoms.shares == pytest.approx(math.exp(-200), 1e-12, 0)


@pytest.mark.parametrize(
    "law", [rk.Uniform(1, 2), rk.LogGamma(0.05, 3), rk.ScipyLaw("beta", [0.1, 0.1])], ids=repr
)
def test_an_end_or_a_pole_of_the_density_is_no_atom(law):
    wrapped = Blend([law])
    wrapped.check()
    assert not wrapped.has_atoms


def test_a_wrapper_has_a_density_only_if_its_parts_do():
    assert CAPPED.has_density and not MIXED[2].has_density


@pytest.mark.parametrize("method", SUM_ESTIMATORS)
def test_sums_of_capped_claims(method):
    u = [2, 3.5, 4]
    truth = np.array([capped_sum_tail(5, x) for x in u])
    assert truth[1] == pytest.approx(0.34758, abs=1e-5)
    assert_agrees(rk.sum_tail_probability(u, CAPPED, 5, method=method), truth)


@pytest.mark.study
def test_exact_sums_of_capped_claims():
    u = [0.5, 3.5, 4, 4.99]
    result = rk.sum_tail_probability(u, CAPPED, 5)
    assert holds(result, [capped_sum_tail(5, x) for x in u])
    assert (result.upper < 1.0001 * result.lower).all()


@pytest.mark.parametrize("method", ["exact", *SUM_ESTIMATORS])
def test_a_sum_of_atoms_that_equals_u_does_not_exceed_it(method):
    """0.1 + 0.1 + 0.1 is above 0.3 in floating point, and an eighth of these sums are that."""
    law = Blend([rk.Discrete([0.1], [1]), rk.Uniform(0.1, 0.2)])
    result = rk.sum_tail_probability(0.3, law, 3, method=method, replications=20_000)
    if method == "exact":
        assert holds(result, 7 / 8)
    else:
        assert_agrees(result, 7 / 8)


@pytest.mark.study
@pytest.mark.parametrize("law", MIXED, ids=range(len(MIXED)))
def test_every_estimator_of_a_sum_agrees_with_exact(law):
    u = law.m1 * np.array([0, 4.1, 6.2])
    exact = rk.sum_tail_probability(u, law, 4)
    assert (exact.upper < 1.01 * exact.lower).all()
    for name in SUM_ESTIMATORS:
        result = rk.sum_tail_probability(u, law, 4, method=name, replications=20_000)
        if name != "tilting" or law.light_tailed:
            assert_agrees(result, exact.psi, name, least_ok=2)


@pytest.mark.study
@pytest.mark.parametrize("law", MIXED, ids=range(len(MIXED)))
@pytest.mark.parametrize("model", [{}, {"horizon": 5}, {"delta": 0.2}], ids=str)
def test_every_estimator_of_ruin_agrees_with_exact_or_does_not_apply(law, model):
    u, model = law.m1 * np.array([0, 1.1, 3.3]), model | {"rho": 0.3}
    exact, applied = rk.ruin_probability(u, law, **model, tolerance=1e-4).psi, 0
    for label, settings in coverage.estimators():
        result = rk.ruin_probability(u, law, **model, **settings, replications=20_000)
        if result.status[0] != "not_applicable":
            assert_agrees(result, exact, label, least_ok=1)
            applied += 1
    assert applied >= 3


def test_largest_claim_declines_claims_that_can_tie():
    result = rk.ruin_probability(2, CAPPED, rho=0.2, horizon=5, method="largest_claim")
    assert result.status == "not_applicable" and "atoms" in result.reason


@pytest.mark.parametrize("line", lines("capped"), ids=lambda x: f"{x['horizon']}-{x['u']}")
def test_exact_ruin_of_capped_claims(line):
    law = Layer(law_of(line["distribution"]), line["cap"])
    model = {key: line[key] for key in ("premium", "claim_rate", "delta")}
    result = rk.ruin_probability(line["u"], law, **model, horizon=line["horizon"] or math.inf)
    slack = line["rel_err"] * line["psi"]
    assert result.lower - slack <= line["psi"] <= result.upper + slack
    assert result.upper < (1.05 if line["horizon"] else 1 + 1e-7) * result.lower


def test_a_discrete_law_that_is_known_only_by_its_tail():
    wrapped, same = Layer(rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]), 3), ([1, 2, 3], [0.5, 0.3, 0.2])
    for solve in (
        lambda law: rk.ruin_probability([0, 4], law, rho=0.2, horizon=[5, math.inf]),
        lambda law: rk.sum_tail_probability([6, 9], law, 4),
    ):
        found = solve(wrapped)
        assert (found.status == "ok").all()
        np.testing.assert_allclose(found.psi, solve(rk.Discrete(*same)).psi, rtol=1e-9)


@pytest.mark.parametrize("law", MIXED, ids=range(len(MIXED)))
def test_sampling_gives_an_atom_to_the_last_bit_and_as_often_as_it_should(law):
    levels = (np.arange(200_000) + 0.5) / 200_000
    drawn = law_tables.quantiles(law, -np.log(levels))
    for size, share in zip(*law.atoms, strict=True):
        assert np.mean(drawn == size) == pytest.approx(share, abs=1e-5)


class Undeclared(rk.Law):
    """Exponential claims of which some, given that they reach `place`, stop there."""

    mgf_limit = 1.0

    def __init__(self, place, stopping):
        self.place, self.stopping = place, stopping

    def _log_tail(self, x):
        return -x + np.log1p(-self.stopping * (x >= self.place))


@given(
    st.one_of(st.floats(1e-3, 20), st.sampled_from([0.5, 1.0, 2.0])),
    st.sampled_from([1, 0.3, 1e-4]),
)
def test_a_jump_at_an_undeclared_place_is_refused(place, stopping):
    law = Undeclared(place, stopping)
    for ask in (
        lambda: rk.sum_tail_probability(3.5, law, 5, method="asmussen_kroese"),
        lambda: rk.ruin_probability(1, law, rho=0.1),
    ):
        with pytest.raises(rk.ParameterError, match=f"jumps at {place:.12g}.*`kinks`"):
            ask()


def test_atoms_may_be_given_outright_but_must_be_true():
    class Stated(Undeclared):
        atoms = np.ones(1), np.exp(-np.ones(1))

    result = rk.sum_tail_probability(3.5, Stated(1, 1), 5, method="asmussen_kroese")
    assert_agrees(result, capped_sum_tail(5, 3.5))
    assert rk.ruin_probability(2, Stated(1, 1), rho=0.2).psi == pytest.approx(
        rk.ruin_probability(2, CAPPED, rho=0.2).psi, rel=1e-8
    )
    with pytest.raises(rk.ParameterError, match="not its tail's jumps"):
        rk.ruin_probability(2, Stated(1, 0.5), rho=0.2)


def test_the_rounding_steps_of_one_minus_cdf_are_no_jumps():
    class Naive(rk.Law):
        mgf_limit = 1.0

        def _log_tail(self, x):
            return np.log(1 - (1 - np.exp(-x)))

    result = rk.sum_tail_probability(2, Naive(), 1)
    assert result.psi == pytest.approx(math.exp(-2))
