"""The check that a user's tail function jumps at its declared atoms, and nowhere else."""

from typing import NamedTuple

import numpy as np

from ruinkernels.laws.atoms import Atoms, TailFunction, atoms_at, find_jump

# The edges from which the search for jumps starts, in typical claims: 1e-36 to 1e72.
SEARCHED_FOR_JUMPS = 2.0 ** np.arange(-120, 240, 0.5)
SHARE_TOLERANCE = 1e-6  # relative, between an atom's stated share and the tail's jump there


class Fault(NamedTuple):
    cause: str
    hint: str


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
