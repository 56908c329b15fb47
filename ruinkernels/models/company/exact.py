"""The exact ruin probability of a company. `lattice/recursion.py` has the equation."""

from ruinkernels.core.cells import Cells, with_error
from ruinkernels.models.company.lattice.refining import seconds_per_cell
from ruinkernels.models.company.model import COMPANY
from ruinkernels.models.company.needs import LATTICE, is_solvable
from ruinkernels.models.company.problem import Company

USUAL_CELLS = 20_000  # of all the lattices of one solve together


def _cost(p: Company) -> float:
    if not is_solvable(p):
        return 1e-3
    tables = len({p.renewal(index) for index in range(p.years.max())})
    return USUAL_CELLS * tables * seconds_per_cell(p.renewal(0).year(p.stress, priced=False))


@COMPANY.method("exact", *LATTICE, inner=COMPANY.vector, cost=_cost)
def exact(p: Company, tolerance: float) -> Cells:
    """Fourier transforms of each year's net loss on a lattice, and a recursion over the years."""
    return with_error(*p.solved(tolerance), tolerance)
