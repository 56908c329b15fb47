"""The total of the lines' net losses, joined by a Gaussian copula with one factor.

Given the factor x, the lines are independent, and with the correlation r a line's tail T becomes

    Phi((Phi^-1(T) + x sqrt(r)) / sqrt(1 - r))

The trapezoid rule sums over x. At r = 1 the lines' quantiles add up. A line's stop loss keeps the
order of its years, so it is applied after the copula, which then sees no atom of its making.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.table import FAR, Lattice, Table
from ruinkernels.models.company.lattice.tower import line_table
from ruinkernels.models.company.year import NetLine, Year, net_of
from ruinkernels.numerics.legendre import gauss

FACTOR_RANGE = (-6.0, 7.5)  # high values make ruin, so that end goes further
QUANTILE_POINTS = 2  # between two levels at which some line's quantile bends


def factor_values(year: Year) -> Array:
    """Return the common factor's values. Half their step moves psi by under 1e-8 of itself."""
    if not year.is_correlated or year.correlation == 1:
        return np.zeros(1)
    own = 1 - year.correlation
    return np.arange(*FACTOR_RANGE, math.sqrt(own / (own + len(year.lines) * year.correlation)))


def _own_table(line: NetLine, lattice: Lattice) -> Table:
    """Return a line's table on a lattice for its own range, so that a small line is resolved."""
    needed = float(net_of(line.stop_loss).reach(lattice.reach))
    return line_table(line, lattice.covering(min(max(needed, lattice.reach), line.range()[1])))


def _given_factor(table: Table, year: Year) -> Iterator[Array]:
    """Yield the masses of `table.points` for each value of the factor."""
    if not year.is_correlated:
        yield table.points()[1]
        return
    scores = special.ndtri(np.clip(table.later, 0, 1))
    common, own = math.sqrt(year.correlation), math.sqrt(1 - year.correlation)
    for x in factor_values(year):
        yield -np.diff(special.ndtr((scores + common * x) / own), prepend=1, append=0)


def _by_factor(year: Year, tables: list[Table], lattice: Lattice, by_line: bool) -> list[Array]:
    losses = [
        net_of(line.stop_loss)(table.points()[0])
        for line, table in zip(year.lines, tables, strict=True)
    ]
    weights = np.exp(-(factor_values(year) ** 2) / 2)
    given = zip(*(_given_factor(table, year) for table in tables), strict=True)
    total: Array | float = 0.0
    for weight, masses in zip(weights / weights.sum(), given, strict=True):
        pairs = list(zip(losses, masses, strict=True))
        each = np.array([lattice.transform(lattice.spread(loss, mass)) for loss, mass in pairs])
        rows = [each.prod(axis=0)]
        for k, (loss, mass) in enumerate(pairs if by_line else []):
            weighted = lattice.transform(lattice.spread(loss, loss * mass))
            rows.append(weighted * np.delete(each, k, axis=0).prod(axis=0))
        total = total + weight * np.array(rows)
    return [lattice.masses(row) for row in np.atleast_2d(total)]


def _comonotone(year: Year, tables: list[Table], lattice: Lattice, by_line: bool) -> list[Array]:
    # Sorting mends the ripples beside an atom, and moves no mass by more than a few nodes.
    tails = [np.sort(np.clip(table.later, 0, 1)) for table in tables]
    edges = np.unique(np.concatenate([[0.0, 1.0], *tails]))
    places, weights = gauss(QUANTILE_POINTS)
    levels = (edges[:-1, None] + np.diff(edges)[:, None] * places).ravel()
    masses = np.outer(np.diff(edges), weights).ravel()
    losses = []
    for line, table, tail in zip(year.lines, tables, tails, strict=True):
        nodes = table.lattice.nodes[::-1]
        if table.lattice.is_whole:
            quantiles = nodes[np.maximum(np.searchsorted(tail, levels, side="right") - 1, 0)]
        else:
            quantiles = np.interp(levels, tail, nodes + table.lattice.step / 2)
        losses.append(net_of(line.stop_loss)(np.where(levels < tail[0], FAR, quantiles)))
    total = np.sum(losses, axis=0)
    return [lattice.spread(total, masses * factor) for factor in [1, *(losses if by_line else [])]]


def joined(year: Year, lattice: Lattice, by_line: bool = False) -> tuple[Table, list[Array]]:
    """Return the law of the total before the company's stop loss.

    With `by_line`, also return each line's E[net loss; the total is at a node], for every node.
    """
    tables = [_own_table(line, lattice) for line in year.lines]
    join = _comonotone if year.is_correlated and year.correlation == 1 else _by_factor
    masses, *shares = join(year, tables, lattice, by_line)
    is_whole = all(table.lattice.is_whole for table in tables)
    return Table(replace(lattice, is_whole=is_whole), masses), shares


@lru_cache(maxsize=48)
def total_table(year: Year, lattice: Lattice) -> Table:
    """Return the law of the total before the company's stop loss."""
    table, _ = joined(year, lattice)
    return table
