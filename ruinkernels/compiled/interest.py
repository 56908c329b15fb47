"""Interest between claims, for the kernels that follow one path at a time.

`growth` is the force of interest in the kernel's unit of time.
"""

import math

from ruinkernels.compiled.jit import inline

# With no horizon, a path stops once its loss can rise by only this share. Later income is then lost
# in the rounding of the loss, so a path that is at its peak would never get clear of it.
SETTLED = 1e-11


@inline
def accumulated_value(growth: float, time: float) -> float:
    """Return what an income of 1 per unit of time amounts to after `time`; inf on overflow."""
    return math.expm1(growth * time) / growth if growth > 0 else time


@inline
def time_to_rise(growth: float, income: float, rise: float) -> float:
    """Return the time that the surplus takes to gain `rise`, if it starts with this income."""
    return math.log1p(growth * rise / income) / growth if growth > 0 else rise / income
