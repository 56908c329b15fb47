"""Reinsurance, checks of solvency and an uncertain rate, by simulation."""

import math

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.models.surplus.estimators.crude import by_period as single_paths
from tests.support import treaty_oracles
from tests.support.common import lines, solve_line

MOST_ERRORS = 4  # standard errors
# Paths of these two are as long as 100,000 claims.
REFERENCE = [
    line
    for line in lines("treaties") + lines("uncertain_rate")
    if "check_interval" in line or line["claim_rate"] * (line["horizon"] or 0) < 1e5
]
COSTLY = {"rho": 0.1, "share": 0.5, "reinsurer_loading": 1.6}  # leaves a premium of -0.2 a claim


def agrees(estimate, truth):
    return np.all(np.abs(estimate.psi - truth) < MOST_ERRORS * estimate.stderr)


@pytest.mark.study
@pytest.mark.parametrize("line", REFERENCE, ids=lambda line: str(line["psi"]))
def test_simulation_reaches_two_percent(line):
    result = solve_line(line, method="simulation", rel_halfwidth=0.02, replications=4e6)
    assert result.status == "ok" and agrees(result, line["psi"])


@pytest.mark.study
@pytest.mark.parametrize(
    "model",
    [
        {"rho": 0.1, "delta": 0.1, "check_interval": 0.7},
        {"rho": 0.1, "delta": 0.5, "rate_cv": 0.5, "tolerance": 1e-4},
        {"rho": 0.3, "delta": 0.05, "check_interval": 1, "claim_rate": 40},
        {"rho": 1.5, "check_interval": 2, "rate_cv": 0.05, "tolerance": 1e-3},
        COSTLY | {"delta": 0.2},
        COSTLY | {"delta": 0.2, "check_interval": 2, "rate_cv": 0.3},
        COSTLY | {"horizon": 5, "check_interval": 2},
    ],
    ids=str,
)
def test_crude_meets_exact(model):
    u, law = [1.5, 4], rk.Gamma(2, 2)
    paths = rk.ruin_probability(u, law, **model, method="crude", replications=20_000)
    assert agrees(paths, rk.ruin_probability(u, law, **model).psi)


def test_a_tie_at_a_check_is_no_ruin():
    truth = treaty_oracles.lattice_checks([1, 3], [0.6, 0.4], 2, 4, 3, 5)
    model = {"premium": 0.4, "claim_rate": 2, "check_interval": 1, "horizon": 5}
    law = rk.Discrete([0.1, 0.3], [0.6, 0.4])
    assert agrees(rk.ruin_probability(0.3, law, **model, method="crude"), truth)


@pytest.mark.study
def test_a_tabulated_period_is_like_its_claims(monkeypatch):
    model = {"rho": 0.05, "claim_rate": 60, "delta": 0.1, "check_interval": 1, "horizon": 4}
    model |= {"u": [10, 60], "distribution": rk.Pareto(2.5, 1.5), "method": "crude"}
    by_period = rk.ruin_probability(**model)
    monkeypatch.setattr(single_paths, "FEWEST_TABULATED", math.inf)
    by_claim = rk.ruin_probability(**model)
    gaps = np.abs(by_period.psi - by_claim.psi)
    assert np.all((gaps > 0) & (gaps < MOST_ERRORS * np.hypot(by_period.stderr, by_claim.stderr)))


@pytest.mark.study
@pytest.mark.parametrize(("law", "u"), [(rk.Gamma(2, 2), 500), (rk.Pareto(2.5, 1.5), 1e5)])
def test_tilted_periods_reach_a_far_tail(law, u):
    model = {"rho": 0.02, "claim_rate": 1000, "delta": 0.03, "check_interval": 1, "horizon": 5}
    truth = rk.ruin_probability(u, law, **model).psi
    result = rk.ruin_probability(u, law, **model, method="period_tilting")
    assert truth < 1e-8 and result.status == "ok" and agrees(result, truth)
    assert result.stderr < 0.05 * truth


@pytest.mark.study
def test_rare_checks_with_volatility_lie_between_none_and_all():
    model = {"rho": 0.1, "delta": 0.1, "volatility": 0.3, "horizon": 6, "method": "crude"}
    always, often, seldom = (
        rk.ruin_probability(2, rk.Gamma(2, 2), **model, check_interval=h) for h in (0, 1e-5, 3)
    )
    assert abs(always.psi - often.psi) < MOST_ERRORS * math.hypot(always.stderr, often.stderr)
    assert 0 < seldom.upper < often.lower


def test_a_cell_does_not_depend_on_prices_beside_it():
    model = {"u": 3, "distribution": rk.Gamma(2, 2), "horizon": 4, "method": "crude"}
    together = rk.ruin_probability(premium=[0, 1.2], **model).psi
    assert together.tolist() == [rk.ruin_probability(premium=c, **model).psi for c in (0, 1.2)]


def test_simulation_reaches_a_rare_ruin_at_a_check():
    model = {"claim_rate": 50, "premium": 110, "check_interval": 1, "horizon": 1}
    truth = treaty_oracles.compound_gamma_tail(2, 50, 0, 110 + 100)
    result = rk.ruin_probability(100, rk.Gamma(2, 1), **model, method="simulation")
    assert truth < 1e-6 and result.stderr < 0.1 * truth and agrees(result, truth)
