"""Errors of a run that was well defined."""

from sweeps.errors import HintedError


class RunError(HintedError, RuntimeError):
    """A run could not go on: a full disk, a lost cluster. It is a `RuntimeError`.

    The finished work is stored, and running the sweep again resumes it.

    Parameters
    ----------
    message : str
        What happened.
    hint : str
        What to do about it.

    Examples
    --------
    >>> import pipeline
    >>> print(pipeline.RunError("the disk is full", "free some space"))
    the disk is full
    hint: free some space
    """
