"""Warnings of inputs that are almost surely slips, and hints for concepts that have no key."""

import warnings

import pytest

import pipeline
import ruinkernels as rk
import sweeps
from sweeps.loader import bundled
from tests.support.common import definition, invoke, write_definition

UNIT = rk.Exponential(1)


def book(weights, **terms):
    components = [{"family": "exponential", "rate": 1}, {"family": "exponential", "rate": 0.1}]
    return {"book": {"family": "mixture", "weights": weights, "components": components, **terms}}


def warnings_of(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **keywords)
    found = [warning for warning in caught if warning.category is UserWarning]
    assert all(warning.filename == __file__ for warning in found)
    return [str(warning.message) for warning in found]


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"rho": 10}, "`axes.rho` is 10, which means 1000%"),
        ({"rho": [0, 5, 10]}, "write 0.05"),
        ({"rho": ["5%", 10, "15%"]}, "is 10,"),
        ({"rho": None, "loss_ratio": 70}, "`axes.loss_ratio` is 70"),
        ({"delta": 3}, "`axes.delta` is 3"),
        ({"rate_cv": 3}, "`axes.rate_cv` is 3"),
        ({"distribution": book([197, 6])}, "add up to 203 like claim rates, but `claim_rate` is 1"),
        ({"distribution": book([197, 6], limit=50), "claim_rate": 197}, "`claim_rate: 203`"),
        ({"distribution": book([2.5, 0.3])}, "add up to 2.8"),
        ({"rho": [0.1, 1, 2]}, None),
        ({"rho": [0.01, 0.1, 1, 10]}, None),
        ({"rho": "500%"}, None),
        ({"distribution": book([197, 6]), "claim_rate": [150, 203]}, None),
        *(({"distribution": book(weights)}, None) for weights in ([9, 1], [70, 30], [0.9, 0.1])),
    ],
)
def test_a_definition(axes, words):
    found = warnings_of(sweeps.load, definition(**axes))
    assert [words in text for text in found] == [True] * bool(words)


@pytest.mark.parametrize("name", bundled())
def test_no_bundled_study_is_warned_of(name):
    assert warnings_of(sweeps.load, name) == []


def test_the_python_functions(tmp_path):
    mixture = rk.Mixture([197, 6], [UNIT, rk.Exponential(0.1)])
    assert "203" in warnings_of(rk.ruin_probability, 5, mixture, rho=0.1)[0]
    assert warnings_of(rk.ruin_probability, 5, mixture, rho=0.1, claim_rate=203) == []
    assert "1000%" in warnings_of(rk.ruin_probability, 5, UNIT, rho=10)[0]
    assert "give 0.5%" in warnings_of(rk.required_capital, 0.995, UNIT, rho=0.1)[0]
    assert "write 0.005" in warnings_of(rk.required_capital, 0.5, UNIT, rho=0.1)[0]
    study = definition(rho=10, method="exact")
    assert len(warnings_of(pipeline.run, study, tmp_path, report=False)) == 1
    assert len(warnings_of(pipeline.lazy_cube, study | {"target_psi": 0.995})) == 2
    for function in (pipeline.required_capital, pipeline.required_loading):
        assert ["give 0.5%" in text for text in warnings_of(function, tmp_path, 0.995)] == [True]


def test_every_command_says_it_once(here):
    write_definition(here / "s.yaml", rho=10, method="exact")
    law = "distribution={family: exponential, rate: 1}"
    commands = [("run", "s.yaml"), ("query", "results/s"), ("capital", "results/s", "--psi", 0.01)]
    for command in (*commands, ("solve", "u=1", "rho=10", law)):
        result = invoke(*command)
        assert result.returncode == 0 and result.stderr.count("which means 1000%") == 1
    assert "which means 1000%" in (here / "results/s/report.html").read_text()


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("commission", "`reinsurer_loading`"),
        ("ceding commission", "`reinsurer_loading`"),
        ("correlation", "`model: company`"),
        ("reinstatements", "`model: company`"),
        ("seasonality", "are not modelled"),
        ("expense_ratio", "`premium`"),
        ("inflation", "claims file"),
        ("retension", "did you mean `retention`"),
        ("reinsurance_loading", "did you mean `reinsurer_loading`"),
    ],
)
def test_an_unknown_key_that_names_a_concept(key, words):
    with pytest.raises(sweeps.InputError) as in_a_file:
        sweeps.load(definition(**{key: 0.1}))
    assert words in in_a_file.value.hint and "risk_aversion" not in in_a_file.value.hint[:40]


def test_an_unknown_keyword_that_names_a_concept():
    with pytest.raises(rk.ParameterError, match="`model: company` has the axis `correlation`"):
        rk.ruin_probability(5, UNIT, rho=0.1, correlation=0.25)


def test_a_negative_weight_leads_to_the_phase_type_law():
    with pytest.raises(rk.ParameterError, match=r"`phase_type`.*\[\[-1, 1\], \[0, -5\]\]"):
        rk.Hyperexponential([1.25, -0.25], [1, 5])
    law = rk.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -5]])
    assert rk.ruin_probability(5, law, rho=0.2).psi == pytest.approx(0.372407186, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [(10, 20, "a.rho` is 10,"), (10, "2000%", "a.rho` is 10,"), ("1000%", 20, "b.rho` is 20,")],
)
def test_a_slip_is_blamed_on_the_scenario_that_holds_it(first, second, words):
    scenarios = {"a": {"rho": first}, "b": {"rho": second}}
    (found,) = warnings_of(sweeps.load, definition(rho=None) | {"scenarios": scenarios})
    assert words in found
