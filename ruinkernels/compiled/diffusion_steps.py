"""Finite differences for w_t = a(x) w_xx + b(x) w_x, with w = 1 at the left and 0 at the right."""

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.floats import Array


@kernel
def advance(w: Array, down: Array, up: Array, steps: Array, implicit: Array) -> None:
    """Take the theta-steps `steps` in place. `down` and `up` are each inner node's rates to its
    neighbours; `implicit` is 1 for backward Euler and 1/2 for Crank-Nicolson."""
    inner = len(down)
    factor, carried = np.zeros(inner + 1), np.ones(inner + 1)
    for k in range(len(steps)):
        new, old = steps[k] * implicit[k], steps[k] * (1 - implicit[k])
        for j in range(inner):
            known = w[j + 1] + old * (down[j] * (w[j] - w[j + 1]) + up[j] * (w[j + 2] - w[j + 1]))
            pivot = 1 / (1 + new * (up[j] + down[j] * (1 - factor[j])))
            factor[j + 1] = new * up[j] * pivot
            value = (known + new * down[j] * carried[j]) * pivot
            carried[j + 1] = value if abs(value) > 1e-280 else 0.0  # subnormals are slow
        for j in range(inner, 0, -1):
            w[j] = carried[j] + factor[j] * w[j + 1]
