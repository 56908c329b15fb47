"""A damaged cube gives no number, and the next run mends it."""

import json
import shutil

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.store import records
from tests.support.common import DATA, definition, invoke, record_files, write_definition
from tests.support.runs import TWO_LAWS, run

DAMAGES = {
    "flipped": lambda content: content[:-3] + bytes([content[-3] ^ 1]) + content[-2:],
    "cut": lambda content: content[:20],
    "emptied": lambda content: b"",
    "deleted": None,
}


def damage(path, how):
    if DAMAGES[how] is None:
        path.unlink()
    else:
        path.write_bytes(DAMAGES[how](path.read_bytes()))


def chunk(cube, array):
    return next((cube / array).glob("0*"))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    study = write_definition(folder / "s.yaml", distribution=TWO_LAWS)
    pipeline.run(study, folder / "out", report=False)
    return folder


@pytest.fixture
def out(sound, tmp_path):
    return shutil.copytree(sound / "out", tmp_path / "out")


@pytest.mark.parametrize("how", DAMAGES)
@pytest.mark.parametrize("array", ["psi", "lower", "status", "u", "delta", "premium_rate"])
def test_a_damaged_chunk_is_refused_and_rebuilt(sound, out, array, how):
    damage(chunk(out / "cube.zarr", array), how)
    answer = invoke("query", out, "--format", "csv")
    assert answer.returncode == 2 and f"cube.zarr/{array}/0" in answer.stderr and not answer.stdout
    with pytest.raises(sweeps.InputError, match=r"is (damaged|missing)"):
        pipeline.open_cube(out).load()
    stored = record_files(out)
    mended = pipeline.run(sound / "s.yaml", out, report=False)
    xr.testing.assert_identical(mended, pipeline.open_cube(sound / "out").load())
    assert record_files(out) == stored


@pytest.mark.parametrize("command", [["report"], ["capital", "--psi", "0.1"], ["status"]])
def test_every_reader_checks(out, command):
    for array in ("psi", "status"):
        damage(chunk(out / "cube.zarr", array), "flipped")
    result = invoke(command[0], out, *command[1:])
    assert result.returncode == 2 and "is damaged" in result.stderr


def test_metadata_that_still_parses_is_checked_too(sound, out):
    path = out / "cube.zarr" / ".zmetadata"
    path.write_text(path.read_text().replace('"<f8"', '">f8"'))
    assert ".zmetadata is damaged" in invoke("query", out).stderr
    assert "will be rebuilt" in invoke("run", sound / "s.yaml", "--out", out).stderr
    assert invoke("query", out).returncode == 0


def test_a_chunk_from_another_array_is_refused(out):
    shutil.copy(chunk(out / "cube.zarr", "upper"), chunk(out / "cube.zarr", "psi"))
    assert "is damaged" in invoke("query", out).stderr


@pytest.mark.parametrize(("array", "how"), [("psi", "deleted"), ("u", "deleted"), ("psi", "cut")])
def test_a_cube_without_checksums_is_checked_as_far_as_it_can_be(tmp_path, array, how):
    cube = shutil.copytree(next((DATA / "format-1").rglob("cube.zarr")), tmp_path / "old.zarr")
    assert invoke("query", cube).returncode == 0
    damage(chunk(cube, array), how)
    assert invoke("query", cube).returncode == 2


def test_a_subset_that_xarray_saved_is_not_taken_for_damaged(out, tmp_path):
    subset = xr.open_zarr(out / "cube.zarr").sel(method_name=["de_vylder"], distribution=["heavy"])
    subset.drop_encoding().to_zarr(tmp_path / "subset.zarr", zarr_format=2)
    xr.testing.assert_equal(pipeline.open_cube(tmp_path / "subset.zarr").load(), subset.load())


def test_the_cube_names_every_origin_of_its_records(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(records, "versions", lambda: {"numpy": "1.0"})
        patch.setattr(records, "processor", lambda: "abacus")
        run(tmp_path, u=[0])
    old = {"numpy": "1.0", "processor": "abacus"}
    cube = pipeline.run(definition(), tmp_path)
    new = json.loads(cube.attrs["versions"]) | {"processor": records.processor()}
    origins = json.loads(cube.attrs["origins"])
    assert len(origins) == 2 and old in origins and new in origins
    assert "abacus" in (tmp_path / "report.html").read_text()
    assert json.loads(run(tmp_path, u=[5]).attrs["origins"]) == [new]
