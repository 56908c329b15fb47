"""Errors in a user's code, told by that code's own file and line."""

import os
import traceback

PLUGIN_FILES: set[str] = set()  # as code objects name them


class PluginError(ValueError):
    """A plug-in cannot be loaded or used. The message names its file and line."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.message, self.hint = message, hint

    def __str__(self) -> str:
        return self.message + (f"; {self.hint}" if self.hint else "")


def place_text(file: str, line: int | None) -> str:
    """Return a place without its folder, so that a stored reason is the same on every host."""
    return f"{os.path.basename(file)}, line {line}"


def place_of(error: BaseException) -> str:
    """Return the last line of a plug-in that the error passed through, or "" if there is none."""
    if isinstance(error, SyntaxError) and error.filename in PLUGIN_FILES:
        return place_text(error.filename, error.lineno)
    frames = traceback.walk_tb(error.__traceback__)
    steps = [(frame.f_code.co_filename, line) for frame, line in frames]
    return next((place_text(*step) for step in reversed(steps) if step[0] in PLUGIN_FILES), "")


def explained(error: BaseException, place: str = "") -> str:
    """Return an error in words, after the plug-in's line that raised it, or else after `place`."""
    if isinstance(error, PluginError):
        return str(error)
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return ": ".join(filter(None, [place_of(error) or place, type(error).__name__, text]))
