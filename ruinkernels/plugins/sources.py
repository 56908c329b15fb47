"""The text of a plug-in's module and of the user's modules that it imports, and importing from it.

A module is run from the very text that enters the keys of its work: never from cached bytecode,
which misses an edit within the same second, and on a worker never from that worker's own disk.
"""

import ast
import importlib
import sys
import sysconfig
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import decode_source, resolve_name, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ruinkernels.plugins.faults import PLUGIN_FILES

OUR_PACKAGES = ("pipeline", "sweeps", "ruinkernels")
PACKAGE_FILE = "__init__.py"
RAN_WITH = "plugin_files"  # an attribute of a module's spec, which a reload replaces


class File(NamedTuple):
    path: str
    text: str


Files = dict[str, File]  # by module name


def is_installed(path: str | Path) -> bool:
    """Return whether a path lies among Python's own modules or the installed packages."""
    homes = (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    path = Path(path)
    return "site-packages" in path.parts or any(map(path.is_relative_to, homes))


def _read(path: Path) -> File:
    is_bare_package = path.name == PACKAGE_FILE and not path.exists()
    return File(str(path), "" if is_bare_package else decode_source(path.read_bytes()))


def _ran_with(name: str) -> Files:
    """Return the files as they were when a loaded module ran, as far as that is known."""
    return getattr(getattr(sys.modules.get(name), "__spec__", None), RAN_WITH, {})


@lru_cache(maxsize=256)
def _imports(name: str, file: File) -> list[str]:
    """Return the name of each module that running this one may import."""
    parent = name.rpartition(".")[0]
    package = name if file.path.endswith(PACKAGE_FILE) else parent
    names = [parent]
    with suppress(SyntaxError, ValueError, ImportError):  # running the module will report it
        for node in ast.walk(ast.parse(file.text)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def _path_under(root: Path, name: str) -> Path | None:
    """Return the file that importing `name` would run, if that lies under `root`."""
    place = root.joinpath(*name.split("."))
    for path in (place / PACKAGE_FILE, place.with_suffix(".py")):
        if path.is_file():
            loaded = getattr(sys.modules[name], "__file__", None) if name in sys.modules else path
            return path if loaded and Path(loaded).resolve() == path.resolve() else None
    return None


def _root(module: str, path: Path) -> Path:
    """Return the folder that holds a module, or its outermost package."""
    return path.parents[module.count(".") + (path.name == PACKAGE_FILE)]


def _gathered(module: str, path: Path, is_loaded: bool) -> Files:
    """Return a module's file, and those that it imports from its own folder or package.

    If it `is_loaded`, a file that has been edited since it ran is given as it was.
    """
    root, package = _root(module, path), module.partition(".")[0]
    files, waiting = {module: _read(path)}, [module]
    while waiting:
        importer = waiting.pop()
        for name in _imports(importer, files[importer]):
            top = name.partition(".")[0]
            is_foreign = top in OUR_PACKAGES or (top != package and is_installed(root))
            if not name or name in files or is_foreign:
                continue
            found = _path_under(root, name)
            if not found and importer.startswith(f"{name}."):  # a package without an __init__.py
                found = root.joinpath(*name.split("."), PACKAGE_FILE)
            if found:
                files[name] = (_ran_with(name).get(name) if is_loaded else None) or _read(found)
                waiting.append(name)
    return files


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, file: File) -> None:
        super().__init__(name, path)
        self.file = file

    def get_source(self, fullname: str) -> str:
        return self.file.text

    def get_code(self, fullname: str) -> Any:
        return compile(self.file.text, self.file.path, "exec", dont_inherit=True)


class _Finder(MetaPathFinder):
    """Lets `import` find the modules in `served`, before any others."""

    def __init__(self) -> None:
        self.served: dict[str, Files] = {}  # by module: its file, and those that came with it

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.served:
            return None
        file = self.served[name][name]
        # Its data files and compiled parts lie beside this host's own copy, if there is one.
        own = None if Path(file.path).parent.exists() else PathFinder.find_spec(name, path)
        place = own.origin if own and own.origin else file.path
        spec = spec_from_file_location(name, place, loader=_Loader(name, place, file))
        setattr(spec, RAN_WITH, self.served[name])
        return spec


_FINDER, _IMPORTING = _Finder(), threading.RLock()


class _Arrival(threading.local):
    is_going_on = False  # a plug-in from a driver replaces one of the same name from an earlier one


ARRIVAL = _Arrival()


@dataclass(frozen=True)
class Source:
    """A plug-in's module with the files that it needs. Unpickling it imports that module."""

    module: str
    files: Files

    @classmethod
    def read(cls, module: str, path: Path) -> "Source":
        """Return the source as it is on the disk now."""
        return cls(module, _gathered(module, path, is_loaded=False))

    @classmethod
    def of(cls, module: ModuleType) -> "Source | None":
        """Return the source that a module ran, or None for a script, a notebook or the like."""
        name, path = module.__name__, getattr(module, "__file__", None) or ""
        if name in ("__main__", "__mp_main__") or not module.__spec__ or not path.endswith(".py"):
            return None
        if name not in (files := _ran_with(name)):
            try:
                files = _gathered(name, Path(path), is_loaded=True)
            except OSError:  # it is in an archive, or has been deleted
                return None
            for each in files:
                if (spec := getattr(sys.modules.get(each), "__spec__", None)) is not None:
                    vars(spec).setdefault(RAN_WITH, files)
        return cls(name, _needed_by(name, files))

    @property
    def root(self) -> Path:
        return _root(self.module, Path(self.files[self.module].path))

    def _is_outdated(self, name: str) -> bool:
        """Return whether a loaded module ran other text, or imported a module that did."""
        path = getattr(sys.modules[name], "__file__", None)
        if not (ran := _ran_with(name)):
            with suppress(OSError):
                return bool(path) and _read(Path(str(path))).text != self.files[name].text
            return True
        needed = _needed_by(name, ran)
        return any(file.text != needed.get(x, file).text for x, file in self.files.items())

    def load(self, keep_serving: bool = False) -> None:
        """Import the module from this text, unless it has been already."""
        with _IMPORTING:
            for name in [x for x in self.files if x in sys.modules and self._is_outdated(x)]:
                del sys.modules[name]
            if _FINDER not in sys.meta_path:
                sys.meta_path.insert(0, _FINDER)
            PLUGIN_FILES.update(file.path for file in self.files.values())
            absent = [name for name in self.files if name not in sys.modules]
            _FINDER.served |= dict.fromkeys(absent, self.files)
            try:
                importlib.import_module(self.module)
            finally:
                for name in absent:
                    if name in sys.modules or not keep_serving:
                        del _FINDER.served[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self.module, self.files)

    def __deepcopy__(self, memo: Any) -> "Source":
        return self


def _needed_by(module: str, files: Files) -> Files:
    """Return those of the files that this module imports, directly or not, and its own."""
    needed, waiting = {module: files[module]}, [module]
    while waiting and len(needed) < len(files):
        importer = waiting.pop()
        imported = _imports(importer, files[importer])
        new = {name: files[name] for name in imported if name in files and name not in needed}
        needed |= new
        waiting += new
    return needed


def _arrived(module: str, files: Files) -> Source:
    source, ARRIVAL.is_going_on = Source(module, files), True
    try:
        source.load(keep_serving=True)  # a function may import its helper only when it is called
    finally:
        ARRIVAL.is_going_on = False
    return source
