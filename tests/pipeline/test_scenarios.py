"""A scenario's cell is that cell of a full product, in every command, and shares its work."""

import json
import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pipeline
import sweeps
from pipeline import driver, grid, scenario_values
from pipeline.cube import running_sweep
from pipeline.execute import units
from pipeline.graph import computing
from pipeline.plan import jobs
from pipeline.store.backends import open_folder
from ruinkernels.core.model import MODELS
from tests.support.common import bits, invoke
from tests.support.runs import answer

LAWS = {f"rate{k}": {"family": "exponential", "rate": k} for k in (1, 2)}
AXES = {"u": [0, 5, 20], "rho": [0.1, 0.3], "claim_rate": [1, 4], "delta": [0, 0.05]}
FORMULAS = ["de_vylder", "lundberg_bound"]
RESULTS = ["psi", "lower", "upper", "stderr", "rel_error", "status", "replications"]


def product(axes=AXES, laws=LAWS, method=FORMULAS, **top):
    return {"axes": axes | {"distribution": laws, "method": method}} | top


def listed(scenarios, axes=AXES, **keys):
    """Leave the first value in `axes` of each axis that a scenario sets."""
    named = {key for values in scenarios.values() for key in values}
    axes = {name: x[0] if name in named else x for name, x in axes.items()}
    return product(axes, **keys) | {"scenarios": scenarios}


def run(sweep, folder):
    return pipeline.run(sweep, folder, report=False)


def missing(sweep, folder):
    sweep = sweeps.load(sweep)
    return sum(driver.survey(sweep, driver.result_folder(sweep, folder), 2)[1].missing.values())


def assert_cells_of(cube, full, names=(*RESULTS, "premium_rate", "adjustment_coefficient")):
    for scenario in cube.scenario.values:
        one = cube.sel(scenario=scenario)
        same = full.sel({x: one[x].values for x in full.dims})
        for name in names:
            mine, theirs = xr.broadcast(one[name].reset_coords(drop=True), same[name])
            np.testing.assert_array_equal(
                mine.transpose(*theirs.dims), theirs, f"{scenario} {name}"
            )


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    return run(product(), tmp_path_factory.mktemp("full"))


VALUES = AXES | {"distribution": list(LAWS)}
SCENARIOS = st.sets(st.sampled_from(sorted(VALUES)), min_size=1).flatmap(
    lambda names: st.lists(
        st.fixed_dictionaries({name: st.sampled_from(VALUES[name]) for name in sorted(names)}),
        min_size=1,
        max_size=6,
    ).map(lambda rows: {f"s{k}": row for k, row in enumerate(rows)})
)


@pytest.mark.filterwarnings("ignore:.*no scenario uses")
@settings(max_examples=20, phases=[Phase.generate])  # each example takes three runs
@given(SCENARIOS, SCENARIOS)
def test_any_scenarios_and_the_product_share_their_cells_and_their_work(
    full, tmp_path_factory, first, second
):
    folder, done = tmp_path_factory.mktemp("out"), xr.zeros_like(full.psi, dtype=bool)
    for scenarios in (first, second):
        own = [done.sel(values) for values in scenarios.values()]
        assert missing(listed(scenarios), folder) == sum(int((~x).sum()) for x in own)
        assert_cells_of(run(listed(scenarios), folder), full)
        for values in scenarios.values():
            done.loc[values] = True
    assert missing(product(), folder) == int((~done).sum())
    xr.testing.assert_identical(bits(run(product(), folder)), bits(full))
    assert missing(listed(first), folder) == 0


STRESSES = {
    "base": {},
    "busy": {"claim_rate": 4, "rho": 0.3},
    "small": {"distribution": "rate2", "rho": 0.3},
    "twin": {},
}


def test_small_chunks_and_the_lazy_cube_give_the_same_cells(full, tmp_path, monkeypatch):
    lazy = pipeline.lazy_cube(listed(STRESSES)).compute()
    assert_cells_of(lazy, full)
    monkeypatch.setattr(grid.chunk_shape, "__defaults__", (13,))
    monkeypatch.setattr(scenario_values, "BATCH_CELLS", 7)
    stored = run(listed(STRESSES), tmp_path)
    assert_cells_of(stored, full)
    assert dict(lazy.psi.sizes) == dict(stored.psi.sizes) and set(lazy.coords) == set(stored.coords)


def test_an_estimator_has_the_bits_of_the_product(tmp_path):
    keys = {"method": ["tilting"], "reference": "none", "simulation": {"rel_halfwidth": 0.004}}
    axes = AXES | {"delta": [0]}
    cube = run(listed(STRESSES, axes, **keys), tmp_path / "a")
    assert_cells_of(cube, run(product(axes, **keys), tmp_path / "b"))
    assert len(np.unique(cube.replications)) > 1
    assert missing(listed(STRESSES, axes, **keys), tmp_path / "b") == 0


@pytest.mark.parametrize(
    ("model", "axes", "method"),
    [
        ("sum", {"n": [2, 5], "u": [3, 9]}, "exact"),
        (
            "life",
            {"lives": [10, 30], "premium": [0.02, 0.05], "age": [60, 61], "u": [0, 1]},
            "exact",
        ),
    ],
)
def test_the_other_models(tmp_path, model, axes, method):
    entry = {"distribution": LAWS["rate1"]} if model == "sum" else {}
    entry = entry or {"mortality": {"qx": [0.01, 0.02], "first_age": 60}}
    whole = run({"model": model, "axes": axes | entry}, tmp_path / "a")
    cube = run({"model": model, "axes": entry, "scenarios": axes}, tmp_path / "b")
    for k in (0, 1):
        same = whole.sel({name: values[k] for name, values in axes.items()})
        assert cube.psi.isel(scenario=k).item() == pytest.approx(same.psi.item(), rel=1e-9)


def test_work_from_before_a_revision_serves_only_the_default(tmp_path, monkeypatch):
    methods, sweep = MODELS["surplus"].methods, listed({"a": {}, "b": {"delta": 0.05}})
    run(sweep, tmp_path)
    monkeypatch.setitem(methods, "exact", replace(methods["exact"], revised=("delta",)))
    assert missing(sweep, tmp_path) == 2 * 3 * 2 * 2


def test_a_formula_that_raises_in_one_scenario_fails_only_that(sleeper, tmp_path):
    axes = {"method": ["formula"], "nap": 0}
    sweep = {"model": "sleeper", "axes": axes, "scenarios": {"u": [0, 1, 2], "nap": [0, 17, 0]}}
    with pytest.warns(UserWarning, match="1 cells failed"):
        cube = run(sweep | {"reference": "none"}, tmp_path)
    np.testing.assert_array_equal(cube.psi.squeeze(), [1, math.nan, np.exp(-2.0)])


@pytest.fixture(scope="module")
def stressed(tmp_path_factory):
    scenarios = {
        "base": {},
        "quoted": {"premium": 6, "claim_rate": 4},
        "big": {"distribution.rate": 0.5},
    }
    axes = {"u": [0, 10], "rho": 0.25, "distribution": LAWS["rate1"]}
    run({"axes": axes, "scenarios": scenarios}, folder := tmp_path_factory.mktemp("stressed"))
    return folder


def psi(u, rho, mean):
    return math.exp(-rho * u / (1 + rho) / mean) / (1 + rho)


def test_plain_xarray_shows_the_values_as_coordinates(stressed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cube = xr.open_zarr(stressed / "cube.zarr")
    assert cube.psi.dims == ("method_name", "scenario", "u")
    along = {name: x.values.tolist() for name, x in cube.coords.items() if x.dims == ("scenario",)}
    assert along["scenario"] == ["base", "quoted", "big"] and along["claim_rate"] == [1, 4, 1]
    assert along["distribution.rate"] == [1, 1, 0.5]
    assert cube.premium_rate.values.tolist() == [1.25, 6, 2.5]


def test_query_has_their_columns_and_selects_by_them(stressed):
    (row,) = answer("query", stressed, "distribution.rate=0.5", "u=10")
    assert (row["scenario"], row["rho"], row["premium"]) == ("big", 0.25, None)
    assert row["psi"] == pytest.approx(psi(10, 0.25, 2))
    assert len(answer("query", stressed, "scenario=base,quoted", "claim_rate=1")) == 2
    assert "claim_rate" in invoke("query", stressed).stdout
    refused = invoke("query", stressed, "scenario=big", "claim_rate=4")
    assert refused.returncode == 2 and "no scenario has all of" in refused.stderr


def test_capital_is_found_for_each(stressed, tmp_path):
    rows = answer("capital", stressed, "--psi", 0.01)
    assert [row["claim_rate"] for row in rows] == [1, 4, 1]
    for row, (rho, mean) in zip(rows, [(0.25, 1), (0.5, 1), (0.25, 2)], strict=True):
        assert psi(row["u"], rho, mean) == pytest.approx(0.01)
    one = pipeline.required_capital(pipeline.open_cube(stressed).sel(scenario="big"), 0.01)
    assert one.u.item() == rows[2]["u"]
    assert invoke("capital", stressed, "--psi", 0.01, "--output", tmp_path / "c.nc").returncode == 0
    assert xr.load_dataset(tmp_path / "c.nc").u.sel(scenario="big").item() == rows[2]["u"]


def test_a_kept_capital_does_not_outlive_its_scenarios_values(here):
    for rho in (0.1, 0.3):
        sweep = listed({"a": {"rho": rho, "u": 1}}, {"rho": [0.1]}, laws=LAWS["rate1"], method=[])
        (here / "s.json").write_text(json.dumps(sweep | {"target_psi": 0.01}))
        *_, capital, _, _, _ = invoke("run", "s.json", "--no-report").stdout.split()
        assert psi(float(capital), rho, 1) == pytest.approx(0.01, rel=1e-6)


def test_a_long_list_that_changes_rebuilds_the_cube(tmp_path):
    loadings = np.linspace(0.1, 0.5, 300)
    for order in (loadings, loadings[::-1]):
        cube = run(product({"u": 5}, LAWS["rate1"], scenarios={"rho": order}), tmp_path)
        assert cube.psi.values[0].ravel() == pytest.approx([psi(5, rho, 1) for rho in order])


def test_clean_keeps_what_the_scenarios_use(tmp_path):
    run(product(AXES | {"rho": [0.7]}), tmp_path)
    run(product(AXES | {"rho": [0.1]}), tmp_path)
    run(listed(STRESSES), tmp_path)
    assert invoke("clean", tmp_path).returncode == 0
    assert missing(listed(STRESSES), tmp_path) == 0
    assert missing(product(AXES | {"rho": [0.7]}), tmp_path) > 0


def test_many_quick_scenarios_have_the_same_bits_in_child_processes(full, tmp_path, monkeypatch):
    def not_here(*arguments):
        raise AssertionError

    monkeypatch.setattr(computing, "MANY_SCENARIOS", 1)
    monkeypatch.setattr(jobs, "QUICK_SECONDS", math.inf)
    monkeypatch.setattr(units, "_compute", not_here)
    assert_cells_of(pipeline.run(listed(STRESSES), tmp_path, workers=2, report=False), full)


def test_compare_matches_scenarios_by_name_and_a_product_by_values(stressed, tmp_path):
    axes = {"u": [0, 10], "rho": [0.25, 0.5], "distribution": LAWS["rate1"]}
    run({"axes": axes}, tmp_path / "product")
    rows = answer("compare", tmp_path / "product", stressed, "u=10")
    assert [(row["scenario"], row["differs"]) for row in rows] == [("base", False)]
    scenarios = {"big": {"distribution.rate": 0.25}, "base": {}}
    later = {"axes": axes | {"rho": 0.25}, "scenarios": scenarios}
    (tmp_path / "s.json").write_text(json.dumps(later))
    said = invoke("run", tmp_path / "s.json", "--out", tmp_path / "product", "--no-report").stderr
    assert "will lack 2 of the 4 cells" in said
    (row,) = answer("compare", stressed, tmp_path / "product", "scenario=big", "--psi", 0.01)
    assert row["change"] == pytest.approx(1) and row["differs"]


def test_a_running_sweep_keeps_its_scenarios_for_readers(tmp_path):
    ranges = {"rho": {"start": 0.1, "stop": 1}, "distribution.rate": {"start": 1, "stop": 2}}
    sweep = sweeps.load(product({"u": 1}, LAWS["rate1"], sample={"count": 300, "ranges": ranges}))
    with running_sweep.announced(folder := open_folder(tmp_path), sweep):
        found = running_sweep.read(folder)
    xr.testing.assert_identical(*(pipeline.lazy_cube(x).coords for x in (found, sweep)))
