"""An absorbing Markov chain's resolvent and transient law, from non-negative terms alone.

A stiff generator's diagonal hides its slow exits: -1000.001 + 1000 keeps ten digits of sixteen. So
a chain is held as its transition rates and its exit rates, and nothing subtracts one from another.
The results then keep their relative accuracy in plain doubles, however stiff the chain.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import LARGEST_VALUE, SMALLEST, Array

TAYLOR_TERMS = 20  # a step holds half a jump at most, and 0.5^20 / 20! is far below rounding
LEAST_LOG = -1e18  # a smaller logarithm counts as -inf


class Chain(NamedTuple):
    moves: Array  # the rates from phase to phase, with 0 on the diagonal
    exits: Array  # the rate of absorption from each phase

    @property
    def leaving(self) -> Array:
        """The total rate out of each phase, which is minus the generator's diagonal."""
        return self.moves.sum(axis=1) + self.exits


def resolvent(chain: Chain, r: float = 0.0) -> Array | None:
    """Return (-generator - r I)^-1; at r = 0, the mean time in each phase from each start.

    It uses Gauss-Jordan elimination, with each pivot added up from the rest of its row as
    Grassmann, Taksar and Heyman do. Return None if r is not below the chain's rate of decay.
    """
    size = len(chain.exits)
    moves, sums, inverse = chain.moves.copy(), chain.exits - r, np.eye(size)
    for k in range(size):
        pivot = sums[k] + moves[k, k + 1 :].sum()
        if not pivot > 0:
            return None
        moves[k], sums[k], inverse[k] = moves[k] / pivot, sums[k] / pivot, inverse[k] / pivot
        into_k = moves[:, k].copy()
        into_k[k] = 0
        moves[:, k + 1 :] += np.outer(into_k, moves[k, k + 1 :])
        sums += into_k * sums[k]
        inverse += np.outer(into_k, inverse[k])
    return inverse


class _Transition(NamedTuple):
    """The transition probabilities over some time.

    They are exp(`log_scale`) `alive` between phases, and `ended` into absorption.
    """

    alive: Array
    log_scale: float
    ended: Array

    def balanced(self) -> "_Transition":
        """Rescale each row so that its probabilities add up to 1 again.

        Left alone, a row's error would act as a false exit rate, and double with each squaring.
        """
        totals = math.exp(self.log_scale) * self.alive.sum(axis=1) + self.ended
        alive = self.alive / totals[:, None]
        _, exponent = math.frexp(alive.max())
        log_scale = self.log_scale + exponent * math.log(2)
        return _Transition(np.ldexp(alive, -exponent), log_scale, self.ended / totals)

    def squared(self) -> "_Transition":
        ended = self.ended + math.exp(self.log_scale) * (self.alive @ self.ended)
        return _Transition(self.alive @ self.alive, 2 * self.log_scale, ended).balanced()


def _taylor_terms(chain: Chain, speed: float, step: float) -> list[Array]:
    """Return the Taylor terms of expm((generator + speed I) step), with absorption as a phase."""
    size = len(chain.exits)
    jumps = np.diag(np.append(speed - chain.leaving, speed))
    jumps[:size] += np.column_stack([chain.moves, chain.exits])
    terms = [np.eye(size + 1)]
    for k in range(1, TAYLOR_TERMS + size):  # a row of phases needs one term to reach each
        terms.append(terms[-1] @ jumps * (step / k))
    return terms


def log_transient(initial: Array, chain: Chain, final: Array, x: Array) -> Array:
    """Return log(initial expm(generator x) final), by uniformisation and repeated squaring.

    With `speed` the fastest rate of leaving a phase, J = (generator + speed I) step has no negative
    entry, and for x = (whole + part) step

        expm(generator x) = exp(-speed step part) expm(J part) (exp(-speed step) expm(J))^whole

    1. Sum Taylor's series for the part of x below one step.
    2. Square the one-step matrix again and again, and apply it for each set bit of `whole`.

    Scales are carried as logarithms, so nothing underflows.
    """
    speed = float(chain.leaving.max())
    step = 2.0 ** math.floor(math.log2(0.5 / speed))  # a power of two divides x exactly
    whole, part = np.divmod(np.minimum(x.ravel(), LARGEST_VALUE * step) / step, 1.0)
    terms = _taylor_terms(chain, speed, step)
    rows = np.array([initial @ term[:-1, :-1] for term in terms])
    state, logs = np.polynomial.polynomial.polyval(part, rows).T, -speed * step * part

    one_step = np.sum(terms[::-1], axis=0) * math.exp(-speed * step)
    power = _Transition(one_step[:-1, :-1], 0.0, one_step[:-1, -1]).balanced()
    while whole.any() and power.log_scale > LEAST_LOG:
        whole, bit = np.divmod(whole, 2.0)
        moved = state[bit == 1] @ power.alive
        norm = np.maximum(moved.sum(axis=1), SMALLEST)
        state[bit == 1] = moved / norm[:, None]
        logs[bit == 1] += np.log(norm) + power.log_scale
        power = power.squared()
    logs[whole > 0] = -np.inf
    with np.errstate(divide="ignore"):
        return (logs + np.log(state @ final)).reshape(x.shape)
