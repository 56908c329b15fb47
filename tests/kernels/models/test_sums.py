import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import ruinkernels as rk
from ruinkernels.core.model import MODELS
from ruinkernels.models.sums.rounding import rounding_bounds
from tests.support.agreement import assert_agrees, holds
from tests.support.common import LAWS, family_of, law_of, lines


@pytest.mark.parametrize(
    "line", lines("sum"), ids=lambda x: f"{x['distribution']['family']}-{x['n']}"
)
def test_reference_values(line):
    result = rk.sum_tail_probability(line["u"], law_of(line["distribution"]), line["n"])
    assert result.status == "ok"
    assert result.psi == pytest.approx(line["psi"], rel=max(1e-9, line["rel_err"]), abs=0)


@pytest.mark.parametrize("law", LAWS, ids=family_of)
def test_every_family_and_every_estimator(law):
    u = 5 * law.m1 * np.array([0.9, 1.21])
    exact = rk.sum_tail_probability(u, law, 5)
    _, lower, upper, _ = rounding_bounds(law, 5, u[1])
    assert (exact.status == "ok").all() or not (law.has_density or law.is_discrete)
    assert lower <= exact.psi[1] <= upper < 1.02 * lower
    for name in MODELS["sum"].estimators[1:]:
        result = rk.sum_tail_probability(u, law, 5, method=name, replications=10_000)
        if name != "tilting" or law.light_tailed:
            assert_agrees(result, exact.psi, name, least_ok=1)


def test_doubling_against_a_closed_form():
    u = np.array([50, 100, 700])
    result = rk.sum_tail_probability(u, rk.Weibull(1, 1), 77)
    truth = special.gammaincc(77, u)
    assert ((result.lower <= truth) & (truth <= result.upper) & (result.status == "ok")).all()


def test_a_long_lattice_by_fft():
    result = rk.sum_tail_probability(
        [100_500, 104_000], rk.Discrete([0, 1], [0.9, 0.1]), 10**6, tolerance=1e-6
    )
    truth = stats.binom.sf([100_500, 104_000], 10**6, 0.1)
    assert ((result.lower <= truth) & (truth <= result.upper) & (result.status == "ok")).all()


def test_atoms_on_no_lattice():
    values = [math.e, math.pi, 0.1]
    truth = np.mean([sum(draw) > 12 for draw in itertools.product(values, repeat=6)])
    assert rk.sum_tail_probability(12, rk.Empirical(values), 6).psi == pytest.approx(
        truth, rel=1e-12
    )
    claims = rk.Empirical(np.random.default_rng(0).lognormal(size=3000))
    truth = np.mean(np.add.outer(claims.values, claims.values) > 15)
    result = rk.sum_tail_probability(15, claims, 2)
    assert result.lower <= truth <= result.upper < 1.001 * truth


@pytest.mark.parametrize("method", ["exact", *MODELS["sum"].estimators[1:]])
def test_ties_and_decimals(method):
    """0.1 + 0.2 + 0.2 does not exceed 0.5, and below the least sum the answer is 1."""
    result = rk.sum_tail_probability(
        [0.2, 0.5], rk.Empirical([0.1, 0.2, 0.3]), 3, method=method, replications=20_000
    )
    assert (np.abs(result.psi - [1, 17 / 27]) <= 4.5 * np.nan_to_num(result.stderr) + 1e-9).all()


@pytest.mark.parametrize(
    ("law", "n", "u"),
    [
        (rk.Gamma(2, 1), 5, 25),
        (rk.Uniform(0, 1), 50, 35),
        (rk.Discrete([1, 3], [0.7, 0.3]), 41, 90),
    ],
)
def test_large_deviation_formulas(law, n, u):
    def ratio(method):
        return (
            rk.sum_tail_probability(u, law, n, method=method).psi
            / rk.sum_tail_probability(u, law, n).psi
        )

    assert 5 < ratio("chernoff") < 75 and 1 < ratio("saddlepoint") < 1.2
    assert ratio("lugannani_rice") == pytest.approx(1, abs=0.01)


def test_normal_and_the_ends_of_the_range():
    law = rk.Uniform(0, 1)
    assert rk.sum_tail_probability(8, law, 12, method="normal").psi == pytest.approx(
        special.ndtr(-2)
    )
    assert rk.sum_tail_probability([1, 12], law, 12, method="chernoff").psi.tolist() == [1, 0]
    assert (
        rk.sum_tail_probability([1, 12], law, 12, method="saddlepoint").status == "not_applicable"
    ).all()


@pytest.mark.parametrize("n", [200_000, 10**7, 4 * 10**8])
def test_a_vast_sum_of_gamma_claims_well_below_its_mean(n):
    u = round(n - 5 * math.sqrt(n))
    with mp.workdps(40):

        def density(x):
            return mp.exp((n - 1) * mp.log(x) - x - mp.loggamma(n))

        truth = float(1 - mp.quad(density, mp.linspace(u - 8 * math.sqrt(n), u, 17)))
    result = rk.sum_tail_probability(u, rk.Exponential(1), n)
    assert result.status == "ok" and holds(result, truth)
