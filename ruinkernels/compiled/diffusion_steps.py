"""Finite differences for w_t = a(x) w_xx + b(x) w_x, with w = 1 at the left and 0 at the right.

The caller turns a and b into each inner node's rates `down` and `up` to its neighbours:

    (L w)_j = down_j (w_{j-1} - w_j) + up_j (w_{j+1} - w_j).

A step of length h solves (I - theta h L) w_new = (I + (1 - theta) h L) w. That system is
tridiagonal, and Thomas's algorithm solves it: a sweep to the right finds the relations
w_j = carried_j + factor_j w_{j+1}, and a sweep back applies them.
"""

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array

NEGLIGIBLE = 1e-280  # smaller values become 0 before they turn subnormal, and slow


@kernel
def advance(w: Array, down: Array, up: Array, steps: Array, implicit: Array) -> None:
    """Take the `steps` in time, in place.

    `implicit` is each step's theta: 1 for backward Euler and 1/2 for Crank-Nicolson. `w` includes
    the two ends, so down[j] and up[j] belong to w[j + 1].
    """
    inner = len(down)
    factor, carried = np.zeros(inner + 1), np.ones(inner + 1)  # their first entries say w_0 = 1
    for k in range(len(steps)):
        new, old = steps[k] * implicit[k], steps[k] * (1 - implicit[k])
        for j in range(inner):
            known = w[j + 1] + old * (down[j] * (w[j] - w[j + 1]) + up[j] * (w[j + 2] - w[j + 1]))
            pivot = 1 / (1 + new * (up[j] + down[j] * (1 - factor[j])))
            factor[j + 1] = new * up[j] * pivot
            value = (known + new * down[j] * carried[j]) * pivot
            carried[j + 1] = value if abs(value) > NEGLIGIBLE else 0.0
        for j in range(inner, 0, -1):
            w[j] = carried[j] + factor[j] * w[j + 1]
