"""The atoms of `lindley`'s V, period by period. They do not depend on its lattice."""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.aggregate.claims import TIE_SLACK
from ruinkernels.aggregate.few_claims import FewClaims
from ruinkernels.floats import Array
from ruinkernels.laws.atoms import Atoms
from ruinkernels.models.surplus.exact.discrete_monitoring.periods import Periods

LIGHTEST = 1e-18  # a lighter atom goes to the lattice
# Budgets of time, in sums of two atoms: in all, for a period, and as the overhead of one.
MOST_SUMS, MOST_PERIOD_SUMS, OVERHEAD = 2e7, 2e6, 2000
USUAL_PERIODS = 200  # the budget is shared among at most so many


class AggregateAtoms(NamedTuple):
    listed: Atoms
    dropped: Atoms  # too light or too many to list


class Period(NamedTuple):
    kept: Atoms  # of v V - q: those that meet Z's listed atoms exactly
    dropped: Atoms  # the others, which go to the lattice
    above: Array  # the mass of the next V's atoms above 0, and above each u


def _merged(atoms: Atoms, slack: float) -> Atoms:
    """Return the atoms in ascending order, joining those that differ by rounding alone."""
    keys = np.rint(atoms.sizes / slack)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return Atoms(atoms.sizes[first], np.bincount(group, atoms.shares))


def _pick(atoms: Atoms, which: Array) -> Atoms:
    return Atoms(atoms.sizes[which], atoms.shares[which])


def _heaviest(atoms: Atoms, most: int) -> tuple[Atoms, Atoms]:
    """Return up to `most` atoms that are worth a place in a list, and the rest."""
    order = np.argsort(-atoms.shares, kind="stable")
    count = min(np.count_nonzero(atoms.shares > LIGHTEST), most)
    return _pick(atoms, order[:count]), _pick(atoms, order[count:])


def _period_budget(periods: Periods) -> int:
    return int(min(MOST_SUMS / min(periods.counts.max(), USUAL_PERIODS), MOST_PERIOD_SUMS))


def aggregate_atoms(periods: Periods, few: FewClaims, end: float) -> AggregateAtoms:
    """Return the atoms of a period's aggregate claims, capped at `end`."""
    capped = Atoms(np.minimum(few.atoms.sizes, end), few.atoms.shares)
    most = 2 * math.isqrt(_period_budget(periods))
    return AggregateAtoms(*_heaviest(_merged(capped, TIE_SLACK * periods.total.law.typical), most))


def follow_atoms(periods: Periods, z: Atoms, end: float) -> list[Period]:
    """Follow an atom of 1 at 0 through the periods, until all of it has fallen to 0 or below."""
    slack = TIE_SLACK * periods.total.law.typical
    levels = np.append(0.0, periods.s.u) + slack
    most_kept = max(_period_budget(periods) // max(len(z.sizes), 1), 1)
    state, work = Atoms(np.zeros(1), np.ones(1)), 0
    history: list[Period] = []
    while len(state.sizes) and len(history) < periods.counts.max():
        moved = Atoms(periods.factor * state.sizes - periods.income, state.shares)
        kept, dropped = _heaviest(moved, most_kept if work < MOST_SUMS else 0)
        sizes = np.minimum(np.add.outer(kept.sizes, z.sizes), end).ravel()
        after = _merged(Atoms(sizes, np.outer(kept.shares, z.shares).ravel()), slack)
        tails = np.append(np.cumsum(after.shares[::-1])[::-1], 0.0)
        history.append(Period(kept, dropped, tails[np.searchsorted(after.sizes, levels, "right")]))
        state, work = _pick(after, after.sizes > slack), work + len(sizes) + OVERHEAD
    return history
