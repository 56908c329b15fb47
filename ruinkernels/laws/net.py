"""The law of the net claim: what is left of X after a quota share and an excess-of-loss layer.

    Y = a X - min(max(a X - start, 0), width)

A layer puts an atom at its start. An unlimited layer bounds the claim; a limited one leaves the
tail as heavy as it is.
"""

import math
from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.atoms import just_below
from ruinkernels.laws.base import Law
from ruinkernels.laws.families.atomic import AtomicLaw, Discrete
from ruinkernels.laws.families.light import Exponential
from ruinkernels.laws.families.phase_type import Hyperexponential, PhaseType
from ruinkernels.laws.tilted import TiltedMoments
from ruinkernels.numerics.decimals import as_typed


def _scaled_sizes(x: Array, factor: float) -> Array:
    return as_typed(factor * x, scale=factor * x)


def _sizes_without_layer(x: Array, start: float, width: float) -> Array:
    """Return the claims net of the layer.

    Those within it are set to its start, since x - (x - start) would round to many atoms.
    """
    with np.errstate(invalid="ignore"):
        beyond = np.fmax(as_typed(x - width, scale=x), start)
    return np.where(x <= start, x, beyond)


class Mapped(Law):
    """The law of g(X), for a claim X of `law` and a non-decreasing function g, `_image`."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.low, self.high = self._image(np.array([law.low, law.high])).tolist()
        self.tail_error = law.tail_error

    @abstractmethod
    def _image(self, x: Array) -> Array: ...

    @abstractmethod
    def _origin(self, y: Array) -> Array:
        """Return the largest claim whose image is at most y, up to rounding."""

    @cached_property
    def _mapped_breaks(self) -> Array:
        return self._image(self.law.breaks)

    def _log_tail(self, x: Array) -> Array:
        # Rounding must not carry a point across a break, or an atom would not be at its image.
        passed = np.searchsorted(self._mapped_breaks, x, side="right")
        least = np.append(0.0, self.law.breaks)[passed]
        most = np.append(just_below(self.law.breaks), math.inf)[passed]
        return self.law.log_tail(np.clip(self._origin(x), least, most))


class _Scaled(Mapped):
    def __init__(self, law: Law, factor: float) -> None:
        self.factor = factor
        super().__init__(law)
        self.tail_index, self.mgf_limit = law.tail_index, law.mgf_limit / factor

    def _image(self, x: Array) -> Array:
        return _scaled_sizes(x, self.factor)

    def _origin(self, y: Array) -> Array:
        return y / self.factor

    @property
    def kinks(self) -> Array:
        return self._mapped_breaks

    def _log_integrated_tail(self, x: Array) -> Array:
        return math.log(self.factor) + self.law.log_integrated_tail(x / self.factor)

    def _moment(self, order: float) -> float:
        return self.factor**order * self.law.moment(order)

    def _inner_tilt(self, r: float) -> float:
        return self.law.mgf_limit if r == self.mgf_limit else self.factor * r

    def _mgf_excess(self, r: float) -> float:
        return self.factor * self.law.mgf_excess(self._inner_tilt(r))

    def tilted_moments(self, r: float) -> TiltedMoments:
        log_mgf, mean, variance = self.law.tilted_moments(self._inner_tilt(r))
        return TiltedMoments(log_mgf, self.factor * mean, self.factor**2 * variance)


class _WithoutLayer(Mapped):
    def __init__(self, law: Law, start: float, width: float) -> None:
        self.start, self.width = start, width
        super().__init__(law)
        if math.isinf(self.high):
            self.tail_index, self.mgf_limit = law.tail_index, law.mgf_limit
        else:
            self.mgf_limit = math.inf

    def _image(self, x: Array) -> Array:
        return _sizes_without_layer(x, self.start, self.width)

    def _origin(self, y: Array) -> Array:
        return np.where(y < self.start, y, y + self.width)

    @property
    def kinks(self) -> Array:
        return np.append(self._mapped_breaks, self.start)

    def _log_integrated_tail(self, x: Array) -> Array:
        if self.high <= self.start:
            return super()._log_integrated_tail(x)
        # The law's own integral reaches further into a heavy tail than a mesh does.
        above = self.law.log_integrated_tail(np.maximum(x, self.start) + self.width)
        if self.start == 0:
            return above
        below = without_layer(self.law, self.start, math.inf).log_integrated_tail(x)
        return np.logaddexp(below, above)

    def _moment(self, order: float) -> float:
        if order == 1:
            return float(self.integrated_tail(0.0))
        return super()._moment(order)


@lru_cache(maxsize=64)
def scaled(law: Law, factor: float) -> Law:
    """Return the law of `factor` X. A family that has a closed form for psi stays that family."""
    if factor == 1:
        return law
    if isinstance(law, AtomicLaw):
        return Discrete(_scaled_sizes(law.sizes, factor), law.shares)
    if type(law) is Exponential:
        return Exponential(law.rate / factor)
    if type(law) is Hyperexponential:
        return Hyperexponential(law.weights, law.rates / factor)
    if type(law) is PhaseType:
        return PhaseType(law.initial, law.generator / factor)
    return _Scaled(law, factor)


@lru_cache(maxsize=64)
def without_layer(law: Law, start: float, width: float) -> Law:
    """Return the law of X - min(max(X - start, 0), width), which must not always be 0."""
    if start >= law.high or width == 0:
        return law
    if isinstance(law, AtomicLaw):
        return Discrete(_sizes_without_layer(law.sizes, start, width), law.shares)
    if start <= law.low and start + width >= law.high:
        return Discrete([start], [1.0])
    return _WithoutLayer(law, start, width)


@lru_cache(maxsize=64)
def layer_mean(law: Law, start: float, width: float) -> float:
    """Return E[min(max(X - start, 0), width)], without cancellation for a thin layer."""
    if width == 0 or law.tail(start) == 0:
        return 0.0
    if start + width >= law.high:
        return float(law.integrated_tail(start))
    return without_layer(without_layer(law, 0.0, start), width, math.inf).m1
