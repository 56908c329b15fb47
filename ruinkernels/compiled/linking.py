"""Compiles a function that only kernels call, as far as they need it.

A caller links in its callees' optimised LLVM code, and makes machine code of the whole. Numba would
also make machine code of each callee alone, which nothing runs. This builds on Numba's private
names, so `jit` falls back on the ordinary compiler wherever one of them is missing.
"""

from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

attrgetter("_finalize_final_module", "_finalize_dynamic_globals", "codegen")(JITCodeLibrary)


class _LinkedLibrary(JITCodeLibrary):
    """A library that is never handed to the execution engine, and so has no addresses."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0  # as Numba answers for any function that has no wrapper

    @property
    def codegen(self) -> Any:
        """Numba asks for this to set an environment, which only Python objects need."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class LinkingCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _LinkedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)
