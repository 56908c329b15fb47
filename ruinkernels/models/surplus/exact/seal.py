"""Seal's formula: psi for claims on a lattice, a finite horizon and no interest."""

import math

import numpy as np

from ruinkernels.compiled.panjer import seal_sum
from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON
from ruinkernels.models.surplus.problem import Surplus

BUDGET = 3e9  # multiplications


def solve_lattice(s: Surplus, tolerance: float) -> Solution | None:
    """psi by horizon and u; None where the formula is too dear."""
    law = s.law
    assert law.lattice is not None  # the route's need
    span, multiples = law.lattice
    _, shares = law.atoms
    shares, multiples = shares[multiples > 0], multiples[multiples > 0]
    rate = s.claim_rate * shares.sum()
    levels, income = s.u / float(span), s.premium / float(span)
    top = levels.max() + income * s.horizons.max()
    work = len(s.u) * (income * s.horizons + 1).sum() * (top + 20 * multiples[-1])
    if work * (len(multiples) + 4) > BUDGET or rate * s.horizons.max() * multiples[-1] > 1e8:
        return None
    weights = multiples * shares / shares.sum()
    psi = np.array(
        [
            [seal_sum(multiples, weights, u, income * horizon, rate * horizon) for u in levels]
            for horizon in s.horizons
        ]
    )
    operations = 50 + 2 * top + 2 * rate * s.horizons.max() + math.sqrt(len(multiples))
    return Solution(psi, 8 * EPSILON * operations * psi)
