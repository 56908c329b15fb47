"""The explorer: what the page carries, and what a browser plots, is what the cube holds."""

import base64
import csv
import gzip
import json
import math
import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import pipeline
from pipeline.report import explorer
from ruinkernels.core.cells import STATUS_WORDS
from tests.support.common import definition

HOSTILE = '=<b>x</b><a href="#y">%{y}</a>, $a$'
ITEM_TYPES = {"Float64": "<f8", "Float32": "<f4", "Uint32": "<u4", "Uint8": "u1"}


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs Chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explorer")
    laws = {
        HOSTILE: {"family": "gamma", "shape": 2, "rate": 2},
        "heavy": {"family": "pareto", "shape": 2.5, "scale": 1},
    }
    sweep = definition(distribution=laws, rho=[0.2, 0.5, 1]) | {"target_psi": 0.01}
    return folder, pipeline.run(sweep, folder)


def unpacked(folder, name):
    """Return a table's axes, by name, and its arrays, read as the page's own script declares them.

    Statuses and reasons are given in words.
    """
    page = (folder / "report.html").read_text("utf-8")

    def block(name):
        return gzip.decompress(base64.b64decode(re.search(f'id="block-{name}">(.*?)<', page)[1]))

    header, content = json.loads(block("header")), block(name)
    table = header["tables"][name]
    axes = {
        axis["name"]: axis.get("labels") or [math.inf if x is None else x for x in axis["numbers"]]
        for axis in table["axes"]
    }
    shape, arrays, offset = [len(values) for values in axes.values()], {}, 0
    for key, kind in re.findall(r"(\w+): (\w+)Array", re.search(r"ARRAYS = {[^}]*}", page)[0]):
        arrays[key] = np.frombuffer(content, ITEM_TYPES[kind], math.prod(shape), offset)
        assert offset % arrays[key].itemsize == 0  # or JavaScript refuses the array
        offset += arrays[key].nbytes
    assert offset == len(content)
    arrays["status"] = np.array(header["statuses"])[arrays["status"]]
    arrays["reason"] = np.array(table["reasons"])[arrays["reason"]]
    return axes, {key: values.reshape(shape) for key, values in arrays.items()}


def spaced(words):
    return np.char.replace(np.asarray(words, str), "_", " ")


def assert_carries_cells(folder, cube):
    """Check every cell that the page carries against the cube's cell with the same labels."""
    axes, arrays = unpacked(folder, "cells")
    places = {"method_name" if name == "method" else name: x for name, x in axes.items()}
    assert tuple(places) == cube.psi.dims
    part = cube.sel(places)
    for key, name in {"value": "psi", "lower": "lower", "upper": "upper"}.items():
        np.testing.assert_array_equal(arrays[key], part[name])
    np.testing.assert_array_equal(arrays["error"], part.rel_error.astype("f4"))
    np.testing.assert_array_equal(arrays["status"], spaced(STATUS_WORDS)[part.status])
    reasons = np.array(cube.reason.attrs["reasons"])
    np.testing.assert_array_equal(arrays["reason"], reasons[part.reason])
    return axes, arrays


def test_the_page_carries_every_cell_with_its_status_and_reason(study):
    folder, cube = study
    axes, arrays = assert_carries_cells(folder, cube)
    assert arrays["value"].shape == cube.psi.shape and HOSTILE in axes["distribution"]
    assert {"ok", "not applicable"} <= set(arrays["status"].flat)
    assert (cube.status != cube.reason).any()  # or the two could change places unseen


def test_the_page_carries_every_capital_with_its_status_and_reason(study):
    folder, cube = study
    axes, arrays = unpacked(folder, "capitals")
    wanted = pipeline.required_capital(cube, 0.01)
    assert axes.pop("target_psi") == [0.01]
    assert list(axes.values()) == [wanted[dim].values.tolist() for dim in wanted.u.dims]
    for key, name in {"value": "u", "lower": "lower", "upper": "upper", "reason": "reason"}.items():
        np.testing.assert_array_equal(arrays[key][..., 0], wanted[name])
    np.testing.assert_array_equal(arrays["status"][..., 0], spaced(wanted.status))
    assert len(set(arrays["status"].flat)) > 1 < len(set(arrays["reason"].flat))


def test_a_thinned_page_keeps_each_cell_with_its_labels(tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_CELLS", 40)
    sweep = definition(u=list(range(30)), horizon=[2, "inf"], method="de_vylder")
    axes, arrays = assert_carries_cells(tmp_path, pipeline.run(sweep, tmp_path))
    assert arrays["value"].size <= 40 and axes["horizon"] == [2, math.inf]
    assert (axes["u"][0], axes["u"][-1]) == (0, 29)


def opened(browser, folder, **device):
    page, faults = browser.new_page(offline=True, **device), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("#explorer-plot .main-svg")
    return page, faults


@pytest.fixture
def page(browser, study):
    page, faults = opened(browser, study[0])
    yield page
    page.close()
    assert not faults


def plotted(page, key="y"):
    return np.array(
        page.eval_on_selector("#explorer-plot", f"p => p.data.map(t => t.{key}).filter(Boolean)"),
        float,
    )


def test_the_controls_choose_what_is_plotted(page, study):
    cube = study[1]
    np.testing.assert_array_equal(plotted(page), cube.psi.isel(distribution=0, rho=0))
    page.select_option("[name=distribution]", label="heavy")
    page.select_option("[name=rho]", label="0.5")
    np.testing.assert_array_equal(plotted(page), cube.psi.sel(distribution="heavy", rho=0.5))

    page.select_option("#explorer-x", "rho")
    page.select_option("#explorer-series", "u")
    page.select_option("#explorer-measure", "relative error")
    page.select_option("[name=method]", label="crude")
    errors = cube.rel_error.sel(distribution="heavy", method_name="crude")
    np.testing.assert_allclose(plotted(page), errors.T, rtol=1e-6)
    page.select_option("#explorer-view", "map")
    np.testing.assert_allclose(plotted(page, "z")[0], errors.T, rtol=1e-6)

    page.select_option("#explorer-view", "curves")
    page.select_option("#explorer-measure", "half-width")
    crude = cube.sel(distribution="heavy", method_name="crude")
    np.testing.assert_allclose(plotted(page), ((crude.upper - crude.lower) / 2 / crude.psi).T)


@pytest.mark.study
def test_capital_and_its_target(page, study):
    assert page.locator("#explorer-plot").get_by_text("target 0.01").count() == 1
    page.select_option("#explorer-measure", "capital")
    wanted = pipeline.required_capital(study[1].isel(distribution=0), 0.01).u
    np.testing.assert_array_equal(plotted(page), wanted)


@pytest.mark.study
def test_pointing_and_the_keyboard_read_a_cell(page, study):
    cell = study[1].isel(distribution=0, rho=0).sel(method_name="crude", u=5)
    page.focus("#explorer-plot")
    for key in ("ArrowRight", "ArrowRight", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    said = page.inner_text("#explorer-readout")
    assert said.startswith(f"method crude; u 5; psi {cell.psi.item():.8g}; band") and "ok" in said

    page.focus("[name=distribution]")
    page.keyboard.press("ArrowDown")
    page.focus("#explorer-plot")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("ArrowDown")
    assert "not applicable: needs a finite third moment" in page.inner_text("#explorer-readout")

    page.locator("#explorer-plot .point").nth(1).hover(force=True)
    page.wait_for_selector("#explorer-tip:not([hidden])")
    assert "method exact; u 5; psi 0.4" in page.inner_text("#explorer-tip")
    assert "method crude; u 5" in page.inner_text("#explorer-tip")  # whose curve lies on it


@pytest.mark.study
def test_labels_stay_text_and_the_view_is_saved(page, study):
    page.select_option("#explorer-series", "distribution")
    assert page.locator("#explorer .legendtext").first.text_content() == HOSTILE
    assert page.locator("#explorer a, #explorer b").count() == 0
    with page.expect_download() as saving:
        page.click("#explorer-csv")
    rows = list(csv.DictReader(saving.value.path().read_text().splitlines()))
    assert rows[0]["distribution"] == "'" + HOSTILE
    wanted = study[1].psi.sel(method_name="exact", rho=0.2).values.ravel()
    assert [float(row["psi"]) for row in rows] == wanted.tolist()
    with page.expect_download() as saving:
        page.click("#explorer-picture")
    assert saving.value.path().read_bytes().startswith(b"\x89PNG")
    with page.expect_download() as saving:
        page.click("#explorer-svg")
    assert HOSTILE in "".join(ElementTree.parse(saving.value.path()).getroot().itertext())


def saved_rows(page):
    with page.expect_download() as saving:
        page.click("#explorer-csv")
    return list(csv.DictReader(saving.value.path().read_text().splitlines()))


def ticks(page, axis):
    return page.locator(f"#explorer-plot .{axis}tick text").all_text_contents()


def drag(page, start, end):
    """Drag between two places, given as shares of the plot's width and height."""
    area = page.locator("#explorer-plot .nsewdrag")
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    for (x, y), action in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + x * box["width"], box["y"] + y * box["height"], steps=3)
        action()
    page.wait_for_function("() => location.hash.includes('zoom')")


@pytest.mark.study
def test_a_click_takes_the_keys_from_a_control_and_a_change_clears_the_tip(page):
    page.focus("[name=rho]")
    page.locator("#explorer-plot .point").nth(1).click(force=True)
    page.keyboard.press("ArrowDown")
    assert page.input_value("[name=rho]") == "0"
    assert page.inner_text("#explorer-tip").startswith(
        ("method de_vylder\nu 5", "method crude\nu 5")
    )
    expect(page.locator("#explorer-tip")).to_be_in_viewport(ratio=1)
    page.select_option("[name=rho]", label="0.5")
    assert page.locator("#explorer-tip").is_hidden()


@pytest.mark.study
def test_a_phone_shows_the_figures_at_full_size_and_answers_a_tap(browser, study):
    page, faults = opened(browser, study[0], viewport={"width": 390, "height": 800}, has_touch=True)
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    assert page.locator("figure .xtick text").first.bounding_box()["height"] >= 12
    for plot in ("figure[data-name=psi]", "#explorer"):
        page.locator(f"{plot} .point").nth(1).tap(force=True)
        assert "u 5" in page.locator(f"{plot} .tip").first.inner_text()
    colours = "p => p.data.map(t => [t.name, t.line.color])"
    assert page.eval_on_selector("figure .plot", colours) == page.eval_on_selector(
        "#explorer-plot", colours
    )
    assert not faults


@pytest.mark.study
def test_a_log_scale_keeps_negative_errors_zero_and_its_labels(page, study):
    errors = study[1].rel_error.isel(distribution=0, rho=0).values[1:]
    page.select_option("#explorer-measure", "relative error")
    page.check("#explorer-log")
    page.select_option("#explorer-scale", "log")
    np.testing.assert_allclose(plotted(page)[1:], np.abs(errors), rtol=1e-6)
    symbols = page.eval_on_selector("#explorer-plot", "p => p.data.map(t => t.marker.symbol)")
    assert ((np.array(symbols[1:]) == "triangle-down") == (errors < 0)).all() and errors.min() < 0
    assert ticks(page, "x")[0] == "0" and (plotted(page, "x") > 0).all()
    assert "exact has no values" in page.inner_text("#explorer-note")
    drag(page, (0.45, 0.45), (0.55, 0.52))
    assert len(ticks(page, "x")) >= 2 and len(ticks(page, "y")) >= 2


@pytest.mark.study
def test_the_view_keeps_its_method_and_hidden_curves_and_outlasts_a_reload(page):
    page.locator("#explorer .legendtoggle").nth(1).click()
    page.wait_for_function("() => location.hash.includes('hide')")
    page.select_option("#explorer-measure", "half-width")
    page.select_option("#explorer-measure", "psi")
    page.select_option("[name=distribution]", label=HOSTILE)
    page.select_option("[name=rho]", label="1")
    assert {row["method"] for row in saved_rows(page)} == {"exact", "crude"}
    drag(page, (0.01, 0.01), (0.7, 0.99))
    rows = saved_rows(page)
    assert {(row["rho"], row["u"]) for row in rows} == {("1", "0"), ("1", "5")}
    page.reload()
    assert saved_rows(page) == rows

    page.select_option("#explorer-series", "rho")
    page.select_option("#explorer-measure", "relative error")
    assert page.input_value("[name=method]") == "0"
    assert "choose another method" in page.inner_text("#explorer-note")


@pytest.mark.study
def test_intervals_are_drawn_and_maps_have_fixed_bands_or_probabilities(page, study):
    crude = study[1].isel(distribution=0, rho=0).sel(method_name="crude")
    np.testing.assert_allclose(plotted(page, "error_y.array")[2], crude.upper - crude.psi)
    page.select_option("#explorer-view", "map")
    labels = page.locator(
        "#explorer .colorbar .ycbtick, #explorer .cbaxis text"
    ).all_text_contents()
    assert labels and all(0 < float(label) <= 1 for label in labels)
    page.select_option("#explorer-measure", "relative error")
    for method in ("de_vylder", "crude"):
        page.select_option("[name=method]", label=method)
        trace = page.eval_on_selector("#explorer-plot", "p => p.data[0]")
        edges = {
            round(trace["zmin"] + x * (trace["zmax"] - trace["zmin"]), 9)
            for x, _ in trace["colorscale"]
        }
        assert {abs(edge) for edge in edges} == {0.01, 0.05, 0.1, 0.5, 1}


@pytest.mark.study
def test_rival_estimators_are_ranked_and_their_work_is_plotted(browser, tmp_path):
    cube = pipeline.run(definition(method=["crude", "tilting"]), tmp_path)
    page, faults = opened(browser, tmp_path)
    assert "replications for 1%" in page.content()
    page.select_option("#explorer-measure", "relative variance")
    variances = ((cube.stderr / cube.psi) ** 2 * cube.replications).isel(distribution=0, rho=0)
    np.testing.assert_allclose(plotted(page)[1, 1:], variances[1, 1:])
    page.select_option("#explorer-measure", "work")
    assert (plotted(page)[1, 1:] > 0).all() and not faults


@pytest.mark.study
def test_every_cell_of_200_000_fits_in_ten_megabytes(browser, tmp_path):
    axes = {"u": {"start": 0, "stop": 50, "num": 500}, "rho": {"start": 0.1, "stop": 1, "num": 400}}
    law = {"family": "exponential", "rate": 1}
    cube = pipeline.run(definition(**axes, distribution=law, method="exact"), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    page, faults = opened(browser, tmp_path)
    page.select_option("#explorer-view", "map")
    np.testing.assert_allclose(10 ** plotted(page, "z")[0], cube.psi.squeeze(), rtol=1e-13)
    assert not faults


@pytest.mark.study
def test_a_cube_with_no_numeric_dimension_still_has_an_explorer(browser, tmp_path):
    line = {"claim_rate": 5, "distribution": {"family": "exponential", "rate": 1}, "premium": 7}
    cube = pipeline.run({"model": "company", "axes": {"book": {"plan": {"fire": line}}}}, tmp_path)
    page, faults = opened(browser, tmp_path)
    assert plotted(page).item() == cube.psi.item() and not faults
