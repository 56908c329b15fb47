"""The command line."""

from pipeline.cli.exits import dispatch, main

__all__ = ["dispatch", "main"]
