"""Seeded small books against enumeration, at capitals that fall on psi's steps."""

import numpy as np
import pytest

from ruinkernels.models.company import statements
from ruinkernels.models.company.lattice.figures import cumulants
from tests.support.agreement import assert_agrees
from tests.support.company_oracle import enumerated, year_of
from tests.support.random_companies import problem_of, random_company, solved

U = np.append(np.arange(0, 30, 2.5), [1, 3, 7, 0.3, 11.7])
LEFT_OUT = 2e-11  # by the enumeration
QUICK = [*range(13), 19]
STUDIED = [pytest.param(seed, marks=pytest.mark.study) for seed in range(30, 50)]


@pytest.mark.parametrize("seed", QUICK + STUDIED)
def test_the_band_holds_the_enumerated_value(seed):
    axes = random_company(seed) | {"u": U}
    (psi, dividends), result = enumerated(axes, U), solved(axes)
    assert np.all((result.lower - LEFT_OUT <= psi) & (psi <= result.upper + LEFT_OUT))
    assert np.median((result.upper - result.lower) / (psi + 1e-7)) < 2e-2
    found = statements.expected_dividends(problem_of(axes))[0]
    given = ~np.isnan(found)  # a figure whose band is too wide, as on a step, is withheld
    assert np.count_nonzero(~given) <= 1
    assert found[given] == pytest.approx(dividends[given], rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("seed", [245, 299])
def test_dividends_between_the_nodes_of_a_whole_lattice(seed):
    u = np.arange(0, 3, 0.1).round(1)
    axes = random_company(seed) | {"u": u}
    found = statements.expected_dividends(problem_of(axes))[0]
    assert found == pytest.approx(enumerated(axes, u)[1], rel=1e-6)


@pytest.mark.parametrize("seed", QUICK)
def test_crude_counts_ties_as_enumeration_does(seed):
    axes = random_company(seed) | {"u": U}
    psi, _ = enumerated(axes, U)
    assert_agrees(solved(axes | {"u": U[psi > 1e-3]}, "crude"), psi[psi > 1e-3], seed, least_ok=0)


@pytest.mark.parametrize("seed", QUICK)
def test_the_first_year_s_figures_are_those_of_enumeration(seed):
    axes = random_company(seed) | {"years": 1}
    problem, (income, (losses, chances)) = problem_of(axes), year_of(axes, 0)
    mean = losses @ chances
    variance, third = ((losses - mean) ** order @ chances for order in (2, 3))
    found = cumulants(problem.renewal(0).year(problem.stress), 1e-4).value
    assert found == pytest.approx([mean, variance, third / variance**1.5], rel=2e-4, abs=1e-4)
    assert statements.expected_profit(problem) == pytest.approx(income - mean, rel=1e-4)

    # The allocation adds up to the tail value at risk, less the income.
    share = 0.01
    in_tail = np.diff(np.minimum(np.cumsum(chances[::-1]), share), prepend=0)
    rows = statements.by_line(problem, 1e-4, share)
    total, largest = sum(x["allocation"] for x in rows), max(abs(x["allocation"]) for x in rows)
    assert total == pytest.approx(in_tail @ losses[::-1] / share - income, abs=2e-4 * largest)


def test_a_layer_s_figures_with_atoms_at_both_of_its_ends():
    """Each claim passes through the layer, so it pays 10 for the second and the third."""
    law = {"family": "uniform", "low": 30, "high": 50}
    layer = {"line": "a", "retention": 5, "cover": 10, "aggregate_deductible": 10}
    layer |= {"reinstatements": 1, "reinstatement_rates": 0.5, "premium": 4}
    axes = {
        "book": {"a": {"claim_rate": 2, "distribution": law, "rho": 0}},
        "programme": {"x": layer},
    }
    (row,) = statements.treaties(problem_of(axes), 1e-4, np.nan)
    two, more = 2 * np.exp(-2), 1 - 5 * np.exp(-2)
    mean = 10 * two + 20 * more
    assert [row.pop(key) for key in ("treaty", "status", "reason")] == ["x", "ok", ""]
    assert row == pytest.approx(
        {
            "premium": 4,
            "expected_recovery": mean,
            "recovery_sd": (100 * two + 400 * more - mean**2) ** 0.5,
            "chance_of_recovery": two + more,
            "chance_of_exhaustion": more,
            "expected_reinstatement_premium": 2 * (two + more),
            "expected_cost": 4 + 2 * (two + more) - mean,
        },
        rel=1e-5,
    )


@pytest.mark.study
@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_the_intervals_cover_as_often_as_they_claim(correlation):
    law = {"family": "lognormal", "mu": 0, "sigma": 1}
    book = {name: {"claim_rate": 2, "distribution": law, "rho": 0.2} for name in "ab"}
    axes = {"book": book, "correlation": correlation, "u": [5, 20, 35]}
    truth, runs = solved(axes).psi, 200
    results = [solved(axes, "crude", replications=10_000, seed=seed) for seed in range(runs)]
    covered = np.mean([(x.lower <= truth) & (truth <= x.upper) for x in results], axis=0)
    assert np.all(covered >= 0.95 - 3 * (0.95 * 0.05 / runs) ** 0.5)


@pytest.mark.study
@pytest.mark.parametrize("seed", [176, 179, 209, 399])
def test_the_band_holds_on_steps_that_all_lattices_smooth_alike(seed):
    axes = random_company(seed) | {"u": [1, 2.5, 5, 7.5]}
    (psi, _), result = enumerated(axes, axes["u"]), solved(axes)
    assert np.all((result.lower - LEFT_OUT <= psi) & (psi <= result.upper + LEFT_OUT))


def test_the_interval_allows_for_the_bias_of_ranking():
    """Two equal lines that move as one have a claim in the same years. Ranks alone miss some."""
    law = {"family": "discrete", "values": [10], "probabilities": [1]}
    book = {name: {"claim_rate": 0.001, "distribution": law, "premium": 0} for name in "ab"}
    axes = {"book": book, "correlation": 1, "u": [5, 15]}
    result, truth = solved(axes, "crude", replications=2_000_000), -np.expm1(-0.001)
    assert np.all(np.abs(result.psi - truth) > 3 * result.stderr)
    assert np.all((result.lower <= truth) & (truth <= result.upper))
    assert all("ranking" in reason for reason in result.reason)
