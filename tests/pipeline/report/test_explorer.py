"""The explorer in a browser: what it plots is what the cube holds."""

import csv
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import pipeline
from tests.support.common import definition

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
HOSTILE = '=<b>x</b><a href="#y">%{y}</a>, $a$'


@pytest.fixture(scope="module")
def browser():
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
