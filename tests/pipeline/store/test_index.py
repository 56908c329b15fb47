"""The work of a run follows what is new, and not what the folder holds."""

from collections import Counter

import pytest
import xarray as xr

from pipeline.store.backends import DiskFolder
from tests.support.common import bits, record_files
from tests.support.runs import missing, run

FORMULA = {"method": ["de_vylder"], "reference": "none"}
LAWS = {"family": "exponential", "rate": list(range(1, 21))}


@pytest.fixture
def reads(monkeypatch):
    """How often each record is opened."""
    counts = Counter()

    def counting(read):
        def counted(folder, name, *span):
            counts[name] += name.endswith(".rec")
            return read(folder, name, *span)

        return counted

    for name in ("read", "read_span"):
        monkeypatch.setattr(DiskFolder, name, counting(getattr(DiskFolder, name)))
    return counts


def test_an_extension_opens_each_record_once_to_plan_and_once_to_assemble(tmp_path, reads):
    for count in range(1, 13):
        reads.clear()
        run(tmp_path, u=list(range(count)), distribution=LAWS, **FORMULA)
    assert len(record_files(tmp_path)) >= 12 and max(reads.values()) == 2


def test_a_small_sweep_opens_only_the_records_that_concern_it(tmp_path, reads):
    for u in range(6):
        run(tmp_path, u=[u], **FORMULA)
    run(tmp_path, u=[3], distribution=LAWS, **FORMULA)
    reads.clear()
    assert (run(tmp_path, u=[3], **FORMULA).status == 1).all()
    assert len(+reads) == 1


@pytest.mark.parametrize("content", [None, "", "[]", '{"a": 1}', "flipped"])
def test_a_lost_or_damaged_index_is_made_again(tmp_path, content):
    before, stored, index = bits(run(tmp_path)), record_files(tmp_path), tmp_path / ".index.json"
    if content is None:
        index.unlink()
    else:
        index.write_text(index.read_text().replace("0.", "7.") if content == "flipped" else content)
    xr.testing.assert_identical(bits(run(tmp_path)), before)
    assert record_files(tmp_path) == stored and not missing(tmp_path)


def test_a_record_that_was_replaced_is_indexed_by_its_new_content(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    run(old, u=[1], **FORMULA)
    run(new, u=[7, 8], **FORMULA)
    (kept,), (other,) = (old / "records").iterdir(), (new / "records").iterdir()
    assert missing(old, u=[7, 8], **FORMULA)
    kept.write_bytes(other.read_bytes())
    assert not missing(old, u=[7, 8], **FORMULA)
