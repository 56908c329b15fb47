"""The digest of a plug-in's code, which enters the keys of its work.

A module's plug-in is known by its source. One from a script or a notebook is known by its compiled
code and the values that it reads, since the text around it changes with every sweep.
"""

import ast
import dis
import hashlib
import inspect
import io
import pickle
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ruinkernels.plugins.sources import OUR_PACKAGES, Source, is_installed

DIGEST_LENGTH = 16  # hexadecimal digits
DECORATOR = re.compile(r"(\w+\.)*(approximation|bound|estimator)\(.*\)")
PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))


def digest_of(parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:DIGEST_LENGTH]


def _lines_if_a_plugin(node: ast.stmt) -> range:
    """Return the indices of a statement's lines if it defines a plug-in, and otherwise none."""
    if isinstance(node, ast.ClassDef):
        is_plugin = any(keyword.arg == "family" for keyword in node.keywords)
    elif isinstance(node, ast.FunctionDef):
        is_plugin = any(DECORATOR.fullmatch(ast.unparse(x)) for x in node.decorator_list)
    else:
        return range(0)
    first = min(part.lineno for part in [node, *node.decorator_list])
    return range(first - 1, node.end_lineno or first) if is_plugin else range(0)


@lru_cache(maxsize=256)
def _text_for(name: str, text: str) -> list[str]:
    """Return a module's lines, without the other plug-ins that `name` does not use."""
    statements = ast.parse(text).body
    others = [x for x in statements if _lines_if_a_plugin(x) and getattr(x, "name", "") != name]
    waiting = [x for x in statements if x not in others]
    while waiting:
        used = {node.id for node in ast.walk(waiting.pop()) if isinstance(node, ast.Name)}
        waiting += [x for x in others if getattr(x, "name", "") in used]
        others = [x for x in others if x not in waiting]
    left_out = {index for node in others for index in _lines_if_a_plugin(node)}
    return [x for k, x in enumerate(text.split("\n")) if k not in left_out and x.strip()]


def source_digest(source: Source, name: str) -> str:
    """Return the digest of the plug-in `name` in a module, and of the files that come with it."""
    helpers = sorted((x, file.text) for x, file in source.files.items() if x != source.module)
    return digest_of([_text_for(name, source.files[source.module].text), helpers])


def _is_from_a_library(item: Any) -> bool:
    name = getattr(item, "__module__", None) or ""
    path = getattr(sys.modules.get(name), "__file__", None)
    if not path and (isinstance(item, FunctionType) or getattr(item, "__plugin__", None)):
        return False
    is_known = name.partition(".")[0] in (*OUR_PACKAGES, *sys.stdlib_module_names)
    return name != "__main__" and (is_known or bool(path and is_installed(path)))


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global names that some code reads."""
    steps = dis.get_instructions(code)
    yield from (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


class _SteadyPickler(pickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        """Leave out NumPy's global random state, which each of SciPy's distributions holds."""
        return "random state" if isinstance(item, np.random.RandomState) else None


def _parts_of_function(function: FunctionType) -> list[Any]:
    read = sorted(function.__globals__.keys() & set(_names_in(function.__code__)))
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it has no value yet
            enclosed.append(cell.cell_contents)
    defaults = function.__defaults__, function.__kwdefaults__
    return [function.__code__, defaults, enclosed, {x: function.__globals__[x] for x in read}]


def _parts_of(item: Any) -> Any:
    """Return what determines how an object behaves, as a list of further objects, or as text."""
    if isinstance(item, CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if isinstance(item, ModuleType):
        path = getattr(item, "__file__", None)
        is_own = path and not is_installed(path) and item.__name__.split(".")[0] not in OUR_PACKAGES
        source = Source.of(item) if is_own else None
        return [file.text for file in source.files.values()] if source else item.__name__
    if isinstance(item, np.ndarray | np.generic):
        content = item.tolist() if item.dtype == object else digest_of(item.tobytes())
        return [str(item.dtype), item.shape, content]
    if isinstance(item, Mapping):
        return [*item.keys(), *item.values()]
    if isinstance(item, list | tuple):
        return list(item)
    if isinstance(item, set | frozenset):
        return sorted(map(value_digest, item))
    if isinstance(item, property | cached_property | partial | MethodType):
        names = ("fget", "func", "args", "keywords", "__func__", "__self__")
        return [getattr(item, name, None) for name in names]
    if callable(item) and not isinstance(item, FunctionType) and hasattr(item, "__wrapped__"):
        return [item.__wrapped__]
    if isinstance(item, classmethod):
        return [item.__func__]
    if (inspect.isroutine(item) or inspect.isclass(item)) and _is_from_a_library(item):
        return f"{getattr(item, '__module__', '')}.{item.__qualname__}"
    if isinstance(item, FunctionType):
        return _parts_of_function(item)
    if inspect.isclass(item):  # Python keeps notes of its own in some names with an underscore
        own = sorted(vars(item).items())
        kept = {k: x for k, x in own if callable(x) or not k.startswith(("__", "_abc_"))}
        return [item.__bases__, kept]
    if isinstance(getattr(type(item), "key", None), cached_property):  # a law or a life table
        return [type(item), item.key]
    if not _is_from_a_library(type(item)):
        return [type(item), getattr(item, "__dict__", None)]
    with suppress(Exception):  # pickling may raise anything
        _SteadyPickler(content := io.BytesIO()).dump(item)
        return digest_of(content.getvalue())
    return type(item).__qualname__


def value_digest(item: Any) -> str:
    """Return the digest of a function or a class, and of all that it reads outside libraries."""
    begun: list[Any] = []  # the objects that are being spelt out, which may refer to themselves

    def spelt(part: Any) -> Any:
        if isinstance(part, PLAIN):
            return part
        if any(part is other for other in begun):
            return getattr(part, "__qualname__", "")
        begun.append(part)
        parts = _parts_of(part)
        found = parts if isinstance(parts, str) else digest_of([spelt(x) for x in parts])
        begun.pop()
        return found

    return digest_of(spelt(item))
