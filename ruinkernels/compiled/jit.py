"""How kernels are compiled and cached.

Numba's cache notices edits to a kernel's own file but not to its callees. Each kernel's cached
name therefore carries a digest of this whole package. `fastmath` stays off: it changes bits.
"""

import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, TextIO

import numba
from numba.core import event

from ruinkernels.compiled.cache import KernelCache


def _package_digest() -> str:
    text = b"".join(source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(text).hexdigest()[:10]


_DIGEST = _package_digest()
# With NumPy's error model a division does not test for zero, which would stop a loop vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Numba would compile it again for each whole number that a caller passes as a constant."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    template_for = compiled.get_call_template

    def for_plain_types(arguments: Any, keywords: Any) -> Any:
        plain = {name: numba.types.unliteral(kind) for name, kind in keywords.items()}
        return template_for(tuple(map(numba.types.unliteral, arguments)), plain)

    compiled.get_call_template = for_plain_types
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function, cached on disk wherever Numba finds room."""
    function.__qualname__ += f"_{_DIGEST}"
    compiled = _compiled(function)
    with suppress(RuntimeError, OSError):  # neither the install nor the home folder is writable
        compiled._cache = KernelCache(function)  # what `cache=True` does, with Numba's own class
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A small function that becomes part of its callers' loops, so that those vectorise."""
    return _compiled(function, forceinline=True)


class _Compiling(event.Listener, threading.local):
    """Follows each thread's outermost hold of Numba's compiler lock.

    It times the hold, and if there is a `lock_path` keeps other processes waiting meanwhile.
    """

    lock_path: ClassVar[Path | None] = None
    depth = 0  # the lock is taken again for each kernel that a kernel calls
    seconds = 0.0  # of all finished holds
    started = 0.0
    lock: TextIO | None = None

    def on_start(self, _: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.started = time.thread_time()
            if self.lock_path:
                # Without a file lock, as on Windows, each process compiles for itself.
                with suppress(OSError, ImportError):
                    import fcntl

                    self.lock = self.lock_path.open("a")
                    fcntl.flock(self.lock, fcntl.LOCK_EX)

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.thread_time() - self.started
            if self.lock:
                self.lock.close()


_COMPILING = _Compiling()
event.register("numba:compiler_lock", _COMPILING)


def working_time() -> float:
    """This thread's CPU time, less what went into compiling and loading kernels."""
    return time.thread_time() - _COMPILING.seconds


def compile_once_per_machine() -> None:
    """Make worker processes compile in turn, so that the later ones find the cache filled."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    with suppress(OSError):  # on a full disk no temporary folder is usable
        _Compiling.lock_path = Path(tempfile.gettempdir()) / f"ruinsweep-compile-{user}.lock"
