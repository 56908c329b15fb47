"""How kernels are compiled and cached.

Numba's cache notices edits to a kernel's own file but not to its callees. Each kernel's cached
name therefore carries a digest of this whole package. `fastmath` stays off: it changes bits.
Numba is imported when a kernel is first called, since many commands call none.
"""

import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, ClassVar, TextIO

from ruinkernels.core.idle_threads import borrowed_seconds


def _package_digest() -> str:
    text = b"".join(source.read_bytes() for source in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(text).hexdigest()[:10]


_DIGEST = _package_digest()
# With NumPy's error model a division does not test for zero, which would stop a loop vectorising.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_MAKING = threading.RLock()  # two threads that import Numba at once can find it half made


@cache
def _numba() -> Any:
    """Import Numba, and have it say when a thread takes and leaves its compiler's lock."""
    import numba
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            _COMPILING.start()

        def on_end(self, _: Any) -> None:
            _COMPILING.end()

    with suppress(ValueError):  # if Numba renames this event, compilation counts as work
        event.register("numba:compiler_lock", Listener())
    return numba


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Wrap a function in Numba, without a fresh compilation for each constant integer argument."""
    numba = _numba()
    compiled = numba.njit(**_OPTIONS, **options)(function)
    try:
        template_for, unliteral = compiled.get_call_template, numba.types.unliteral
    except AttributeError:  # these are not public; without them compiling only takes longer
        return compiled

    def for_plain_types(arguments: Any, keywords: Any) -> Any:
        plain = {name: unliteral(kind) for name, kind in keywords.items()}
        return template_for(tuple(map(unliteral, arguments)), plain)

    compiled.get_call_template = for_plain_types
    return compiled


def _enable_caching(compiled: Any, function: Callable[..., Any]) -> None:
    """Give a kernel the checked cache, or Numba's ordinary one if its private names differ."""
    try:
        from ruinkernels.compiled.cache import use_checked_cache

        use_checked_cache(compiled, function)
    except (ImportError, AttributeError, TypeError):
        compiled.enable_caching()


def _for_python(function: Callable[..., Any]) -> Any:
    compiled = _compiled(function)
    with suppress(RuntimeError, OSError):  # neither the install nor the home folder is writable
        _enable_caching(compiled, function)
    return compiled


def _for_kernels(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function only to be linked into its callers, which are cached with it."""
    with suppress(ImportError, AttributeError):  # without it, compiling only takes longer
        from ruinkernels.compiled.linking import LinkingCompiler

        options["pipeline_class"] = LinkingCompiler
    return _compiled(function, no_cpython_wrapper=True, **options)


class Kernel:
    """A function that Python and other kernels can call. Each has its form made on first use."""

    def __init__(self, function: Callable[..., Any], make: Callable[..., Any], **options: Any):
        update_wrapper(self, function)
        self.py_func, self._make, self._options = function, make, options
        self._dispatcher: Any = None
        self._callee: Any = None

    @property
    def dispatcher(self) -> Any:
        """What Python calls."""
        if self._dispatcher is None:
            with _COMPILING.held(), _MAKING:
                self._dispatcher = self._dispatcher or self._make(self.py_func, **self._options)
        return self._dispatcher

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    @property
    def _numba_type_(self) -> Any:
        """What kernels call. Numba asks a global for this, under its compiler's lock."""
        self._callee = self._callee or _for_kernels(self.py_func, **self._options)
        return self._callee._numba_type_


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function on first use, and cache it on disk wherever Numba finds room."""
    function.__qualname__ += f"_{_DIGEST}"
    return Kernel(function, _for_python)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into its callers' loops, so that those vectorise."""
    return Kernel(function, _compiled, forceinline=True)


class _Intrinsic:
    """Numba's `intrinsic`, made when a kernel that uses it is compiled."""

    def __init__(self, definition: Callable[..., Any]) -> None:
        self._definition = definition

    @cached_property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target
        from numba.extending import intrinsic

        self._made = intrinsic(self._definition)
        cpu_target.target_context.refresh()
        return cpu_target.typing_context.resolve_value_type(self._made)


def intrinsic(definition: Callable[..., Any]) -> Any:
    """Declare an operation by its LLVM code, for kernels alone."""
    return _Intrinsic(definition)


class _Compiling(threading.local):
    """Each thread's outermost hold of Numba's compiler lock.

    It times the hold, and if there is a `lock_path` keeps other processes waiting meanwhile.
    """

    lock_path: ClassVar[Path | None] = None
    depth = 0  # the lock is taken again for each kernel that a kernel calls
    seconds = 0.0  # of all finished holds
    started = 0.0
    lock: TextIO | None = None
    watcher: Callable[[bool], None] | None = None

    def start(self) -> None:
        self.depth += 1
        if self.depth == 1:
            self.started = time.thread_time()
            if self.watcher:
                self.watcher(True)
            if self.lock_path:
                # Without a file lock, as on Windows, each process compiles for itself.
                with suppress(OSError, ImportError):
                    import fcntl

                    self.lock = self.lock_path.open("a")
                    fcntl.flock(self.lock, fcntl.LOCK_EX)

    def end(self) -> None:
        if self.depth == 0:  # the hold began before anything listened
            return
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.thread_time() - self.started
            if self.lock:
                self.lock.close()
            if self.watcher:
                self.watcher(False)

    @contextmanager
    def held(self) -> Iterator[None]:
        self.start()
        try:
            yield
        finally:
            self.end()


_COMPILING = _Compiling()


def _listen_to_plugins() -> None:
    """Listen to Numba if anything has imported it, since a plug-in may compile its own code."""
    if "numba" in sys.modules and not _numba.cache_info().currsize:
        with _MAKING:
            _numba()


def watch_compiler(watcher: Callable[[bool], None] | None) -> None:
    """Have this thread call `watcher(True)` when it starts to compile, and with False after."""
    _listen_to_plugins()
    _COMPILING.watcher = watcher


def working_time() -> float:
    """Return the CPU time of this thread's work, less that of compiling and loading kernels."""
    _listen_to_plugins()
    return time.thread_time() + borrowed_seconds() - _COMPILING.seconds


def compile_once_per_machine() -> None:
    """Make worker processes compile in turn, so that the later ones find the cache filled."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    with suppress(OSError):  # on a full disk no temporary folder is usable
        _Compiling.lock_path = Path(tempfile.gettempdir()) / f"ruinsweep-compile-{user}.lock"
