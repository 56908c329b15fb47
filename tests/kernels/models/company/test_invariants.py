"""What must not change the answer."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import ruinkernels as rk
from ruinkernels.models.company import statements
from tests.support.agreement import assert_agrees
from tests.support.random_companies import problem_of, solved

few = settings(max_examples=6, phases=[Phase.generate])
shapes, rates, retentions = st.floats(0.1, 0.7), st.floats(0.5, 15), st.floats(1, 8)


def company(shape, rate, treaties, unit=1.0):
    fire = rk.Line(rk.GeneralizedPareto(shape, 2 * unit), rate, rate_cv=0.2, rho=0.3)
    other = rk.Line(rk.Gamma(shape=2, scale=unit), 5, loss_ratio=0.7, expenses=0.1)
    programme = {f"t{k}": treaty for k, treaty in enumerate(treaties)}
    return {"book": {"fire": fire, "other": other}, "programme": programme, "correlation": 0.3}


def assert_same(one, other):
    assert (one.status == "ok").all() and (other.status == "ok").all()
    assert np.all((one.lower <= other.upper) & (other.lower <= one.upper))


@few
@given(shapes, rates, retentions, st.sampled_from([1e-3, 7.3, 1e6]))
def test_the_unit_of_money_changes_nothing(shape, rate, retention, unit):
    def psi(unit):
        terms = {"reinstatements": 1, "reinstatement_rates": 1, "loading": 0.2}
        layer = rk.Layer("fire", retention * unit, 10 * unit, aggregate_deductible=unit, **terms)
        axes = company(shape, rate, [layer], unit) | {"dividend_barrier": 60 * unit}
        return solved(axes | {"u": unit * np.array([5, 30]), "years": 2})

    assert_same(psi(1.0), psi(unit))


@few
@given(shapes, rates, retentions, st.floats(0.1, 0.9))
def test_a_plain_layer_split_in_two_is_the_same_layer(shape, rate, retention, share):
    def layer(start, cover):
        return rk.Layer("fire", start, cover, loading=0.3)

    halves = [layer(retention, 20 * share), layer(retention + 20 * share, 20 * (1 - share))]
    whole, split = (
        company(shape, rate, x) | {"u": [5, 30]} for x in ([layer(retention, 20)], halves)
    )
    assert_same(solved(whole), solved(split))


@few
@given(shapes, rates, retentions, st.sampled_from([None, 10]))
def test_treaties_at_a_loading_of_0_leave_the_profit_alone(shape, rate, retention, cover):
    terms = {"reinstatements": 2, "reinstatement_rates": [1, 0.5]} if cover else {}
    treaties = [
        rk.Layer("fire", retention, cover, aggregate_deductible=2, loading=0, **terms),
        rk.StopLoss(12, cover, line="other", loading=0),
        rk.StopLoss(25, cover, loading=0),
    ]
    gross, net = (problem_of(company(shape, rate, x)) for x in ([], treaties))
    assert statements.expected_profit(net) == pytest.approx(
        statements.expected_profit(gross), rel=1e-4
    )


@few
@given(st.floats(0.05, 0.2), rates, st.sampled_from([0, 0.3, 1]))
def test_the_allocation_adds_up_to_the_tail_value_at_risk(shape, rate, correlation):
    axes = company(shape, rate, []) | {"correlation": correlation}
    rows = statements.by_line(problem_of(axes), 1e-4, 0.01)
    # The tail value at risk is the least of u + E[(N - I - u)+] / share, and that mean is a stop
    # loss's recovery.
    income, u = problem_of(axes).income(0), np.geomspace(1, 300, 2000)
    capital = np.interp(-0.01, -solved(axes | {"u": u}).psi, u)
    axes["programme"] = {"all": rk.StopLoss(income + capital, premium=0)}
    (excess,) = statements.treaties(problem_of(axes), 1e-4, np.nan)
    expected = capital + excess["expected_recovery"] / 0.01
    assert sum(row["allocation"] for row in rows) == pytest.approx(expected, rel=3e-4)


def test_a_cell_does_not_depend_on_the_others():
    axes = company(0.4, 5, [rk.StopLoss(30, 20, loading=0.5)])
    for method in ("exact", "crude"):
        alone = solved(axes | {"u": 20, "years": 2}, method)
        among = solved(axes | {"u": [0, 20, 900], "years": [1, 2, 3]}, method)
        assert alone.psi == among.psi[1, 1]


def test_unlimited_treaties_make_an_infinite_mean_finite():
    line = rk.Line(rk.Pareto(0.8, 1), 3, premium=20)
    layer = rk.Layer("a", 4, aggregate_deductible=5, premium=6)
    axes = {"book": {"a": line}, "programme": {"x": layer}, "u": [0, 5]}
    assert_agrees(solved(axes, "crude"), solved(axes).psi)
    assert np.isfinite(statements.expected_profit(problem_of(axes)))
    assert statements.expected_profit(problem_of(axes | {"programme": {}})) == -np.inf
