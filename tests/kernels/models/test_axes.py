"""No method ignores an axis. The cases follow from each model's own list of axes."""

import math

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.core.model import MODELS
from ruinkernels.models.company.book import Book
from ruinkernels.models.company.needs import PRICED
from ruinkernels.reinsurance.programme import Programme
from tests.support.cases import CASES, ask

OTHER_ENTRY = {rk.Law: rk.Lognormal(0.3, 0.4), rk.Mortality: rk.Mortality([0.019] * 99, 0, 99)}
OTHER_ENTRY[Book] = {"fire": rk.Line(rk.Gamma(2, 1), claim_rate=5, rho=0.1)}
OTHER_ENTRY[Programme] = [rk.QuotaShare("fire", 0.4, commission=0.1)]
# A bound may hold for every value of an axis. This one bounds the diffusion, whatever the time.
INDIFFERENT = {("diffusion_bound", "horizon"), ("diffusion_bound", "claim_rate")}
# Far out, one large claim ruins the book whatever the noise.
INDIFFERENT |= {("embrechts_veraverbeke", "perturbation"), ("asmussen_kluppelberg", "perturbation")}
INDIFFERENT |= {("embrechts_veraverbeke", "claim_rate")}  # which only weighs the noise
INDIFFERENT |= {("embrechts_veraverbeke", "waiting_time"), ("asmussen_kluppelberg", "waiting_time")}
# The largest of the yearly bounds may come early, so this one need move only in some case.
# Likewise, the claim rate matters to the second only with a horizon.
MAY_SETTLE = {("cramer", "years"), ("asmussen_kluppelberg", "claim_rate")}
# A treaty's axes mean nothing alone.
COMPANIONS = {"retention": 2.5, "reinsurer_loading": 0.4}


def is_companion(name, axis):
    if axis.name == "reinsurer_loading":
        return name == "retention"
    return name in axis.requires or (name == "reinsurer_loading" and bool(axis.requires))


def moved(axis, case):
    """The case with another value of the axis."""
    if axis.labelled:
        return case | {axis.name: OTHER_ENTRY[axis.holds]}
    value = case.get(axis.name, axis.default)
    case = {name: COMPANIONS[name] for name in COMPANIONS if is_companion(name, axis)} | case
    if value == axis.high < math.inf:
        return case | {axis.name: 0.7 * value}
    if value == math.inf:
        return case | {axis.name: 3.0}
    return case | {axis.name: value + 9 if axis.integer else 1.3 * value + 0.1}


def each_axis():
    for name, model in MODELS.items():
        for axis in model.axes:
            yield pytest.param(name, axis, id=f"{name}-{axis.name}")


def starting_cases(model, axis):
    """Those of `CASES`, priced by this axis if it sets the premium."""
    if axis.name not in model.one_of or any(axis.name in case for case in CASES[model.name]):
        return [c for c in CASES[model.name] if axis.name not in model.one_of or axis.name in c]
    price = {"premium": 2.6, "loss_ratio": 0.3}.get(axis.name, 0.1)
    priced = ({k: v for k, v in c.items() if k not in model.one_of} for c in CASES[model.name])
    return [c | {axis.name: price} for c in priced if c["distribution"].light_tailed]


@pytest.mark.study
@pytest.mark.parametrize(("name", "axis"), list(each_axis()))
def test_no_method_ignores_an_axis(name, axis):
    model, compared, moving = MODELS[name], 0, set()
    for start in starting_cases(model, axis):
        if axis.name in model.excluded_by(start):
            continue
        case = {n: x for n, x in COMPANIONS.items() if is_companion(n, axis)} | start
        if axis.name == "reinsurer_loading":
            case[axis.name] = 0.2
        other = moved(axis, case)
        if ask(name, "crude", case).psi == ask(name, "crude", other).psi:
            continue  # it does not matter here, as the claim rate does not without time or interest
        for method in model.methods.values():
            holds_anyway = method.kind == "bound" and axis.name in model.basic
            if holds_anyway or (method.name, axis.name) in INDIFFERENT:
                continue
            before, after = (ask(name, method.name, c).psi for c in (case, other))
            if after != before:  # NaN, where it does not apply, differs
                moving.add((method.name, axis.name))
            else:
                assert (method.name, axis.name) in MAY_SETTLE, (method.name, case)
            compared += bool(np.isfinite(after) and np.isfinite(before))
    assert compared
    assert MAY_SETTLE & {(method, axis.name) for method in model.methods} <= moving


@pytest.mark.study
@pytest.mark.parametrize("name", MODELS)
def test_a_bound_holds_at_other_values_of_the_axes_that_it_may_overlook(name):
    model = MODELS[name]
    bounds = [method.name for method in model.methods.values() if method.kind == "bound"]
    for case in CASES[name]:
        free = [axis for axis in model.basic if axis not in model.excluded_by(case)]
        for other in [case, *(moved(model.axis(axis), case) for axis in free)]:
            least = ask(name, "exact", other).lower
            assert not any(ask(name, bound, other).psi < least for bound in bounds)


@pytest.mark.parametrize("name", MODELS)
def test_crude_and_simulation_support_every_axis(name):
    model = MODELS[name]
    opt_in = {axis.name for axis in model.opt_in}
    for method in (model.methods["crude"], model.methods["simulation"]):
        assert opt_in <= set(method.supports)
        assert set(method.needs) <= {PRICED}  # a simulation cannot price its own stop loss
