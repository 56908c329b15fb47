"""The capital that meets a target, without a sweep."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ruinkernels.api.probabilities import checked_request, share
from ruinkernels.core.axes import units
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.core.display import table_repr
from ruinkernels.floats import Array
from ruinkernels.inverse.capital import capital_of
from ruinkernels.laws import Law
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.slips import doubtful_targets, warn
from ruinkernels.validation import ParameterError


@dataclass(frozen=True, repr=False)
class Capital:
    """Required capitals. Each attribute is an array, or a scalar for one answer.

    Attributes
    ----------
    u : float
        The least capital from which psi stays at or below the target; NaN where there is none.
    lower, upper : float
        Its limits, from the error band of `exact` or an estimator's interval; else NaN.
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
    if "u" in settings:
        raise ParameterError("u", "is the answer", "leave it out")
    targets = [share("psi", target) for target in np.ravel(psi).tolist()]
    warn(doubtful_targets("psi", targets))
    method = settings.pop("method", "exact")
    given = settings | {"distribution": distribution, "u": 0}
    configured, values, shape = checked_request(SURPLUS, method, given)
    vectors = {axis: values[axis] for axis in SURPLUS.vector if axis in values}
    found = [
        capital_of(
            configured, values | {a: vectors[a][k] for a, k in zip(vectors, index, strict=True)}, p
        )
        for index in units(vectors, whole=())
        for p in targets
    ]
    rows = [(c.x, c.lower, c.upper, STATUS_WORDS[c.status], c.reason) for c in found]
    columns = list(zip(*rows, strict=True)) or [()] * 5
    return Capital(*(np.reshape(column, shape + np.shape(psi))[()] for column in columns))
