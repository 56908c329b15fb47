"""The versions that a result's bits depend on."""

import hashlib
import platform
from functools import cache
from importlib import metadata
from pathlib import Path

import ruinkernels

FORMAT_VERSION = 1


def _installed(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


@cache
def versions() -> dict[str, str]:
    packages = ("ruinsweep", "numpy", "scipy", "numba")
    return {name: _installed(name) for name in packages} | {"python": platform.python_version()}


@cache
def processor() -> str:
    """Return the processor type that kernels are compiled for, such as `x86_64 znver4`."""
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"


@cache
def code_digest() -> str:
    """Return a digest of the source of `ruinkernels` and `pipeline`.

    It tells apart two installations that have the same version number.
    """
    folders = Path(ruinkernels.__file__).parent, Path(__file__).parent
    sources = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def installation() -> dict[str, str]:
    """Return the package versions and code digest that a worker must share with its driver."""
    packages = {name: version for name, version in versions().items() if name != "python"}
    return packages | {"build of ruinsweep": code_digest()}
