"""Optional dependencies."""

import importlib
from types import ModuleType

from sweeps import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or raise `InputError` naming the extra that `purpose` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        command = f'pip install ".[{extra}]"'
        hint = (
            f"install the extra `ruinsweep[{extra}]`: in ruinsweep's source folder, run {command}"
        )
        raise InputError(f"{purpose} needs `{module}`, which is not installed", hint) from None
