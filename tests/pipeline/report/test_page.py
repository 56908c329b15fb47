import os
import re
import shutil
import subprocess
import sys
from collections import defaultdict

import numpy as np
import pytest

import pipeline
from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.texts import number_text, tick_text
from pipeline.report.excerpt import take_excerpt
from pipeline.report.page import render
from pipeline.report.static import maps
from tests.support.common import definition, invoke

HOSTILE = '_<script>document.title="x"</script> $\\oops$ {{7*7}}'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    laws = {
        HOSTILE: {"family": "gamma", "shape": 2, "rate": 2},
        "heavy": {"family": "pareto", "shape": 2.5, "scale": 1},
    }
    methods = [{"name": "de_vylder", "label": "_<i>$\\a$"}, "renyi", "crude"]
    pipeline.run(definition(name=HOSTILE, distribution=laws, method=methods), folder)
    return folder


def test_the_page_is_self_contained_and_keeps_text_as_text(folder):
    page = (folder / "report.html").read_text()
    assert "<script>document" not in page and "<i>" not in page and "{{7*7}}" in page
    page = page.split("<script")[0]
    assert not re.search(r'(src|href)="(?!data:|#)', page) and "http" not in page.replace(
        "http-equiv", ""
    )
    assert page.index("<h2>Findings") < page.index("a finite third moment") < page.index("<figure")
    contents = re.findall('<a href="#(.*?)".*?>(.*)</a>', page)
    assert contents == re.findall('id="(part.*?)"></span><h2>(.*)</h2>', page) and len(contents) > 5


def test_the_page_is_drawn_without_matplotlib():
    script = "import sys, pipeline.report.page; assert 'matplotlib' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


@pytest.mark.study
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_loads_and_prints_in_a_browser(folder, tmp_path):
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    browser = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    url = (folder / "report.html").as_uri()
    dom = subprocess.run(
        [*browser, "--dump-dom", url], capture_output=True, text=True, check=True, timeout=120
    ).stdout
    assert "<title>_&lt;script&gt;" in dom and dom.count("js-plotly-plot") > 10
    subprocess.run(
        [*browser, f"--print-to-pdf={tmp_path / 'r.pdf'}", url],
        capture_output=True,
        check=True,
        timeout=120,
    )
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) <= 10


def test_figures_from_python(folder, tmp_path):
    figures = pipeline.figures(pipeline.open_cube(folder).sel(rho=0.2))
    assert list(figures) == ["psi", "rel_error", "best_approximation", "halfwidth"]
    for name, figure in figures.items():
        figure.savefig(tmp_path / f"{name}.png", dpi=30)
    assert figures["psi"].axes[0].get_yscale() == "log"


def test_an_estimate_far_from_exact_is_called_out(folder, tmp_path):
    copy, cube = tmp_path / "edited.zarr", pipeline.open_cube(folder).load()
    cube.psi[3, 0, 0, 1] *= 2
    cube.drop_encoding().to_zarr(copy, zarr_format=2)
    assert invoke("report", copy).stdout.strip() == str(tmp_path / "edited.report.html")
    assert "is far from the exact value" in (tmp_path / "edited.report.html").read_text()
    assert "is far from the exact value" not in (folder / "report.html").read_text()


def test_a_small_cube_keeps_every_law_and_the_table_the_same_u_in_each_block(tmp_path):
    laws = {"law": {"family": "exponential", "rate": [1, 2, 3, 4, 5]}}
    axes = {"u": list(range(31)), "claim_rate": [1, 2, 3], "horizon": [10, "inf"]}
    pipeline.run(
        definition(**axes, distribution=laws, method="lundberg_bound", reference="none"), tmp_path
    )
    page = (tmp_path / "report.html").read_text()
    head, body = page.split("<h2>Values")[1].split("</table>")[0].split("<tbody>")
    blocks = defaultdict(list)
    for row in body.split("<tr")[1:]:
        *point, u = re.findall("<td[^>]*>([^<]*)", row)[:-5]
        blocks[tuple(point)].append(u)
    assert head.count("law(rate=") == 5 and len(blocks) == 12 and "sampled evenly" not in page
    assert len(set(map(tuple, blocks.values()))) == 1


@pytest.mark.study
def test_a_large_cube_without_a_reference(tmp_path):
    axes = {
        "u": {"start": 0, "stop": 50, "num": 3000},
        "rho": {"start": 0.1, "stop": 1, "num": 100},
    }
    pipeline.run(definition(**axes, method=["renyi", "de_vylder"], reference="none"), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert len(page) < 5_000_000 and "no exact values" in page
    assert "64 of the 3,000 values of u" in page and "holds 1,000 of the 3,000 values of u" in page
    narrow = tmp_path / "narrow.html"
    assert invoke("report", tmp_path, "rho=0.1", "--output", narrow).returncode == 0
    assert "holds every cell" in narrow.read_text() and "6,000 cells" in narrow.read_text()
    assert (tmp_path / "report.html").read_text() == page


@pytest.mark.study
@pytest.mark.parametrize(
    "changes",
    [
        {"u": 1, "rho": 0.1},
        {"u": 1, "horizon": [1, "inf"]},
        {"rho": -0.1, "reference": "none", "method": "renyi"},
        {"u": [1e5, 2e5]},
    ],
    ids=["one cell", "infinite axis", "nothing applies", "all zero"],
)
def test_degenerate_cubes(tmp_path, changes):
    pipeline.run(definition(**changes), tmp_path)
    assert "To run it again" in (tmp_path / "report.html").read_text()


def test_the_headline_says_what_the_closest_method_covers(tmp_path):
    pipeline.run(definition(method=["de_vylder", "diffusion"], delta=[0, 0.1]), tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "de_vylder</strong>, but it covers only 6 of the 12 points" in page
    assert "the other 6, those with continuous interest of 10%" in page


def test_the_fallback_is_the_closest_on_the_missing_cells(tmp_path):
    methods = ["de_vylder", "renyi", "diffusion"]
    cube = pipeline.run(definition(rho=[0.1, 0.2, 0.3], method=methods), tmp_path, report=False)
    errors = np.array([[0, 0, 0], [0.001, 0.001, np.nan], [0.01, 0.01, 0.5], [0.3, 0.3, 0.1]])
    cube.rel_error.values[:] = errors[:, None, :, None]
    cube.psi.values[:] = (1 + cube.rel_error.values) * cube.psi.values[0]
    cube.status.values[1, :, 2] = 3
    page = render(cube, gather_findings(cube))
    assert "the other 3, those with safety loading 30%" in page
    assert "closest there is <strong>diffusion</strong>: its median error there is 10%" in page


def test_the_page_opens_in_plain_words_with_a_law_that_is_not_refuted(here):
    (here / "fire.csv").write_text("\n".join(map(str, ["loss", *np.arange(100, 200) / 100, 300])))
    laws = {
        "poor": {"family": "exponential", "fit": {"file": "fire.csv"}},
        "given": {"family": "exponential", "rate": 1},
    }
    axes = {"u": 0, "claim_rate": 197, "rho": "25%", "distribution": laws}
    words = {"title": "Fire & co", "currency": "DKK m", "time_unit": "year"}
    pipeline.run({"axes": axes, "target_psi": "0.5%"} | words, "out")
    page = (here / "out" / "report.html").read_text("utf-8")
    said = [
        "<h1>Fire &amp; co</h1>",
        f"“given”, a capital of {5 * np.log(160):.3f} DKK m keeps the chance of ruin at any time",
        "The expected profit is 49.25 DKK m a year",
        "197 claims a year",
        "safety loading 25%",
        "101 claims from fire.csv",
        "The model and 101 claims leave this capital uncertain",
        "the arithmetic is good to eight digits",
        ">given</th>",
        ">poor (refuted)</th>",
    ]
    places = [page.index(text) for text in said]
    assert places == sorted(places) and "no interest" not in page


def test_exact_alone_overlays_the_laws_on_one_scale(tmp_path):
    laws = {"law": {"family": "exponential", "rate": [1, 2, 3]}}
    cube = pipeline.run(definition(distribution=laws, method="exact"), tmp_path)
    panels = pipeline.figures(cube)["psi"].axes
    assert [len(panel.lines) for panel in panels] == [3, 3]
    assert panels[0].get_ylim() == panels[1].get_ylim()
    page = (tmp_path / "report.html").read_text()
    assert "All 18 values are exact" in page and "median error" not in page
    assert page.index("rate\xa03") < page.index("<h2>Findings")


def test_axes_label_no_probability_above_one_and_keep_zero_apart(tmp_path):
    law = {"family": "pareto", "shape": 1.5, "scale": 1}
    axes = {"distribution": law, "u": [0, 1, 10, 1e3, 1e5, 1e7], "method": "embrechts_veraverbeke"}
    panel = pipeline.figures(pipeline.run(definition(**axes), tmp_path, report=False))["psi"].axes[
        0
    ]
    assert panel.get_ylim()[1] < 2
    places = panel.transData.transform([(x, 1) for x in panel.get_xticks()])[:, 0]
    assert np.diff(places).min() > 25
    assert [number_text(x) for x in (5e6, 1e7)] == ["5,000,000", "10,000,000"]
    assert [tick_text(x) for x in (5e5, 1e7)] == ["500k", "10M"]


def test_two_methods_that_are_as_close_are_a_tie(tmp_path):
    law = {"family": "exponential", "rate": 1}  # for which the first two are exact
    methods = ["de_vylder", "renyi", "diffusion"]
    excerpt = take_excerpt(pipeline.run(definition(distribution=law, method=methods), tmp_path))
    (point,) = excerpt.points((excerpt.along, excerpt.across), 1)
    assert (maps._best_at(excerpt, methods, point).method == maps.TIE).all()
    assert (maps._best_at(excerpt, methods[1:], point).method == 0).all()
