import errno
import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pipeline
import ruinkernels as rk
import sweeps
from pipeline import driver, grid
from pipeline.cube import assemble
from pipeline.execute import task
from pipeline.plan import planner
from pipeline.store.backends import DiskFolder
from ruinkernels.core.model import MODELS
from tests.support.common import bits, definition, invoke, record_files, write_definition

METHODS = MODELS["surplus"].methods
LAWS = {
    "light": {"family": "gamma", "shape": 2, "rate": 2},
    "heavy": {"family": "pareto", "shape": 2.5, "scale": 1},
}


def run(folder, workers=2, **changes):
    return pipeline.run(definition(**changes), folder, workers=workers, report=False)


def missing(folder, **changes):
    sweep = sweeps.load(definition(**changes))
    return dict(driver.survey(sweep, driver.result_folder(sweep, folder), 2)[1].missing)


def test_the_cube_opens_without_this_project_and_without_a_warning(tmp_path):
    run(tmp_path / "out", rho=[0.3, 0.1], distribution=LAWS)
    shutil.copytree(tmp_path / "out" / "cube.zarr", tmp_path / "alone")
    script = (
        "import sys, xarray; c = xarray.open_zarr(sys.argv[1]).load(); "
        "c.rel_error.idxmin('method_name'); assert 'pipeline' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", script, tmp_path / "alone"], check=True)
    cube = xr.open_zarr(tmp_path / "alone").load()
    assert cube.psi.dims == ("method_name", "distribution", "rho", "u")
    assert (cube.rho.values.tolist(), cube.distribution.values.tolist()) == (
        [0.1, 0.3],
        ["light", "heavy"],
    )
    assert (cube.horizon.item(), cube.delta.item(), cube.u[0].item()) == (np.inf, 0, 0)
    assert cube.status.dtype == np.int8 and cube.status.flag_meanings.split()[3] == "not_applicable"
    assert (cube.format_version, cube.seed, json.loads(cube.definition)["axes"]["rho"]) == (
        1,
        0,
        [0.1, 0.3],
    )
    cell = cube.sel(rho=0.3, u=5, distribution="light")
    np.testing.assert_allclose(
        cell.rel_error,
        cell.psi / rk.ruin_probability(5, rk.Gamma(2, 2), rho=0.3).psi - 1,
        atol=1e-9,
    )
    assert cell.replications.values.tolist() == [0, 0, 10_000]
    assert np.isnan(cell.stderr.values).tolist() == [True, True, False] and (cell.seconds > 0).all()
    assert (cell.premium_rate, cell.adjustment_coefficient) == (
        1.3,
        rk.adjustment_coefficient(rk.Gamma(2, 2), 0.3),
    )
    unfit = cube.sel(method_name="de_vylder", distribution="heavy", rho=0.3, u=5)
    assert unfit.status == 3 and np.isnan(unfit.psi) and np.isnan(unfit.adjustment_coefficient)
    assert cube.reason.reasons[unfit.reason.item()] == "needs a finite third moment"


def test_bits_depend_on_neither_workers_nor_cuts(tmp_path, monkeypatch):
    sweep = {
        "distribution": LAWS,
        "horizon": [3, "inf"],
        "method": ["crude", "tilting", "asmussen_kroese", "simulation"],
        "reference": "none",
        "simulation": {"replications": 25_000},
    }
    first = bits(run(tmp_path / "a", workers=1, **sweep))
    monkeypatch.setattr(planner, "PIECE_SECONDS", 0)
    monkeypatch.setattr(grid.chunk_shape, "__defaults__", (4,))
    xr.testing.assert_identical(first, bits(run(tmp_path / "b", workers=3, **sweep)))
    chosen = first.estimator.sel(method_name="simulation", horizon=np.inf, rho=0.2, u=10)
    assert [chosen.estimators[k] for k in chosen.values] == ["tilting", "truncated_tilting"]


@pytest.mark.parametrize(
    ("change", "new_cells"),
    [
        ({"u": [0, 2, 5, 10, 40]}, 4),
        ({"rho": [0.1, 0.2, 0.5]}, 3),
        ({"distribution": dict(reversed(LAWS.items()))}, 6),
        ({"delta": [0, 0.2]}, 6),
        ({"horizon": [2, "inf"]}, 6),
        ({"claim_rate": [0.5, 1]}, 6),
        ({"u": [0, 1, 5, 10], "rho": [0.2, 0.3, 0.5]}, 6),
    ],
)
def test_extending_computes_only_what_is_missing(tmp_path, change, new_cells):
    methods = {"method": ["renyi", "crude", "tilting", "asmussen_kroese"], "reference": "none"}
    before = run(tmp_path / "a", **methods).load()
    records = record_files(tmp_path / "a")
    assert missing(tmp_path / "a", **methods, **change) == dict.fromkeys(
        methods["method"], new_cells
    )
    after = run(tmp_path / "a", **methods, **change).load()
    assert records.items() < record_files(tmp_path / "a").items()
    old = after.sel({name: before[name].values for name in change})
    np.testing.assert_array_equal(old.seconds, before.seconds)
    xr.testing.assert_identical(bits(after), bits(run(tmp_path / "fresh", **methods, **change)))


def test_more_and_fewer_replications_equal_a_fresh_run(tmp_path):
    for step, replications in enumerate((15_000, 60_000, 12_000)):
        sweep = {"method": ["tilting"], "simulation": {"replications": replications}}
        cube = bits(run(tmp_path / "a", **sweep))
        assert (cube.replications.sel(method_name="tilting") == replications).all()
        xr.testing.assert_identical(cube, bits(run(tmp_path / str(step), **sweep)))


def test_finished_work_survives_other_definitions(tmp_path):
    first = run(tmp_path).load()
    run(tmp_path, u=[5], rho=None, premium=2, seed=5)
    run(tmp_path, u=[5])
    records = record_files(tmp_path)
    xr.testing.assert_identical(run(tmp_path).load(), first)
    assert record_files(tmp_path) == records


def test_old_records_never_answer_for_changed_inputs(tmp_path, monkeypatch):
    claims = tmp_path / "claims.csv"
    sweep = {
        "distribution": {"a": {"family": "empirical", "file": str(claims)}},
        "method": ["renyi"],
        "reference": "none",
    }
    claims.write_text("1\n2\n")
    run(tmp_path / "out", **sweep)
    run(tmp_path / "out")
    assert missing(tmp_path / "out", **sweep) == {}
    claims.write_text("1\n3\n")
    assert missing(tmp_path / "out", **sweep) == {"renyi": 6}
    assert missing(tmp_path / "out", seed=1) == {"crude": 6}
    assert missing(tmp_path / "out", tolerance=1e-6) == {"exact": 6}
    monkeypatch.setitem(METHODS, "de_vylder", replace(METHODS["de_vylder"], version=99))
    assert missing(tmp_path / "out") == {"de_vylder": 6}


def test_old_records_name_their_estimator_when_a_release_adds_one(tmp_path, monkeypatch):
    run(tmp_path, method=["simulation"], reference="none")
    monkeypatch.setitem(METHODS, "a_new_one", replace(METHODS["crude"], name="a_new_one"))
    chosen = run(tmp_path, method=["simulation"], reference="none", u=[5]).estimator
    assert {chosen.estimators[k] for k in chosen.values.flat} == {"tilting"}


@pytest.mark.parametrize("name", ["tilting", "exact"])
def test_a_failing_unit_fails_alone_and_is_tried_again(here, monkeypatch, name):
    def flaky(s, **arguments):
        if s.rho == 0.5:
            raise ValueError("out of luck")
        return sound.compute(s, **arguments)

    sound, study = METHODS[name], write_definition(here / "s.yaml", method=["de_vylder", "tilting"])
    with monkeypatch.context() as patch:
        patch.setitem(METHODS, name, replace(sound, compute=flaky))
        result = invoke("run", study)
    assert result.returncode == 1 and "ValueError: out of luck" in result.stderr
    cube = pipeline.open_cube("results/s").load()
    assert (cube.status.sel(method_name=name, rho=0.5) == 4).all() and (
        cube.status == 1
    ).sum() == 15
    assert invoke("run", study).returncode == 0
    xr.testing.assert_identical(
        bits(pipeline.open_cube("results/s")), bits(pipeline.run(study, "fresh", report=False))
    )


def test_an_interrupt_leaves_a_partial_cube_and_resumes(tmp_path, monkeypatch):
    def interrupted(folder, parts, **options):
        store(folder, parts[:1], **options)
        raise KeyboardInterrupt

    store = task.write_record
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(task, "write_record", interrupted)
        run(tmp_path / "a", workers=1)
    assert set(np.unique(pipeline.open_cube(tmp_path / "a").status)) == {0, 1}
    assert invoke("report", tmp_path / "a").returncode == 0
    assert "This cube is partial" in (tmp_path / "a" / "report.html").read_text()
    xr.testing.assert_identical(bits(run(tmp_path / "a")), bits(run(tmp_path / "b")))


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:]],
)
def test_a_damaged_record_is_found_and_redone(tmp_path, damage):
    before = bits(run(tmp_path))
    record = next((tmp_path / "records").iterdir())
    record.write_bytes(damage(record.read_bytes()))
    assert missing(tmp_path)
    xr.testing.assert_identical(bits(run(tmp_path)), before)


@pytest.mark.parametrize("victim", [(DiskFolder, "write"), (assemble, "fill_relative_errors")])
def test_a_full_disk_leaves_the_previous_cube(tmp_path, monkeypatch, victim):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = run(tmp_path).load()
    monkeypatch.setattr(*victim, full)
    with pytest.raises(pipeline.RunError, match="is full"):
        run(tmp_path, u=[1, 2])
    xr.testing.assert_identical(pipeline.open_cube(tmp_path).load(), before)


def test_death_between_the_two_renames_of_a_swap(tmp_path):
    before = run(tmp_path).load()
    shutil.copytree(tmp_path / "cube.zarr", tmp_path / ".cube.new")
    (tmp_path / "cube.zarr").rename(tmp_path / ".cube.old")
    xr.testing.assert_identical(pipeline.open_cube(tmp_path).load(), before)
    xr.testing.assert_identical(run(tmp_path).load(), before)
    assert not list(tmp_path.glob(".cube.[no]*"))


def test_precision_on_demand(tmp_path):
    target = {"rel_halfwidth": 0.03, "max_replications": 150_000}
    sweep = {"u": [0, 5, 10, 40], "rho": 0.5, "method": ["crude"], "simulation": target}
    cube = bits(run(tmp_path / "a", **sweep))
    cells = cube.sel(method_name="crude", rho=0.5, distribution="light")
    assert cells.status.values.tolist() == [1, 1, 2, 2]
    assert cells.replications.values.tolist() == [10_000, 50_000, 150_000, 150_000]
    assert ((cells.upper - cells.lower) <= 0.06 * cells.psi)[:2].all()
    assert missing(tmp_path / "a", **sweep | {"simulation": {"replications": 100_000}}) == {
        "crude": 2
    }
    run(tmp_path / "b", **sweep | {"simulation": {"replications": 200_000}})
    xr.testing.assert_identical(cube, bits(run(tmp_path / "b", workers=1, **sweep)))


def test_no_relative_error_without_a_sharp_exact_value(tmp_path):
    cube = run(tmp_path / "a", u=[1, 1e5], method=["de_vylder"]).load()
    assert cube.rel_error.sel(u=1).notnull().all() and cube.rel_error.sel(u=1e5).isnull().all()
    assert run(tmp_path / "b", reference="none").rel_error.isnull().all()


def test_a_foreign_folder_is_left_alone(here):
    (here / "mine" / "records").mkdir(parents=True)
    (here / "mine" / "records" / "notes.txt").write_text("keep")
    for out in ("mine", "mine/records/notes.txt"):
        assert invoke("run", "mixture", "--out", out).returncode == 2
    assert [path.name for path in sorted((here / "mine").rglob("*"))] == ["records", "notes.txt"]


def test_dry_run_prints_the_plan_and_writes_nothing(here):
    huge = write_definition(
        here / "s.yaml",
        horizon=1e8,
        method=["crude"],
        reference="none",
        simulation={"replications": 1e7},
    )
    result = invoke("run", huge, "--dry-run")
    assert result.returncode == 0 and "would run" in result.stdout and "days" in result.stderr
    assert not (here / "results").exists()


def test_a_vast_sweep_warns_before_it_is_planned(here, monkeypatch):
    def never(*arguments):
        raise KeyboardInterrupt

    long = {"start": 0.1, "stop": 1, "num": 1000}
    study = write_definition(here / "s.yaml", u=long, rho=long, delta=long, horizon=5)
    monkeypatch.setattr(driver, "survey", never)
    dry, real = invoke("run", study, "--dry-run"), invoke("run", study)
    assert dry.returncode == 0 and "too large to plan" in dry.stdout
    assert all("days on" in result.stderr for result in (dry, real))


def test_run_and_status_from_the_command_line(here):
    study = write_definition(here / "s.yaml", name="../up")
    first, second = invoke("run", study), invoke("run", study)
    assert first.stdout == second.stdout and "median error" in first.stdout
    assert "nothing to compute" in second.stderr and "nothing to compute" not in first.stderr
    (folder,) = (here / "results").iterdir()
    state = json.loads(invoke("status", folder, "--json").stdout)
    assert (state["complete"], state["running"], state["status"]["ok"]) == (True, False, 18)
    assert invoke("status", here).returncode == 2
