"""The generalized Pareto law: the limit law of excesses over a high threshold."""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws.base import Law
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.families.light import Exponential
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.validation import ParameterError, finite, positive

MAX_SHAPE = 100  # in size; at 100 one claim in a thousand is already beyond 1e298 scales
LEAST_SHAPE = EPSILON**2  # in size; a smaller one changes no digit of a tail that is a float


class GeneralizedPareto(ContinuousLaw, family="generalized_pareto"):
    """Tail (1 + shape x / scale)^(-1 / shape); exponential at shape 0.

    Parameters
    ----------
    shape : float
        From -100 to 100. Above 0, moments are infinite from order 1 / shape on. Below 0, claims
        end at -scale / shape.
    scale : float
        Positive. For a shape below 1 the mean is scale / (1 - shape).

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.GeneralizedPareto(shape=0.5, scale=1)
    >>> round(law.moment(1), 6), round(float(law.tail(2)), 6)
    (2.0, 0.25)
    """

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = finite("shape", shape), positive("scale", scale)
        if abs(self.shape) > MAX_SHAPE:
            cause = f"is {self.shape:g}, outside -{MAX_SHAPE} to {MAX_SHAPE}"
            raise ParameterError("shape", cause, "it is 1 over Pareto's shape, often 0 to 1")
        self._exponential = Exponential(mean=self.scale) if abs(self.shape) < LEAST_SHAPE else None
        if self._exponential:
            self.mgf_limit = self._exponential.mgf_limit
        elif self.shape > 0:
            self.tail_index = float(1 / typed_decimal(self.shape))
        else:
            self.high, self.mgf_limit = -self.scale / self.shape, math.inf

    @property
    def simplest(self) -> Law:
        return self._exponential or self

    def _log_tail(self, x: Array) -> Array:
        if self._exponential:
            return -x / self.scale
        log_base = np.log1p(self.shape * x / self.scale)
        if self.shape < 0:  # near the end, the distance to it keeps the digits
            log_base = np.where(x > self.high / 2, np.log((self.high - x) / self.high), log_base)
        return -log_base / self.shape

    def _log_density(self, x: Array) -> Array:
        if self.shape == -1:
            return np.full(x.shape, -math.log(self.scale))
        return (1 + self.shape) * self._log_tail(x) - math.log(self.scale)

    def _log_integrated_tail(self, x: Array) -> Array:
        return math.log(self.scale / (1 - self.shape)) + (1 - self.shape) * self._log_tail(x)

    def _moment(self, order: float) -> float:
        factor = self.scale**order * math.gamma(1 + order)
        if self._exponential:
            return factor
        index = 1 / abs(self.shape)
        first = index - order if self.shape > 0 else index + 1
        return factor * index**order / special.poch(first, order)

    def _mgf_excess(self, r: float) -> float:
        if self._exponential:
            return self._exponential.mgf_excess(r)
        return super()._mgf_excess(r)

    def tilted_moments(self, r: float) -> TiltedMoments:
        if self._exponential:
            return self._exponential.tilted_moments(r)
        return super().tilted_moments(r)
