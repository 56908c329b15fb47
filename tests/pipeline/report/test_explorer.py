"""The explorer: what the page carries, and what a browser plots, is what the cube holds."""

import base64
import csv
import gzip
import json
import math
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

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


def opened(browser, folder):
    page, faults = browser.new_page(offline=True), []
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
        page.eval_on_selector("#explorer-plot", f"p => p.data.map(t => t.{key})"), float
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
    errors = cube.rel_error.sel(distribution="heavy", method_name="crude")
    np.testing.assert_allclose(plotted(page), errors.T, rtol=1e-6)  # the first method with errors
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
    assert "\nu 5\npsi 0.4" in page.inner_text("#explorer-tip")


@pytest.mark.study
def test_labels_stay_text_and_the_view_is_saved(page, study):
    page.select_option("#explorer-series", "distribution")
    assert page.locator(".legendtext").first.text_content() == HOSTILE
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
