import shutil

import xarray as xr

import pipeline
from tests.support.common import invoke
from tests.support.runs import run


def test_death_between_the_two_renames_of_a_swap(tmp_path):
    before = run(tmp_path).load()
    shutil.copytree(tmp_path / "cube.zarr", tmp_path / ".cube.new")
    (tmp_path / "cube.zarr").rename(tmp_path / ".cube.old")
    xr.testing.assert_identical(pipeline.open_cube(tmp_path).load(), before)
    xr.testing.assert_identical(run(tmp_path).load(), before)
    assert not list(tmp_path.glob(".cube.[no]*"))


def test_a_foreign_folder_is_left_alone(here):
    (here / "mine" / "records").mkdir(parents=True)
    (here / "mine" / "records" / "notes.txt").write_text("keep")
    for out in ("mine", "mine/records/notes.txt"):
        assert invoke("run", "mixture", "--out", out).returncode == 2
    assert [path.name for path in sorted((here / "mine").rglob("*"))] == ["records", "notes.txt"]
