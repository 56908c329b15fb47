import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ruinkernels as rk
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.arrivals import log_laplace
from tests.support import random_models, random_renewals, renewal_oracles
from tests.support.agreement import assert_agrees
from tests.support.common import lines, solve_line
from tests.support.random_renewals import CONSTANT, HIDDEN_POISSON

ERLANG, BURSTY = rk.Gamma(2, 2), rk.Gamma(0.5, 0.5)
COIN = rk.Discrete([0, 2], [0.7, 0.3])
REFERENCE = lines("renewal")
SLOW_LINES = {11, 19, 20, 21, 23, 24, 28}
POISSON_ONLY = """beekman_bowers de_vylder de_vylder_grandell lundberg_1964 renyi ladder
    capped_ladder local_lundberg_bound local_tilting largest_claim""".split()  # noqa: SIM905


@pytest.mark.parametrize(
    "line",
    [
        pytest.param(x, marks=[pytest.mark.study] * (k in SLOW_LINES))
        for k, x in enumerate(REFERENCE)
    ],
)
def test_reference_values(line):
    found, allowed = solve_line(line), max(1e-8, line["rel_err"])
    assert found.psi == pytest.approx(line["psi"], rel=allowed, abs=0)
    assert found.lower * (1 - line["rel_err"]) <= line["psi"] <= found.upper * (1 + line["rel_err"])
    assert found.status == "ok" or allowed > 1e-8


@pytest.mark.study
@pytest.mark.parametrize("number", [1, 2, 7, 9, 11, 17, 21, 22, 25, 30])
def test_simulation_reaches_the_reference_values(number):
    found = solve_line(REFERENCE[number], method="simulation", rel_halfwidth=0.03, replications=4e5)
    assert found.status == "ok"
    assert found.psi == pytest.approx(REFERENCE[number]["psi"], rel=1e-9, abs=4 * found.stderr)


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=[pytest.mark.study] * kind.__name__.endswith("_in_time"))
        for kind in random_renewals.KINDS
    ],
)
def test_the_band_holds_an_independent_value(kind):
    model = random_models.case(kind, 1)
    _, lower, upper, _ = model.solve()
    assert model.is_inside(lower, upper) and upper - lower < 1e-2 * upper


@pytest.mark.parametrize("method", ["exact", "de_vylder", "crude", "tilting"])
@pytest.mark.parametrize("waits", [rk.Exponential(4), rk.Gamma(1, 4)])
def test_exponential_waits_are_the_poisson_model(method, waits):
    law, model = rk.Payment(ERLANG, 0.5), {"rho": 0.3, "method": method, "replications": 500}
    poisson = rk.ruin_probability(3, law, claim_rate=4, **model)
    assert rk.ruin_probability(3, law, waiting_time=waits, **model).psi == poisson.psi


def test_a_loss_that_is_not_paid_still_takes_its_wait():
    """Erlang waits stay Erlang only if no claim is left out."""
    law, model = rk.Payment(rk.Exponential(1), 1), {"premium": 0.5, "waiting_time": ERLANG}
    same = rk.Mixture(
        [1 - 1 / math.e, 1 / math.e], [rk.Discrete([0, 1e-12], [0.5, 0.5]), rk.Gamma(1, 1)]
    )
    paid, mixed = (rk.ruin_probability(4, one, **model).psi for one in (law, same))
    assert paid == pytest.approx(mixed, rel=1e-7)


@pytest.mark.parametrize("method", POISSON_ONLY)
def test_poisson_methods_do_not_apply(method):
    found = rk.ruin_probability(3, ERLANG, rho=0.3, waiting_time=ERLANG, method=method)
    assert (found.status, found.reason) == ("not_applicable", "needs Poisson arrivals")


@pytest.mark.parametrize("method", ["exact", "crude", "tilting"])
@pytest.mark.parametrize("scale", [1, 0.1, 0.7])
def test_a_rounded_premium_breaks_no_tie(method, scale):
    """rho = 2/3 makes the premium 0.9999999999999999; taken so, psi is 7/3 times as high."""
    law, waits = rk.Discrete([0, round(2 * scale, 1)], [0.7, 0.3]), rk.Discrete([0.1], [1])
    u = np.round(scale * np.array([0, 2.9, 3]), 2)
    found = rk.ruin_probability(u, law, rho=2 / 3, waiting_time=waits, method=method)
    truth = (3 / 7) ** np.array([1, 3, 4])
    assert (found.status == "ok").all()
    assert np.all(np.abs(found.psi - truth) <= 4 * np.nan_to_num(found.stderr) + 1e-10 * truth)


@pytest.mark.parametrize("method", ["exact", "crude", "tilting", "each_claim"])
def test_a_claim_at_the_horizon_counts(method):
    """0.1 + 0.1 + 0.1 is above 0.3."""
    model = {"premium": 10, "horizon": 0.3, "waiting_time": rk.Discrete([0.1], [1])}
    found = rk.ruin_probability(2, COIN, **model, method=method)
    assert found.psi == pytest.approx(0.3**3, abs=4 * np.nan_to_num(found.stderr) + 1e-12)


@pytest.mark.study
def test_a_premium_off_the_lattice_is_enclosed():
    found = rk.ruin_probability([0, 3], COIN, premium=1.0000002, waiting_time=CONSTANT)
    truth = (3 / 7) ** np.array([1, 4])  # no path is long enough to gain a step by the excess
    np.testing.assert_allclose(found.psi, truth, rtol=1e-9)
    short = rk.ruin_probability(3, COIN, premium=0.9999998, waiting_time=CONSTANT)
    assert short.lower <= (3 / 7) ** 3 <= short.upper


def test_where_no_path_is_ruined():
    steady, capped = {"waiting_time": CONSTANT}, rk.Uniform(0, 2)
    cases = [
        (0, capped, {"premium": 2}),
        (0, CONSTANT, {"rho": 0}),
        (0, rk.Pareto(2, 1), {"rho": 0.1, "horizon": 0.9}),
        (2.5, capped, {"premium": 1.5, "horizon": 5}),
        (5, capped, {"premium": 1.5, "delta": 0.1}),
    ]
    for u, law, model in cases:
        found = rk.ruin_probability(u, law, **model, **steady)
        assert (found.psi, found.upper, found.status) == (0, 0, "ok")
        assert rk.ruin_probability(u, law, **model, **steady, method="simulation").psi == 0
    five = rk.ruin_probability(2.3, capped, premium=1.5, horizon=5, **steady)
    assert five.lower <= 0.1**5 / 120 <= five.upper < 1.01 * five.lower


@pytest.mark.parametrize(
    "model",
    [
        {"horizon": 5, "waiting_time": rk.Discrete([0.5, 1.5], [0.5, 0.5])},
        {"deficit": 1},
        {"perturbation": 1},
        {"check_interval": 2, "horizon": 6},
        {"volatility": 0.2, "delta": 0.2, "horizon": 3},
        {"retention": 0.5, "reinsurer_loading": 2, "horizon": 3},
    ],
    ids=lambda model: next(iter(model)),
)
def test_what_exact_lacks_simulation_has(model):
    model = {"rho": 0.5, "waiting_time": HIDDEN_POISSON} | model
    assert "use `simulation`" in rk.ruin_probability(2, ERLANG, **model).reason
    found = rk.ruin_probability(2, ERLANG, **model, method="simulation", replications=20_000)
    assert found.status == "ok"
    if model.pop("waiting_time") is HIDDEN_POISSON:
        assert_agrees(found, rk.ruin_probability(2, ERLANG, **model).psi)


def test_a_claim_that_is_due_at_a_check_is_seen_by_it():
    model = {"premium": 10, "waiting_time": rk.Discrete([0.1], [1]), "check_interval": 0.3}
    found = rk.ruin_probability(0, COIN, **model, horizon=0.3, method="crude")
    assert_agrees(found, 0.3**3 + 3 * 0.3**2 * 0.7)


def test_ties_among_heavy_claims_and_waits_of_zero():
    law, waits = rk.Spliced(2, 0.2, rk.Empirical([1, 2]), rk.Pareto(2, 1)), rk.Empirical([0, 1, 2])
    model = {"rho": 0.2, "delta": 0.5, "waiting_time": waits}
    plain, summed = (
        rk.ruin_probability(3, law, **model, method=m) for m in ("crude", "each_claim")
    )
    assert abs(plain.psi - summed.psi) < 4 * math.hypot(plain.stderr, summed.stderr)


@pytest.mark.study
def test_the_solved_ladder_follows_the_bends_that_a_constant_wait_leaves():
    law = rk.Mixture([0.9, 0.09, 0.01], [rk.Gamma(4, 8), rk.Gamma(2500, 250), rk.Pareto(2.5, 2)])
    model = {"premium": 3, "waiting_time": CONSTANT}
    exact = rk.ruin_probability([5, 20], law, **model, tolerance=1e-4).psi
    assert_agrees(rk.ruin_probability([5, 20], law, **model, method="truncated_tilting"), exact)


@pytest.mark.parametrize("waits", [CONSTANT, BURSTY, rk.Pareto(1.5, 0.5), rk.Uniform(0.5, 1.5)])
def test_cramers_constant_and_the_coefficient(waits):
    weights, rates = [0.9, 0.1], [2, 0.2]
    constant, root = map(float, renewal_oracles.exponentials(weights, rates, waits, 1.4)[0])
    law, model = rk.Hyperexponential(weights, rates), {"premium": 1.4, "waiting_time": waits}
    bound, limit = (
        rk.ruin_probability(50, law, **model, method=name).psi
        for name in ("lundberg_bound", "cramer_lundberg")
    )
    np.testing.assert_allclose([bound, limit / bound], [math.exp(-50 * root), constant], rtol=1e-8)


@pytest.mark.parametrize(("sigma", "s"), [(0.01, 1e3), (0.01, 1e5), (0.3, 1e9), (1, 1e15)])
def test_the_waits_transform_far_out(sigma, s):
    z, step = np.linspace(-300, 0, 600_001, retstep=True)
    summed = special.logsumexp(stats.norm.logpdf(z) - s * np.exp(sigma * z), b=step)
    assert log_laplace(rk.Lognormal(0, sigma), s) == pytest.approx(summed, rel=1e-12)


def test_the_diffusion_and_the_premium_principles():
    law, waits = rk.Gamma(2, 1), rk.Gamma(4, 8)  # v = 2 (2 + 16 / 16) = 6, and lam m1 = 4

    def psi(method, **price):
        return rk.ruin_probability(10, law, waiting_time=waits, method=method, **price).psi

    assert psi("diffusion", premium=4.3) == pytest.approx(math.exp(-2 * 0.3 * 10 / 6))
    assert psi("diffusion", variance_loading=0.05) == pytest.approx(psi("diffusion", premium=4.3))
    premium = 8 * (0.8**-0.5 - 1) / 0.2  # M(a) k(c a) = 1 at a = 0.2
    assert psi("exact", risk_aversion=0.2) == pytest.approx(psi("exact", premium=premium), rel=1e-9)


def test_a_far_heavy_tail_is_that_of_embrechts_and_veraverbeke():
    model = {"rho": 0.2, "waiting_time": CONSTANT}
    far = rk.ruin_probability(1e4, rk.Pareto(2.5, 1.5), **model, method="embrechts_veraverbeke")
    assert far.psi == pytest.approx(REFERENCE[9]["psi"], rel=0.01)


def test_a_book_of_real_size():
    model = {"rho": 0.01, "horizon": 1, "waiting_time": rk.Discrete([5e-5], [1])}
    found = rk.ruin_probability(1e6, rk.Exponential(mean=3000), **model)
    truth = renewal_oracles.exponential_by_periods(20_000, 1.01, 1e6 / 3000)
    assert found.status == "ok" and found.psi == pytest.approx(truth, rel=1e-8)


@pytest.mark.study
def test_observed_claims_with_a_constant_wait_get_a_band_that_simulation_meets():
    law = rk.Empirical(np.random.default_rng(0).lognormal(7, 1, 200).round(2))
    model = {"rho": 0.2, "waiting_time": CONSTANT}
    exact = rk.ruin_probability([0, 3e4], law, **model)
    drawn = rk.ruin_probability([0, 3e4], law, **model, method="tilting")
    assert np.all(exact.upper < 1.01 * exact.lower)
    assert np.all(np.abs(drawn.psi - exact.psi) < 4 * drawn.stderr + exact.upper - exact.lower)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(1e-4, 1e3), st.floats(0.4, 5), st.sampled_from([0, 0.1]))
@pytest.mark.study
def test_the_unit_of_time_changes_nothing_and_steadier_waits_lower_psi(unit, shape, delta):
    def psi(shape, unit):
        model = {"premium": 1.3 / unit, "delta": delta / unit, "tolerance": 1e-6}
        return rk.ruin_probability(
            4, ERLANG, waiting_time=rk.Gamma(shape, shape / unit), **model
        ).psi

    assert psi(shape, unit) == pytest.approx(psi(shape, 1), rel=2e-6)
    assert psi(2.1 * shape, unit) < psi(shape, unit)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"claim_rate": 2}, "`waiting_time` are both given"),
        ({"rate_cv": 0.1}, "`waiting_time` are both given"),
        ({"waiting_time": rk.Pareto(0.9, 1)}, "infinite mean"),
        ({"waiting_time": rk.Pareto(1.5, 1), "variance_loading": 0.1}, "infinite variance"),
        ({"waiting_time": rk.Empirical([0, 0, 1]), "risk_aversion": 1}, "is 0 so often"),
    ],
)
def test_bad_waits_are_refused(changes, words):
    price = {} if changes.keys() & set(SURPLUS.one_of) else {"rho": 0.1}
    with pytest.raises(rk.ParameterError, match=words):
        rk.ruin_probability(1, ERLANG, **{"waiting_time": ERLANG} | price | changes)


def test_the_walk_with_interest_is_enclosed():
    claims, delta = {0: Fraction(7, 10), 2: Fraction(3, 10)}, math.log(1.05)
    truth = renewal_oracles.by_paths(claims, Fraction(9, 10), 1, 12, Fraction(105, 100))
    model = {"premium": 0.9 * delta / 0.05, "delta": delta, "waiting_time": CONSTANT}
    found = rk.ruin_probability(1, COIN, **model, horizon=[12, math.inf])
    assert found.lower[0] * (1 - 1e-12) <= truth <= found.upper[0] * (1 + 1e-12) < found.lower[1]
    assert_agrees(rk.ruin_probability(1, COIN, **model, method="crude"), found.psi[1])


def test_the_coefficient_under_a_treaty_is_that_of_the_net_claims():
    """The net claims are unit exponential, and the treaty costs 1.2 of the premium."""
    _, root = map(float, renewal_oracles.exponentials([1], [1], ERLANG, 1.3)[0])
    model = {"premium": 2.5, "share": 0.5, "reinsurer_loading": 0.2, "waiting_time": ERLANG}
    bound = rk.ruin_probability(10, rk.Exponential(0.5), **model, method="lundberg_bound")
    assert bound.psi == pytest.approx(math.exp(-10 * root), rel=1e-8)
