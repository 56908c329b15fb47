"""The error for a run that fails although its definition is valid."""

from sweeps.errors import HintedError


class RunError(HintedError, RuntimeError):
    """A run could not continue, as after a full disk or a lost cluster. It is a `RuntimeError`.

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
