import json
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweeps
from sweeps import document, limits, loader
from tests.support.common import definition, invoke
from tests.support.runs import run

TEXT = """\
axes:
  u: [0, 10]
  rho: 0.1
  distribution:
    a: {family: gamma, shape: 2, rate: 1}
  method: [de_vylder]
"""


def load_text(folder, text, encoding="utf-8"):
    (folder / "study.yaml").write_bytes(text.encode(encoding))
    return sweeps.load(folder / "study.yaml")


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ("[1e6, 1e-3, 1_000, 5%, 2/3, 010]", [1e-3, 0.05, 2 / 3, 10, 1000, 1e6]),
        ("[3, 1, 3.0, 2]", [1, 2, 3]),
        ("[0,5,10]", [0, 5, 10]),
        ("{start: 0, stop: 0.5, step: 0.1}", [0, 0.1, 0.2, 0.3, 0.4, 0.5]),
        ("{start: 0.1, stop: 0.7, num: 4}", [0.1, 0.3, 0.5, 0.7]),
        ("{start: 0, stop: 10, step: 4}", [0, 4, 8, 10]),
        ("{start: 0, stop: 1, step: 1/3}", [0, 1 / 3, 2 / 3, 1]),
        ("{start: 1e-3, stop: 1e3, num: 4, scale: LOG}", [1e-3, 0.1, 10, 1000]),
        ("[0, {start: 1, stop: 2, num: 2}]", [0, 1, 2]),
        ("7.1 %", [0.071]),
    ],
)
def test_axis_values_are_the_decimals_meant(tmp_path, written, values):
    assert load_text(tmp_path, TEXT.replace("[0, 10]", written)).numbers["u"].tolist() == values


@pytest.mark.parametrize("word", ["inf", ".inf", ".Inf", "Infinity", "INF", "+inf", "∞"])
def test_infinity(tmp_path, word):
    assert load_text(tmp_path, f"{TEXT}  horizon: [1, {word}]").numbers["horizon"].tolist() == [
        1,
        math.inf,
    ]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert list(
        load_text(tmp_path, TEXT.replace("a:", "Dänemark:").replace("\n", end), encoding).entries[
            "distribution"
        ]
    ) == ["Dänemark"]


def test_spellings_of_names(tmp_path):
    text = """Axes:
  U: 1
  ρ: 10%
  δ: 0
  λ: 2
  Distribution:
    no: {Family: Log-Normal, μ: 0, σ: 1}
    2024: {family: Pareto, shape: [1.5, 2.5], scale: 1}
  method: [De-Vylder, Cramér Lundberg]
Reference: None"""
    sweep = load_text(tmp_path, text)
    assert list(sweep.entries["distribution"]) == ["no", "2024(shape=1.5)", "2024(shape=2.5)"]
    assert list(sweep.methods) == ["de_vylder", "cramer_lundberg"]
    assert (sweep.name, sweep.numbers["rho"], sweep.numbers["claim_rate"]) == ("study", 0.1, 2)


def test_json_with_tabs_and_yaml_with_anchors(tmp_path):
    assert load_text(tmp_path, json.dumps(definition(), indent="\t")).cells == 18
    sweep = load_text(
        tmp_path,
        TEXT.replace("a: {", "a: &base {").replace(
            "  method", "    b: {<<: *base, shape: 3}\n  method"
        ),
    )
    assert [entry.value.shape for entry in sweep.entries["distribution"].values()] == [2, 3]


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("rho:", "roh:", 3, ["axes.roh", "did you mean `rho`"]),
        ("gamma", "gama", 5, ["axes.distribution.a.family", "did you mean `gamma`"]),
        ("de_vylder", "de_vilder", 6, ["axes.method[0]", "did you mean `de_vylder`"]),
        ("shape: 2", "shape: -2", 5, ["axes.distribution.a.shape", "above 0"]),
        ("shape: 2, ", "", 5, ["shape` is missing"]),
        ("rate: 1", "rate: 1, scale: 1", 5, ["both given"]),
        ("rate: 1", "rate: 0,5", 5, ["comma"]),
        ("rho: 0.1", "rho: -1", 3, ["axes.rho", "above -1"]),
        ("rho: 0.1", "rho: 0,1", 3, ["not a number", "point"]),
        ("rho: 0.1", "rho: [0,05, 0,1]", 3, ["`0,05`", "point"]),
        ("rho: 0.1", "rho: [0,5, 1,5]", 3, ["`0,5`"]),
        ("rho: 0.1", "rho: .nan", 3, ["not a number"]),
        ("rho: 0.1", "rho: yes", 3, ["not a number"]),
        ("rho: 0.1", "rho:", 3, ["no value"]),
        ("rho: 0.1", "rho: 0.1\n  premium: 2", 4, ["both set the premium"]),
        ("rho: 0.1", "rho: 0.1\n  rho: 0.2", 4, ["twice", "line 3"]),
        ("rho: 0.1", "rho: 0.1\n  ρ: 0.2", 4, ["twice"]),
        ("  rho: 0.1\n", "", 1, ["does not set the premium"]),
        ("[0, 10]", "[0, inf]", 2, ["axes.u", "out of range"]),
        ("[0, 10]", "[1,000, 2,000]", 2, ["`1,000`"]),
        ("[0, 10]", "{start: 0, stop: 1}", 2, ["`num` and `step`"]),
        ("[0, 10]", "{start: 0, stop: 1, num: 1e12}", 2, ["axes.u.num"]),
        ("[0, 10]", "{start: 0, stop: 1, step: 1e-12}", 2, ["limit"]),
        ("[0, 10]", "!!python/object/apply:os.getcwd []", 2, ["tag"]),
        ("[0, 10]", "[" * 50 + "]" * 50, 2, ["nested"]),
        ("[0, 10]", "[0, 10", 3, ["not valid YAML"]),
        ("  rho", "\trho", 3, ["tabs"]),
        (
            "gamma, shape: 2, rate: 1",
            "pareto, shape: 0.9, scale: 1",
            5,
            ["infinite mean", "`premium`"],
        ),
        (
            "gamma, shape: 2, rate: 1",
            "hyperexponential, weights: [0.5, 0.4], rates: [1, 2]",
            5,
            ["weights", "sum to 0.9"],
        ),
        (
            "gamma, shape: 2, rate: 1",
            "phase_type, initial: [1], generator: [[1]]",
            5,
            ["generator"],
        ),
        ("[de_vylder]", "[{name: asmussen_kroese, variance_reduction: contrl}]", 6, ["`control`"]),
        ("[de_vylder]", "[{name: crude, label: exact}]", 6, ["label"]),
        ("axes:", "simulation: {replications: 0}\naxes:", 1, ["simulation.replications"]),
        ("axes:", "simulation: {replications: 10, rel_halfwidth: 0.1}\naxes:", 1, ["both given"]),
        ("rho: 0.1", "rho: 0.1\n  lives: 50", 4, ["`model: life`"]),
        ("rho: 0.1", "rho: 0.1\n  interest: 5%", 4, ["`delta` is the force of interest"]),
        ("rho: 0.1", "rho: 0.1\n  seed: 1", 4, ["out of `axes`"]),
        ("rho: 0.1", "rho: 0.1\n  replications: 1e5", 4, ["under `simulation:`"]),
        ("shape: 2, rate: 1", "file: claims.csv", 5, ["`fit: {file", "`family: empirical`"]),
        ("gamma, shape: 2, rate: 1", "empirical, file: Study.yml", 5, ["mean", "study.yaml?"]),
        ("axes:", "delta: 0.1\naxes:", 1, ["under `axes:`"]),
    ],
)
def test_a_bad_definition_is_refused_with_its_place(here, old, new, line, words):
    (here / "study.yaml").write_text(TEXT.replace(old, new), "utf-8")
    result = invoke("run", "study.yaml")
    assert result.returncode == 2 and not result.stdout and not (here / "results").exists()
    for word in [f"study.yaml, line {line}:", "hint:", *words]:
        assert word in result.stderr


def test_limits(tmp_path, monkeypatch):
    bomb = "a0: &a0 [1, 1]\n" + "".join(
        f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}]\n" for k in range(40)
    )
    with pytest.raises(sweeps.InputError, match="aliases"):
        load_text(tmp_path, bomb)
    long = {"start": 0, "stop": 1, "num": 5000}
    with pytest.raises(sweeps.InputError, match="cells"):
        sweeps.load(definition(u=long, rho=long, delta=long))
    monkeypatch.setattr(limits, "DEFINITION_BYTES", 50)
    with pytest.raises(sweeps.InputError, match="larger than the limit"):
        load_text(tmp_path, TEXT)


def test_variants_of_a_method_get_labels_of_their_own():
    methods = [
        "asmussen_kroese",
        {"name": "asmussen_kroese", "variance_reduction": "none"},
        "asmussen_kroese",
    ]
    assert list(sweeps.load(definition(method=methods)).methods) == [
        "exact",
        "asmussen_kroese",
        "asmussen_kroese(variance_reduction=none)",
    ]


BASES = [path.read_text() for path in loader.bundled().values()]
JUNK = st.one_of(
    st.text(max_size=6),
    st.sampled_from(
        [
            "[]",
            "{}",
            "~",
            "1e999",
            "-1",
            "0",
            "inf",
            "1e-320",
            "1e99",
            "[[1]]",
            "{a: b}",
            "*x",
            "1/0",
            "9" * 400,
            "[{}]",
            "[~]",
            "file",
            "fit",
            "qx",
        ]
    ),
)


@settings(max_examples=400)
@given(st.sampled_from(BASES), st.data())
def test_no_text_raises_anything_but_the_loaders_error(text, data):
    words = re.split(r"([\w.%-]+|\[[^][]*\]|\{[^{}]*\})", text[text.index("\n") :])
    for _ in range(data.draw(st.integers(1, 2))):
        words[data.draw(st.integers(0, len(words) // 2 - 1)) * 2 + 1] = data.draw(JUNK)
    try:
        sweep = loader.build(*document.parse("".join(words), "fuzz.yaml"), "fuzz")
    except sweeps.InputError as error:
        assert error.hint and "fuzz.yaml" in error.message
    else:
        assert sweep.cells > 0


@pytest.mark.parametrize("effort", [{"replications": 10_000}, {"rel_halfwidth": 0.5}], ids=str)
@pytest.mark.parametrize("confidence", [0.8, 0.999])
def test_intervals_have_the_confidence_that_is_asked_for(tmp_path, effort, confidence):
    cube = run(
        tmp_path,
        u=[5, 10],
        method=["crude"],
        reference="none",
        simulation=effort | {"confidence": confidence},
    )
    in_errors = (cube.upper - cube.lower) / (2 * cube.stderr)
    np.testing.assert_allclose(in_errors, stats.norm.isf((1 - confidence) / 2), rtol=0.04)
