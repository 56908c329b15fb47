"""Columns that are no mortality, columns of flags, and `scale`."""

import numpy as np
import pytest

import sweeps
from sweeps import notes
from tests.support.common import DATA
from tests.support.data_files import life_table, read_table, refusal, rows_of, table_entry

AGES = np.arange(20, 96)


def content(name):
    return (DATA / "listings" / f"{name}.csv").read_bytes()


def q_at_60(folder, text, **keys):
    return read_table(folder, text, age=60, **keys).from_age(60)[0]


def mortality(spec):
    axes = {"lives": 1, "premium": 0.1, "age": 60, "mortality": {"a": spec}}
    return sweeps.load({"model": "life", "axes": axes}).entries["mortality"]["a"].value


def test_an_improvement_scale_is_refused_and_never_offered(tmp_path):
    text = content("improvement")
    assert "does not rise" in refusal(q_at_60, tmp_path, text, column="AAx").message
    for keys in ({}, {"column": "AAx"}, {"column": "absent"}, {"column": "absent", "kind": "qx"}):
        hint = refusal(q_at_60, tmp_path, text, **keys).hint
        assert "qx2010" in hint and "AAx" not in hint
    assert q_at_60(tmp_path, text, column="qx2010") == 0.008
    assert q_at_60(tmp_path, text, column="AAx", kind="qx") == 0.015


@pytest.mark.parametrize(
    "values",
    [
        0.12 - ((AGES - 45) / 200) ** 2 + 0.003 * (AGES % 2),  # a share of smokers
        np.minimum(0.001 * AGES, 0.04),  # an improvement that levels off
        np.full(len(AGES), 0.015),
    ],
)
def test_only_a_header_vouches_for_rates_that_do_not_rise(tmp_path, values):
    def table(name):
        return f"age,{name}\n" + rows_of(AGES, values)

    for name in ("share", "mortality improvement", "qx improvement"):
        assert "does not rise" in refusal(q_at_60, tmp_path, table(name)).message
    for name in ("qx", "mortality"):
        assert q_at_60(tmp_path, table(name)) == pytest.approx(values[40])


def test_noisy_rates_under_any_name_are_read(tmp_path):
    exposed = np.random.default_rng(1).poisson(3000 * life_table(AGES)["qx"]) / 3000
    assert q_at_60(tmp_path, "age,men\n" + rows_of(AGES, exposed)) == pytest.approx(exposed[40])


def test_flags_between_the_columns_hide_no_header(tmp_path):
    text = content("flag_columns")
    assert q_at_60(tmp_path, text, column="Frauen / q(x)") == 0.0048
    offered = refusal(q_at_60, tmp_path, text).hint.partition("one of ")[2].split(", ")
    assert len(offered) == 4 and all("Frauen" in name or "Männer" in name for name in offered)
    assert q_at_60(tmp_path, text, column=offered[2].strip('"')) == 0.0048


def test_flags_without_names_may_end_the_rows(tmp_path):
    text = "age,Men,,Women,\n60,0.008,e,0.005,p\n61,0.009,e,0.006,p\n"
    assert refusal(q_at_60, tmp_path, text).hint.endswith("one of Men, Women")


def test_scale_of_a_file(tmp_path):
    entry = table_entry(tmp_path, content("percent_of_table"), 60, scale="80%", last_age=70)
    assert entry.value.from_age(60)[[0, -1]].tolist() == pytest.approx([0.0064, 1])
    assert "scaled to 80%" in entry.source["summary"]
    slip = table_entry(tmp_path, None, 60, scale=80).source
    assert "which means 8000%" in notes.warnings({"a": slip})[0]


def test_scale_of_any_other_table():
    listed = {"qx": [0.1, 0.8, 1], "first_age": 60}
    assert mortality(listed | {"scale": 0.5}).qx.tolist() == [0.05, 0.4, 1]
    assert mortality(listed | {"scale": 2}).qx.tolist() == [0.2, 1, 1]
    select = {"qx": [0.4, 1], "first_age": 61, "select": [[0.2]], "first_select_age": 60}
    assert mortality(select | {"scale": 0.5}).from_age(60).tolist() == [0.1, 0.2, 1]
    force = {"makeham": {"a": 0.0007, "b": 0.00005, "c": 1.1}, "last_age": 100}
    plain, scaled = mortality(force).qx, mortality(force | {"scale": 0.8}).qx
    assert scaled.tolist() == [*(0.8 * plain[:-1]), 1]
