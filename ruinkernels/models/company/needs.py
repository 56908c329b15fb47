"""The books that the lattice can solve."""

import math
from collections.abc import Iterator

from ruinkernels.core.method import Need
from ruinkernels.models.company.lattice.tower import MOST_CLAIMS, worst_count
from ruinkernels.models.company.pricing import Stress
from ruinkernels.models.company.problem import Company
from ruinkernels.models.company.year import NetLine

MOST_CORRELATION = 0.9999  # short of 1; nearer to it, the common factor takes too many values


def _towers(p: Company) -> Iterator[NetLine]:
    """Yield each line with aggregate terms, in each year, as it is solved and as it is priced."""
    stresses = {p.stress, Stress()} if p.programme.has_loaded_stop_loss else {p.stress}
    for renewal in {p.renewal(index) for index in range(p.years.max())}:
        for stress in stresses:
            yield from (line for line in renewal.year(stress, priced=False).lines if line.tower)


def _has_few_claims(line: NetLine) -> bool:
    return worst_count(line.claims, line.tower[0].amount.start) < math.inf


def _has_no_frail_life(line: NetLine) -> bool:
    return not (line.claims.frail.benefits > line.tower[0].amount.start).any()


LATTICE: tuple[Need[Company], ...] = (
    Need(
        f"at most {MOST_CLAIMS:,} claims under aggregate terms, even in a bad year",
        lambda p: all(map(_has_few_claims, _towers(p))),
    ),
    Need(
        "a q of at most 1/3 for the lives under aggregate terms",
        lambda p: all(map(_has_no_frail_life, _towers(p))),
    ),
    Need(
        f"a `correlation` of 1, or of at most {MOST_CORRELATION}",
        lambda p: len(p.book.lines) == 1 or not MOST_CORRELATION < p.correlation < 1,
    ),
)


def is_solvable(p: Company) -> bool:
    return all(need.holds(p) for need in LATTICE)


PRICED: Need[Company] = Need(
    "a quoted premium for each stop loss, since `exact` cannot solve this book",
    lambda p: not p.programme.has_loaded_stop_loss or is_solvable(p),
)
