import os
from dataclasses import replace

import pytest
import xarray as xr

import ruinkernels as rk
import sweeps
from pipeline import driver
from pipeline.execute.task import failure
from pipeline.grid import Grid
from pipeline.store import records
from pipeline.store.catalog import Catalog, Region
from pipeline.store.records import write_record
from tests.support.common import bits, definition
from tests.support.runs import METHODS, missing, run
from tests.support.toy_laws import CAPPED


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


def test_a_record_answers_only_for_its_own_options(tmp_path):
    def variant(**options):
        return {"method": [{"name": "asmussen_kroese", **options}], "reference": "none"}

    run(tmp_path, **variant(variance_reduction="none"))
    assert missing(tmp_path, **variant(variance_reduction="none")) == {}
    assert missing(tmp_path, **variant()) == {"asmussen_kroese": 6}


def test_a_success_lies_over_a_failure_of_the_same_cells(tmp_path):
    """A unit can kill its worker just after storing its record."""
    sweep = sweeps.load(definition(method=[]))
    folder = driver.result_folder(sweep, tmp_path)
    (piece, *_), *_ = driver.survey(sweep, folder, 1)[1].jobs
    run(tmp_path, method=[])
    write_record(folder.records, failure(piece, "lost"), failed=True)
    catalog = Catalog(Region.of(Grid(sweep)), folder.records)
    catalog.load(folder.records.names())
    assert len(catalog.used) == 2
    assert (
        catalog.gather(piece.group.key, None, next(Grid(sweep).numeric_tiles()))["status"] == 1
    ).all()


@pytest.mark.parametrize("simulation", [{"replications": 10_000}, {"rel_halfwidth": 0.1}])
def test_damage_behind_a_sound_outline_is_found_when_the_record_is_used(
    tmp_path, monkeypatch, simulation
):
    monkeypatch.setattr(records, "FIRST_READ", 64)
    fresh = bits(
        run(
            tmp_path / "a",
            u=[0, 1, 5, 10],
            simulation=simulation,
            method=["tilting"],
            reference="none",
        )
    )
    run(tmp_path / "b", simulation=simulation, method=["tilting"], reference="none")
    record = next((tmp_path / "b" / "records").iterdir())
    content, times = record.read_bytes(), record.stat()
    record.write_bytes(content[:-9] + bytes([content[-9] ^ 1]) + content[-8:])
    os.utime(record, ns=(times.st_atime_ns, times.st_mtime_ns))
    mended = run(
        tmp_path / "b", u=[0, 1, 5, 10], simulation=simulation, method=["tilting"], reference="none"
    )
    xr.testing.assert_identical(bits(mended), fresh)


def test_work_on_a_law_whose_results_were_corrected_is_done_again(tmp_path, monkeypatch):
    laws = {
        name: {"family": "phase_type", "initial": [1, 0], "generator": [[-fast, 1], [0, -1]]}
        for name, fast in (("mild", 3), ("stiff", 1e6))
    }
    with monkeypatch.context() as patch:
        patch.setattr(rk.PhaseType, "revision", 0)  # as the release that had the fault
        run(tmp_path, distribution=laws, method=[])
    assert missing(tmp_path, distribution=laws, method=[]) == {"exact": 6}
    assert CAPPED.revision and not rk.Empirical([1, 2]).revision
