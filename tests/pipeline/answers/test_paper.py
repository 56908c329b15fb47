"""Tables in Markdown and LaTeX."""

import io
import shutil
import subprocess

import numpy as np
import pytest
from markdown_it import MarkdownIt

import pipeline
from pipeline.answers.paper import write_latex, write_markdown
from pipeline.answers.rows import Layout
from tests.support.common import invoke, lines
from tests.support.runs import HOSTILE

LABELS = [HOSTILE, "[a]", "*b*", "_c_ d_e", "5% & #1 {x} ^~", "a|b \\|", "`é` ρ≤Λ", "a--b", "&lt;"]
TABLE_1_1 = ["--pivot", "method", "--columns", "u,rel_error", "--sort", "u", "--reverse"]


def written(write, *slabs, layout=None):
    file = io.StringIO()
    write([{k: np.array(x) for k, x in slab.items()} for slab in slabs], file, layout or Layout())
    return file.getvalue()


def rendered(markdown):
    """Return the rows of a table as a Markdown reader shows them. Any markup is an error."""
    rows = []
    for token in MarkdownIt().enable("table").parse(markdown):
        if token.type == "tr_open":
            rows.append([])
        elif token.type == "inline":
            assert {child.type for child in token.children} <= {"text"}
            rows[-1].append("".join(child.content for child in token.children))
    return rows


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    pipeline.run("mixture", folder, workers=1, report=False)
    return folder


def test_one_command_gives_the_printed_table(mixture):
    header, *rows = rendered(invoke("query", mixture, *TABLE_1_1, "--format", "markdown").stdout)
    printed = lines("published_classical", source="Milanes & Hinojosa, table 1.1")
    methods = list(dict.fromkeys(line["method"] for line in printed))
    assert header == ["u", "rho", "exact psi", *methods[1:]]
    table = {(float(u), float(rho)): cells for u, rho, *cells in rows}
    assert list(table) == sorted(table) and len(printed) == 66
    for line in printed:
        right = format(line["recomputed"], ".4f" if line["quantity"] == "psi" else "z.1f")
        found = table[line["u"], line["rho"]][methods.index(line["method"])]
        assert found == right + ("" if line["quantity"] == "psi" else "%")


def test_digits_suit_each_result():
    slab = {
        "u": [0.123456789, np.inf, 1e6],
        "psi": [0.5, 7.74944665e-6, np.nan],
        "rel_error": [0.00123, -1e-7, 250],
        "rel_halfwidth": [0.0131, 1e-9, np.inf],
        "capital": [57.233079, 2345678.9, 0],
        "stderr": [np.nan] * 3,
    }
    assert rendered(written(write_markdown, slab, layout=Layout(axes=["u"])))[1:] == [
        ["0.123456789", "0.5000", "0.12%", "1.31%", "57.23"],
        ["inf", "7.749e-06", "0.00%", "1.00e-07%", "2345679"],
        ["1000000", "", "25000%", "inf", "0"],
    ]
    assert r"$\infty$ & $7.749 \times 10^{-6}$ & $0.00\%$" in written(write_latex, slab)


def test_a_column_that_fills_in_a_later_slab_is_kept():
    slabs = [{"psi": [0.5], "stderr": [x]} for x in (np.nan, np.nan, 0.01)]
    assert rendered(written(write_markdown, *slabs))[-1] == ["0.5000", "0.010"]


def test_markdown_shows_any_label_as_it_is():
    rows = rendered(written(write_markdown, {HOSTILE: [*LABELS, "two\nlines"]}))
    assert rows == [[label] for label in (HOSTILE, *LABELS, "two lines")]


@pytest.mark.parametrize("command", [["query"], ["capital", "--psi", "1%"], ["compare"]])
def test_a_file_equals_what_is_printed(mixture, tmp_path, command):
    arguments = [*command, *[mixture] * (1 + (command == ["compare"])), "rho=0.1", "method=exact"]
    for format, name in (("markdown", "table.md"), ("latex", "table.tex")):
        assert invoke(*arguments, "--output", tmp_path / name).returncode == 0
        printed = invoke(*arguments, "--format", format).stdout
        assert (tmp_path / name).read_text("utf-8") == printed and "mixture" in printed


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_latex_compiles_without_any_package(mixture, cube, tmp_path):
    tables = [
        invoke("query", mixture, *TABLE_1_1, "--format", "latex").stdout,
        invoke("query", cube, "--columns", "horizon,psi,reason", "--format", "latex").stdout,
        written(write_latex, {HOSTILE: LABELS, "psi": np.geomspace(1e-300, 1, len(LABELS))}),
    ]
    text = "\n\n".join([r"\documentclass{article}\begin{document}", *tables, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert result.returncode == 0, result.stdout
    assert all(table.count("&") > 5 for table in tables)
