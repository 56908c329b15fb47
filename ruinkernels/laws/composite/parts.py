"""The parts of spliced and truncated laws: a law on one side of a threshold, or shifted right."""

import math

import numpy as np

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws.base import Law
from ruinkernels.laws.continuous import excess_over_low
from ruinkernels.laws.families.atomic import AtomicLaw, Discrete
from ruinkernels.laws.net import Mapped
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.numerics.decimals import as_typed


def _atoms_among(law: AtomicLaw, kept: Array) -> Law:
    return Discrete(law.sizes[kept], law.shares[kept] / math.fsum(law.shares[kept]))


class _AtMost(Law):
    """The law of X given X <= t, whose tail is (S(x) - S(t)) / (1 - S(t))."""

    mgf_limit = math.inf

    def __init__(self, law: Law, threshold: float) -> None:
        self.law, self.threshold = law, threshold
        self.low, self.high = law.low, threshold
        self._log_beyond = float(law.log_tail(threshold))
        self._mass = -math.expm1(self._log_beyond)
        self.tail_error = (law.tail_error + EPSILON) / self._mass

    @property
    def kinks(self) -> Array:
        return self.law.breaks[self.law.breaks < self.threshold]

    def _log_tail(self, x: Array) -> Array:
        logs = self.law.log_tail(x)
        between = -np.expm1(np.minimum(self._log_beyond - logs, 0))
        return np.where(logs > -np.inf, logs + np.log(between / self._mass), -np.inf)

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(x) - math.log(self._mass)


class _Above(Law):
    """The law of X given X > t, whose tail is S(x) / S(t) from t on."""

    def __init__(self, law: Law, threshold: float) -> None:
        self.law, self.threshold = law, threshold
        self.low, self.high = max(law.low, threshold), law.high
        self.tail_index, self.mgf_limit = law.tail_index, law.mgf_limit
        self._log_mass = float(law.log_tail(threshold))
        self.tail_error = (law.tail_error + EPSILON) * (1 - self._log_mass)

    @property
    def kinks(self) -> Array:
        return self.law.breaks[self.law.breaks > self.threshold]

    def _log_tail(self, x: Array) -> Array:
        return self.law.log_tail(np.maximum(x, self.threshold)) - self._log_mass

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(x) - self._log_mass

    def _log_integrated_tail(self, x: Array) -> Array:
        return self.law.log_integrated_tail(x) - self._log_mass

    def _moment(self, order: float) -> float:
        if order == 1:
            return float(self.integrated_tail(0.0))
        return super()._moment(order)


def _moved_sizes(x: Array, distance: float) -> Array:
    return np.where(x == 0, distance, np.maximum(as_typed(x + distance, x + distance), distance))


class _Shifted(Mapped):
    def __init__(self, law: Law, distance: float) -> None:
        self.distance = distance
        super().__init__(law)
        self.tail_index, self.mgf_limit = law.tail_index, law.mgf_limit

    def _image(self, x: Array) -> Array:
        return _moved_sizes(x, self.distance)

    def _origin(self, y: Array) -> Array:
        return y - self.distance

    @property
    def kinks(self) -> Array:
        return self._mapped_breaks

    def _log_tail(self, x: Array) -> Array:
        return np.where(x < self.distance, 0.0, super()._log_tail(x))

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(x - self.distance)

    def _log_integrated_tail(self, x: Array) -> Array:
        return self.law.log_integrated_tail(x - self.distance)

    def _moment(self, order: float) -> float:
        if order != int(order):
            return super()._moment(order)
        return self.distance**order + sum(
            math.comb(int(order), k) * self.distance ** (order - k) * self.law.moment(k)
            for k in range(1, int(order) + 1)
        )

    def _mgf_excess(self, r: float) -> float:
        growth = math.expm1(r * self.distance)
        return growth / r + (1 + growth) * self.law.mgf_excess(r)

    def tilted_moments(self, r: float) -> TiltedMoments:
        log_mgf, mean, variance = self.law.tilted_moments(r)
        return TiltedMoments(log_mgf + r * self.distance, mean + self.distance, variance)

    def known_excess(self) -> Law:
        return excess_over_low(self.law)


def at_most(law: Law, threshold: float) -> Law:
    """Return the law of X given X <= `threshold`. Some positive claims must be that small."""
    if law.high <= threshold:
        return law
    if isinstance(law, AtomicLaw):
        return _atoms_among(law, law.sizes <= threshold)
    return _AtMost(law, threshold)


def above(law: Law, threshold: float) -> Law:
    """Return the law of X given X > `threshold`. Some claims must be that large."""
    if law.log_tail(threshold) == 0 and threshold <= law.low:
        return law
    if isinstance(law, AtomicLaw):
        return _atoms_among(law, law.sizes > threshold)
    return _Above(law, threshold)


def shifted(law: Law, distance: float) -> Law:
    """Return the law of X + `distance`."""
    if isinstance(law, AtomicLaw):
        return Discrete(_moved_sizes(law.sizes, distance), law.shares)
    return _Shifted(law, distance)
