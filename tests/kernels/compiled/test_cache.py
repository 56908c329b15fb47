import errno
import os
import runpy
import shutil
import struct
import sys
import tempfile
from types import SimpleNamespace

import numba
import pytest
import xarray as xr
from numba.core import caching

import pipeline
from ruinkernels.compiled import jit
from tests.support.common import bits, command, write_definition

FACTOR = 1234.5678
SOURCE = f"""
from ruinkernels.compiled.jit import kernel

@kernel
def scaled(x):
    return x * {FACTOR}
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def imported(tmp_path, cache):
    """Gives the kernel as a new process would find it."""
    (tmp_path / "tiny.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "tiny.py"), run_name=__name__)["scaled"].dispatcher


def flip_a_bit(path):
    content, constant = path.read_bytes(), struct.pack("d", FACTOR)
    place = content.index(constant) + 6 if path.suffix == ".nbc" else len(content) // 2
    path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])


def put_a_folder(path):
    path.unlink()
    path.mkdir()


DAMAGE = {
    "empty": lambda path: path.write_bytes(b""),
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "garbage": lambda path: path.write_bytes(b"garbage" * 100),
    "flipped": flip_a_bit,
    "folder": put_a_folder,
}


def full(*arguments, **options):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_rebuilt(imported, cache, suffix, damage):
    imported()(1.0)
    (path,) = cache.rglob(f"*.{suffix}")
    DAMAGE[damage](path)
    for loaded in (False, True):
        scaled = imported()
        assert scaled(1.0) == FACTOR and bool(scaled.stats.cache_hits) == loaded


@pytest.mark.parametrize("has_linker", [True, False])
def test_a_kernel_is_stored_with_its_callees(tmp_path, cache, monkeypatch, has_linker):
    if not has_linker:
        monkeypatch.setitem(sys.modules, "ruinkernels.compiled.linking", None)
    caller = "@kernel\ndef twice(x):\n    return scaled(scaled(x))\n"
    (tmp_path / "two.py").write_text(SOURCE + caller)
    for loaded in (False, True):
        kernels = runpy.run_path(str(tmp_path / "two.py"), run_name=__name__)
        assert kernels["twice"](1.0) == FACTOR * FACTOR
        assert bool(kernels["twice"].dispatcher.stats.cache_hits) == loaded
        assert len(list(cache.rglob("*.nbc"))) == 1
    assert kernels["scaled"](1.0) == FACTOR


def test_code_for_other_types_is_not_run(imported, cache):
    scaled = imported()
    scaled(1.0), scaled(1)
    for_floats, for_integers = sorted(cache.rglob("*.nbc"))
    shutil.copy(for_integers, for_floats)
    assert imported()(0.5) == FACTOR / 2


def test_sound_code_that_cannot_be_loaded_is_compiled_again(imported, monkeypatch):
    imported()(1.0)
    monkeypatch.setattr(caching.CompileResultCacheImpl, "rebuild", full)
    assert imported()(1.0) == FACTOR


def test_a_disk_that_fills_after_the_import_is_bypassed(imported, cache, monkeypatch):
    scaled = imported()
    monkeypatch.setattr(os, "replace", full)
    assert scaled(1.0) == FACTOR and not list(cache.rglob("*.nb*"))


def test_a_file_in_place_of_the_cache_is_bypassed(imported, cache):
    earlier = imported()
    shutil.rmtree(cache)
    cache.write_text("theirs")
    assert earlier(1.0) == imported()(1.0) == FACTOR and cache.read_text() == "theirs"


def test_kernels_work_where_nothing_can_be_written(imported, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", full)
    monkeypatch.setattr(tempfile, "gettempdir", full)
    jit.compile_once_per_machine()
    assert imported()(1.0) == FACTOR


@pytest.mark.study
def test_a_sweep_gives_the_same_cells_from_a_damaged_cache(here, cache):
    def cells(out):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        result = command("run", study, "--out", out, env=environment)
        assert result.returncode == 0, result.stderr
        return bits(pipeline.open_cube(out))

    claims = {"family": "hyperexponential", "weights": [0.5, 0.5], "rates": [1, 2]}
    study = write_definition(here / "study.yaml", method="exact", distribution=claims)
    expected = cells("sound")
    files = list(cache.rglob("*.nbc"))
    for path in files:
        DAMAGE["truncated"](path)
    assert files
    xr.testing.assert_identical(cells("damaged"), expected)


@pytest.mark.parametrize("name", ["IndexDataCacheFile", "_cache_log"])
def test_the_ordinary_cache_serves_where_numba_lacks_a_name(imported, cache, monkeypatch, name):
    with monkeypatch.context() as renamed:
        others = {key: value for key, value in vars(caching).items() if key != name}
        renamed.setitem(sys.modules, caching.__name__, SimpleNamespace(**others))
        renamed.delitem(sys.modules, "ruinkernels.compiled.cache", raising=False)
        first, second = imported(), imported()
    assert type(first._cache) is caching.FunctionCache
    assert first(2.0) == second(2.0) == 2 * FACTOR and sum(second.stats.cache_hits.values()) == 1


def test_the_ordinary_cache_serves_where_its_files_lack_a_method(imported, monkeypatch):
    assert type(imported()._cache) is not caching.FunctionCache
    monkeypatch.delattr(caching.IndexDataCacheFile, "_dump")
    assert type(imported()._cache) is caching.FunctionCache
