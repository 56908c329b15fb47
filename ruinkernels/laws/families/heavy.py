"""Subexponential families. Weibull is among them, though its tail is light from shape 1 on."""

import math

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.laws.arguments import mean_and_cv
from ruinkernels.laws.base import Law
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.families.light import Exponential
from ruinkernels.laws.tilted import INFINITE_MOMENTS, TiltedMoments
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.numerics.roots import increasing_root
from ruinkernels.numerics.special import log_gamma_tail
from ruinkernels.validation import ParameterError, finite, positive

MAX_MU = 230  # exp(230) is 1e100, the limit on the scale of every law
MAX_SIGMA = 15  # the second moment's factor exp(2 sigma^2) is then 1e195, and overflows at 19
# Limits on the peak of r x + log tail, for a light Weibull law. Past the first, M overflows. log M
# can go further, but its mesh grows with the peak, so the second is a budget of time.
MAX_PEAK_FOR_MGF = 700
MAX_PEAK_FOR_LOG_MGF = 5000


class Lognormal(ContinuousLaw, family="lognormal"):
    """log X is normal with mean `mu` and standard deviation `sigma`.

    Parameters
    ----------
    mu : float
        The mean of log X, from -230 to 230. The median claim is exp(mu).
    sigma : float
        The standard deviation of log X: positive, and at most 15.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Lognormal(mu=0, sigma=1)
    >>> round(law.moment(1), 6), round(float(law.tail(1)), 6)
    (1.648721, 0.5)
    """

    def __init__(self, mu: float, sigma: float) -> None:
        self.mu, self.sigma = finite("mu", mu), positive("sigma", sigma)
        if abs(self.mu) > MAX_MU:
            hint = "`mu` is the mean of the logarithm of a claim, not of the claim"
            raise ParameterError("mu", f"is {self.mu:g}, outside -{MAX_MU} to {MAX_MU}", hint)
        if self.sigma > MAX_SIGMA:
            hint = "`sigma` is the standard deviation of the logarithm of a claim"
            raise ParameterError("sigma", f"is {self.sigma:g}, above {MAX_SIGMA}", hint)

    @classmethod
    def from_mean_and_cv(cls, mean: float, cv: float) -> "Lognormal":
        mean, cv = mean_and_cv(mean, cv)
        variance = math.log1p(cv**2)
        return cls(math.log(mean) - variance / 2, math.sqrt(variance))

    def _standard(self, x: Array) -> Array:
        return np.log(x / math.exp(self.mu)) / self.sigma

    def _log_tail(self, x: Array) -> Array:
        return special.log_ndtr(-self._standard(x))

    def _log_density(self, x: Array) -> Array:
        return -(self._standard(x) ** 2) / 2 - np.log(x * self.sigma * math.sqrt(2 * math.pi))

    def _moment(self, order: float) -> float:
        return math.exp(order * self.mu + (order * self.sigma) ** 2 / 2)


class Weibull(ContinuousLaw, family="weibull"):
    """Tail exp(-(x / scale)^shape).

    Parameters
    ----------
    shape : float
        Positive. The tail is heavy below 1, exponential at 1, and lighter still above.
    scale : float
        Positive: the size that a claim exceeds with probability 1 / e.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Weibull(shape=0.5, scale=1)
    >>> round(law.moment(1), 6), round(float(law.tail(4)), 6)
    (2.0, 0.135335)
    """

    def __init__(self, shape: float, scale: float) -> None:
        self.shape, self.scale = positive("shape", shape), positive("scale", scale)
        if self.shape > 1:
            self.mgf_limit = math.inf
        elif self.shape == 1:
            self.mgf_limit = 1 / self.scale

    @classmethod
    def from_mean_and_cv(cls, mean: float, cv: float) -> "Weibull":
        """Return the law whose p = 1 / shape solves 1 + cv^2 = Gamma(1 + 2 p) / Gamma(1 + p)^2."""
        mean, cv = mean_and_cv(mean, cv)

        def equation(p: float) -> float:
            return special.gammaln(1 + 2 * p) - 2 * special.gammaln(1 + p) - math.log1p(cv**2)

        # At shape 1 the tail turns from heavy to light, so rounding may not decide there.
        power = 1.0 if cv == 1 else increasing_root(equation, start=cv, limit=math.inf)
        return cls(1 / power, mean / math.gamma(1 + power))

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
        if r > 0 and self._log_peak(r) > math.log(MAX_PEAK_FOR_MGF):
            return math.inf
        return super()._mgf_excess(r)

    def _log_peak(self, r: float) -> float:
        """Return the log of the maximum over x of r x + log P(X > x)."""
        power = self.shape / (self.shape - 1)
        return math.log(self.shape - 1) + power * math.log(r * self.scale / self.shape)

    def tilted_moments(self, r: float) -> TiltedMoments:
        if self.shape == 1:
            return Exponential(mean=self.scale).tilted_moments(r)
        if self._log_peak(r) > math.log(MAX_PEAK_FOR_LOG_MGF):
            return INFINITE_MOMENTS
        return super().tilted_moments(r)


class Pareto(ContinuousLaw, family="pareto"):
    """The Lomax law, which starts at 0: tail (scale / (scale + x))^shape.

    `Pareto1` is the Pareto law that starts at a positive least claim.

    Parameters
    ----------
    shape : float
        Positive. Moments of this order and above are infinite.
    scale : float
        Positive. For a shape above 1 the mean is scale / (shape - 1).

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Pareto(shape=3, scale=2)
    >>> round(law.moment(1), 6), round(float(law.tail(2)), 6)
    (1.0, 0.125)
    """

    def __init__(self, shape: float, scale: float) -> None:
        self.shape = self.tail_index = positive("shape", shape)
        self.scale = positive("scale", scale)

    @classmethod
    def from_mean_and_cv(cls, mean: float, cv: float) -> "Pareto":
        mean, cv = mean_and_cv(mean, cv)
        if cv <= 1:
            cause = f"is {cv:g}, but that of a `pareto` law is above 1"
            raise ParameterError("cv", cause, "raise it, or use `lognormal` or `gamma`")
        shape = 2 * cv**2 / (cv**2 - 1)
        return cls(shape, mean * (shape - 1))

    def _log_tail(self, x: Array) -> Array:
        return -self.shape * np.log1p(x / self.scale)

    def _log_density(self, x: Array) -> Array:
        return math.log(self.shape / self.scale) - (self.shape + 1) * np.log1p(x / self.scale)

    def _log_integrated_tail(self, x: Array) -> Array:
        return math.log(self.m1) - (self.shape - 1) * np.log1p(x / self.scale)

    def _moment(self, order: float) -> float:
        return self.scale**order * math.gamma(1 + order) / special.poch(self.shape - order, order)


class Pareto1(ContinuousLaw, family="pareto1"):
    """The Pareto law that starts at `min`: tail (min / x)^shape.

    `Pareto` is the same law moved left, to start at 0.

    Parameters
    ----------
    shape : float
        Positive. Moments of this order and above are infinite.
    min : float
        The least claim, which is positive.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Pareto1(shape=3, min=2)
    >>> round(law.moment(1), 6), round(float(law.tail(4)), 6)
    (3.0, 0.125)
    """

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

    def known_excess(self) -> Law:
        return Pareto(self.shape, self.min)


class LogGamma(ContinuousLaw, family="loggamma"):
    """The exponential of a gamma variable with this `shape` and `rate`; claims start at 1.

    Parameters
    ----------
    shape : float
        The positive shape of log X.
    rate : float
        The positive rate of log X. Moments of X of this order and above are infinite.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.LogGamma(shape=2, rate=3)
    >>> round(law.moment(1), 6), round(float(law.tail(2)), 6)
    (2.25, 0.38493)
    """

    low = 1.0

    def __init__(self, shape: float, rate: float) -> None:
        self.shape = positive("shape", shape)
        self.rate = self.tail_index = positive("rate", rate)

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.shape, self.rate * np.log(np.maximum(x, 1)))

    def _log_density(self, x: Array) -> Array:
        return self.log_density_of_log(np.log(x))

    def log_density_of_log(self, y: Array) -> Array:
        """Return the log density of X at x = exp(y)."""
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return constant + special.xlogy(self.shape - 1, y) - (self.rate + 1) * y

    def _log_integrated_tail(self, x: Array) -> Array:
        # E[X; X > x] - x P(X > x). The first is the mean times this law's tail at `rate` - 1.
        above = math.log(self.m1) + log_gamma_tail(self.shape, (self.rate - 1) * np.log(x))
        return above + np.log(-np.expm1(np.log(x) + self._log_tail(x) - above))

    def _moment(self, order: float) -> float:
        return math.exp(-self.shape * math.log1p(-order / self.rate))

    def known_excess(self) -> Law:
        return _LogGammaExcess(self)


class _LogGammaExcess(ContinuousLaw):
    """The law of X - 1 for a log-gamma X, evaluated without forming 1 + x."""

    def __init__(self, law: LogGamma) -> None:
        self.law, self.tail_index = law, law.tail_index

    def _log_tail(self, x: Array) -> Array:
        return log_gamma_tail(self.law.shape, self.law.rate * np.log1p(x))

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density_of_log(np.log1p(x))


class Burr(ContinuousLaw, family="burr"):
    """Tail (1 + (x / scale)^shape2)^-shape1.

    Parameters
    ----------
    shape1 : float
        The outer power, which is positive.
    shape2 : float
        The inner power, which is positive. Moments are infinite from order shape1 shape2 on.
    scale : float
        Positive: the size that a claim exceeds with probability 2^-shape1.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Burr(shape1=2, shape2=2, scale=1)
    >>> round(law.moment(1), 6), round(float(law.tail(1)), 6)
    (0.785398, 0.25)
    """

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
        """Return the log of the mean times the incomplete beta function I_z(a, b), z = 1 / base.

        Here base = 1 + (x / scale)^shape2. Near z = 1 it is computed from 1 - z. Below
        z = exp(-45) its leading term is right to rounding, and cannot underflow.
        """
        a, b = self.shape1 - 1 / self.shape2, 1 / self.shape2
        log_base = self._log_base(x)
        near = np.log(special.betaincc(b, a, -np.expm1(-log_base)))
        far = np.log(special.betainc(a, b, np.exp(-log_base)))
        leading = -a * log_base - math.log(a) - special.betaln(a, b)
        share = np.where(log_base < 45, far, leading)
        share = np.where(log_base < 0.5, near, share)
        # Before (x / scale)^shape2 underflows the tail is already 1.
        share = np.where(log_base < 1e-17, np.log1p(-x / self.m1), share)
        return math.log(self.m1) + share

    def _moment(self, order: float) -> float:
        ratio = order / self.shape2
        return self.scale**order * math.gamma(1 + ratio) / special.poch(self.shape1 - ratio, ratio)
