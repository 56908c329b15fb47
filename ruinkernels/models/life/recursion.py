"""Follows every history of deaths that matters, for as many years as their number allows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.models.life.pruning import Pruner, binomial_chances, expand

MAX_WORK = 3e7  # histories times the years left


@dataclass(frozen=True)
class States:
    """The solvent states at the start of `year`, counted from 0."""

    year: int
    alive: Array
    paid: Array
    mass: Array


def _affordable(
    pruner: Pruner, states: States, reserve: Array, history: list[tuple[Array, Array]]
) -> Array:
    """How many deaths each reserve can pay. Near a tie, exact decimals decide."""
    p, counts = pruner.p, np.floor(np.minimum(reserve, states.alive))
    doubt = 100 * p.rounding[states.year] * (1 + p.interest) ** (states.year + 1)
    for i in np.flatnonzero(
        (np.abs(reserve - np.rint(reserve)) <= doubt) & (reserve < states.alive + 1)
    ):
        deaths, state = [], i
        for parents, died in reversed(history):
            deaths.append(int(died[state]))
            state = parents[state]
        counts[i] = min(
            math.floor(p.reserve_before_claims(p.u.item(), deaths[::-1])), states.alive[i]
        )
    return counts.astype(int)


def recurse(pruner: Pruner) -> tuple[list[float], States]:
    """The chance of first insolvency in each year reached, and the states as the last begins."""
    p = pruner.p
    states = States(0, np.array([p.lives]), np.zeros(1), np.ones(1))
    reserve, history, ruin = p.u.astype(float), list[tuple[Array, Array]](), []
    for year, q in enumerate(p.q):
        alive = states.alive
        reserve = (reserve + p.premium * alive) * (1 + p.interest)
        most = _affordable(pruner, states, reserve, history)
        beyond = special.betainc(most + 1, np.maximum(alive - most, 1), q)
        ruin.append(float((states.mass * np.where(most < alive, beyond, 0)).sum()))
        if year + 1 == len(p.q):
            break
        least, last = pruner.death_counts(
            year, alive, pruner.worth(year, alive, states.paid, states.mass)
        )
        last = np.minimum(last, most)
        if np.maximum(last - least + 1, 0).sum() * (len(p.q) - year + 6) > MAX_WORK:
            break
        parents, deaths = expand(least, last)
        mass = states.mass[parents] * binomial_chances(deaths, alive[parents], q)
        alive, paid = alive[parents] - deaths, states.paid[parents] + deaths * p.death_cost[year]
        worth = pruner.worth(year + 1, alive, paid, mass).sum(axis=1)
        kept = worth > pruner.threshold
        pruner.lost += float(worth[~kept].sum())
        states = States(year + 1, alive[kept], paid[kept], mass[kept])
        reserve = (reserve[parents] - deaths)[kept]
        history.append((parents[kept], deaths[kept]))
    return ruin, states
