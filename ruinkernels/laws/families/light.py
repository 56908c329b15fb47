"""Continuous families with a moment generating function."""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws.arguments import mean_and_cv
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.tilted import INFINITE_MOMENTS, TiltedMoments
from ruinkernels.numerics.special import log_gamma_tail
from ruinkernels.validation import ParameterError, finite, positive, rate_or_reciprocal

MAX_EXPONENT = 700  # exp overflows just past this

# For erfcx(a) - erfcx(b) in the inverse Gaussian tail. The arguments are close when half their gap
# is below `CLOSE` times max(a, 1). Further apart, subtracting loses about a digit at most.
CLOSE = 0.1
SLOPE_POINTS = 8  # of the Gauss rule across so short a gap
FRACTION_FROM = 3  # the direct slope cancels more as z grows, and the fraction converges faster
FRACTION_DEPTH = 40  # for its slowest case, z = `FRACTION_FROM`


class Gamma(ContinuousLaw, family="gamma"):
    """Density proportional to x^(shape - 1) exp(-rate x); `scale` is 1 / rate.

    Parameters
    ----------
    shape : float
        Positive. The mean is shape / rate.
    rate, scale : float
        Give exactly one of the two, and positive.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Gamma(shape=2, scale=0.5)
    >>> round(law.moment(1), 6), round(float(law.tail(1)), 6)
    (1.0, 0.406006)
    """

    def __init__(self, shape: float, rate: float | None = None, scale: float | None = None) -> None:
        self.shape = positive("shape", shape)
        self.rate = self.mgf_limit = rate_or_reciprocal(rate, "scale", scale)

    @staticmethod
    def from_mean_and_cv(mean: float, cv: float) -> "Gamma":
        mean, cv = mean_and_cv(mean, cv)
        return Gamma(1 / cv**2, 1 / (mean * cv**2))

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.shape, self.rate * x)

    def _log_density(self, x: Array) -> Array:
        z = self.rate * x
        return special.xlogy(self.shape - 1, z) - z - math.lgamma(self.shape) + math.log(self.rate)

    def _moment(self, order: float) -> float:
        return special.poch(self.shape, order) / self.rate**order

    def _mgf_excess(self, r: float) -> float:
        return np.expm1(-self.shape * np.log1p(-r / self.rate)) / r

    def tilted_moments(self, r: float) -> TiltedMoments:
        rate = self.rate - r
        if rate <= 0:
            return INFINITE_MOMENTS
        log_mgf = -self.shape * math.log1p(-r / self.rate)
        return TiltedMoments(log_mgf, self.shape / rate, self.shape / rate**2)


class Exponential(Gamma, family="exponential"):
    """Tail exp(-rate x); `mean` is 1 / rate.

    Parameters
    ----------
    rate, mean : float
        Give exactly one of the two, and positive.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Exponential(rate=0.5)
    >>> round(law.moment(1), 6), round(float(law.tail(2)), 6)
    (2.0, 0.367879)
    """

    def __init__(self, rate: float | None = None, mean: float | None = None) -> None:
        super().__init__(1.0, rate_or_reciprocal(rate, "mean", mean))

    def _log_tail(self, x: Array) -> Array:
        return -self.rate * x

    def _log_integrated_tail(self, x: Array) -> Array:
        return -self.rate * x - math.log(self.rate)


class Uniform(ContinuousLaw, family="uniform"):
    """Constant density between `low` and `high`.

    Parameters
    ----------
    low, high : float
        The least and the largest claim, with 0 <= low < high.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Uniform(low=1, high=5)
    >>> round(law.moment(1), 6), round(float(law.tail(4)), 6)
    (3.0, 0.25)
    """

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
        # share = 1 - (low / high)^(order + 1), which must not cancel on a narrow support.
        log_ratio = math.log1p(-self.width / self.high) if self.width < self.high else -math.inf
        share = -math.expm1((order + 1) * log_ratio)
        return self.high**order * share * self.high / (self.width * (order + 1))

    def _mgf_excess(self, r: float) -> float:
        z = r * self.width
        # The tail is 1 up to `low`, then a ramp. 1F1(1; 3; z) / 2 = (exp(z) - 1 - z) / z^2.
        ramp = self.width * special.hyp1f1(1, 3, z) / 2 if abs(z) < MAX_EXPONENT else math.inf
        return math.expm1(r * self.low) / r + math.exp(r * self.low) * ramp

    def tilted_moments(self, r: float) -> TiltedMoments:
        z = r * self.width
        if z < 2:  # where the closed forms cancel
            return super().tilted_moments(r)
        odds = math.exp(-z) / -math.expm1(-z)
        log_mgf = r * self.high + math.log(-math.expm1(-z) / z)
        variance = self.width**2 * (1 / z**2 - odds * (1 + odds))
        return TiltedMoments(log_mgf, self.high - self.width * (1 / z - odds), variance)


def _erfcx_descent(z: Array) -> Array:
    """Return -erfcx'(z) = 2 / sqrt(pi) - 2 z erfcx(z), by a continued fraction if that cancels."""
    fraction = np.zeros_like(z)
    for k in range(FRACTION_DEPTH, 0, -1):
        fraction = k / 2 / (np.maximum(z, FRACTION_FROM) + fraction)
    direct = 2 / math.sqrt(math.pi) - 2 * z * special.erfcx(z)
    return np.where(z > FRACTION_FROM, 2 * special.erfcx(z) * fraction, direct)


class InverseGaussian(ContinuousLaw, family="inverse_gaussian"):
    """Mean `mean` and variance mean^3 / shape.

    The generating function ends at shape / (2 mean^2) and is still finite there, so a large
    safety loading has no adjustment coefficient.

    Parameters
    ----------
    mean : float
        Positive.
    shape : float
        Positive, and in units of money, as the mean is.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.InverseGaussian(mean=1, shape=2)
    >>> round(law.moment(2), 6), round(law.mgf(law.mgf_limit), 6)
    (1.5, 7.389056)
    """

    def __init__(self, mean: float, shape: float) -> None:
        self.mean, self.shape = positive("mean", mean), positive("shape", shape)
        self.mgf_limit = self.shape / (2 * self.mean**2)

    @classmethod
    def from_mean_and_cv(cls, mean: float, cv: float) -> "InverseGaussian":
        mean, cv = mean_and_cv(mean, cv)
        return cls(mean, mean / cv**2)

    def _log_tail(self, x: Array) -> Array:
        """Return the log of the tail exp(-below^2) (erfcx(below) - erfcx(above)) / 2.

        Where that cancels, the difference is the integral of -erfcx', which is smooth. Well below
        the mean erfcx(below) may overflow, and the tail is taken as 1 - cdf.
        """
        root = np.sqrt(self.shape / (2 * x))
        below, above = root * (x / self.mean - 1), root * (x / self.mean + 1)
        nodes, weights = np.polynomial.legendre.leggauss(SLOPE_POINTS)
        z = np.maximum(below, -1)[..., None] + root[..., None] * (nodes + 1)
        integrated = root * (_erfcx_descent(z) @ weights)
        subtracted = special.erfcx(below) - special.erfcx(above)
        close = root < CLOSE * np.maximum(below, 1)
        log_tail = np.log(np.where(close, integrated, subtracted) / 2) - below**2
        cdf = (special.erfc(-below) + np.exp(-(below**2)) * special.erfcx(above)) / 2
        log_tail = np.where(below < -1, np.log1p(-cdf), log_tail)
        return np.where(x == 0, 0.0, log_tail)

    def _log_density(self, x: Array) -> Array:
        exponent = self.shape * (x / self.mean - 1) ** 2 / (2 * x)
        return (math.log(self.shape / (2 * math.pi)) - 3 * np.log(x)) / 2 - exponent

    def _moment(self, order: float) -> float:
        ratio = self.shape / self.mean
        if order == 1:
            return self.mean
        return self.mean**order * special.kve(order - 0.5, ratio) / special.kve(0.5, ratio)

    def tilted_moments(self, r: float) -> TiltedMoments:
        root = math.sqrt(max(1 - r / self.mgf_limit, 0))
        mean = self.mean / root if root else math.inf
        return TiltedMoments(2 * self.mean * r / (1 + root), mean, mean**3 / self.shape)

    def _mgf_excess(self, r: float) -> float:
        log_mgf, _, _ = self.tilted_moments(r)
        return math.expm1(log_mgf) / r
