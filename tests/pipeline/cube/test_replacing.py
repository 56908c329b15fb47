"""A cube that changes, or loses files, under its readers and its driver."""

import json

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.execute import lease, task
from tests.support.common import bits, definition, invoke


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


@pytest.mark.parametrize("kept", [None, 0, 20])
def test_a_damaged_cube_is_rebuilt(tmp_path, kept):
    before = bits(run(tmp_path))
    chunk = next((tmp_path / "cube.zarr" / "psi").glob("0*"))
    if kept is None:
        chunk.unlink()
    else:
        chunk.write_bytes(chunk.read_bytes()[:kept])
        answer = invoke("query", tmp_path)
        assert answer.returncode == 2 and "is damaged" in answer.stderr
    xr.testing.assert_identical(bits(run(tmp_path)), before)


def test_a_driver_that_lost_its_folder_writes_no_cube(tmp_path, monkeypatch):
    def taken_over(*arguments, **options):
        store(*arguments, **options)
        (tmp_path / lease.HEARTBEAT).write_text(json.dumps({"run": "another"}))

    store = task.write_record
    monkeypatch.setattr(lease, "BEAT_SECONDS", 600)
    monkeypatch.setattr(task, "write_record", taken_over)
    with pytest.raises(pipeline.RunError, match="has taken over"):
        run(tmp_path)
    assert (tmp_path / lease.HEARTBEAT).exists() and not (tmp_path / "cube.zarr").exists()
