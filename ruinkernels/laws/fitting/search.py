"""The search for a likelihood's maximum in a few parameters, which also detects that it has none.

The Nelder-Mead simplex climbs from a start. A likelihood may also rise for ever towards another
family, so slowly that the climb stalls. Hence a parameter that has travelled far is pushed a little
further, with the others fitted anew: at a true peak the likelihood then falls.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy

from ruinkernels.floats import Array
from ruinkernels.validation import ParameterError

# Distances are on the scale that is searched: logarithmic, for a positive parameter.
FIRST_STEP = 0.1
PRECISION = 1e-8  # the square root of rounding, which is all that a peak's height can tell
MOST_STEPS = 600  # for each parameter, in one climb
MOST_CLIMBS = 5  # a simplex can collapse before the peak, so it is started again
FAR, PUSH = 2.0, 0.25
LEAST_FALL = 1e-11  # of one claim's log likelihood; a hundred times its rounding or more

ANOTHER_FAMILY = "fit another family"

Parameters = dict[str, float]
Loss = Callable[[Array], float]


class Scale(NamedTuple):
    """A map from a parameter to the unbounded number that is searched, and its inverse."""

    forth: Callable[[float], float]
    back: Callable[[float], float]


POSITIVE, REAL, ANY_SIZE = (
    Scale(math.log, math.exp),
    Scale(float, float),
    Scale(math.asinh, math.sinh),
)


def no_maximum(why: str, hint: str = ANOTHER_FAMILY) -> ParameterError:
    return ParameterError("fit", f"has no maximum likelihood estimate: {why}", hint)


def _climb(loss: Loss, point: Array) -> tuple[Array, float]:
    """Minimise the loss from this start; return the point found and its loss."""
    value = loss(point)
    for _ in range(MOST_CLIMBS if len(point) else 0):
        options = {
            "initial_simplex": point + FIRST_STEP * np.eye(len(point) + 1, len(point), k=-1),
            "xatol": PRECISION,
            "fatol": math.inf,
            "maxfev": MOST_STEPS * len(point),
        }
        found = scipy.optimize.minimize(loss, point, method="Nelder-Mead", options=options)
        point, value, gain = found.x, found.fun, value - found.fun
        if not gain > LEAST_FALL:
            break
    return point, value


def _loss_when_pushed(loss: Loss, point: Array, index: int, push: float) -> float:
    """Return the least loss over the other parameters, with parameter `index` moved by `push`."""

    def with_held(others: Array) -> float:
        return loss(np.insert(others, index, point[index] + push))

    _, value = _climb(with_held, np.delete(point, index))
    return value


def peak(
    log_likelihood: Callable[[Parameters], float], start: Parameters, scales: Mapping[str, Scale]
) -> Parameters:
    """Return the parameters that maximise the likelihood, or raise `ParameterError` if none do.

    `log_likelihood` gives the mean per claim. It may refuse parameters, or give NaN.
    """

    def parameters(point: Array) -> Parameters:
        return {name: scales[name].back(x) for name, x in zip(start, point.tolist(), strict=True)}

    def loss(point: Array) -> float:
        try:
            value = log_likelihood(parameters(point))
        except (ParameterError, OverflowError):
            return math.inf
        return -value if math.isfinite(value) else math.inf

    origin = np.array([scales[name].forth(value) for name, value in start.items()])
    point, value = _climb(loss, origin)
    if math.isinf(value):
        raise no_maximum("no law of the family gives every claim a positive likelihood")
    for index, name in enumerate(start):
        travelled = point[index] - origin[index]
        if abs(travelled) > FAR:
            pushed = _loss_when_pushed(loss, point, index, math.copysign(PUSH, travelled))
            if not value + LEAST_FALL < pushed < math.inf:
                way = "grows" if travelled > 0 else "shrinks"
                raise no_maximum(f"the likelihood keeps rising as `{name}` {way}")
    return parameters(point)
