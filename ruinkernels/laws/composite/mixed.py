"""Laws that draw each claim from one of several others."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ruinkernels.floats import Array
from ruinkernels.laws.arguments import held_law
from ruinkernels.laws.atoms import Atoms
from ruinkernels.laws.base import Law
from ruinkernels.laws.composite import parts
from ruinkernels.laws.families.atomic import AtomicLaw, Discrete
from ruinkernels.laws.families.light import Exponential, Gamma
from ruinkernels.laws.families.phase_type import Hyperexponential, PhaseType
from ruinkernels.laws.tilted import INFINITE_MOMENTS, TiltedMoments
from ruinkernels.validation import ParameterError, finite, non_negative_array, normalised, positive

MOST_PHASES = 60  # beyond them the matrix exponential is slower than the general solver
LEAST_BODY = 1e-6  # the body's probability up to the threshold; less would lose six digits


class _Mixed(Law):
    """A mixture, whose tail is the sum of shares[i] S_i(x); so is every integral of that tail."""

    def __init__(self, shares: Array, laws: Sequence[Law]) -> None:
        self._shares = shares[shares > 0]
        self._laws = [law.simplest for law, share in zip(laws, shares, strict=True) if share > 0]
        self.low = min(law.low for law in self._laws)
        self.high = max(law.high for law in self._laws)
        self.tail_index = min(law.tail_index for law in self._laws)
        self.mgf_limit = min(law.mgf_limit for law in self._laws)
        self.tail_error = max(law.tail_error for law in self._laws)

    def _joined(self, pieces: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Concatenate each component's points, and its probabilities weighted by its share."""
        weighted = [share * own for share, (_, own) in zip(self._shares, pieces, strict=True)]
        return np.concatenate([points for points, _ in pieces]), np.concatenate(weighted)

    @cached_property
    def simplest(self) -> Law:
        if len(self._laws) == 1:
            return self._laws[0]
        if all(isinstance(law, AtomicLaw) for law in self._laws):
            return Discrete(*self.atoms)
        exponentials = [_exponentials(law) for law in self._laws]
        if all(exponentials):
            rates, weights = self._joined([found for found in exponentials if found])
            return Hyperexponential(weights, rates)
        return self

    @cached_property
    def as_phase_type(self) -> PhaseType | None:
        """The same law as a `PhaseType`, or None if a part is none or the phases are too many.

        That form's tail is slower to evaluate than the mixture's own.
        """
        chains = [chain for law in self._laws if (chain := phase_type_of(law))]
        if len(chains) < len(self._laws) or sum(len(c.initial) for c in chains) > MOST_PHASES:
            return None
        _, initial = self._joined([(chain.initial, chain.initial) for chain in chains])
        return PhaseType(initial, linalg.block_diag(*(chain.generator for chain in chains)))

    @property
    def kinks(self) -> Array:
        return np.concatenate([law.breaks for law in self._laws])

    @cached_property
    def atoms(self) -> Atoms:
        sizes, shares = self._joined([law.atoms for law in self._laws])
        distinct, which = np.unique(sizes, return_inverse=True)
        return Atoms(distinct, np.bincount(which, shares).astype(float))

    @cached_property
    def is_discrete(self) -> bool:
        return all(law.is_discrete for law in self._laws)

    @property
    def revision(self) -> int:
        return sum(law.revision for law in self._laws)

    def _log_mean(self, logs: Sequence[Array]) -> Array:
        weighted = [math.log(share) + log for share, log in zip(self._shares, logs, strict=True)]
        return np.logaddexp.reduce(weighted)

    def _log_tail(self, x: Array) -> Array:
        return self._log_mean([law.log_tail(x) for law in self._laws])

    def _log_density(self, x: Array) -> Array:
        return self._log_mean([law.log_density(x) for law in self._laws])

    def _log_integrated_tail(self, x: Array) -> Array:
        return self._log_mean([law.log_integrated_tail(x) for law in self._laws])

    def _moment(self, order: float) -> float:
        return float(self._shares @ [law.moment(order) for law in self._laws])

    def _mgf_excess(self, r: float) -> float:
        return float(self._shares @ [law.mgf_excess(r) for law in self._laws])

    def tilted_moments(self, r: float) -> TiltedMoments:
        logs, means, variances = np.transpose([law.tilted_moments(r) for law in self._laws])
        if not np.isfinite(logs).all():
            return INFINITE_MOMENTS
        if logs.max() < 1:  # where the other form cancels
            log_mgf = math.log1p(self._shares @ np.expm1(logs))
        else:
            log_mgf = float(special.logsumexp(logs, b=self._shares))
        if not np.isfinite(means).all():
            return TiltedMoments(log_mgf, math.inf, math.inf)
        tilted = self._shares * np.exp(logs - log_mgf)
        mean = float(tilted @ means)
        return TiltedMoments(log_mgf, mean, float(tilted @ (variances + (means - mean) ** 2)))


def _exponentials(law: Law) -> tuple[Array, Array] | None:
    """Return the rates and weights of a mixture of exponentials; None for any other law."""
    if isinstance(law, Hyperexponential):
        return law.rates, law.weights
    if isinstance(law, Exponential) or (isinstance(law, Gamma) and law.shape == 1):
        return np.array([law.rate]), np.ones(1)
    return None


def phase_type_of(law: Law) -> PhaseType | None:
    """Return the law as a `PhaseType` if it is known to be one, and else None."""
    if isinstance(law, PhaseType):
        return law
    if isinstance(law, _Mixed):
        return law.as_phase_type
    if isinstance(law, Hyperexponential):
        return PhaseType(law.weights, -np.diag(law.rates))
    if isinstance(law, Gamma) and law.shape.is_integer() and law.shape <= MOST_PHASES:
        stages = np.eye(int(law.shape))
        return PhaseType(stages[0], law.rate * (np.eye(len(stages), k=1) - stages))
    return None


class Mixture(_Mixed, family="mixture"):
    """A claim comes from each of `components` in proportion to its weight.

    Independent lines of business make one book in this way: give their claim rates as the weights,
    and the sum of those as the book's `claim_rate`.

    Parameters
    ----------
    weights : sequence of float
        One for each component: 0 or more, and not all 0. They are scaled to sum to 1.
    components : sequence of Law
        Any claim laws.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> law = rk.Mixture([180, 20], [rk.Gamma(shape=2, rate=2), rk.Pareto(shape=2.5, scale=6)])
    >>> round(law.moment(1), 6), round(float(law.tail(18)), 6)
    (1.3, 0.003125)
    """

    def __init__(self, weights: Sequence[float] | Array, components: Sequence[Law]) -> None:
        if not isinstance(components, Sequence):
            raise ParameterError("components", "is not a list of laws", "give one in brackets")
        self.components = [held_law("components", law) for law in components]
        given = non_negative_array("weights", weights)
        if len(given) != len(components):
            cause = f"has {len(given)} entries, and `components` {len(components)}"
            raise ParameterError("weights", cause, "give one weight for each component")
        if not given.any():
            raise ParameterError("weights", "are all 0", "give some component a positive weight")
        self.weights, self.given_weights = normalised(given), given
        super().__init__(self.weights, self.components)

    @cached_property
    def paid(self) -> tuple[float, Law]:
        chances, laws = zip(*(law.paid for law in self.components), strict=True)
        if min(chances) == 1:
            return super().paid
        shares = self.weights * chances
        return math.fsum(shares), Mixture(shares, laws).simplest

    def check(self) -> None:
        for law in self.components:
            law.check()


class Spliced(_Mixed, family="spliced"):
    """A claim of `body` up to `threshold`; with `tail_probability`, `threshold` plus one of `tail`.

    Parameters
    ----------
    threshold : float
        Positive: where the two meet.
    tail_probability : float
        The share of claims that come from the tail, from 0 to 1.
    body : Law
        It is taken given that it is at most `threshold`.
    tail : Law
        The law of the excess over `threshold`, often a `GeneralizedPareto`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> body, tail = rk.Empirical([1, 2, 6]), rk.GeneralizedPareto(shape=0.5, scale=5)
    >>> law = rk.Spliced(threshold=10, tail_probability=0.1, body=body, tail=tail)
    >>> round(law.moment(1), 6), round(float(law.tail(20)), 6)
    (4.7, 0.025)
    """

    def __init__(self, threshold: float, tail_probability: float, body: Law, tail: Law) -> None:
        self.threshold = positive("threshold", threshold)
        self.tail_probability = share = finite("tail_probability", tail_probability)
        if not 0 <= share <= 1:
            hint = "give the share of claims above `threshold`, from 0 to 1"
            raise ParameterError("tail_probability", f"is {share:g}", hint)
        self.body, self.excess_law = held_law("body", body), held_law("tail", tail)
        beyond = parts.shifted(tail.simplest, self.threshold)
        if share == 1:
            super().__init__(np.ones(1), [beyond])
            return
        if body.tail(0.0) - body.tail(self.threshold) < LEAST_BODY:
            cause = f"has almost no positive claims up to the threshold of {self.threshold:g}"
            raise ParameterError("body", cause, "raise `threshold`, or check the body's unit")
        within = parts.at_most(body.simplest, self.threshold)
        super().__init__(np.array([1 - share, share]), [within, beyond])

    @cached_property
    def parameters(self) -> dict[str, object]:
        """The constructor's arguments.

        `tail` is kept under another name, since it names a method.
        """
        return super().parameters | {"tail": self.excess_law}

    def check(self) -> None:
        self.body.check()
        self.excess_law.check()
