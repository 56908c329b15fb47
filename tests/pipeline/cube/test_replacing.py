"""A cube that changes under its readers and its driver."""

import json
import os
import shutil

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.execute import lease, task
from pipeline.graph import tasks
from pipeline.report import page
from tests.support.common import definition


def run(folder, **changes):
    return pipeline.run(definition(**changes), folder, workers=1, report=False)


def test_a_later_run_never_changes_an_open_cube(tmp_path):
    returned, lazy = run(tmp_path, rho=[0.1, 0.2]), pipeline.open_cube(tmp_path)
    before = lazy.compute()
    run(tmp_path, rho=[0.5, 0.9])
    xr.testing.assert_identical(returned.compute(), before)
    with pytest.raises(sweeps.InputError, match="replaced or moved while open"):
        lazy.psi.load()


def test_a_run_with_nothing_to_do_leaves_it_readable(tmp_path):
    returned, lazy = run(tmp_path), pipeline.open_cube(tmp_path)
    run(tmp_path)
    xr.testing.assert_identical(lazy.compute(), returned.compute())


def test_a_driver_that_lost_its_folder_writes_no_cube(tmp_path, monkeypatch):
    def taken_over(*arguments, **options):
        beat = json.loads((tmp_path / lease.HEARTBEAT).read_text())
        (tmp_path / lease.HEARTBEAT).write_text(json.dumps(beat | {"run": "another"}))
        return store(*arguments, **options)

    store = task.write_record
    monkeypatch.setattr(lease, "BEAT_SECONDS", 600)
    monkeypatch.setattr(task, "write_record", taken_over)
    with pytest.raises(pipeline.RunError, match="has taken over"):
        run(tmp_path)
    assert (tmp_path / lease.HEARTBEAT).exists() and not (tmp_path / "cube.zarr").exists()


def test_a_task_that_outlives_its_run_leaves_the_next_cube_alone(tmp_path, monkeypatch):
    def remembered(*arguments):
        calls.append(arguments)
        return assemble_strip(*arguments)

    calls, assemble_strip = [], tasks.assemble_strip
    monkeypatch.setattr(tasks, "assemble_strip", remembered)
    run(tmp_path)
    (tmp_path / ".cube.new").mkdir()
    with pytest.raises(pipeline.RunError, match="has been removed"):
        assemble_strip(*calls[0])
    assert not list((tmp_path / ".cube.new").iterdir())


def test_the_new_cube_is_on_the_disk_before_the_old_one_goes(tmp_path, monkeypatch):
    def fsync(descriptor):
        synced.add(os.fstat(descriptor).st_ino)

    def rmtree(path):
        if path.name == ".cube.old":
            cube = tmp_path / "cube.zarr"
            unsafe.append(
                [x for x in (tmp_path, cube, *cube.rglob("*")) if x.stat().st_ino not in synced]
            )
        remove(path)

    run(tmp_path)
    synced, unsafe, remove = set(), [], shutil.rmtree
    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(shutil, "rmtree", rmtree)
    run(tmp_path, u=[1, 2])
    assert unsafe == [[]]


def test_a_report_that_fails_does_not_take_the_cube_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "render", lambda *arguments: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        pipeline.run(definition(), tmp_path)
    assert (pipeline.open_cube(tmp_path).status == 1).all()
