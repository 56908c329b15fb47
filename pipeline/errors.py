"""Errors of a run that was well defined."""


class RunError(RuntimeError):
    """A run could not go on: a full disk, a lost cluster. Its finished work is stored."""

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(message, hint)
        self.message, self.hint = message, hint

    def __str__(self) -> str:
        return self.message + (f"\nhint: {self.hint}" if self.hint else "")
