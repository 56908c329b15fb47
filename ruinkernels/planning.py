"""Single answers beyond a probability: the capital for a target, and paths to look at."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.asking import CAPITAL, capital_of
from ruinkernels.checks import ParameterError, suggest
from ruinkernels.core.axes import units
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.core.display import table_repr
from ruinkernels.core.paths import SurplusPath
from ruinkernels.direct import checked_axes, checked_request, share
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.sample_paths import draw_paths


@dataclass(frozen=True, repr=False)
class Capital:
    """Required capitals. Each attribute is an array, or a scalar for one answer.

    Attributes
    ----------
    u : float
        The least capital from which psi stays at or below the target; NaN where there is none.
    lower, upper : float
        From the error band of `exact`, or from an estimator's interval; else NaN.
    status : str
        `ok`, `imprecise` or `not_applicable`.
    reason : str
        Why it is not `ok`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> rk.required_capital(0.005, rk.Exponential(1), rho=0)
    Capital(u=nan, status='not_applicable', reason='psi never falls to the target')
    """

    u: Array
    lower: Array
    upper: Array
    status: Array
    reason: Array

    def __repr__(self) -> str:
        return table_repr("Capital", vars(self))


def required_capital(psi: ArrayLike, distribution: Law, **settings: Any) -> Capital:
    """The least capital that keeps the probability of ruin at or below a target.

    Parameters
    ----------
    psi : float or array
        The target, between 0 and 1.
    distribution : Law
        The law of a claim.
    **settings
        As for `ruin_probability`, without `u`: a price, `horizon`, `claim_rate`, `method` and so
        on. An estimator is run at capitals that it chooses, and interpolated.

    Returns
    -------
    Capital
        With the shapes of `delta`, the price, `horizon` and `psi`, in that order. An answer is
        `imprecise` if its interval is wider than 1e-4 of it, or 5% for an estimator.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> print(rk.required_capital(0.005, rk.Exponential(1), rho=0.1).u.round(3))
    57.233
    """
    if CAPITAL in settings:
        raise ParameterError(CAPITAL, "is the answer", "leave it out")
    targets = [share("psi", target) for target in np.ravel(psi).tolist()]
    method = settings.pop("method", "exact")
    given = settings | {"distribution": distribution, CAPITAL: 0}
    asked, values, shape = checked_request(SURPLUS, method, given)
    vectors = {axis: values[axis] for axis in SURPLUS.vector if axis in values}
    found = [
        capital_of(
            asked, values | {a: vectors[a][k] for a, k in zip(vectors, index, strict=True)}, p
        )
        for index in units(vectors, whole=())
        for p in targets
    ]
    rows = [(c.x, c.lower, c.upper, STATUS_WORDS[c.status], c.reason) for c in found]
    columns = list(zip(*rows, strict=True)) or [()] * 5
    return Capital(*(np.reshape(column, shape + np.shape(psi))[()] for column in columns))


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
        How many. A further path leaves the earlier ones as they are.
    seed : int
        0 or more.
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
    given: dict[str, Any] = axes | {CAPITAL: u, "distribution": distribution, "horizon": horizon}
    for name, value in given.items():
        if name not in names:
            raise ParameterError(name, "is not an axis", suggest(name, names))
        if not isinstance(value, Law) and np.size(value) != 1:
            raise ParameterError(name, "has several values", "give one")
    values, _ = checked_axes(SURPLUS, given)
    return draw_paths(SURPLUS.problem(values), paths, seed)
