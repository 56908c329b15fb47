"""Errors of a run that was well defined."""

from sweeps.errors import HintedError


class RunError(HintedError, RuntimeError):
    """A run could not go on: a full disk, a lost cluster. Its finished work is stored."""
