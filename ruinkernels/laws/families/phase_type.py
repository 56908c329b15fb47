"""Times to absorption of a Markov chain, and their commonest case, mixtures of exponentials."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ruinkernels.checks import ParameterError, finite_array, probability_vector
from ruinkernels.floats import Array
from ruinkernels.laws.base import INFINITE_MOMENTS, ContinuousLaw, TiltedMoments

TAYLOR_TERMS = 20  # a step holds half a jump at most, and 0.5^20 / 20! is far below rounding
MAX_STEPS = 2.0**62  # their number must fit a 64-bit integer
ROW_SUM_ROUNDING = 1e-12  # a row that sums to within this share of its diagonal has no exit
LIMIT_ROUNDING = 1e-14  # within this share of `mgf_limit`, the resolvent is singular to rounding


def log_transient(initial: Array, generator: Array, final: Array, x: Array) -> Array:
    """log(initial expm(generator x) final), from non-negative terms alone.

    With `speed` the fastest rate of leaving a phase, J = (generator + speed I) step has no negative
    entry, and for x = (whole + part) step

        expm(generator x) = exp(-speed step part) expm(J part) (exp(-speed step) expm(J))^whole

    1. Sum Taylor's series for the part of x below one step.
    2. Square the one-step matrix again and again, and apply it for each set bit of `whole`.

    The squarings run in extended precision, where the platform has it, because their error doubles
    each time. Scales are carried as logarithms, so nothing underflows.
    """
    speed = float(-generator.diagonal().min())
    step = 2.0 ** math.floor(math.log2(0.5 / speed))  # a power of two divides x exactly
    size = len(initial)
    jumps = (generator.astype(np.longdouble) + speed * np.eye(size)) * step
    terms = TAYLOR_TERMS + size  # a chain of phases needs one term to reach each
    whole, part = np.divmod(np.minimum(x.ravel() / step, MAX_STEPS), 1.0)

    series = [np.eye(size, dtype=np.longdouble)]
    power = np.eye(size, dtype=np.longdouble)
    for k in range(1, terms):
        series.append(series[-1] @ jumps / k)
        power = power + series[-1]
    rows = np.array([initial @ term for term in series], dtype=float)
    state = np.polynomial.polynomial.polyval(part, rows).T
    logs = -speed * step * part

    power = power * np.exp(-np.longdouble(speed * step))
    log_power = np.longdouble(0)  # the matrix for the current bit is exp(log_power) power
    bits = whole.astype(np.int64)
    while bits.any():
        chosen = (bits & 1) == 1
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
    """Which phases the `links` lead to from those marked in `start`, themselves included."""
    for _ in range(len(start)):
        start = start | links[start].any(axis=0)
    return start


class PhaseType(ContinuousLaw, family="phase_type"):
    """Tail initial expm(generator x) 1, with `generator` the rates among the transient phases.

    Parameters
    ----------
    initial : sequence of float
        The probability of starting in each phase. They must sum to 1.
    generator : sequence of sequences of float
        A square matrix with a negative diagonal and no other negative entry. What a row's sum
        lacks of 0 is that phase's rate of absorption. Phases that cannot be reached are dropped.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.PhaseType([1, 0], [[-2, 2], [0, -2]])  # two stages of rate 2
    >>> round(law.moment(1), 6), round(float(law.tail(1)), 6)
    (1.0, 0.406006)
    """

    def __init__(
        self, initial: Sequence[float] | Array, generator: Sequence[Sequence[float]] | Array
    ) -> None:
        rates = finite_array("generator", generator, ndim=2)
        if rates.shape[0] != rates.shape[1]:
            raise ParameterError("generator", "is not square", "give one row for each phase")
        start = probability_vector("initial", initial, len(rates))
        moves = rates - np.diag(rates.diagonal())
        exits = -rates.sum(axis=1)
        slack = ROW_SUM_ROUNDING * np.abs(rates.diagonal())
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
        submatrices = (self.generator[np.ix_(classes == k, classes == k)] for k in range(count))
        return float(-max(np.linalg.eigvals(submatrix).real.max() for submatrix in submatrices))

    def _resolvent(self, r: float, vector: Array) -> Array:
        """R vector, with R = (-generator - r I)^-1."""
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
        if r >= self.mgf_limit * (1 - LIMIT_ROUNDING):
            return math.inf
        return float(self.initial @ self._resolvent(r, np.ones_like(self.exits)))

    def tilted_moments(self, r: float) -> TiltedMoments:
        if r >= self.mgf_limit * (1 - LIMIT_ROUNDING):
            return INFINITE_MOMENTS
        # The k-th derivative of M is k! initial R^(k + 1) exits.
        once = self._resolvent(r, self.exits)
        twice = self._resolvent(r, once)
        mgf = self.initial @ once
        mean = self.initial @ twice / mgf
        square = 2 * self.initial @ self._resolvent(r, twice) / mgf
        log_mgf = math.log1p(r * self._mgf_excess(r))
        return TiltedMoments(log_mgf, float(mean), float(square - mean**2))


class Hyperexponential(ContinuousLaw, family="hyperexponential"):
    """A mixture of exponentials: tail sum of weights[i] exp(-rates[i] x).

    Parameters
    ----------
    weights : sequence of float
        The probability of each exponential. They must sum to 1.
    rates : sequence of float
        A positive rate for each weight. Equal ones are merged.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Hyperexponential(weights=[0.9, 0.1], rates=[2, 0.2])
    >>> round(law.moment(1), 6), round(float(law.tail(10)), 6)
    (0.95, 0.013534)
    """

    def __init__(self, weights: Sequence[float] | Array, rates: Sequence[float] | Array) -> None:
        given = finite_array("rates", rates)
        if given.min() <= 0:
            raise ParameterError("rates", f"holds {given.min():g}", "give positive rates")
        shares = probability_vector("weights", weights, len(given))
        self.rates, which = np.unique(given[shares > 0], return_inverse=True)
        self.weights = np.bincount(which, shares[shares > 0])
        self.mgf_limit = float(self.rates[0])

    def _log_mixture(self, weights: Array, x: Array) -> Array:
        """log sum weights exp(-rates x). The slowest rate is taken out, lest all underflow."""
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

    def tilted_moments(self, r: float) -> TiltedMoments:
        if r >= self.mgf_limit:
            return INFINITE_MOMENTS
        # The tilted law is again a mixture, with the rates `gaps`.
        gaps = self.rates - r
        shares = self.weights * self.rates / gaps
        shares /= shares.sum()
        mean = float((shares / gaps).sum())
        variance = float(2 * (shares / gaps**2).sum()) - mean**2
        return TiltedMoments(math.log1p(r * self._mgf_excess(r)), mean, variance)
