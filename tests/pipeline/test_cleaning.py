import itertools
import shutil
from contextlib import suppress
from dataclasses import replace

import pytest
import xarray as xr

import pipeline
from pipeline import cleaning
from pipeline.execute.lease import lease
from pipeline.execute.progress import Progress
from pipeline.store import records
from pipeline.store.backends import DiskFolder, open_folder
from tests.support.common import invoke, record_files
from tests.support.runs import METHODS, missing, run


@pytest.fixture(scope="module")
def grown(tmp_path_factory):
    """Extended twice, with other work before and between."""
    folder = tmp_path_factory.mktemp("grown")
    run(folder, u=[0], method=["de_vylder", "crude", "renyi"])
    run(folder, seed=1)
    run(folder, simulation={"replications": 20_000}, u=[0, 5])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(records, "processor", lambda: "abacus")
        run(folder)
    return folder


@pytest.fixture
def out(grown, tmp_path):
    return shutil.copytree(grown, tmp_path / "out")


def assert_rebuilds_alike(out, grown):
    assert missing(out) == {}
    shutil.rmtree(out / "cube.zarr")
    xr.testing.assert_identical(run(out), pipeline.open_cube(grown).load())


def test_it_keeps_what_the_cube_uses_and_nothing_else(out, grown):
    opened, before = pipeline.open_cube(out), record_files(out)
    dry = invoke("clean", out, "--dry-run")
    assert record_files(out) == before
    result = invoke("clean", out)
    assert result.stdout == dry.stdout.replace("would remove", "removed").replace(
        "would merge", "merged"
    )
    assert len(record_files(out)) == 2  # one for each processor
    assert missing(out, seed=1) == missing(out, simulation={"replications": 20_000}) == {"crude": 6}
    assert missing(out, method=["renyi"]) == {"renyi": 6}
    run(out)
    opened.load()  # the cube was left as it is
    after = record_files(out)
    assert "merged 0 records" in invoke("clean", out).stdout and record_files(out) == after
    assert_rebuilds_alike(out, grown)


@pytest.mark.study
@pytest.mark.parametrize("most_parts", [2, 2000])
def test_a_kill_at_any_step_loses_nothing(grown, tmp_path, monkeypatch, most_parts):
    def mortal(change):
        def step(folder, name, *content, **options):
            if name.endswith(".rec") and next(steps) == last_step:
                raise SystemExit
            change(folder, name, *content, **options)

        return step

    monkeypatch.setattr(cleaning, "MOST_PARTS", most_parts)
    for last_step in itertools.count():
        out, steps = shutil.copytree(grown, tmp_path / str(last_step)), itertools.count()
        with monkeypatch.context() as patch, suppress(SystemExit):
            for name in ("write", "remove"):
                patch.setattr(DiskFolder, name, mortal(getattr(DiskFolder, name)))
            cleaning.clean(out, Progress())
            break
        assert missing(out) == {}
        assert invoke("clean", out).returncode == 0
        assert_rebuilds_alike(out, grown)
    assert last_step > 4


def test_work_that_a_later_release_would_redo_is_not_taken_for_unused(out, monkeypatch):
    before = record_files(out)
    monkeypatch.setitem(METHODS, "crude", replace(METHODS["crude"], version=99))
    result = invoke("clean", out)
    assert result.returncode == 2 and "`crude`" in result.stderr and record_files(out) == before


def test_it_is_refused_beside_a_run_and_without_a_cube(out):
    before = record_files(out)
    with lease(open_folder(out), Progress()):
        assert "another run" in invoke("clean", out).stderr
    assert "no records" in invoke("clean", out / "cube.zarr").stderr
    shutil.rmtree(out / "cube.zarr")
    assert "no complete cube" in invoke("clean", out).stderr
    assert record_files(out) == before
