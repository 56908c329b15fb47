"""Two cubes side by side, and the line that `run` says before cells leave a cube."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.answers.compare import figures, replacing
from pipeline.driver import result_folder
from pipeline.grid import Grid
from sweeps import InputError
from tests.support.common import DATA, definition, invoke
from tests.support.runs import EXPONENTIAL, answer

FORMULAS = {"distribution": {"law": EXPONENTIAL}, "method": ["diffusion"]}
DEARER = {"law": {"family": "exponential", "rate": 0.8}}
AXES = {"rho": [0.1, 0.2, 0.5], "claim_rate": [1, 2], "u": [0, 5, 10]}


def exact(u, rho, rate=1):
    return np.exp(-rho * rate * u / (1 + rho)) / (1 + rho)


def cube_of(**changes):
    return pipeline.lazy_cube(definition(**FORMULAS | changes)).compute()


def stored(folder, **changes):
    pipeline.run(definition(**FORMULAS | changes), folder, report=False)
    return folder


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("old"), **AXES)


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    changes = {"rho": [0.2, 0.3, 0.5], "u": [0, 10, 20], "distribution": DEARER, "seed": 7}
    return stored(tmp_path_factory.mktemp("new"), delta=[0, 0.1], **changes)


def with_scenarios(cube, names, **columns):
    """Return some points of a full product as a cube with scenarios."""
    points = {k: xr.DataArray(x, dims="scenario") for k, x in columns.items() if k in cube.dims}
    cube = cube.sel(points).transpose("method_name", ..., "scenario", "u")
    rest = {k: ("scenario", x) for k, x in columns.items() if k not in points}
    text = json.dumps(json.loads(cube.definition) | {"scenarios": columns})
    return cube.assign_coords(scenario=names, **rest).assign_attrs(definition=text)


def test_shared_cells_are_found_on_different_axes(old, new):
    both = pipeline.compare(old, new)
    assert both.old.dims == ("method_name", "distribution", "claim_rate", "delta", "rho", "u")
    both = both.sel(method_name="exact").squeeze()
    assert (both.rho.values.tolist(), both.u.values.tolist()) == ([0.2, 0.5], [0, 10])
    assert (both.claim_rate, both.delta) == (1, 0)
    for side, rate in (("old", 1), ("new", 0.8)):
        xr.testing.assert_allclose(both[side], exact(both.u, both.rho, rate), rtol=1e-10)
    xr.testing.assert_allclose(both.change, both.new / both.old - 1)
    assert both.differs.values.tolist() == [[False, True]] * 2


def test_the_command_says_what_differs(old, new):
    result = invoke("compare", old, new, "method=exact", "rho=0.5")
    assert result.stdout.split()[-4:] == ["0.023782662", "0.046322301", "0.948", "true"]
    for line in (
        "rho: only the old cube has 0.1",
        "u: only the new cube has 20",
        "distribution `law`: rate was 1, and is 0.8",
        "seed was 0, and is 7",
        "1 of 2 rows differ",
    ):
        assert line in result.stderr.splitlines()
    assert "are the same" in invoke("compare", old, old).stderr


@pytest.mark.parametrize("suffix", ["csv", "json", "xlsx", "parquet", "nc"])
def test_every_output_holds_the_same_rows(old, new, tmp_path, monkeypatch, suffix):
    import pandas as pd

    expected = pipeline.compare(old, new).to_dataframe()
    monkeypatch.setattr(figures, "SLAB_ROWS", 3)
    monkeypatch.setattr(figures, "CELLS_IN_MEMORY", 3)
    path = tmp_path / f"both.{suffix}"
    assert invoke("compare", old, new, "--output", path).returncode == 0
    if suffix == "nc":
        found = xr.load_dataset(path).to_dataframe()
    else:
        found = getattr(pd, f"read_{suffix.replace('xlsx', 'excel')}")(path)
    for name in ("old", "new", "change", "differs"):
        np.testing.assert_allclose(found[name], expected[name], atol=1e-14)


def test_a_large_comparison_is_lazy():
    axes = {"u": list(range(1500)), "rho": {"start": 0.1, "stop": 0.5, "num": 1001}}
    old, new = (
        pipeline.lazy_cube(definition(**FORMULAS | axes | {"distribution": law}))
        for law in ({"law": EXPONENTIAL}, DEARER)
    )
    both = pipeline.compare(old, new)
    assert both.new.chunks
    found = both.new.sel(method_name="exact", u=7, rho=0.5).values.item()
    assert found == pytest.approx(exact(7, 0.5, 0.8))


@pytest.mark.parametrize(
    ("was", "now", "differs"),
    [
        ((0.2, 0.1, 0.3), (0.35, 0.3, 0.4), False),
        ((0.2, 0.1, 0.3), (0.35, 0.31, 0.4), True),
        ((0.2, 0.1, 0.3), (0.15, None, None), False),
        ((0.2, 0.1, 0.3), (0.05, None, None), True),
        ((-0.2, None, None), (-0.2 - 1e-13, None, None), False),
        ((0.2, None, None), (0.2 + 1e-9, None, None), True),
        ((0, None, None), (0, None, None), False),
        ((None, None, None), (None, None, None), False),
        ((None, None, None), (0.2, None, None), True),
    ],
)
def test_figures_differ_where_their_bands_do_not_meet(old, was, now, differs):
    cell = pipeline.open_cube(old).isel(method_name=0, claim_rate=0, rho=0, u=0).squeeze()
    cubes = (
        cell.assign(dict(zip(figures.BAND, np.array(band, float), strict=True)))
        for band in (was, now)
    )
    both = pipeline.compare(*cubes)
    assert both.differs.item() is differs
    assert np.isnan(both.change.item()) == (was[0] is None)


def test_capitals_need_no_common_u(old):
    both = pipeline.compare(old, cube_of(u=3, distribution=DEARER), psi=0.005)
    assert "u" not in both.coords and both.differs.all()
    np.testing.assert_allclose(both.change, 0.25, rtol=1e-5)
    capitals = both.old.sel(method_name="exact").squeeze()
    np.testing.assert_allclose(exact(capitals, capitals.rho), 0.005, rtol=1e-5)
    rows = answer("compare", old, old, "--psi", "0.5%", "rho=0.1", "claim_rate=2")
    assert [row["differs"] for row in rows] == [False, False]


def test_only_entries_match_under_any_labels(old):
    renamed = {"2026": DEARER["law"]}
    both = pipeline.compare(old, cube_of(distribution=renamed))
    assert "the only entries, `law` and `2026`, are matched" in both.differences
    assert "`2026`: rate was 1, and is 0.8" in both.differences
    with pytest.raises(InputError, match="`distribution` is 'law' in the old one"):
        pipeline.compare(old, cube_of(distribution=renamed | {"other": EXPONENTIAL}))


def test_a_cube_of_release_1_0_and_its_stored_claims(tmp_path):
    claims = np.arange(1, 251) / 100
    changes = {"rho": 0.2, "u": [1, 10], "method": ["de_vylder"], "reference": "none"}

    def compared():
        laws = {"seen": {"family": "empirical", "values": claims}}
        return pipeline.compare(DATA / "format-1", stored(tmp_path, distribution=laws, **changes))

    both = compared()
    assert both.old.size == 2 and both.old.notnull().all() and not both.differs.any()
    assert "`seen`" not in both.differences
    claims[100] += 0.001
    both = compared()
    assert both.differs.all() and "distribution `seen`: values differs" in both.differences


def test_data_and_versions_are_named(old):
    cube = pipeline.open_cube(old)
    versions = json.dumps(json.loads(cube.versions) | {"numpy": "9"})
    sources = json.dumps({"law": {"summary": "read 5 claims"}})
    both = pipeline.compare(cube, cube.assign_attrs(versions=versions, data_sources=sources))
    assert "`law`: new data: read 5 claims" in both.differences
    assert "the version of numpy was" in both.differences


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rho": 0.7}, "`rho` is 0.1, 0.2, 0.5 in the old one, and 0.7 in the new"),
        ({"rho": None, "premium": 2}, "`rho` is 0.1, 0.2, 0.5 in the old one, and none in"),
        ({"delta": 0.1}, "`delta` is 0 in the old one"),
    ],
)
def test_no_cell_in_common(old, tmp_path, changes, cause):
    other = stored(tmp_path / "other", reference="none", **changes)
    result = invoke("compare", old, other, "--output", tmp_path / "both.csv")
    assert result.returncode == 2 and cause in result.stderr and "hint: " in result.stderr
    assert not (tmp_path / "both.csv").exists()


def test_different_models(old):
    with pytest.raises(InputError, match="surplus model, and the new of the sum model"):
        pipeline.compare(old, pipeline.lazy_cube("sum-tails"))


@pytest.mark.parametrize("order", [1, -1])
def test_scenarios_match_a_product_by_values(order):
    old = cube_of(**AXES, distribution={"first": DEARER["law"], "law": EXPONENTIAL})
    cases = with_scenarios(
        cube_of(rho=[0.1, 0.3, 0.5], claim_rate=[1, 2]),
        ["high", "off", "low", "priced"],
        rho=[0.5, 0.3, 0.1, 0.1],
        claim_rate=[1, 1, 2, 1],
        distribution=["law"] * 4,
        premium=[np.nan, np.nan, np.nan, 2],
    )
    both = pipeline.compare(*[old, cases][::order]).sel(method_name="exact")
    assert both.scenario.values.tolist() == ["high", "low"] and not both.differs.any()
    assert both.old.dims == ("scenario", "u")
    np.testing.assert_allclose(both.old, exact(both.u, both.rho))
    assert "has 'off', 'priced'" in both.differences


def test_scenarios_match_by_name(old):
    cube = pipeline.open_cube(old).load()
    was = with_scenarios(cube, ["base", "lean", "gone"], rho=[0.5, 0.2, 0.1])
    now = with_scenarios(cube, ["lean", "base"], rho=[0.1, 0.5], claim_rate=[2, 1])
    both = pipeline.compare(was, now).sel(method_name="exact", u=5).squeeze()
    assert both.differs.values.tolist() == [True, False]
    np.testing.assert_allclose(both.old, exact(5, np.array([0.2, 0.5])))
    assert "scenario `lean`: rho was 0.2, and is 0.1" in both.differences
    assert "`base`" not in both.differences


def test_numbered_scenarios_match_by_values(old):
    cube = pipeline.open_cube(old).load()
    was = with_scenarios(cube, ["1", "2"], rho=[0.5, 0.2])
    both = pipeline.compare(was, with_scenarios(cube, ["1", "2"], rho=[0.1, 0.5]))
    assert both.rho.values.tolist() == [0.5] and not both.differs.any()
    with pytest.raises(InputError, match="no scenario of the new one has values of rho"):
        pipeline.compare(was, with_scenarios(cube, ["1"], rho=[0.1]))


def test_only_the_capitals_of_listed_points_are_solved(old):
    cube = pipeline.open_cube(old)
    both = figures.Comparison(cube, cube, 0.005)
    places = {name: xr.Variable(name, [0]) for name in ("method_name", "distribution")}
    places |= {
        "claim_rate": xr.Variable("scenario", [1, 0]),
        "rho": xr.Variable("scenario", [2, 0]),
    }
    solver = figures.Solver(figures.ThreadExecutor(1))
    found = both._solved(cube.sel(method_name=["exact"]), places, solver, 0.005)
    np.testing.assert_allclose(exact(found.psi.values.ravel(), np.array([0.5, 0.1])), 0.005, 1e-5)
    assert len(solver._known) == 2


@pytest.mark.parametrize(
    ("changes", "leaving"),
    [
        ({"u": [0, 5, 10, 20], "seed": 3}, 0),
        ({"u": [0, 5, 7]}, 12),
        ({"claim_rate": None, "reference": "none"}, 27),
        ({"distribution": {"other": EXPONENTIAL}}, 36),
    ],
)
def test_run_counts_the_cells_that_will_leave(old, tmp_path, changes, leaving):
    folder, file = shutil.copytree(old, tmp_path / "out"), tmp_path / "next.json"
    file.write_text(json.dumps(definition(**FORMULAS | AXES | changes)))
    for flag in ("--dry-run", "--no-report"):
        said = invoke("run", file, "--out", folder, flag).stderr
        assert (f"will lack {leaving} of the 36 cells" in said) == bool(leaving)
        assert ("their records are kept" in said) == bool(leaving)


def test_run_says_nothing_of_a_cube_that_cannot_be_read(old, tmp_path):
    folder, file = shutil.copytree(old, tmp_path / "out"), tmp_path / "next.json"
    (folder / "cube.zarr" / "u" / "0").write_bytes(b"damaged")
    file.write_text(json.dumps(definition(**FORMULAS)))
    result = invoke("run", file, "--out", folder, "--no-report")
    assert result.returncode == 0 and "will lack" not in result.stderr


@pytest.mark.parametrize(("loadings", "leaving"), [([0.1, 0.1, 0.7], 24), ([0.5, 0.2, 0.1], 0)])
def test_cells_that_scenarios_keep_are_counted_once(old, monkeypatch, loadings, leaving):
    coordinates = {name: (x.dims, x.values) for name, x in cube_of(**AXES).coords.items()}
    coordinates |= {"scenario": ("scenario", list("abc")), "rho": ("scenario", loadings)}
    monkeypatch.setattr(replacing, "coordinates_of", lambda grid: coordinates)
    sweep = sweeps.load(definition(**FORMULAS))
    assert replacing._leaving(Grid(sweep), result_folder(sweep, old)) == (leaving, 36)


def test_a_search_that_passes_the_time_limit_is_reported(sleeper, tmp_path):
    sweep = {"model": "sleeper", "axes": {"nap": 1e5, "u": 1}}
    with pytest.warns(UserWarning, match="failed"):
        pipeline.run(sweep, tmp_path, report=False, time_limit=0.1)
    result = invoke("compare", tmp_path, tmp_path, "--psi", 0.005, "--time-limit", 0.1)
    assert "2 capitals are missing" in result.stderr and "time limit" in result.stderr
