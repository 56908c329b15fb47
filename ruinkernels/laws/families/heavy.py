"""Subexponential families. Weibull is among them, though light from shape 1 on."""

import math

import numpy as np
from scipy import special

from ruinkernels.checks import ParameterError, finite, positive
from ruinkernels.floats import Array
from ruinkernels.laws.base import ContinuousLaw, Law
from ruinkernels.laws.families.light import Exponential
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.numerics.special import log_gamma_tail


class Lognormal(ContinuousLaw, family="lognormal"):
    """log X is normal with mean `mu` and standard deviation `sigma`."""

    def __init__(self, mu: float, sigma: float) -> None:
        self.mu, self.sigma = finite("mu", mu), positive("sigma", sigma)
        if abs(self.mu) > 230:
            hint = "`mu` is the mean of the logarithm of a claim, not of the claim"
            raise ParameterError("mu", f"is {self.mu:g}, outside -230 to 230", hint)
        if self.sigma > 15:
            hint = "`sigma` is the standard deviation of the logarithm of a claim"
            raise ParameterError("sigma", f"is {self.sigma:g}, above 15", hint)

    def _standard(self, x: Array) -> Array:
        return np.log(x / math.exp(self.mu)) / self.sigma

    def _log_tail(self, x: Array) -> Array:
        return special.log_ndtr(-self._standard(x))

    def _log_density(self, x: Array) -> Array:
        return -(self._standard(x) ** 2) / 2 - np.log(x * self.sigma * math.sqrt(2 * math.pi))

    def _moment(self, order: float) -> float:
        return math.exp(order * self.mu + (order * self.sigma) ** 2 / 2)


class Weibull(ContinuousLaw, family="weibull"):
    """Tail exp(-(x / scale)^shape)."""

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = positive("shape", shape), positive("scale", scale)
        if self.shape >= 1:
            self.mgf_limit = math.inf if self.shape > 1 else 1 / self.scale

    def _log_tail(self, x: Array) -> Array:
        return -((x / self.scale) ** self.shape)

    def _log_density(self, x: Array) -> Array:
        hazard = special.xlogy(self.shape - 1, x / self.scale) + math.log(self.shape / self.scale)
        return hazard + self._log_tail(x)

    def _moment(self, order: float) -> float:
        return self.scale**order * special.gamma(1 + order / self.shape)

    def _mgf_excess(self, r: float) -> float:
        if self.shape == 1:
            return Exponential(mean=self.scale).mgf_excess(r)
        if r > 0 and self._log_peak(r) > math.log(700):
            return math.inf
        return super()._mgf_excess(r)

    def _log_peak(self, r: float) -> float:
        """log of the largest value of r x + log tail."""
        power = self.shape / (self.shape - 1)
        return math.log(self.shape - 1) + power * math.log(r * self.scale / self.shape)

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        if self.shape == 1:
            return Exponential(mean=self.scale).tilted_moments(r)
        if self._log_peak(r) > math.log(5000):
            return math.inf, math.inf, math.inf
        return super().tilted_moments(r)


class Pareto(ContinuousLaw, family="pareto"):
    """Lomax, from 0: tail (scale / (scale + x))^shape."""

    def __init__(self, shape: float, scale: float) -> None:
        self.shape = self.tail_index = positive("shape", shape)
        self.scale = positive("scale", scale)

    def _log_tail(self, x: Array) -> Array:
        return -self.shape * np.log1p(x / self.scale)

    def _log_density(self, x: Array) -> Array:
        return math.log(self.shape / self.scale) - (self.shape + 1) * np.log1p(x / self.scale)

    def _log_integrated_tail(self, x: Array) -> Array:
        return math.log(self.m1) - (self.shape - 1) * np.log1p(x / self.scale)

    def _moment(self, order: float) -> float:
        return self.scale**order * math.gamma(1 + order) / special.poch(self.shape - order, order)


class Pareto1(ContinuousLaw, family="pareto1"):
    """From `min`: tail (min / x)^shape."""

    def __init__(self, shape: float, min: float) -> None:
        self.shape = self.tail_index = positive("shape", shape)
        self.min = self.low = positive("min", min)

    def _log_tail(self, x: Array) -> Array:
        return -self.shape * np.log(np.maximum(x / self.min, 1))

    def _log_density(self, x: Array) -> Array:
        return np.log(self.shape / x) + self._log_tail(x)

    def _log_integrated_tail(self, x: Array) -> Array:
        return math.log(self.min / (self.shape - 1)) - (self.shape - 1) * np.log(x / self.min)

    def _moment(self, order: float) -> float:
        return self.min**order * self.shape / (self.shape - order)

    def excess(self) -> Law:
        return Pareto(self.shape, self.min)


class LogGamma(ContinuousLaw, family="loggamma"):
    """The exponential of a gamma variable with this `shape` and `rate`; claims start at 1."""

    low = 1.0

    def __init__(self, shape: float, rate: float) -> None:
        self.shape = positive("shape", shape)
        self.rate = self.tail_index = positive("rate", rate)

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.shape, self.rate * np.log(np.maximum(x, 1)))

    def _log_density(self, x: Array) -> Array:
        return self.log_density_of_log(np.log(x))

    def log_density_of_log(self, y: Array) -> Array:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + special.xlogy(self.shape - 1, y) - (self.rate + 1) * y

    def _log_integrated_tail(self, x: Array) -> Array:
        above = math.log(self.m1) + log_gamma_tail(self.shape, (self.rate - 1) * np.log(x))
        return above + np.log(-np.expm1(np.log(x) + self._log_tail(x) - above))

    def _moment(self, order: float) -> float:
        return math.exp(-self.shape * math.log1p(-order / self.rate))

    def excess(self) -> Law:
        return _LogGammaExcess(self)


class _LogGammaExcess(ContinuousLaw):
    """X - 1, evaluated without forming 1 + x."""

    def __init__(self, law: LogGamma) -> None:
        self.law, self.tail_index = law, law.tail_index

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.law.shape, self.law.rate * np.log1p(x))

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density_of_log(np.log1p(x))


class Burr(ContinuousLaw, family="burr"):
    """Tail (1 + (x / scale)^shape2)^-shape1."""

    def __init__(self, shape1: float, shape2: float, scale: float) -> None:
        self.shape1, self.shape2 = positive("shape1", shape1), positive("shape2", shape2)
        self.scale = positive("scale", scale)
        self.tail_index = float(typed_decimal(self.shape1) * typed_decimal(self.shape2))

    def _log_base(self, x: Array) -> Array:
        return np.logaddexp(0, self.shape2 * np.log(x / self.scale))

    def _log_tail(self, x: Array) -> Array:
        return -self.shape1 * self._log_base(x)

    def _log_density(self, x: Array) -> Array:
        power = special.xlogy(self.shape2 - 1, x / self.scale)
        constant = math.log(self.tail_index / self.scale)
        return constant + power - (self.shape1 + 1) * self._log_base(x)

    def _log_integrated_tail(self, x: Array) -> Array:
        a, b = self.shape1 - 1 / self.shape2, 1 / self.shape2
        log_base = self._log_base(x)
        near = np.log(special.betaincc(b, a, -np.expm1(-log_base)))
        far = np.log(special.betainc(a, b, np.exp(-log_base)))
        leading = -a * log_base - math.log(a) - special.betaln(a, b)
        share = np.where(log_base < 0.5, near, np.where(log_base < 45, far, leading))
        # Before (x / scale)^shape2 underflows the tail is already 1.
        share = np.where(log_base < 1e-17, np.log1p(-x / self.m1), share)
        return math.log(self.m1) + share

    def _moment(self, order: float) -> float:
        ratio = order / self.shape2
        return self.scale**order * math.gamma(1 + ratio) / special.poch(self.shape1 - ratio, ratio)
