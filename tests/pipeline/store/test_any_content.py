"""No file in a result folder, whatever it holds, gives a wrong number or a traceback."""

import asyncio
import json
import shutil
import struct
import zlib

import pytest
from zarr.buffer import default_buffer_prototype

import sweeps
from pipeline.cube.checked_store import CheckedStore
from pipeline.report import page
from pipeline.store.backends import open_folder
from tests.support.common import DATA, definition, invoke

BEAT = {"host": "h", "pid": 1, "started": 1, "run": "r", "time": 1, "stage": "s", "tasks": 1}


def record(header):
    """With a right checksum."""
    rest = struct.pack("<I", len(header)) + header + bytes(8)
    return b"RUINREC1" + struct.pack("<I", zlib.crc32(rest)) + rest


OBJECTS = {"group": "g", "block": None, "axes": {"u": ["O", [1], 0]}, "reasons": [], "arrays": {}}
CONTENTS = {
    "record": record(b"{}"),
    "pointers": record(json.dumps({"versions": {}, "parts": [OBJECTS]}).encode()),
    "object": b"{}",
    "null": b"null",
    "pair": b'[0, {"code": 1}]',
    "deep": b"[" * 100_000,
    "bytes": b"\xff\xfe\x00",
    "beat": json.dumps(BEAT | {"tasks_done": "x", "fraction": None, "seconds_left": []}).encode(),
    "metadata": b'{"metadata": {".zattrs": {"format_version": 1}}}',
    "folder": None,
}
FILES = [
    *(".progress.json", ".index.json", ".capital.json", ".capitals", ".capitals/a.json"),
    *(".cube.fingerprint", ".cube.old", ".cube.new", "records/a.rec", "records/*.rec"),
    *("cube.zarr/.zmetadata", "cube.zarr/.zattrs", "cube.zarr/.zgroup", "cube.zarr/psi/.zarray"),
    "cube.zarr/psi/0*",
]


def commands(study, out):
    queries = [("status", out), ("query", out), ("capital", out, "--psi", 0.01), ("report", out)]
    return [*queries, ("clean", out, "--dry-run"), ("run", study, "--out", out)]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    study = definition(method="exact", distribution={"family": "exponential", "rate": 1})
    (folder / "s.json").write_text(json.dumps(study | {"target_psi": 0.01}))
    assert invoke("run", folder / "s.json", "--out", folder / "out").returncode == 0
    return folder, [invoke(*each).stdout for each in commands(folder / "s.json", folder / "out")]


def overwrite(out, name, content):
    path = next(out.glob(name)) if "*" in name else out / name
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    if content is None:
        path.mkdir()
    else:
        path.write_bytes(content)


def cases():
    for name in FILES:
        for kind in CONTENTS:
            is_quick = kind == "object" or (kind, name) == ("beat", ".progress.json")
            yield pytest.param(name, kind, marks=() if is_quick else pytest.mark.study)


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_each_command_is_right_or_refuses(sound, tmp_path, monkeypatch, name, kind):
    monkeypatch.setattr(page, "render", lambda *arguments: "")  # which takes the most time
    folder, right = sound
    out = shutil.copytree(folder / "out", tmp_path / "out")
    overwrite(out, name, CONTENTS[kind])
    for command, expected in zip(commands(folder / "s.json", out), right, strict=True):
        result = invoke(*command)
        if result.returncode:
            assert "hint: " in result.stderr and (command[0] != "run" or kind == "folder")
        elif command[0] not in ("report", "clean"):
            assert result.stdout == expected


@pytest.mark.parametrize(
    "entry", [".zattrs", ".zgroup", "psi/.zarray", "psi/.zattrs", "reason/.zattrs", "u/.zarray"]
)
@pytest.mark.parametrize("value", [{}, None, {"format_version": 1, "definition": "{}"}], ids=str)
def test_metadata_without_checksums(tmp_path, entry, value):
    metadata = shutil.copytree(DATA / "format-1", tmp_path / "out") / "cube.zarr" / ".zmetadata"
    content = json.loads(metadata.read_text())
    content["metadata"][entry] = value
    metadata.write_text(json.dumps(content))
    result = invoke("query", tmp_path / "out")
    is_refused = result.returncode == 2 and "hint: " in result.stderr
    assert is_refused or result.stdout == invoke("query", DATA / "format-1").stdout


def test_every_way_to_read_a_chunk_is_checked(sound, tmp_path):
    cube = shutil.copytree(sound[0] / "out" / "cube.zarr", tmp_path / "cube.zarr")
    chunk, prototype = next(cube.glob("psi/0*")), default_buffer_prototype()
    store, key = CheckedStore(open_folder(cube)), f"psi/{chunk.name}"

    async def first(reading):
        return await anext(reading)

    ways = [
        lambda: store.get_sync(key),
        lambda: asyncio.run(store.get_partial_values(prototype, [(key, None)]))[0],
        lambda: asyncio.run(first(store.get_ranges(key, [None], prototype=prototype)))[0][1],
        lambda: asyncio.run(first(store._get_many([(key, prototype, None)])))[1],
    ]
    assert all(read().to_bytes() == chunk.read_bytes() for read in ways)
    chunk.write_bytes(chunk.read_bytes()[:-1] + b"x")
    for read in ways:
        with pytest.raises(sweeps.InputError, match="is damaged"):
            read()
