"""Entries that hold laws, claims or policy terms."""

import json
import pickle

import jsonschema
import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
import sweeps
from sweeps import bootstrap, data_laws, notes
from sweeps.json_schema import definition_schema
from tests.support.common import definition

GAMMA = {"family": "gamma", "shape": 2, "rate": 2}
CLAIMS = stats.lomax(3, scale=10).ppf((np.arange(300) + 0.5) / 300).round(3).tolist()
FILE = {"file": "claims.csv", "column": "amount"}


@pytest.fixture(autouse=True)
def claims_file(here):
    rows = (f"{x},{k % 3},{['', 15, 0][k % 2 + (k == 9)]},{k - 1}" for k, x in enumerate(CLAIMS))
    (here / "claims.csv").write_text("\n".join(["amount,count,limit,minus", *rows]))


def load(entry, **changes):
    return sweeps.load(definition(distribution={"a": entry}, **changes))


def laws(entry, **changes):
    return {k: e.value for k, e in load(entry, **changes).entries["distribution"].items()}


def test_grouped_claims(here):
    (here / "grouped.csv").write_text("amount,count\n100,90\n1000,9\n10000,1\n")
    sweep = load({"family": "empirical", "file": "grouped.csv", "weights": "count"})
    law = sweep.entries["distribution"]["a"].value
    assert "mean 280, largest 10000; the weights count 100 claims" in sweep.sources["a"]["summary"]
    assert rk.ruin_probability(20000, law, rho=0.1).psi == pytest.approx(0.359293, abs=5e-7)


def test_above_drops_zeros_and_conditions_the_law():
    values = [0, 400, 0, 1500, 90]
    (law,) = laws({"family": "lognormal", "fit": {"values": values, "above": 0}}).values()
    assert law.mu == pytest.approx(np.log([400, 1500, 90]).mean())
    (law,) = laws({"family": "exponential", "fit": {"values": values, "above": 90}}).values()
    assert (law.tail(90), law.m1) == pytest.approx((1, 950))


def test_a_column_of_limits_censors_each_claim_at_its_own():
    claims, limits = np.array(CLAIMS), np.resize([np.inf, 15], 300)
    limits[9] = claims[9]  # its cell holds 0
    sweep = load({"family": "exponential", "fit": FILE | {"censored_at": "limit"}})
    source, censored = sweep.sources["a"], np.count_nonzero(claims >= limits)
    assert f"{censored} censored, with {censored - 1} rows cut down" in source["summary"]
    assert "1 row whose limit is 0" in source["summary"]
    rate = (300 - censored) / np.minimum(claims, limits).sum()
    assert source["fitted"] == pytest.approx({"rate": rate})


def test_lists_sweep_at_any_depth():
    tail = {"family": "generalized_pareto", "shape": [0.1, 0.2], "scale": 1}
    entry = {"family": "spliced", "threshold": 2, "tail_probability": 0.1, "body": GAMMA}
    found = laws(entry | {"tail": tail, "deductible": 1, "limit": [5, "inf"]})
    assert list(found) == [f"a(tail.shape={s}, limit={x})" for s in (0.1, 0.2) for x in (5, "inf")]
    spliced = rk.Spliced(2, 0.1, rk.Gamma(2, 2), rk.GeneralizedPareto(0.2, 1))
    assert found["a(tail.shape=0.2, limit=5)"] == rk.Payment(spliced, 1, 5)


def test_the_stored_definition_gives_the_same_laws_without_the_file(here):
    parts = [
        {"family": "spliced", "threshold": [5, 8], "fit": FILE | {"weights": "count"}},
        {"family": "weibull", "fit": FILE | {"above": 2, "censored_at": 30}, "limit": 50},
        {"family": "empirical", **FILE, "deductible": 1},
        {"family": "lognormal", "mean": 3, "cv": 2},
    ]
    entry = {"family": "mixture", "weights": [1, 2, 3, 4], "components": parts, "bootstrap": 1}
    sweep = load(entry)
    stored = json.loads(json.dumps(sweep.definition(), allow_nan=False))
    json.dumps(sweep.sources, allow_nan=False)
    for written in (definition(distribution={"a": entry}), stored):
        jsonschema.validate(written, definition_schema())
    (here / "claims.csv").unlink()
    again = sweeps.load(stored).entries["distribution"]
    assert [e.value for e in again.values()] == [
        e.value for e in sweep.entries["distribution"].values()
    ]
    assert (
        len({e.value for e in again.values()}) == 4 and len(notes.judged_fits(sweep.sources)) == 3
    )


@pytest.mark.parametrize(
    "entry", [{"family": "empirical", **FILE}, {"family": "lognormal", "fit": {"values": CLAIMS}}]
)
def test_more_resamples_add_to_those_there_are(entry):
    few, more = laws(entry | {"bootstrap": 2}), laws(entry | {"bootstrap": 4})
    assert list(few) == ["a", "a(resample=1)", "a(resample=2)"]
    assert few.items() < more.items() and len(set(more.values())) == 5
    assert few["a"] == laws(entry)["a"]
    assert set(few.values()) & set(laws(entry | {"bootstrap": 2}, seed=1).values()) == {few["a"]}


def test_a_resample_without_a_mean_is_left_out_and_counted():
    claims = stats.pareto(1.15).ppf((np.arange(40) + 0.5) / 40)
    sweep = load({"family": "pareto1", "fit": {"values": claims}, "bootstrap": 40})
    kept = sweep.entries["distribution"]
    assert 20 < len(kept) < 40 and all(entry.value.shape > 1 for entry in kept.values())
    (warning,) = notes.warnings(sweep.sources)
    assert f"{41 - len(kept)} of 40 resamples are left out" in warning and "mean" in warning


@pytest.mark.parametrize(("cell", "words"), [(1, "looks like a flag"), (15, "far below its claim")])
def test_a_column_that_would_cut_claims_to_nothing_is_refused(here, cell, words):
    rows = (f"{1000 * min(x, 15)},{cell if x > 15 else ''}" for x in CLAIMS)
    (here / "claims.csv").write_text("\n".join(["amount,open", *rows]))
    with pytest.raises(sweeps.InputError, match=words):
        load({"family": "lognormal", "fit": FILE | {"censored_at": "open"}})


def test_a_tail_that_already_starts_at_the_threshold_draws_a_warning():
    entry = {"family": "spliced", "threshold": 2, "tail_probability": 0.1, "body": GAMMA}
    sweep = load(entry | {"tail": {"family": "pareto1", "min": 2, "shape": 3}, "limit": [8, 9]})
    (warning,) = notes.warnings(sweep.sources)
    assert "start at 2 + 2" in warning and not notes.summaries(sweep.sources)
    assert not load(entry | {"tail": GAMMA}).sources


def test_scipy_parameters_may_be_held_in_their_order():
    entry = {"family": "scipy", "name": "fisk", "fit": FILE}
    assert laws(entry | {"params": [3]}) == laws(entry | {"params": {"c": 3}})


def nested(depth):
    entry = GAMMA
    for _ in range(depth):
        entry = {"family": "mixture", "weights": [1], "components": [entry], "limit": 9}
    return entry


def without_end():
    entry = {"family": "mixture", "weights": [1]}
    entry["components"] = [entry]
    return entry


def fitted(family="lognormal", **keys):
    return {"family": family, "fit": FILE | keys}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (fitted(weights="minus"), "line 2: `-1` under `minus` is a negative weight\nhint: give"),
        (fitted(weights="limit"), "line 2: the cell under `limit` is empty"),
        (fitted(weights="amount"), "holds the claims, and is `weights` too"),
        (fitted(weights="cuont"), "no column `cuont`"),
        (fitted(censored_at="minus"), "line 2: `-1` under `minus` is a negative limit"),
        (fitted(censored_at=0.001), "every claim is censored\nhint: check `censored_at`"),
        (fitted(censored_at=3, above=4), "censored_at` is 3, so no claim is known"),
        (fitted(above=1e6), "above` is 1e\\+06, and leaves no claim"),
        (fitted(above=-1), "above` is `-1`"),
        (fitted() | {"above": 1}, "belongs inside `fit`"),
        (fitted("spliced") | {"threshold": 40}, "too few claims beyond .*: 2\nhint: .*below 21.6"),
        (fitted("spliced"), "threshold` is missing"),
        (fitted("spliced", above=4) | {"threshold": 3}, "below `above`"),
        (fitted("spliced") | {"threshold": 5, "body": GAMMA}, "body` is given, but `fit` estim"),
        (fitted("spliced") | {"threshold": "95%"}, "cannot be a percentage"),
        (GAMMA | {"deductible": [0, "10%"]}, "cannot be a percentage"),
        (fitted(limit=9), "write `censored_at`"),
        (fitted("pareto1"), "infinite mean(?s:.*)a `limit`(?s:.*)fitted pareto1: shape 0.1"),
        ({"family": "pareto", "fit": {"values": [0, 1, 2]}}, "add `above: 0`"),
        (fitted("mixture"), "not available for `mixture`"),
        ({"family": "lognormal", "fit": {"values": [0, 1, 2]}}, "add `above: 0`"),
        ({"family": "exponential", "fit": {"values": [0, 0]}}, "all claims are equal"),
        ({"family": "empirical", **FILE, "censored_at": 9}, "does not go with `empirical`"),
        ({"family": "empirical", "values": [1, 2], "weights": [1]}, "has 1 entries"),
        ({"family": "empirical", "values": [1, 2], "weights": [0, 0]}, "are all 0"),
        ({"family": "mixture", "weights": [2, -1], "components": [GAMMA] * 2}, "holds -1"),
        ({"family": "mixture", "weights": [1], "components": [GAMMA] * 2}, "one weight for each"),
        (
            {"family": "mixture", "weights": [1], "components": [fitted() | {"bootstrap": 5}]},
            "move it to the outermost",
        ),
        (GAMMA | {"bootstrap": 5}, "has no claims to resample"),
        (fitted() | {"bootstrap": 2.5}, "a whole number"),
        (fitted() | {"bootstrap": 1e9}, "more than the limit"),
        (GAMMA | {"deductible": 1e6}, "deductible` is 1e\\+06, which almost no loss exceeds"),
        (GAMMA | {"deductible": -1}, "cannot be negative"),
        (GAMMA | {"limit": 0}, "limit` is 0"),
        (GAMMA | {"cv": 1}, "and `cv` are both given"),
        ({"family": "weibull", "mean": 1}, "cv` is missing"),
        (fitted() | {"cv": 1}, "cv` is given, but `fit` estimates it"),
        (nested(7), "nests its laws too deeply"),
        (without_end(), "nested more than"),
    ],
)
def test_bad_input_gets_its_cause_and_a_fix(entry, words):
    with pytest.raises(sweeps.InputError, match=words) as caught:
        load(entry)
    assert caught.value.hint


@pytest.mark.parametrize(
    "entry",
    [
        {"family": "empirical", **FILE, "limit": 30},
        {"family": "empirical", **FILE, "weights": "count"},
        {"family": "spliced", "threshold": [5, 8], "fit": FILE},
    ],
)
def test_a_resample_that_is_made_again_is_the_same_law_and_is_fitted_once(entry, monkeypatch):
    kept = load(entry | {"bootstrap": 3})
    monkeypatch.setattr(bootstrap, "MOST_NUMBERS_KEPT", 0)
    sent = pickle.dumps(load(entry | {"bootstrap": 3}))
    monkeypatch.setattr(data_laws, "fit", None)
    assert pickle.loads(sent).definition() == kept.definition()
    assert pickle.loads(sent).entries == kept.entries
