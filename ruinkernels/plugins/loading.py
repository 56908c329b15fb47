"""Loads the plug-ins that a user names or has installed. No definition or cube leads here."""

import os
import sys
import warnings
from functools import cache
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from ruinkernels.plugins.digests import digest_of
from ruinkernels.plugins.faults import PluginError, explained
from ruinkernels.plugins.sources import PACKAGE_FILE, Source

ENTRY_POINTS = "ruinsweep.plugins"


def _file_of_module(name: str) -> Path | None:
    """Return the source file of a module, without importing the packages that hold it."""
    top, *rest = name.split(".")
    if not all(part.isidentifier() for part in (top, *rest)):
        return None
    spec = getattr(sys.modules[top], "__spec__", None) if top in sys.modules else find_spec(top)
    spec = spec or PathFinder.find_spec(top, [os.getcwd()])
    folders = list(spec.submodule_search_locations or ()) if spec else []
    paths = [Path(spec.origin)] if spec and spec.origin and not rest else []
    for place in (Path(folder, *rest) for folder in folders if rest):
        paths += [place / PACKAGE_FILE, place.with_suffix(".py")]
    return next((path for path in paths if path.suffix == ".py" and path.is_file()), None)


def _module_of_file(path: Path) -> str:
    """Return the name under which to import a file: its own, unless another module has that."""
    parts, folder = [] if path.name == PACKAGE_FILE else [path.stem], path.parent
    while (folder / PACKAGE_FILE).is_file() and folder.name.isidentifier():
        parts, folder = [folder.name, *parts], folder.parent
    name = ".".join(parts)
    if all(part.isidentifier() for part in parts or [""]):
        is_free = parts[0] not in sys.modules and find_spec(parts[0]) is None
        if is_free or ((found := _file_of_module(name)) and found.resolve() == path):
            return name
    return f"plugin_{digest_of(str(path))}"


def _source(name: str) -> Source:
    path = Path(os.path.expanduser(name))
    if (path / PACKAGE_FILE).is_file():
        path /= PACKAGE_FILE
    if path.suffix == ".py" and path.is_file():
        return Source.read(_module_of_file(path.resolve()), path.resolve())
    if path.suffix != ".py" and (found := _file_of_module(name)):
        return Source.read(name, found.resolve())
    hint = "give the path of a .py file, or the name of a module that Python can import"
    raise PluginError(f"the plug-in {name} is neither a Python file nor a module", hint)


def load_plugin(name: str) -> None:
    """Run a file or a module, so that its methods and laws are known. Raises `PluginError`."""
    try:
        source = _source(name)
        if str(source.root) not in sys.path:  # for what it imports from its own folder
            sys.path.append(str(source.root))
        source.load()
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        hint = f"mend it; `python {name}` shows the whole traceback" if name.endswith(".py") else ""
        raise PluginError(explained(error, f"the plug-in {name}"), hint) from error


@cache
def load_installed() -> list[str]:
    """Load the installed packages' plug-ins, once. Return a warning for each that is broken."""
    faults = []
    for point in metadata.entry_points(group=ENTRY_POINTS):
        try:
            if point.module not in sys.modules:
                load_plugin(point.module)
        except PluginError as error:
            faults.append(f"the installed plug-in `{point.name}` could not be loaded: {error}")
    return faults


def load_installed_or_warn() -> None:
    """Load the installed plug-ins, with Python's warnings if this is the first time."""
    if not load_installed.cache_info().misses:
        for fault in load_installed():
            warnings.warn(fault, stacklevel=3)
