"""What a plug-in is given, where it applies, and what becomes of its answer."""

import math

import numpy as np
import pytest
from scipy import stats

import pipeline
import ruinkernels as rk
from ruinkernels import extend
from ruinkernels.core.axes import Axis
from ruinkernels.core.model import MODELS, Model
from ruinkernels.models.sums.model import Sum
from ruinkernels.plugins.faults import PluginError
from ruinkernels.sampling.batch import BATCH

pytestmark = pytest.mark.usefixtures("registries")
CLAIMS = rk.Exponential(1)


def spy(model, supports=()):
    seen = []

    @extend.approximation(model, supports=supports)
    def watching(cell):
        seen.append(cell)
        return np.zeros(len(cell.u))

    return seen


def test_a_surplus_cell_is_net_of_the_treaty_whichever_axis_priced_it():
    seen = spy("surplus")
    treaty = {"share": 0.5, "reinsurer_loading": 0.4}
    rk.ruin_probability([0, 3], CLAIMS, premium=2.6, claim_rate=2, method="watching", **treaty)
    (cell,) = seen
    assert cell.law.moment(1) == pytest.approx(0.5) and cell.distribution == CLAIMS
    assert (cell.premium, cell.rho, cell.claim_rate) == pytest.approx((1.2, 0.2, 2))
    assert cell.u.tolist() == [0, 3]
    assert (cell.delta, cell.horizon, cell.loss_ratio) == (0, math.inf, None)


def test_the_claim_rate_counts_only_the_claims_of_the_cells_law():
    seen = spy("surplus")
    rk.ruin_probability(1, rk.Payment(CLAIMS, deductible=1), rho=0.1, method="watching")
    (cell,) = seen
    assert cell.claim_rate * cell.law.moment(1) == pytest.approx(math.exp(-1))


@pytest.mark.parametrize("axis", ["delta", "horizon", "volatility", "check_interval", "rate_cv"])
def test_an_axis_off_its_default_must_be_supported(axis):
    spy("surplus")
    refused = rk.ruin_probability(1, CLAIMS, rho=0.1, method="watching", **{axis: 0.5})
    assert refused.status == "not_applicable"
    seen = spy("surplus", supports=[axis])
    assert rk.ruin_probability(1, CLAIMS, rho=0.1, method="watching", **{axis: 0.5}).status == "ok"
    assert getattr(seen[0], axis) == 0.5


def test_a_life_cell_has_whole_numbers_and_any_reserve():
    seen, table = spy("life"), {"qx": [0.1, 0.2, 1]}
    axes = {"mortality": {"t": table}, "age": 0, "lives": 10, "pricing_interest": 0}
    axes |= {"years": [1, 2], "u": [0, 1], "method": "watching"}
    cube = pipeline.lazy_cube({"model": "life", "axes": axes, "reference": "none"}).compute()
    assert cube.status.squeeze().values.tolist() == [[1, 1], [3, 3]]
    (cell,) = seen
    assert type(cell.lives) is type(cell.years) is int and cell.premium > 0
    assert not hasattr(cell, "law")


def test_a_later_model_with_two_labelled_axes_needs_no_declaration(monkeypatch):
    monkeypatch.setitem(MODELS, "later", None)
    axes = (
        Axis("book", "book", holds=rk.Mortality),
        Axis("programme", "programme", holds=rk.Law, optional=True),
        Axis("u", "capital", 0.0),
    )
    model = Model("later", "", axes, ("u",), lambda x: Sum(CLAIMS, 1, x["u"]), basic=("u",))
    values = {"book": rk.Mortality([0.5, 1]), "u": np.array([1.0, 2.0])}
    for supports, status in (((), 3), (["programme"], 1)):
        seen = spy("later", supports)
        method = model.methods["watching"]
        assert (method.evaluate(model.problem(values))["status"] == 1).all()
        cells = method.evaluate(model.problem(values | {"programme": CLAIMS}))
        assert (cells["status"] == status).all()
    assert [cell.programme for cell in seen] == [None, CLAIMS] and seen[0].book == values["book"]


def test_an_estimator_gets_streams_intervals_and_a_precision_target():
    @extend.estimator("sum")
    def counting(cell, rng, count):
        return cell.law.sample(rng, (count, cell.n)).sum(axis=1) > cell.u

    @extend.estimator("sum")
    def weighing(cell, rng, count):
        return cell.law.tail(cell.u - cell.law.sample(rng, (count, cell.n - 1)).sum(axis=1))

    def estimate(method, u=8, **settings):
        return rk.sum_tail_probability(u, CLAIMS, n=3, method=method, **settings)

    truth = stats.gamma(3).sf(8)
    for method in ("counting", "weighing"):
        found = estimate(method, rel_halfwidth=0.02, replications=10**7)
        assert found.status == "ok" and abs(found.psi - truth) < 4 * found.stderr
        assert found.upper - found.lower <= 0.04 * found.psi and found.replications < 10**7
        assert estimate(method).psi == estimate(method, [1, 8]).psi[1]
        assert estimate(method).psi != estimate(method, seed=1).psi
    assert estimate("counting", 40).reason == "fewer than 10 hits"


def test_no_two_batches_share_their_draws():
    firsts = []

    @extend.estimator("sum")
    def noting(cell, rng, count):
        firsts.append(rng.random())
        return np.ones(count)

    for law in (CLAIMS, rk.Exponential(2)):
        rk.sum_tail_probability(1, law, n=1, method="noting", replications=200_000)
    assert len(set(firsts)) == len(firsts) > 16


def test_weights_that_begin_with_zeros_are_not_taken_for_hits():
    @extend.estimator("sum")
    def late(cell, rng, count):
        return np.zeros(count) if count < BATCH else 1e-6 * rng.random(count)

    found = rk.sum_tail_probability(1, CLAIMS, n=1, method="late")
    assert found.status == "ok" and found.upper - found.lower < 5 * found.stderr


def test_declining_in_a_later_batch_discards_the_earlier_ones():
    @extend.estimator("sum")
    def fickle(cell, rng, count):
        if count == 5000:  # the second batch of the third block
            raise extend.NotApplicable("a path is too long")
        return rng.random(count) < 0.5

    found = rk.sum_tail_probability(1, CLAIMS, n=1, method="fickle")
    assert (found.status, found.reason) == ("not_applicable", "a path is too long")


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "returned nothing"),
        (0.5, r"the shape \(\), not \(2,\)"),
        ([[0.1], [0.2]], r"the shape \(2, 1\), not \(2,\)"),
        ([1j, 1j], "complex"),
        ([0.1, math.nan], "not finite"),
        (np.ma.masked_array([0.1, 0.2], [0, 1]), "not finite"),
    ],
)
def test_a_bad_answer_is_refused_at_the_functions_line(answer, cause):
    @extend.bound("sum")
    def faulty(cell):
        return answer

    line = faulty.__code__.co_firstlineno
    with pytest.raises(PluginError, match=f"test_extend.py, line {line}: `faulty` .*{cause}"):
        rk.sum_tail_probability([1, 2], CLAIMS, n=1, method="faulty")


def test_changing_the_cell_changes_nothing_else():
    @extend.approximation("sum")
    def meddling(cell):
        cell.u *= 0
        return cell.u

    axes = {"u": [1, 2], "n": [1, 2], "distribution": CLAIMS, "method": "meddling"}
    cube = pipeline.lazy_cube({"model": "sum", "axes": axes}).compute()
    assert cube.u.values.tolist() == [1, 2] and (cube.status == 1).all()
