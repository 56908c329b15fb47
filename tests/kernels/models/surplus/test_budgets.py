"""No path and no pilot run goes on for ever, and what is cut off lies inside the interval."""

import math

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.compiled.paths import greatest_losses_with_volatility
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.estimators import automatic
from ruinkernels.models.surplus.estimators.crude import stopping
from ruinkernels.sampling import batch, pilot
from ruinkernels.sampling.intervals import CUT_OFF
from ruinkernels.sampling.law_tables import sampler

GAMMA, LOMAX, NO_MEAN = rk.Gamma(2, 2), rk.Pareto(2.5, 1.5), rk.Pareto(0.75, 1)
RETURNS = {"premium": 6, "delta": 0.12, "volatility": 0.25}
BURSTY = {"waiting_time": rk.Gamma(0.5, 0.5)}


def problem(law, **axes):
    vectors = {name: np.array([float(axes[name])]) for name in SURPLUS.vector if name in axes}
    return SURPLUS.problem({"distribution": law} | axes | vectors)


def test_a_path_that_stays_at_its_peak_comes_to_an_end():
    """Some of these paths are still at their peak when their income is lost in rounding."""
    s = problem(NO_MEAN, **RETURNS | {"premium": 0.5}, u=0)
    peaks = greatest_losses_with_volatility(
        batch.Batch("test", 0, 0).key(""),
        0,
        200,
        sampler(NO_MEAN),
        stopping.motion_of(s, stopping.STEP_VARIANCE),
        s.horizons,
        math.inf,
        1e30,
        1e6,
    )
    assert np.all(peaks > 0)


@pytest.mark.parametrize("method", ["simulation", "crude"])
def test_claims_with_no_mean_under_volatility(method):
    found = rk.ruin_probability(500, NO_MEAN, **RETURNS, method=method, replications=5000)
    assert found.status == "ok"
    assert abs(found.psi - 0.13831522) < 4 * found.stderr < 0.03


@pytest.mark.parametrize(
    ("method", "law", "model"),
    [
        ("crude", GAMMA, {"delta": 0.002}),
        ("crude", GAMMA, {"delta": 0.002, "volatility": 0.03}),
        ("crude", GAMMA, {"delta": 0.002, "perturbation": 0.5}),
        ("crude", GAMMA, {"perturbation": 0.5}),
        ("crude", GAMMA, {"check_interval": 1}),
        ("crude", GAMMA, {"check_interval": 40, "rho": 0.01}),
        ("crude", GAMMA, {"rho": 0.03}),
        ("crude", GAMMA, BURSTY),
        ("tilting", GAMMA, {}),
        ("truncated_tilting", GAMMA, {"rho": 0.2}),
        ("local_tilting", GAMMA, {"delta": 0.002}),
        ("local_tilting", GAMMA, {"delta": 0.002, "volatility": 0.03}),
        ("renewal_tilting", GAMMA, BURSTY),
        ("conditioned", LOMAX, {"delta": 0.002}),
        ("added_claims", LOMAX, {"delta": 0.002, "volatility": 0.03}),
    ],
)
def test_paths_that_are_cut_off_widen_the_interval(monkeypatch, method, law, model):
    monkeypatch.setattr(batch, "MOST_STEPS", 6.0)
    monkeypatch.setattr("ruinkernels.models.surplus.estimators.geometric_sum.MOST_STEPS", 6.0)
    model = {"rho": 0.1} | model
    exact = rk.ruin_probability(8, law, **model, tolerance=1e-3).psi
    found = rk.ruin_probability(8, law, **model, method=method, replications=2000)
    assert (found.status, found.reason) == ("imprecise", CUT_OFF)
    assert found.psi + 4 * found.stderr < exact < found.upper


def test_a_cut_spares_the_finite_horizons_of_the_same_paths(monkeypatch):
    def ask():
        model = {"rho": 0.1, "delta": 0.002, "horizon": [30, math.inf]}
        return rk.ruin_probability(8, GAMMA, **model, method="crude", replications=2000)

    whole = ask()
    monkeypatch.setattr(batch, "MOST_STEPS", 6.0)
    cut = ask()
    assert (cut.psi[0], cut.upper[0]) == (whole.psi[0], whole.upper[0])
    assert list(cut.status) == ["ok", "imprecise"]


def test_a_cell_that_is_cut_short_gets_no_more_replications(monkeypatch):
    monkeypatch.setattr(batch, "MOST_STEPS", 6.0)
    settings = {"method": "crude", "rel_halfwidth": 0.02, "replications": 10**6}
    found = rk.ruin_probability(8, GAMMA, rho=0.1, delta=0.002, **settings)
    assert (found.reason, found.replications) == (CUT_OFF, 10_000)


def test_a_safe_level_that_would_overflow_shows_in_the_interval():
    """psi falls like u^-0.01, so that ruin is not rare from any float."""
    model = {"premium": 6, "delta": 0.05, "volatility": 10**0.5, "claim_rate": 100}
    assert stopping.bias_of_safe_level(problem(GAMMA, **model, u=1)) > math.exp(-0.01 * 600)


def test_a_surplus_with_no_drift_is_followed_to_its_ruin():
    model = {"rho": 0.1, "volatility": 0.3, "deficit": 1}
    found = rk.ruin_probability(2, rk.Gamma(2.25, 1.5), **model, method="crude", replications=8000)
    assert abs(found.psi - 0.36037073) < 4 * found.stderr
    assert found.upper - found.lower < 3.95 * found.stderr  # no path was cut off


@pytest.mark.parametrize(("horizon", "sizes"), [(1e5, [100, 100, 500, 250]), (5e6, [])])
def test_a_pilot_run_shrinks_with_its_cost(monkeypatch, horizon, sizes):
    asked = []

    def run_briefly(method, at, u, given, run=pilot.run_over_u):
        asked.append(given)
        return run(method, lambda u: at(u).at(1.0, u), u, given)

    monkeypatch.setattr(pilot, "run_over_u", run_briefly)
    with np.errstate(all="ignore"):  # as in `Method.evaluate`
        automatic._choose.__wrapped__(problem(LOMAX, rho=0.1, horizon=horizon, u=1e4, **BURSTY))
    assert [given.size for given in asked] == sizes
    shares = [given.size * given.most_steps(horizon) / pilot.PILOT_STEPS for given in asked]
    assert shares == [pilot.FIRST_SHARE, pilot.FIRST_SHARE, 1, 1][: len(sizes)]


def test_an_estimator_whose_pilot_was_cut_off_is_not_chosen(monkeypatch):
    cell = problem(LOMAX, rho=0.1, delta=0.5, u=0)
    assert automatic._choose.__wrapped__(cell).names == ["crude"]
    monkeypatch.setattr(pilot, "PILOT_STEPS", 6.0 * pilot.PILOT.size)
    assert automatic._choose.__wrapped__(cell).names != ["crude"]


def test_the_cost_of_a_long_horizon_allows_for_an_early_ruin():
    def cost(**model):
        return SURPLUS.methods["crude"].cost(problem(GAMMA, u=10, horizon=1e9, **model))

    assert cost(rho=-0.1) < 1e-5 and cost(rho=-0.1, rate_cv=0.1) > 1 and cost(rho=0.1) > 1
