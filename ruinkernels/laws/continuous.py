"""Laws without atoms, and their excess over the least claim."""

from ruinkernels.floats import Array
from ruinkernels.laws.atoms import NO_ATOMS
from ruinkernels.laws.base import Law


class ContinuousLaw(Law):
    """A law that is known to have no atom, so that its tail need not be searched for one."""

    atoms = NO_ATOMS

    def check(self) -> None:
        pass


class _Excess(ContinuousLaw):
    """The law of X - `low`, which starts at 0."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self.high = law.high - law.low

    def _log_tail(self, x: Array) -> Array:
        return self.law.log_tail(x + self.law.low)

    def _log_density(self, x: Array) -> Array:
        return self.law.log_density(x + self.law.low)


def excess_over_low(law: Law) -> Law:
    """Return the law of X - `law.low`. The law must have no atom."""
    return law.known_excess() or (law if law.low == 0 else _Excess(law))
