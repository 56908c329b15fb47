"""All roots of Lundberg's equation for a mixture of exponentials.

With weights w_i and ascending rates b_i, the equation (M(r) - 1) / r - m1 = rho m1 reads

    r sum_i w_i / (b_i (b_i - r)) = rho m1.

Its left side rises to infinity below each rate, so one root r_k lies between each rate and the one
before it (or 0), and bisection finds it to the last bit. Then

    psi(u) = sum_k C_k exp(-r_k u),    C_k = rho m1 / (r_k sum_i w_i / (b_i - r_k)^2).
"""

from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.floats import Array


class Exponentials(NamedTuple):
    """The terms of psi."""

    roots: Array  # r_k, ascending
    constants: Array  # C_k


@inline
def _excess(weights: Array, rates: Array, anchor: float, offset: float) -> float:
    """Return (M(r) - 1) / r - m1 at r = anchor + offset, free of cancellation."""
    total = 0.0
    for i in range(len(rates)):
        total += weights[i] / (rates[i] * ((rates[i] - anchor) - offset))
    return (anchor + offset) * total


@kernel
def mixture_roots(weights: Array, rates: Array, margin: float) -> Exponentials:
    """Return the root below each ascending rate, and its coefficient in psi. `margin` is rho m1.

    A root can hug a rate, so it is found as an offset from the nearer end of its interval.
    """
    roots, constants = np.empty(len(rates)), np.empty(len(rates))
    for k in range(len(rates)):
        start = rates[k - 1] if k else 0.0
        half = (rates[k] - start) / 2
        if _excess(weights, rates, start, half) > margin:
            anchor = start
            low, high = 0.0, half
        else:
            anchor = rates[k]
            low, high = -half, 0.0
        offset = (low + high) / 2
        while low < offset < high:
            if _excess(weights, rates, anchor, offset) > margin:
                high = offset
            else:
                low = offset
            offset = (low + high) / 2
        slope = 0.0
        for i in range(len(rates)):
            slope += weights[i] / ((rates[i] - anchor) - offset) ** 2
        roots[k] = anchor + offset
        constants[k] = margin / (roots[k] * slope)
    return Exponentials(roots, constants)


@kernel
def exponential_sum(roots: Array, constants: Array, u: Array) -> Array:
    """Return the sum of C_k exp(-r_k u) at each u."""
    psi = np.zeros(len(u))
    for k in range(len(roots)):
        for i in range(len(u)):
            psi[i] += constants[k] * elementary.exp(-roots[k] * u[i])
    return psi
