"""Times to absorption of a Markov chain, and their commonest case, mixtures of exponentials."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ruinkernels.checks import ParameterError, finite_array, probability_vector
from ruinkernels.floats import Array
from ruinkernels.laws.base import ContinuousLaw

TAYLOR_TERMS = 20


def log_transient(initial: Array, generator: Array, final: Array, x: Array) -> Array:
    """log(initial expm(generator x) final), from non-negative terms alone.

    A uniformised series covers the part of x below one step, and a power of the one-step matrix
    each bit of the rest. The squarings run in extended precision, where the platform has it,
    because their error doubles each time.
    """
    speed = float(-generator.diagonal().min())
    step = 2.0 ** math.floor(math.log2(0.5 / speed))
    size = len(initial)
    jumps = (generator.astype(np.longdouble) + speed * np.eye(size)) * step
    terms = TAYLOR_TERMS + size  # a chain of phases needs one term to reach each
    whole, part = np.divmod(np.minimum(x.ravel() / step, 2.0**62), 1.0)
    bits = whole.astype(np.int64)
    series, power = [np.eye(size, dtype=np.longdouble)], np.eye(size, dtype=np.longdouble)
    for k in range(1, terms):
        series.append(series[-1] @ jumps / k)
        power = power + series[-1]
    rows = np.array([initial @ term for term in series], dtype=float)
    state = np.polynomial.polynomial.polyval(part, rows).T
    logs = -speed * step * part
    power, log_power = power * np.exp(-np.longdouble(speed * step)), np.longdouble(0)
    while bits.any():
        chosen = bits & 1 == 1
        moved = state[chosen] @ power.astype(float)
        norm = np.maximum(moved.sum(axis=1), 1e-300)
        state[chosen] = moved / norm[:, None]
        logs[chosen] += np.log(norm) + float(log_power)
        power = power @ power
        largest = power.max()
        power, log_power = power / largest, 2 * log_power + np.log(largest)
        bits >>= 1
    with np.errstate(divide="ignore"):
        return (logs + np.log(state @ final)).reshape(x.shape)


def _reachable(start: Array, links: Array) -> Array:
    for _ in range(len(start)):
        start = start | links[start].any(axis=0)
    return start


class PhaseType(ContinuousLaw, family="phase_type"):
    """Tail initial expm(generator x) 1, with `generator` the rates among the transient phases."""

    def __init__(
        self, initial: Sequence[float] | Array, generator: Sequence[Sequence[float]] | Array
    ) -> None:
        rates = finite_array("generator", generator, ndim=2)
        if rates.shape[0] != rates.shape[1]:
            raise ParameterError("generator", "is not square", "give one row for each phase")
        start = probability_vector("initial", initial, len(rates))
        moves = rates - np.diag(rates.diagonal())
        exits, slack = -rates.sum(axis=1), 1e-12 * np.abs(rates.diagonal())
        if moves.min() < 0 or rates.diagonal().max() >= 0 or (exits < -slack).any():
            hint = "make its diagonal negative, the rest non-negative, and no row's sum positive"
            raise ParameterError("generator", "is not a matrix of transition rates", hint)
        used = _reachable(start > 0, moves > 0)
        if not _reachable(exits > slack, moves.T > 0)[used].all():
            hint = "give some row that every phase leads to a negative sum"
            raise ParameterError("generator", "has phases that never end", hint)
        # An unreachable slow phase would give a false limit to the generating function.
        self.initial, self.generator = start[used], rates[np.ix_(used, used)]
        self.exits = np.where(exits > slack, exits, 0)[used]
        self.mgf_limit = self._decay_rate()

    def _decay_rate(self) -> float:
        """By class of communicating phases: a repeated eigenvalue across classes is ill-posed."""
        from scipy.sparse.csgraph import connected_components

        count, classes = connected_components(self.generator != 0, connection="strong")
        blocks = (self.generator[np.ix_(classes == k, classes == k)] for k in range(count))
        return float(-max(np.linalg.eigvals(block).real.max() for block in blocks))

    def _resolvent(self, r: float, vector: Array) -> Array:
        return np.linalg.solve(-self.generator - r * np.eye(len(vector)), vector)

    def _log_tail(self, x: Array) -> Array:
        return log_transient(self.initial, self.generator, np.ones_like(self.exits), x)

    def _log_density(self, x: Array) -> Array:
        return log_transient(self.initial, self.generator, self.exits, x)

    def _moment(self, order: float) -> float:
        if order != int(order):
            return super()._moment(order)
        vector = np.ones_like(self.exits)
        for k in range(1, int(order) + 1):
            vector = k * self._resolvent(0, vector)
        return float(self.initial @ vector)

    def _mgf_excess(self, r: float) -> float:
        if r >= self.mgf_limit * (1 - 1e-14):
            return math.inf
        return float(self.initial @ self._resolvent(r, np.ones_like(self.exits)))

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        if r >= self.mgf_limit * (1 - 1e-14):
            return math.inf, math.inf, math.inf
        once = self._resolvent(r, self.exits)
        twice = self._resolvent(r, once)
        mgf = self.initial @ once
        mean, square = (
            self.initial @ twice / mgf,
            2 * self.initial @ self._resolvent(r, twice) / mgf,
        )
        return math.log1p(r * self._mgf_excess(r)), float(mean), float(square - mean**2)


class Hyperexponential(ContinuousLaw, family="hyperexponential"):
    """A mixture of exponentials: tail sum of weights[i] exp(-rates[i] x)."""

    def __init__(self, weights: Sequence[float] | Array, rates: Sequence[float] | Array) -> None:
        given = finite_array("rates", rates)
        if given.min() <= 0:
            raise ParameterError("rates", f"holds {given.min():g}", "give positive rates")
        shares = probability_vector("weights", weights, len(given))
        self.rates, which = np.unique(given[shares > 0], return_inverse=True)
        self.weights = np.bincount(which, shares[shares > 0])
        self.mgf_limit = float(self.rates[0])

    def _log_mixture(self, weights: Array, x: Array) -> Array:
        slowest = self.rates[0]
        return np.log(np.exp(-x[..., None] * (self.rates - slowest)) @ weights) - slowest * x

    def _log_tail(self, x: Array) -> Array:
        return self._log_mixture(self.weights, x)

    def _log_density(self, x: Array) -> Array:
        return self._log_mixture(self.weights * self.rates, x)

    def _log_integrated_tail(self, x: Array) -> Array:
        return self._log_mixture(self.weights / self.rates, x)

    def _moment(self, order: float) -> float:
        return special.gamma(1 + order) * (self.weights / self.rates**order).sum()

    def _mgf_excess(self, r: float) -> float:
        return (self.weights / (self.rates - r)).sum()

    def tilted_moments(self, r: float) -> tuple[float, float, float]:
        if r >= self.mgf_limit:
            return math.inf, math.inf, math.inf
        gaps = self.rates - r
        shares = self.weights * self.rates / gaps
        shares /= shares.sum()
        mean = float((shares / gaps).sum())
        variance = float(2 * (shares / gaps**2).sum()) - mean**2
        return math.log1p(r * self._mgf_excess(r)), mean, variance
