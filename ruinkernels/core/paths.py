"""A simulated course of a reserve, to look at."""

from typing import NamedTuple

from ruinkernels.floats import Array


class SurplusPath(NamedTuple):
    """One course of the surplus, up to its ruin or the horizon.

    Attributes
    ----------
    time : ndarray
        The times, ascending from 0. A claim's time comes twice: before it is paid, and after.
    surplus : ndarray
        The surplus at those times. Straight lines between the points draw the path.
    ruined : bool
        Whether it ended in a ruin that psi counts.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> (path,) = rk.sample_paths(50, rk.Exponential(1), rho=0.1, horizon=2, paths=1)
    >>> print(path.time[0], path.surplus[0], path.time[-1], path.ruined)
    0.0 50.0 2.0 False
    """

    time: Array
    surplus: Array
    ruined: bool

    def __repr__(self) -> str:
        end = f"{'ruined' if self.ruined else 'ends'} at time {self.time[-1]:.4g}"
        return f"<SurplusPath from {self.surplus[0]:.6g}, {end} with {self.surplus[-1]:.6g}>"
