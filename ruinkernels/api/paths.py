"""Sample paths of the surplus, for plotting."""

from numbers import Integral
from typing import Any

import numpy as np

from ruinkernels.api.probabilities import checked_axes
from ruinkernels.core.paths import SurplusPath
from ruinkernels.laws import Law
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.sample_paths import draw_paths
from ruinkernels.validation import ParameterError, suggest


def sample_paths(
    u: float, distribution: Law, *, horizon: float, paths: int = 20, seed: int = 0, **axes: Any
) -> list[SurplusPath]:
    """Simulated courses of the surplus, to plot.

    Parameters
    ----------
    u : float
        Initial capital.
    distribution : Law
        The law of a claim.
    horizon : float
        How long a path runs, unless it is ruined first. It must be finite.
    paths : int
        The number of paths. A further path leaves the earlier ones as they are.
    seed : int
        The seed of the random numbers, 0 or more.
    **axes
        One price, and one value of any other axis, as for `ruin_probability`.

    Returns
    -------
    list of SurplusPath
        Each has the arrays `time` and `surplus`, and says whether it is `ruined`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> paths = rk.sample_paths(2, rk.Exponential(1), rho=0.1, horizon=10, paths=20, seed=0)
    >>> len(paths), all(path.surplus[-1] < 0 for path in paths if path.ruined)
    (20, True)
    """
    for name, number, least in (("paths", paths, 1), ("seed", seed, 0)):
        if not isinstance(number, Integral) or number < least:
            raise ParameterError(name, f"is {number!r}", f"give a whole number of {least} or more")
    names = [axis.name for axis in SURPLUS.axes]
    given: dict[str, Any] = axes | {"u": u, "distribution": distribution, "horizon": horizon}
    for name, value in given.items():
        if name not in names:
            raise ParameterError(name, "is not an axis", suggest(name, names))
        if not isinstance(value, Law) and np.size(value) != 1:
            raise ParameterError(name, "has several values", "give one")
    values, _ = checked_axes(SURPLUS, given)
    return draw_paths(SURPLUS.problem(values), paths, seed)
