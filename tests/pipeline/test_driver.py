import errno
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import pipeline
from pipeline import grid
from pipeline.execute import task
from pipeline.graph import tasks
from pipeline.plan import planner
from pipeline.store.backends import DiskFolder
from tests.support.common import bits, invoke, write_definition
from tests.support.runs import METHODS, TWO_LAWS, run


def test_bits_depend_on_neither_workers_nor_cuts(tmp_path, monkeypatch):
    sweep = {
        "distribution": TWO_LAWS,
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


@pytest.mark.parametrize("name", ["tilting", "exact"])
@pytest.mark.study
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
    assert '"complete": false' in invoke("status", "results/s", "--json").stdout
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
    assert not (tmp_path / "a" / ".cube.new").exists()
    assert invoke("report", tmp_path / "a").returncode == 0
    assert "This cube is partial" in (tmp_path / "a" / "report.html").read_text()
    xr.testing.assert_identical(bits(run(tmp_path / "a")), bits(run(tmp_path / "b")))


@pytest.mark.parametrize("victim", [(DiskFolder, "write"), (tasks, "compare")])
def test_a_full_disk_leaves_the_previous_cube(tmp_path, monkeypatch, victim):
    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = run(tmp_path).load()
    monkeypatch.setattr(*victim, full)
    with pytest.raises(pipeline.RunError, match="is full"):
        run(tmp_path, u=[1, 2])
    xr.testing.assert_identical(pipeline.open_cube(tmp_path).load(), before)


def test_the_cube_follows_a_definition_that_needs_no_new_work(tmp_path):
    run(tmp_path, u=[0, 5, 10])
    assert run(tmp_path, u=[0, 10], name="fewer").attrs["name"] == "fewer"
    assert pipeline.open_cube(tmp_path).u.values.tolist() == [0, 10]
