"""The check that a user's tail function jumps at its declared atoms, and nowhere else."""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.laws.atoms import Atoms, TailFunction, atoms_at, find_jump
from ruinkernels.plugins.origin import Origin

# The edges from which the search for jumps starts, in typical claims: 1e-36 to 1e72.
SEARCHED_FOR_JUMPS = 2.0 ** np.arange(-120, 240, 0.5)
SHARE_TOLERANCE = 1e-6  # relative, between an atom's stated share and the tail's jump there


class Fault(NamedTuple):
    cause: str
    hint: str


def check_own_tail(log_tail: TailFunction, high: float, origin: Origin) -> None:
    """Raise `PluginError` if a user's `_log_tail` gives the wrong shape, or is not a logarithm."""
    sizes = SEARCHED_FOR_JUMPS.reshape(2, -1)
    with np.errstate(all="ignore"):
        values = np.asarray(log_tail(sizes.copy()))
    subject = f"`_log_tail` of `{origin.item.__name__}`"
    if values.shape != sizes.shape:
        cause = f"{subject} returned the shape {values.shape}, not {sizes.shape}"
        raise origin.error(cause, "return one value for each x, in an array of any shape")
    if not (values < 0).any() and math.isinf(high):
        raise origin.error(f"{subject} is never negative", "return the logarithm of P(X > x)")


def fault_of(tail: TailFunction, atoms: Atoms, typical: float) -> Fault | None:
    """Return what is wrong with the tail and how to fix it, or None if it agrees with `atoms`."""
    sizes, shares = atoms
    if tail(np.zeros(())) == 0:
        return Fault("has no claims above 0", "give a tail that starts above 0")
    found = atoms_at(tail, sizes[sizes > 0])
    same_places = np.array_equal(sizes, found.sizes)
    if not (same_places and np.allclose(shares, found.shares, rtol=SHARE_TOLERANCE, atol=0)):
        cause = "has `atoms` that are not its tail's jumps"
        return Fault(cause, "list their places in `kinks` instead")
    place = find_jump(tail, typical * SEARCHED_FOR_JUMPS, sizes)
    if place is None:
        return None
    hint = (
        "make that place the law's `low` or `high`, or one of its `kinks`; and let the tail be "
        "P(X > x), which has already fallen there"
    )
    return Fault(f"has a tail that jumps at {place:.12g}, where it declares no atom", hint)
