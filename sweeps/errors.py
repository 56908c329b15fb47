"""The error for bad input, and the place in a file that it points to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from ruinkernels import ParameterError

KeyPath = tuple[str | int, ...]
COMMAND, COMMAND_LINE = "the command", 0  # the source, and the line, of a value typed as KEY=VALUE


class HintedError(Exception):
    """An error whose text is all that a user needs: what is wrong, and a hint on the next line."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.message, self.hint = message, hint

    def __str__(self) -> str:
        return self.message + (f"\nhint: {self.hint}" if self.hint else "")


class InputError(HintedError, ValueError):
    """Something that the user gave cannot be used. It is a `ValueError`.

    Parameters
    ----------
    message : str
        The file, the place in it, and the cause.
    hint : str
        How to fix it.

    Examples
    --------
    >>> import sweeps
    >>> try:
    ...     sweeps.load({"axes": {"u": 1, "rho": 0.1}})
    ... except sweeps.InputError as error:
    ...     print(error)
    the definition: `axes.distribution` is missing
    hint: add it: the claim size law
    """


def shown(value: object) -> str:
    """Return a user's value in backticks, shortened to fit a message."""
    text = str(value)
    return f"`{text if len(text) <= 60 else text[:57] + '...'}`"


@dataclass(frozen=True)
class Place:
    """The location of a key in a YAML file or a Python mapping. `place / key` goes a level down."""

    file: str
    folder: Path = Path()
    lines: dict[KeyPath, int] = field(default_factory=dict)
    path: KeyPath = ()

    def __truediv__(self, key: str | int) -> "Place":
        return replace(self, path=(*self.path, key))

    def error(self, cause: str, hint: str) -> InputError:
        """Return an error with the file, line and key path. `cause` completes "`key` ..."."""
        prefixes = (self.path[:length] for length in range(len(self.path), -1, -1))
        line = next((self.lines[prefix] for prefix in prefixes if prefix in self.lines), None)
        where = self.file if line is None else f"{self.file}, line {line}"
        if line == COMMAND_LINE:
            where = COMMAND
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.path)
        subject = f"`{keys.removeprefix('.')}`" if keys else "the file"
        if not keys and self.file.startswith(COMMAND):
            where, subject = self.file, "the value"
        elif not keys and line and line > 1:
            subject = "the row"
        return InputError(f"{where}: {subject} {cause}", hint)

    @contextmanager
    def blame(self, spelling: dict[str, "Place"] | None = None, advice: str = "") -> Iterator[None]:
        """Turn a `ParameterError` into an `InputError` at that parameter's key.

        `spelling` gives the place of each key. Without it, the error points to this place.
        `advice` is added to the hint.
        """
        try:
            yield
        except ParameterError as error:
            place = (
                self if spelling is None else spelling.get(error.parameter, self / error.parameter)
            )
            raise place.error(error.cause, error.hint + advice) from None
