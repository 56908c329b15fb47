"""Phase-type laws (absorption times of a Markov chain), and mixtures of exponentials."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from ruinkernels.floats import EPSILON, Array
from ruinkernels.laws.continuous import ContinuousLaw
from ruinkernels.laws.tilted import INFINITE_MOMENTS, TiltedMoments
from ruinkernels.numerics.absorption import Chain, log_transient, resolvent
from ruinkernels.validation import ParameterError, finite_array, probability_vector

ROW_SUM_ROUNDING = 1e-12  # relative to its diagonal, a row of typed thirds may sum to this above 0
STIFF = 100  # the fastest rate over the slowest, from which plain squarings lose digits
LIMIT_ROUNDING = 1e-14  # within this share of `mgf_limit`, the resolvent is singular to rounding


def _reachable(start: Array, links: Array) -> Array:
    """Mark the phases that `links` lead to from those marked in `start`, themselves included."""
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
        exits, leaving = -np.array([math.fsum(row) for row in rates]), -rates.diagonal()
        if moves.min() < 0 or leaving.min() <= 0 or (exits < -ROW_SUM_ROUNDING * leaving).any():
            hint = "make its diagonal negative, the rest non-negative, and no row's sum positive"
            raise ParameterError("generator", "is not a matrix of transition rates", hint)
        exits[exits <= 2 * EPSILON * leaving] = 0  # 0.1 + 0.2 - 0.3 is no exit
        used = _reachable(start > 0, moves > 0)
        if not _reachable(exits > 0, moves.T > 0)[used].all():
            hint = "let every phase lead to one whose row has a negative sum"
            raise ParameterError("generator", "has phases that never lead to absorption", hint)
        # An unreachable slow phase would give a false limit to the generating function.
        self.initial, self.generator = start[used], rates[np.ix_(used, used)]
        self.chain = Chain(moves[np.ix_(used, used)], exits[used])
        self.mgf_limit = self._decay_rate()

    def _decay_rate(self) -> float:
        """Return the tail's exponential rate of decay, the slowest of any communicating class.

        Classes are taken one at a time, since an eigenvalue that is repeated across them is
        ill-conditioned. A class's rate is 1 over the largest eigenvalue of its mean sojourn times,
        and the largest is the one that rounding leaves intact.
        """
        from scipy.sparse.csgraph import connected_components

        count, classes = connected_components(self.generator != 0, connection="strong")
        within = (self.sojourns[np.ix_(classes == k, classes == k)] for k in range(count))
        return float(1 / max(np.linalg.eigvals(times).real.max() for times in within))

    @cached_property
    def sojourns(self) -> Array:
        """The mean time spent in each phase (column), from each starting phase (row)."""
        times = resolvent(self.chain)
        assert times is not None  # every phase leads to an exit
        return times

    @cached_property
    def tail_error(self) -> float:  # type: ignore[override]
        """The tail's relative error from the rounding of the typed rates.

        An exit rate is minus its row's sum, so it carries the rounding of that row's rates. This
        affects the tail once for each jump that the chain makes.
        """
        return 2 * EPSILON * float((self.sojourns @ self.chain.leaving).max())

    @property
    def revision(self) -> int:
        return int(self.chain.leaving.max() > STIFF * self.mgf_limit)

    def _log_tail(self, x: Array) -> Array:
        return log_transient(self.initial, self.chain, np.ones_like(self.initial), x)

    def _log_density(self, x: Array) -> Array:
        return log_transient(self.initial, self.chain, self.chain.exits, x)

    def _moment(self, order: float) -> float:
        if order != int(order):
            return super()._moment(order)
        vector = np.ones_like(self.initial)
        for k in range(1, int(order) + 1):
            vector = k * self.sojourns @ vector
        return float(self.initial @ vector)

    def _resolvent(self, r: float) -> Array | None:
        return resolvent(self.chain, r) if r < self.mgf_limit * (1 - LIMIT_ROUNDING) else None

    def _mgf_excess(self, r: float) -> float:
        inverse = self._resolvent(r)
        return math.inf if inverse is None else float(self.initial @ inverse.sum(axis=1))

    def tilted_moments(self, r: float) -> TiltedMoments:
        inverse = self._resolvent(r)
        if inverse is None:
            return INFINITE_MOMENTS
        # The k-th derivative of M is k! initial inverse^(k + 1) exits.
        once = inverse @ self.chain.exits
        twice = inverse @ once
        mgf = self.initial @ once
        mean = self.initial @ twice / mgf
        square = 2 * self.initial @ inverse @ twice / mgf
        log_mgf = math.log1p(r * float(self.initial @ inverse.sum(axis=1)))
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
        if (least := finite_array("weights", weights).min()) < 0:
            hint = (
                "give 0 or more; a sum of exponential stages, whose tail has such weights, is a "
                "`phase_type` law, as with `initial: [1, 0]` and `generator: [[-1, 1], [0, -5]]`"
            )
            raise ParameterError("weights", f"holds {least:g}", hint)
        shares = probability_vector("weights", weights, len(given))
        self.rates, which = np.unique(given[shares > 0], return_inverse=True)
        self.weights = np.bincount(which, shares[shares > 0])
        self.mgf_limit = float(self.rates[0])

    def _log_mixture(self, weights: Array, x: Array) -> Array:
        """Return log sum weights exp(-rates x), with the slowest rate factored out."""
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
