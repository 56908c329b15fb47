"""The reference books, and those that a series or the surplus model can solve too."""

import numpy as np
import pytest
from scipy import special, stats

import ruinkernels as rk
from ruinkernels.api.probabilities import checked_request
from ruinkernels.inverse.capital import capital_of
from ruinkernels.models.company import COMPANY, statements
from tests.support.agreement import assert_agrees, holds
from tests.support.common import lines
from tests.support.random_companies import problem_of, solved, values_of

CASES = list(lines("company"))
SLOW = {9, 11, 27, 30, 31}
EACH = [
    pytest.param(case, id=str(k), marks=[pytest.mark.study] * (k in SLOW))
    for k, case in enumerate(CASES)
]
TARGET = 0.005


@pytest.mark.parametrize("case", EACH)
def test_exact_meets_the_reference(case):
    result, problem = solved(case["axes"]), problem_of(case["axes"])
    slack = case["rel_err"] * case["psi"]
    assert result.status == "ok"
    assert result.lower - slack <= case["psi"] <= result.upper + slack

    for name in ("expected_profit", "expected_dividends"):
        if name in case:
            assert getattr(statements, name)(problem).item() == pytest.approx(case[name], rel=1e-4)
    rows = {row["treaty"]: row for row in statements.treaties(problem, 1e-4, TARGET)}
    for name, figures in case.get("treaties", {}).items():
        assert rows[name]["status"] == "ok"
        assert {key: rows[name][key] for key in figures} == pytest.approx(figures, rel=1e-4)
    if "by_line" in case:
        shares = {x["line"]: x["allocation"] for x in statements.by_line(problem, 1e-4, TARGET)}
        assert shares == pytest.approx(case["by_line"], abs=1e-4 * max(case["by_line"].values()))
    if "capital" in case:
        configured, values, _ = checked_request(COMPANY, "exact", values_of(case["axes"]))
        found = capital_of(configured, values, TARGET)
        assert found.x == pytest.approx(case["capital"], rel=1e-4)
        assert found.lower * (1 - 2e-5) <= case["capital"] <= found.upper * (1 + 2e-5)


@pytest.mark.parametrize("number", [2, 10, 12, 15, 16, 18, 19, 21, 22, 26, 27, 29])
def test_crude_meets_the_reference(number):
    case = CASES[number]
    assert_agrees(solved(case["axes"], "crude", replications=200_000), case["psi"], number)


def test_one_plain_line_is_the_surplus_model_with_yearly_checks():
    law, u = rk.Lognormal(0, 1), [0, 10, 40]
    book = {"all": rk.Line(law, claim_rate=8, rho=0.15)}
    company = rk.company_ruin_probability(u, book, years=[1, 4])
    surplus = rk.ruin_probability(
        u, law, claim_rate=8, rho=0.15, horizon=[1, 4], check_interval=1, tolerance=1e-6
    )
    assert (company.status == "ok").all()
    assert np.all((company.lower <= surplus.upper) & (surplus.lower <= company.upper))


@pytest.mark.parametrize("rate", [0.1, 30, 20_000, 1e6])
def test_the_band_holds_a_gamma_series_on_a_dense_scan(rate):
    law, spread = rk.Gamma(shape=0.5, scale=4e6), 3.5e6 * (rate**0.5 + 1)
    u = np.linspace(0, 6 * spread, 60)
    result = rk.company_ruin_probability(u, {"a": rk.Line(law, rate, rho=0)})
    counts = np.arange(max(1, int(rate - 9 * rate**0.5)), rate + 9 * rate**0.5 + 40)
    tails = special.gammaincc(counts / 2, (u[:, None] + 2e6 * rate) / 4e6)
    truth = tails @ stats.poisson.pmf(counts, rate)
    assert holds(result, truth)
    assert (result.status[truth > 1e-6] == "ok").all()


@pytest.mark.parametrize(
    "law",
    [
        rk.Discrete([1], [1]),
        rk.Payment(rk.Uniform(0.5, 1e5), limit=1),
        rk.Uniform(0.99999, 1.00001),
    ],
    ids=["constant", "nearly always capped", "nearly constant"],
)
def test_the_band_holds_where_the_steps_are_finer_than_the_first_lattices(law):
    """With 5,000 claims of about 1, psi falls by 4% at each whole number."""
    u = 200 + np.arange(0.05, 3, 0.3)
    result = rk.company_ruin_probability(u, {"a": rk.Line(law, 5000, premium=5000)})
    stairs = stats.poisson.sf(np.floor(u + 5000), 5000)
    # One year in forty has a claim below the cap, which moves psi by one stair at most.
    slack = 1.5e-3 * stairs if isinstance(law, rk.Payment) else 0
    assert np.all((result.lower - slack <= stairs) & (stairs <= result.upper + slack))
    assert (result.status == "ok").all() == law.is_discrete  # only then are the steps on nodes


def test_lives_that_are_likely_to_die_are_binomial():
    table, u = rk.Mortality([0.3, 0.6, 1.0]), np.arange(0, 40.0, 3)
    lives = rk.Policies([0, 1, 2], 1, table, count=[50, 30, 4])
    result = rk.company_ruin_probability(u, {"a": rk.Line(policies=lives, premium=24)})
    deaths = np.convolve(stats.binom.pmf(range(51), 50, 0.3), stats.binom.pmf(range(31), 30, 0.6))
    assert holds(result, np.array([deaths[int(x) + 21 :].sum() for x in u]))


def test_ageing_lives_take_next_year_s_probability():
    def psi(method, ageing):
        lives = rk.Policies(40, 10, rk.Mortality([0.01, 0.2], 40), ageing=ageing)
        book = {"a": rk.Line(policies=lives, premium=1)}
        return rk.company_ruin_probability(0, book, years=2, method=method)

    assert holds(psi("exact", False), 1 - 0.99 * 0.99)
    assert holds(psi("exact", True), 1 - 0.99 * 0.8)
    assert_agrees(psi("crude", True), 1 - 0.99 * 0.8)


def test_a_treaty_that_costs_more_than_the_premium_is_an_answer():
    book = {"a": rk.Line(rk.Exponential(1), 2, premium=3)}
    dear = [rk.StopLoss(0, premium=10)]
    result = rk.company_ruin_probability([0, 6.9, 7, 8], book, programme=dear)
    assert result.psi.tolist() == pytest.approx([1, 1, 0, 0], abs=1e-10)


def test_too_many_claims_in_a_tower_are_left_to_simulation():
    book = {"a": rk.Line(rk.Exponential(1), 3000, rho=0.02)}
    layer = [rk.Layer("a", 0.5, 2, aggregate_deductible=1600, loading=0.1)]
    result = rk.company_ruin_probability(0, book, programme=layer)
    assert result.status == "not_applicable" and "aggregate terms" in result.reason
    assert (
        rk.company_ruin_probability(0, book, programme=layer, method="crude", replications=1000).psi
        > 0
    )


def test_the_approximations_take_a_plain_line_s_moments():
    book, u = {"a": rk.Line(rk.Pareto(4, 3), 50, rho=0.1)}, np.array([10.0, 40])
    mean, variance, skewness = 50, 50 * 3, 50 * 27 / 150**1.5
    score = (u + 55 - mean) / variance**0.5
    power = np.sqrt(9 / skewness**2 + 6 * score / skewness + 1) - 3 / skewness
    for method, z in (("normal", score), ("normal_power", power)):
        result = rk.company_ruin_probability(u, book, years=[1, 2], method=method)
        assert result.psi[0] == pytest.approx(special.ndtr(-z), rel=1e-9)
        assert (result.reason[1] == "needs `years` at 1").all()
    heavy = {"a": rk.Line(rk.Pareto(2.5, 3), 50, rho=0.1)}
    assert "third moment" in rk.company_ruin_probability(9, heavy, method="normal_power").reason
