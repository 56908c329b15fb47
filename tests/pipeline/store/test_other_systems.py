"""What Windows and macOS do to a result folder, played on this system."""

import errno
import fcntl
import os
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

import pipeline
from pipeline.store import backends, patience
from tests.support.common import definition, invoke, write_definition

SMALL = {"method": "de_vylder", "reference": "none"}


@pytest.mark.parametrize("code", [5, 32])
def test_a_rename_waits_for_the_program_that_holds_the_file(here, monkeypatch, code):
    def held_at_first(real):
        def rename(old, new):
            if str(new) in refused:
                refused.remove(str(new))
                return real(old, new)
            refused.add(str(new))
            error = PermissionError(errno.EACCES, "another program holds it")
            error.winerror = code
            raise error

        return rename

    refused = set()
    monkeypatch.setattr(patience, "DISK_PAUSES", [0, 0])
    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, held_at_first(getattr(os, name)))
    for u in (1, 2):
        assert pipeline.run(definition(**SMALL, u=u), "out", report=False).u == u
    assert invoke("query", "out", "--output", "cells.csv").returncode == 0


@pytest.mark.parametrize("answer", [None, errno.ENOTSUP])
def test_macos_empties_the_drives_cache_where_it_can(tmp_path, monkeypatch, answer):
    monkeypatch.setattr(backends, "sys", SimpleNamespace(**vars(sys) | {"platform": "darwin"}))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(
        fcntl, "fcntl", full := mock.Mock(side_effect=answer and OSError(answer, ""))
    )
    monkeypatch.setattr(os, "fsync", plain := mock.Mock())
    folder = backends.open_folder(tmp_path)
    folder.write("a", b"")
    folder.write("b", b"", durable=False)
    folder.sync(["a", "b"])
    assert [call.args[1] for call in full.call_args_list] == [51, 51]
    assert plain.call_count == (3 if answer else 1)


def test_what_macos_leaves_in_a_folder_is_not_damage(here):
    (out := here / "out").mkdir()
    (out / "._notes").touch()
    study = write_definition(here / "small.yaml", **SMALL)
    assert invoke("run", study, "--out", out).returncode == 0
    for path in list(out.rglob("*")):
        for name in (f"._{path.name}", ".DS_Store"):
            path.with_name(name).write_bytes(b"\0\5\26\7")
    again = invoke("run", study, "--out", out)
    assert "nothing to compute" in again.stderr
    for result in (again, invoke("status", out), invoke("clean", out)):
        assert result.returncode == 0 and "damaged" not in result.stderr + result.stdout
