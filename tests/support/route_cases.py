"""A problem for one route to an exact value, with a true value that was found in another way."""

from collections.abc import Callable
from typing import NamedTuple

import ruinkernels as rk
import ruinkernels.models
from ruinkernels.core.method import DEFAULT_TOLERANCE
from tests.support.common import law_of, lines

ORACLE_ERROR = 1e-12  # relative, which is what the oracles ask of their quadratures


class Case(NamedTuple):
    axes: dict
    truth: Callable[[float], float]  # psi at a capital
    width: float = 2 * DEFAULT_TOLERANCE  # the widest band that passes, as a share of psi
    truth_error: float = ORACLE_ERROR
    tolerance: float = DEFAULT_TOLERANCE
    slow: bool = False  # it takes over three seconds, and so runs with the studies


def case(law, u, truth, *, width=2 * DEFAULT_TOLERANCE, truth_error=ORACLE_ERROR, **axes):
    return Case({"distribution": law, "u": u} | axes, truth, width, truth_error)


def slow(one):
    return one._replace(slow=True)


def reference(file, *, width=2 * DEFAULT_TOLERANCE, tolerance=DEFAULT_TOLERANCE, **wanted):
    """Return the case of the one line in tests/data that has the wanted values."""
    (line,) = (x for x in lines(file, **wanted) if x.get("method", "exact") == "exact")
    axes = line | {key: law_of(line[key]) for key in line.keys() & {"distribution", "waiting_time"}}
    if "qx" in line:
        axes |= {"mortality": rk.Mortality(line["qx"], 30), "age": 30}
    return Case(axes, lambda u: line["psi"], width, line["rel_err"], tolerance)
