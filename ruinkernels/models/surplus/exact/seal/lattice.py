"""Seal's formula: psi for claims on a lattice, a finite horizon and no interest.

Count money in spans of the lattice, and let A(t) be the aggregate claims and c the premium. A
ruined path either ends below 0, or passes 0 upwards for a last time. It can do so only at a time
t_k at which u + c t_k is an integer k, so

    psi(u, T) = P(A(T) > u + c T) + sum over u < k <= u + c T of P(A(t_k) = k) phi(T - t_k),
    phi(t) = E[(1 - A(t) / (c t))+],

where phi is Takacs's chance of survival from 0. Panjer's recursion gives each law of A
(`compiled.panjer`). No term is negative and nothing is discretised, so the error is rounding.
"""

import math

import numpy as np

from ruinkernels.compiled.panjer import seal_sum
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.models.surplus.problem import Surplus

BUDGET = 3e9  # multiplications: a budget of time
MOST_MASSES = 1e8  # in one law of A: a budget of memory, 800 MB


def _cost(s: Surplus, multiples: Array, income: float, top: float) -> float:
    """Estimate the multiplications: recursions, times their length, times the work of one mass."""
    recursions = len(s.u) * (income * s.horizons + 1).sum()
    length = top + 20 * multiples[-1]
    return recursions * length * (len(multiples) + 4)


def _relative_rounding(top: float, claims: float, atoms: int) -> float:
    """Return an allowance for rounding, which grows with the recursion's length and exponent."""
    operations = 50 + 2 * top + 2 * claims + math.sqrt(atoms)
    return 8 * EPSILON * operations


def solve_lattice(s: Surplus, tolerance: float) -> Solution | None:
    """Return psi by horizon and u, or None if the formula takes too long."""
    law = s.law
    assert law.lattice is not None  # the route's need
    span, multiples = law.lattice
    _, shares = law.atoms
    # Claims of size 0 only thin out the others.
    shares, multiples = shares[multiples > 0], multiples[multiples > 0]
    rate = s.claim_rate * shares.sum()
    levels, income = s.u / float(span), s.premium / float(span)
    top = levels.max() + income * s.horizons.max()  # the highest level that any path attains
    claims = rate * s.horizons.max()
    if _cost(s, multiples, income, top) > BUDGET or claims * multiples[-1] > MOST_MASSES:
        return None
    weights = multiples * shares / shares.sum()
    psi = np.array(
        [
            [seal_sum(multiples, weights, u, income * horizon, rate * horizon) for u in levels]
            for horizon in s.horizons
        ]
    )
    return Solution(psi, _relative_rounding(top, claims, len(multiples)) * psi)
