"""Books and programmes in a definition."""

import json

import jsonschema
import pytest

import sweeps
from sweeps.json_schema import definition_schema
from sweeps.loader import read_sweep

GAMMA = "{family: gamma, shape: 2, rate: 1}"
FIRE = f"claim_rate: 5, rho: 20%, distribution: {GAMMA}"
LAYER = "line: fire, retention: 2, cover: 3"
WILD = "claim_rate: 5, distribution: {family: pareto, shape: 0.9, scale: 1}"
TABLE = "mortality: {qx: [0.01, 0.02], first_age: 40}"
LIVES = f"premium: 3, policies: {{file: lives.csv, age: age, benefit: sum assured, {TABLE}"


def load(here, line=FIRE, treaties=(), lives="age,sum assured\n40,10\n", more=""):
    (here / "lives.csv").write_text(lives)
    quote = "".join(f"      t{k}: {{{terms}}}\n" for k, terms in enumerate(treaties))
    (here / "book.yaml").write_text(
        f"model: company\naxes:\n  book:\n    plan:\n      fire: {{{line}}}\n"
        f"  programme:\n    gross:\n    quote:\n{quote}{more}"
    )
    return read_sweep("book.yaml")


@pytest.mark.parametrize(
    "given, words",
    [
        (
            {
                "treaties": [
                    f"{LAYER}, premium: 1",
                    "line: fire, retention: 4, cover: 9, premium: 1",
                ]
            },
            ["line 10", "quote.t1`", "overlaps the layer `t0`", "raise its `retention`"],
        ),
        (
            {"treaties": ["line: fier, ceded: 30%"]},
            ["line 9", "quote.t0.line`", "no line of the book", "did you mean `fire`"],
        ),
        (
            {"treaties": [f"{LAYER}, premium: 1, loading: 5%"]},
            ["line 9", "t0.premium` and `loading` are both given", "exactly one of"],
        ),
        ({"treaties": [LAYER]}, ["t0.premium` is missing", "rate_on_line"]),
        (
            {"treaties": [f"{LAYER}, premium: 1, reinstatements: 1, reinstatement_rates: [0, 1]"]},
            ["t0.reinstatement_rates` has 2 rates", "one rate for each"],
        ),
        (
            {"treaties": [f"{LAYER}, premium: 1, aggregate_limit: 9, reinstatement_rates: 1"]},
            ["do not go with `aggregate_limit`"],
        ),
        ({"treaties": [f"{LAYER}, premium: 5%"]}, ["cannot be a percentage", "rate_on_line"]),
        ({"treaties": ["line: fire, ceded: 30"]}, ["t0.ceded` is 30", "30%"]),
        ({"treaties": ["line: fire, cover: 3"]}, ["no known kind of treaty", "`retention`"]),
        ({"treaties": ["line: fire, retention: 2, limit: 3"]}, ["t0.limit`", "is its `cover`"]),
        (
            {"more": "    flat: {line: fire, ceded: 30%}"},
            ["line 9", "programme.flat` has a treaty without a name"],
        ),
        ({"treaties": ["stop_loss: 9, premium: 1"] * 2}, ["a second stop loss on the company"]),
        ({"line": f"{WILD}, loss_ratio: 70%"}, ["line 5", "fire.loss_ratio`", "mean is infinite"]),
        (
            {"line": f"{WILD}, premium: 9", "treaties": ["line: fire, retention: 2, loading: 0"]},
            ["line 9", "t0.loading`", "infinite", "a `cover`"],
        ),
        (
            {"line": f"{WILD}, premium: 9", "treaties": ["stop_loss: 50, loading: 0"]},
            ["t0.loading`", "infinite"],
        ),
        ({"line": f"{FIRE}, premium: 9"}, ["fire.premium` and `rho` are both given"]),
        ({"line": f"{FIRE}, expense: 5%"}, ["did you mean `expenses`"]),
        (
            {"line": LIVES + "}", "lives": "age,sum assured\n40,10\n45,10\n"},
            ["lives.csv, line 3", "`45` under `age` is off the life table", "from 40 to 41"],
        ),
        (
            {"line": LIVES + "}", "lives": "age,sum assured\n40,10\n41,20\n,30\n"},
            ["lives.csv, line 4", "under `age` is empty", "if it is a total"],
        ),
        (
            {"line": LIVES + ", ageing: true}", "more": "  years: 3\n"},
            ["`axes.years` holds 3", "left the life table", "at most 2 years"],
        ),
    ],
)
def test_bad_input_gets_the_place_the_cause_and_the_fix(here, given, words):
    with pytest.raises(sweeps.InputError) as caught:
        load(here, **given)
    assert [word for word in ["book.yaml", *words] if word not in str(caught.value)] == []


def test_a_policy_list_is_read_as_people_save_it(here):
    lives = (
        "Members\n\nsex;age;sum assured\nF;40;1.000,50\nM;41;7\nF;41;2.000,00\nTotal;41;3.007,50\n"
    )
    sweep = load(here, LIVES + ", where: {sex: F}}", lives=lives)
    entry = sweep.entries["book"]["plan"]
    assert entry.value.lines["fire"].expected_claims == pytest.approx(10.005 + 40)
    assert "2 insured" in entry.source["summary"] and "skipped 1 row" in entry.source["summary"]


def test_lists_sweep_all_but_the_reinstatement_rates(here):
    rates = "reinstatements: 2, reinstatement_rates: [0, 100%]"
    line = FIRE.replace("shape: 2", "shape: [2, 3]")
    sweep = load(here, line, [f"line: fire, retention: [2, 4], cover: 3, premium: 1, {rates}"])
    assert list(sweep.entries["programme"]) == [
        "gross",
        "quote(t0.retention=2)",
        "quote(t0.retention=4)",
    ]
    assert list(sweep.entries["book"])[1] == "plan(fire.distribution.shape=3)"
    assert sweep.tolerance == 1e-4


def test_likely_slips_get_a_warning(here):
    layer = f"{LAYER}, loading: 30, reinstatements: 2, reinstatement_rates: [100%]"
    loading, rates = load(here, treaties=[layer]).slips
    assert "line 9" in loading and "means 3000%" in loading and "the rest are free" in rates


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("  severity_factor: 10%", "write 1.1"),
        ("scenarios: {plan: {}, dearer: {severity_factor: 10%}}", "dearer.severity_factor` is 0.1"),
        ("scenarios: {a: {severity_factor: 0}, b: {severity_factor: 0.1}}", "b.severity_factor`"),
        ("  frequency_factor: 0.2\nscenarios: {a: {}, b: {u: 2}}", "takes 80% off"),
        ("  severity_factor: [0, 0.9, 110%]", None),
    ],
)
def test_a_rise_that_is_typed_as_a_factor_gets_a_warning(here, more, words):
    slips = load(here, more=f"  u: 1\n{more}").slips
    assert [words in slip for slip in slips] == [True] * bool(words)


def test_a_line_whose_rate_cv_lacks_its_percent_sign_gets_a_warning(here):
    (slip,) = load(here, line=f"{FIRE}, rate_cv: 3").slips
    assert "fire.rate_cv` is 3" in slip


def test_the_resolved_definition_gives_the_same_entries_and_fits_the_schema():
    sweep = sweeps.load("renewal-quotes")
    definition = json.loads(json.dumps(sweep.definition(), allow_nan=False))
    jsonschema.validate(definition, definition_schema())
    for axis, entries in sweeps.load(definition).entries.items():
        assert [x.value for x in entries.values()] == [
            x.value for x in sweep.entries[axis].values()
        ]
