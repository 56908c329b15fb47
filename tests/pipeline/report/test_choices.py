"""The report weighs a company's programmes, with the figures that the commands give."""

import re

import pytest

import pipeline
from tests.support.runs import EXPONENTIAL, answer

LINE = {"claim_rate": 5, "distribution": EXPONENTIAL, "premium": 7}
PROGRAMMES = {
    "layer": {"top": {"line": "fire", "retention": 1, "cover": 5, "loading": 0.2}},
    "dear": {"all": {"line": "fire", "ceded": 0.9, "commission": 0}},
    "bare": {},
}


def table_under(page, heading):
    body = page.partition(f"<h2>{heading}")[2].partition("<tbody>")[2].partition("</tbody>")[0]
    rows = (re.findall('<td class="[^"]*">([^<]*)', row) for row in body.split("<tr")[1:])
    return {name: cells for name, *cells in rows}


def test_gross_against_net_the_treaties_and_the_lines(tmp_path):
    book = {"plan": {"fire": LINE | {"expenses": 0.2}, "motor": LINE | {"premium": 6}}}
    axes = {"book": book, "programme": PROGRAMMES}
    pipeline.run({"model": "company", "axes": axes, "target_psi": 0.01}, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    layer, dear, bare = answer("capital", tmp_path, "--psi", 0.01)
    assert dear["expected_profit"] < 0

    net = table_under(page, "Gross against net")
    assert list(net) == ["bare", "layer", "dear"]
    assert [name for name, cells in net.items() if "★" in cells[0]] == ["layer"]
    changes = [bare[x] - layer[x] for x in ("u", "expected_profit")]
    assert list(map(float, net["layer"][2:4])) == pytest.approx(changes, rel=1e-4)

    treaty, *figures = table_under(page, "What each treaty")["layer"]
    assert treaty == "top" and float(figures[-1]) == pytest.approx(changes[1], rel=1e-3)

    shares = answer("capital", tmp_path, "--psi", 0.01, "--by-line")
    fire = [row["allocation"] for row in shares if row["line"] == "fire"]
    assert list(map(float, table_under(page, "Each line")["fire"])) == pytest.approx(fire, rel=1e-4)
