"""Scenarios as they are typed, saved in a table, or sampled."""

import io
import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.stats import qmc

import sweeps
from ruinkernels import Lognormal
from sweeps import limits
from tests.support.data_files import refusal

HEAD = """axes:
  u: [0, 50]
  rho: 10%
  distribution:
    light: {family: lognormal, mean: 1, cv: 2}
"""


def load(folder, text, head=HEAD):
    (folder / "s.yaml").write_text(head + text)
    return sweeps.load(folder / "s.yaml")


def values(sweep):
    scenarios = sweep.scenarios
    columns = {"scenario": scenarios.names} | scenarios.paths | scenarios.numbers
    return {name: [None if x != x else x for x in own.tolist()] for name, own in columns.items()}


EXPECTED = {
    "scenario": ["base", "busy", "wild"],
    "distribution.cv": [2, 2, 4.5],
    "claim_rate": [1, 1260, 1],
    "rho": [0.1, 0.07, 0.1],
}


def test_a_scenario_leaves_the_other_axes_as_they_are(tmp_path):
    text = (
        "scenarios:\n  base:\n  busy: {Claim Rate: 1260, rho: 7%}\n  wild: {distribution.cv: 4.5}"
    )
    sweep = load(tmp_path, text)
    assert values(sweep) == EXPECTED and sweep.cells == 6
    wild = sweep.entries["distribution"][sweep.scenarios.labels["distribution"][2]].value
    assert wild == Lognormal.from_mean_and_cv(1, 4.5)
    assert sweeps.load(sweep.definition()).definition() == sweep.definition()


def workbook():
    book = openpyxl.Workbook()
    rows = [["Stresses"], [], ["scenario", "claim_rate", "rho", "distribution.cv"], ["base"]]
    for row in [*rows, ["busy", 1260, 0.07], ["wild", None, None, 4.5]]:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        b"scenario,claim_rate,rho,distribution.cv\nbase,,,\nbusy,1260,7%,\nwild,,,4.5\n",
        b'Scenario,Claim rate,Rho,Distribution.CV\r\nbase\r\n\r\nbusy,"1,260",0.07\r\nwild,,,4.5',
        b"\xef\xbb\xbfScenario\nscenario;claim_rate;rho;distribution.cv\n"
        b"base;;;\nbusy;1.260;7,0 %;\nwild;;;4,5",
        "\tclaim_rate\trho\tdistribution.cv\nbase\t\t\t\nbusy\t1260\t0.07\t\nwild\t\t\t4.5".encode(
            "utf-16"
        ),
        b",scenario,claim_rate,rho,distribution.cv\n0,base,,,\n1,busy,1260,.07,\n2,wild,,,9/2\n",
        workbook(),
    ],
    ids=["plain", "windows", "german", "unnamed", "pandas", "xlsx"],
)
def test_a_table_is_read_as_people_save_it(tmp_path, content):
    (tmp_path / "cases.csv").write_bytes(content)
    assert values(load(tmp_path, "scenarios: cases.csv")) == EXPECTED


def test_a_data_frame_is_a_table_and_its_rows_are_numbered():
    table = pd.DataFrame({"u": [1, 2], "horizon": [5, math.nan]})
    axes = {"rho": 0.1, "distribution": Lognormal(0, 1)}
    found = values(sweeps.load({"axes": axes, "scenarios": table}))
    assert found == {"scenario": ["1", "2"], "horizon": [5, math.inf], "u": [1, 2]}


def test_a_scenario_may_set_the_premium_in_its_own_way(tmp_path):
    found = values(load(tmp_path, "scenarios: {base: {}, quoted: {premium: 1.3}}"))
    assert (found["rho"], found["premium"]) == ([0.1, None], [None, 1.3])


def test_a_sample_is_sobols_sequence_and_a_larger_one_keeps_it(tmp_path):
    ranges = "{rho: {start: 5%, stop: 50%}, delta: {start: 1e-3, stop: 0.1, scale: log}}"
    few, many = (
        values(load(tmp_path, f"seed: 7\nsample: {{count: {n}, ranges: {ranges}}}"))
        for n in (5, 64)
    )
    assert few == {name: column[:5] for name, column in many.items()}
    shares = qmc.Sobol(2, rng=7).random(64)
    assert many["rho"] == pytest.approx(0.05 + 0.45 * shares[:, 0], rel=1e-11)
    assert many["delta"] == pytest.approx(1e-3 * 100 ** shares[:, 1], rel=1e-11)


def test_a_sample_of_whole_numbers_gives_each_its_share():
    axes = {"u": 1, "distribution": Lognormal(0, 1)}
    sample = {"count": 64, "ranges": {"n": {"start": 2, "stop": 5}}}
    counts = values(sweeps.load({"model": "sum", "axes": axes, "sample": sample}))["n"]
    assert np.unique(counts, return_counts=True)[1].tolist() == [16] * 4 and min(counts) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("scenarios:\n  a: {claim_rte: 2}", ["line 7", "`scenarios.a.claim_rte`", "`claim_rate`"]),
        (
            "scenarios:\n  a: {}\n  b: {distribution.cvv: 2}",
            ["line 8", "b.distribution.cvv", "`cv`"],
        ),
        ("scenarios: {a: {distribution.fit.file: x}}", ["a.distribution` has no key `fit`"]),
        ("scenarios: {a: {rho.x: 1}}", ["`rho` is a number"]),
        ("scenarios: {a: {u: 3}}", ["`scenarios.a.u`", "also swept in `axes`"]),
        ("scenarios:\n  a: {}\n  a: {}", ["line 8", "given twice"]),
        ("scenarios: {a: {rho: 1, Rho: 2}}", ["given twice"]),
        ("scenarios: {a: {rho: [1, 2]}}", ["`scenarios.a.rho`", "give one value"]),
        ("scenarios: {a: {distribution.cv: [1, 2]}}", ["give one value"]),
        ("scenarios:\n  a: {}\n  b: {rho: -2}", ["line 8", "out of range"]),
        ("scenarios: {a: {distribution: heavy}}", ["`heavy`", "choose from light"]),
        ("scenarios: {a: {waiting_time.rate: 1}}", ["add `waiting_time` to `axes`"]),
        ("scenarios: {a: {method: crude}}", ["is the same in all scenarios"]),
        ("scenarios: {a: {rho: 1, premium: 2}}", ["sets the premium twice"]),
        (
            "scenarios: {a: {retention: 5, reinsurer_loading: 0.2}, b: {retention: 9}}",
            ["`scenarios.b`", "`reinsurer_loading` is missing"],
        ),
        ("scenarios: {}", ["is empty"]),
        ("scenarios:", ["has no value"]),
        ("scenarios: {rho: [1, 2], delta: [0]}", ["has 1 values"]),
        ("scenarios: nowhere.csv", ["nowhere.csv"]),
        ("scenarios: {a: {}}\nsample: {}", ["are both given"]),
        ("sample: {count: 4, ranges: {u: {start: 1, stop: 2}}}", ["also swept"]),
        ("sample: {count: 4, ranges: {rho: {start: 2, stop: 1}}}", ["is not above `start`"]),
        ("sample: {count: 4, ranges: {delta: {start: -1, stop: 1}}}", ["out of range"]),
        ("sample: {count: 1e9, ranges: {rho: {start: 1, stop: 2}}}", [str(limits.SCENARIOS)]),
    ],
)
def test_bad_scenarios_get_the_place_the_cause_and_the_fix(tmp_path, text, words):
    error = refusal(load, tmp_path, text)
    assert "s.yaml, line" in error.message and error.hint
    assert [word for word in words if word not in str(error)] == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "it is empty"),
        ("scenario,rho\n", "no row under its header"),
        ("scenario,rho\na,1\nb,1\na,2", "cases.csv, line 4: `scenario` repeats the label `a`"),
        ("scenario,rho\na,1\nb,ten", "cases.csv, line 3: `rho` is `ten`"),
        ("scenario,rho,notes\na,1,x", "cases.csv: `notes` is not an axis"),
        ("rho,Rho\n1,2", "given twice"),
        ("rho,distribution.cv\n1,2\n1,-2", "cases.csv, line 3: `distribution.cv`"),
        ("scenario;claim_rate\na;1.250", "could be 1.25 or 1250"),
    ],
)
def test_a_bad_table_is_blamed_by_its_line(tmp_path, content, words):
    (tmp_path / "cases.csv").write_text(content)
    assert words in refusal(load, tmp_path, "scenarios: cases.csv").message


def test_values_that_fit_in_each_scenario_need_not_fit_crossed():
    table = {"qx": [0.01] * 10, "first_age": 60}
    axes = {"lives": 10, "premium": 0.02, "mortality": table}
    scenarios = {"young": {"age": 60, "years": 9}, "old": {"age": 68, "years": 1}}
    assert sweeps.load({"model": "life", "axes": axes, "scenarios": scenarios}).cells == 2
    scenarios["both"] = {"age": 68, "years": 9}
    error = refusal(sweeps.load, {"model": "life", "axes": axes, "scenarios": scenarios})
    assert "`scenarios.both`" in error.message


@pytest.mark.parametrize(
    ("extra", "text", "words"),
    [
        ("", "scenarios:\n  a: {rho: 500%}\n  b: {rho: 10}", "line 8: `scenarios.b.rho`"),
        ("    b: {family: exponential, rate: 1}\n", "scenarios: {a: {distribution.cv: 3}}", "`b`"),
    ],
)
def test_a_slip_or_an_unused_entry_gets_a_warning(tmp_path, extra, text, words):
    with pytest.warns(UserWarning, match=words):
        load(tmp_path, text, HEAD + extra)
