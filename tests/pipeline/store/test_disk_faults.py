import errno
import io
import itertools
import os
from pathlib import Path
from unittest import mock

import pytest
import xarray as xr
from zarr.storage import _local

import pipeline
from pipeline.store import patience
from pipeline.store.backends import DiskFolder, open_folder
from tests.support.common import bits, definition, invoke

SMALL = definition(method="de_vylder", reference="none")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(patience, "DISK_PAUSES", [0] * len(patience.DISK_PAUSES))


@pytest.fixture
def fail(monkeypatch):
    """Makes a function's first calls fail, and gives the list of its calls."""

    def fail(owner, name, number, times=2, after_working=False):
        def failing(*arguments, **options):
            calls.append(arguments)
            if len(calls) > times:
                return real(*arguments, **options)
            if after_working:
                real(*arguments, **options)
            raise OSError(number, os.strerror(number))

        real, calls = getattr(owner, name), []
        monkeypatch.setattr(owner, name, failing)
        return calls

    return fail


@pytest.mark.parametrize("error", ["EIO", "ESTALE", "EAGAIN", "EINTR", "ETIMEDOUT"])
@pytest.mark.parametrize("step", ["open", "fsync", "close", "rename", "the rename's answer"])
def test_a_write_rides_out_a_passing_error(tmp_path, monkeypatch, fail, error, step):
    class File(io.BufferedWriter):
        """Python's own class cannot be patched."""

    with monkeypatch.context() as patch:
        patch.setattr(io, "open", lambda path, *arguments: File(io.FileIO(path, "w")))
        owner, name, after_working = {
            "open": (Path, "open", False),
            "fsync": (os, "fsync", False),
            "close": (File, "__exit__", True),
            "rename": (os, "replace", False),
            "the rename's answer": (os, "replace", True),
        }[step]
        calls = fail(owner, name, getattr(errno, error), after_working=after_working)
        open_folder(tmp_path).write("a", b"ab", b"c")
    assert len(calls) == 3 and os.listdir(tmp_path) == ["a"]
    assert (tmp_path / "a").read_bytes() == b"abc"


@pytest.mark.parametrize("error", ["ENOSPC", "EDQUOT", "EACCES", "EROFS", "EIO"])
def test_a_lasting_error_leaves_the_old_file(tmp_path, fail, error):
    (tmp_path / "a").write_bytes(b"old")
    calls = fail(os, "fsync", getattr(errno, error), times=100)
    with pytest.raises(OSError) as raised:
        open_folder(tmp_path).write("a", b"new")
    assert errno.errorcode[raised.value.errno] == error
    assert len(calls) == (len(patience.DISK_PAUSES) + 1 if error == "EIO" else 1)
    assert os.listdir(tmp_path) == ["a"] and (tmp_path / "a").read_bytes() == b"old"


def test_reads_ride_out_a_passing_error(tmp_path, fail):
    folder = open_folder(tmp_path)
    folder.write("a", b"abc")
    for owner, name, works in [
        (Path, "open", lambda: folder.read("a") == b"abc"),
        (Path, "open", lambda: folder.read_span("a", 1, 5) == b"bc"),
        (os, "listdir", lambda: folder.names() == ["a"]),
        (os, "scandir", lambda: list(folder.listing()) == ["a"]),
        (Path, "stat", lambda: folder.stamp("a")),
    ]:
        fail(owner, name, errno.ESTALE)
        assert works()


def test_a_run_rides_out_passing_errors(tmp_path, fail):
    expected = bits(pipeline.run(SMALL, tmp_path / "sound", report=False))
    for owner, name in [(os, "fsync"), (os, "rename"), (_local, "_get")]:
        fail(owner, name, errno.EIO)
    cube = pipeline.run(SMALL, tmp_path / "flaky", report=False)
    xr.testing.assert_identical(bits(cube), expected)


def test_a_chunk_that_fails_to_reach_the_disk_is_written_again(tmp_path):
    sweep = definition(method="de_vylder")
    expected = bits(pipeline.run(sweep, tmp_path / "sound", workers=1, report=False))
    real, attempts = DiskFolder.sync, itertools.count()

    def every_other(folder, names):
        if next(attempts) % 2 == 0:
            for name in names:
                (folder.path / name).write_bytes(b"lost")
            raise OSError(errno.EIO, "lost")
        real(folder, names)

    with mock.patch.object(DiskFolder, "sync", every_other):
        cube = pipeline.run(sweep, tmp_path / "flaky", workers=1, report=False)
    assert next(attempts) > 8
    xr.testing.assert_identical(bits(cube), expected)


def test_a_disk_that_stays_broken_gives_a_message(tmp_path, fail):
    pipeline.run(SMALL, tmp_path, report=False)
    fail(_local, "_get", errno.EIO, times=1000)
    result = invoke("query", tmp_path)
    assert result.returncode and "Input/output error\nhint: " in result.stderr
