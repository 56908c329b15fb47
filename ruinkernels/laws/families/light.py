"""Continuous families with a moment generating function."""

import math

import numpy as np
from scipy import special

from ruinkernels.checks import ParameterError, finite, positive, rate_or_reciprocal
from ruinkernels.floats import Array
from ruinkernels.laws.base import ContinuousLaw
from ruinkernels.numerics.special import log_gamma_tail


class Gamma(ContinuousLaw, family="gamma"):
    """Density proportional to x^(shape - 1) exp(-rate x); `scale` is 1 / rate."""

    def __init__(self, shape: float, rate: float | None = None, scale: float | None = None) -> None:
        self.shape = positive("shape", shape)
        self.rate = self.mgf_limit = rate_or_reciprocal(rate, "scale", scale)

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.shape, self.rate * x)

    def _log_density(self, x: Array) -> Array:
        z = self.rate * x
        return special.xlogy(self.shape - 1, z) - z - math.lgamma(self.shape) + math.log(self.rate)

    def _moment(self, order: float) -> float:
        return special.poch(self.shape, order) / self.rate**order

    def _mgf_excess(self, r: float) -> float:
        return np.expm1(-self.shape * np.log1p(-r / self.rate)) / r

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        rate = self.rate - r
        if rate <= 0:
            return math.inf, math.inf, math.inf
        return -self.shape * math.log1p(-r / self.rate), self.shape / rate, self.shape / rate**2


class Exponential(Gamma, family="exponential"):
    """Tail exp(-rate x); `mean` is 1 / rate."""

    def __init__(self, rate: float | None = None, mean: float | None = None) -> None:
        super().__init__(1.0, rate_or_reciprocal(rate, "mean", mean))

    def _log_tail(self, x: Array) -> Array:
        return -self.rate * x

    def _log_integrated_tail(self, x: Array) -> Array:
        return -self.rate * x - math.log(self.rate)


class Uniform(ContinuousLaw, family="uniform"):
    """Constant density between `low` and `high`."""

    mgf_limit = math.inf

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = finite("low", low), positive("high", high)
        if not 0 <= self.low < self.high:
            raise ParameterError("low", f"is {self.low:g}", "give 0 <= low < high")
        self.width = self.high - self.low

    def _log_tail(self, x: Array) -> Array:
        return np.log(np.clip((self.high - x) / self.width, 0, 1))

    def _log_density(self, x: Array) -> Array:
        return np.full(x.shape, -math.log(self.width))

    def _log_integrated_tail(self, x: Array) -> Array:
        return 2 * self._log_tail(x) + math.log(self.width / 2)

    def _moment(self, order: float) -> float:
        log_ratio = math.log1p(-self.width / self.high) if self.width < self.high else -math.inf
        share = -math.expm1((order + 1) * log_ratio)
        return self.high**order * share * self.high / (self.width * (order + 1))

    def _mgf_excess(self, r: float) -> float:
        z = r * self.width
        ramp = self.width * special.hyp1f1(1, 3, z) / 2 if abs(z) < 700 else math.inf
        return math.expm1(r * self.low) / r + math.exp(r * self.low) * ramp

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        z = r * self.width
        if z < 2:
            return super().tilted_moments(r)
        odds = math.exp(-z) / -math.expm1(-z)
        log_mgf = r * self.high + math.log(-math.expm1(-z) / z)
        variance = self.width**2 * (1 / z**2 - odds * (1 + odds))
        return log_mgf, self.high - self.width * (1 / z - odds), variance


class InverseGaussian(ContinuousLaw, family="inverse_gaussian"):
    """Mean `mean` and variance mean^3 / shape."""

    def __init__(self, mean: float, shape: float) -> None:
        self.mean, self.shape = positive("mean", mean), positive("shape", shape)
        self.mgf_limit = self.shape / (2 * self.mean**2)

    def _log_tail(self, x: Array) -> Array:
        root = np.sqrt(self.shape / (2 * x))
        below, above = root * (x / self.mean - 1), root * (x / self.mean + 1)
        # The tail is exp(-below^2) (erfcx(below) - erfcx(above)) / 2. Where that cancels, the
        # difference is the integral of -erfcx', which is smooth.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        z = np.maximum(below, -1)[..., None] + root[..., None] * (nodes + 1)
        fraction = np.zeros_like(z)
        for k in range(40, 0, -1):
            fraction = k / 2 / (np.maximum(z, 3) + fraction)
        slope = 2 * special.erfcx(z) * fraction
        slope = np.where(z > 3, slope, 2 / math.sqrt(math.pi) - 2 * z * special.erfcx(z))
        close = root < 0.1 * np.maximum(below, 1)
        direct = special.erfcx(below) - special.erfcx(above)
        upper = np.log(np.where(close, root * (slope @ weights), direct) / 2) - below**2
        lower = (special.erfc(-below) + np.exp(-(below**2)) * special.erfcx(above)) / 2
        return np.where(x == 0, 0.0, np.where(below < -1, np.log1p(-lower), upper))

    def _log_density(self, x: Array) -> Array:
        exponent = self.shape * (x / self.mean - 1) ** 2 / (2 * x)
        return (math.log(self.shape / (2 * math.pi)) - 3 * np.log(x)) / 2 - exponent

    def _moment(self, order: float) -> float:
        ratio = self.shape / self.mean
        if order == 1:
            return self.mean
        return self.mean**order * special.kve(order - 0.5, ratio) / special.kve(0.5, ratio)

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        root = math.sqrt(max(1 - r / self.mgf_limit, 0))
        mean = self.mean / root if root else math.inf
        return 2 * self.mean * r / (1 + root), mean, mean**3 / self.shape

    def _mgf_excess(self, r: float) -> float:
        return math.expm1(self.tilted_moments(r)[0]) / r
