"""The tail of a sum of claims with a few atoms and no short lattice, by listing every sum.

    P(S_{k+1} = s) = sum over the atoms x of P(S_k = s - x) P(X = x)

1. Scale the sizes, as typed, to whole numbers, so that equal sums are found exactly.
2. Add one claim at a time, and merge equal sums.
3. Add up the masses of the sums above each level.
"""

import math

import numpy as np

from ruinkernels.core.routes import Solution
from ruinkernels.floats import EPSILON, Array
from ruinkernels.numerics.decimals import typed_decimal

# Budgets of time and memory: the sums formed for two claims, and a bound on those for all n.
MAX_PAIRS = 4_000_000
MAX_OUTCOMES = 20_000_000
MAX_MACHINE_SUM = 2**62  # larger sums need Python's integers


def enumerate_sums(sizes: Array, shares: Array, n: int, u: Array) -> Solution | None:
    """Return P(sum > u) and its rounding error, or None if the distinct sums are too many."""
    count = len(sizes)
    if count**2 > MAX_PAIRS or math.comb(n + count - 1, n) * count * n > MAX_OUTCOMES:
        return None
    decimals = [typed_decimal(size) for size in sizes]
    denominator = math.lcm(*(size.denominator for size in decimals))
    steps = np.array([int(size * denominator) for size in decimals], dtype=object)
    if steps[-1] * n < MAX_MACHINE_SUM:
        steps = steps.astype(np.int64)
    sums, masses = steps, shares
    for _ in range(n - 1):
        sums, which = np.unique(np.add.outer(sums, steps), return_inverse=True)
        masses = np.bincount(which.ravel(), np.outer(masses, shares).ravel())
    limits = (min(math.floor(typed_decimal(level) * denominator), int(sums[-1])) for level in u)
    psi = np.array([masses[sums > limit].sum() for limit in limits])
    # All terms are positive: a few roundings for each claim and atom, and some for the last sum.
    return Solution(psi, 4 * EPSILON * (n * count + 20) * psi)
