"""The binomial recursion over every history of deaths that matters, while they are few enough.

A state with L alive and the reserve R can pay d = floor((R + c L) (1 + i)) deaths this year, so

    P(first insolvent this year) = sum over the solvent states of mass P(Binomial(L, q) > d)

It is right at any interest, but the states multiply from year to year. In each year:

1. Find each state's d, in exact decimals where it is close, and add up that sum.
2. Branch on the numbers of deaths up to d that matter, or stop if they are too many.
3. Drop the new states that contribute less than the pruner's threshold.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.models.life.model import Portfolio
from ruinkernels.models.life.pruning import Branches, DeathRanges, Pruner, binomial_chances

# A budget of time and memory for one year: histories times the years left, since each has a
# contribution to every such year. The rest of a history's cost counts as `OVERHEAD_YEARS` more.
MAX_WORK = 3e7
OVERHEAD_YEARS = 6
LEAST_KEPT = 0.1  # the least share of the histories that pruning is expected to keep
TIE_MARGIN = 100  # roundings; too many only sends more reserves to exact arithmetic


@dataclass(frozen=True)
class States:
    """The solvent states at the start of `year`, counted from 0."""

    year: int
    alive: Array
    paid: Array  # the present value of the deaths so far
    mass: Array

    @classmethod
    def opening(cls, lives: int) -> "States":
        return cls(year=0, alive=np.array([lives]), paid=np.zeros(1), mass=np.ones(1))


class Progress(NamedTuple):
    ruin: list[float]  # the chance of first insolvency in each year reached
    states: States  # as the last of those years begins


def _yearly_deaths(history: list[Branches], state: int) -> list[int]:
    """Return the yearly deaths that led to a state, from the first year on."""
    deaths = []
    for branches in reversed(history):
        deaths.append(int(branches.deaths[state]))
        state = branches.parent[state]
    return deaths[::-1]


def _affordable(p: Portfolio, states: States, reserve: Array, history: list[Branches]) -> Array:
    """Return how many deaths each reserve can pay. Near a tie, exact decimals decide."""
    counts = np.floor(np.minimum(reserve, states.alive))
    margin = TIE_MARGIN * p.rounding[states.year] * (1 + p.interest) ** (states.year + 1)
    near_tie = (np.abs(reserve - np.rint(reserve)) <= margin) & (reserve < states.alive + 1)
    for state in np.flatnonzero(near_tie).tolist():
        exact_reserve = p.reserve_before_claims(p.u.item(), _yearly_deaths(history, state))
        counts[state] = min(math.floor(exact_reserve), states.alive[state])
    return counts.astype(int)


def _ruin_this_year(states: States, affordable: Array, q: float) -> float:
    # The binomial tail as an incomplete beta function, which keeps its digits when it is tiny.
    beyond = special.betainc(affordable + 1, np.maximum(states.alive - affordable, 1), q)
    return float((states.mass * np.where(affordable < states.alive, beyond, 0)).sum())


def recurse(pruner: Pruner, share_of_budget: float = 1.0) -> Progress:
    """Run the recursion to the last year, or until the next year would exceed the budget."""
    p, budget = pruner.p, share_of_budget * MAX_WORK
    states = States.opening(p.lives)
    reserve = p.u.astype(float)
    history: list[Branches] = []
    ruin = []
    for year, q in enumerate(p.q):
        reserve = (reserve + p.premium * states.alive) * (1 + p.interest)
        affordable = _affordable(p, states, reserve, history)
        ruin.append(_ruin_this_year(states, affordable, q))
        if year + 1 == len(p.q):
            break

        contribution = pruner.contribution(year, states.alive, states.paid, states.mass)
        least, most = pruner.death_ranges(year, states.alive, contribution)
        solvent = DeathRanges(least, np.minimum(most, affordable))
        work = solvent.lengths.sum() * (len(p.q) - year + OVERHEAD_YEARS)
        if work > budget:
            break
        is_last = work * solvent.lengths.sum() * LEAST_KEPT > budget * len(states.mass)
        if is_last and year + 2 not in p.years:  # its histories would only go to a grid
            break
        parent, deaths = solvent.branches()
        mass = states.mass[parent] * binomial_chances(deaths, states.alive[parent], q)
        alive = states.alive[parent] - deaths
        paid = states.paid[parent] + deaths * p.death_cost[year]

        contribution = pruner.contribution(year + 1, alive, paid, mass).sum(axis=1)
        kept = contribution > pruner.threshold
        pruner.lost += float(contribution[~kept].sum())
        states = States(year + 1, alive[kept], paid[kept], mass[kept])
        reserve = (reserve[parent] - deaths)[kept]
        history.append(Branches(parent[kept], deaths[kept]))
    return Progress(ruin, states)
