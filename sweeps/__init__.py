"""What to compute: definitions, users' data files and the bundled studies."""

from sweeps.errors import InputError
from sweeps.loader import load
from sweeps.sweep import Sweep

__all__ = ["InputError", "Sweep", "load"]
