"""What a careful user would write in NumPy: vectorised over paths, one cell at a time, with
finished paths dropped. Each gives an estimate and its standard error. The claim rate is 1."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Draw = Callable[[int], Values]


def _summary(values: Values) -> tuple[float, float]:
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def crude(
    rng: np.random.Generator,
    claims: Draw,
    paths: int,
    premium: float,
    delta: float,
    horizon: float,
    u: float,
) -> tuple[float, float]:
    time, paid, ruined = np.zeros(paths), np.zeros(paths), 0
    while len(time):
        time += rng.standard_exponential(len(time))
        discount = np.exp(-delta * time)
        paid += discount * claims(len(time))
        in_time, solvent = time <= horizon, paid <= u + premium / delta * (1 - discount)
        ruined += np.count_nonzero(in_time & ~solvent)
        going = in_time & solvent
        time, paid = time[going], paid[going]
    psi = ruined / paths
    return psi, np.sqrt(max(psi, 1 / paths) * (1 - psi) / paths)


def tilting(steps: Draw, paths: int, coefficient: float, u: float) -> tuple[float, float]:
    """`steps` are those of the loss under the tilt."""
    loss, at_ruin = np.zeros(paths), []
    while len(loss):
        loss += steps(len(loss))
        ruined = loss > u
        at_ruin.append(loss[ruined])
        loss = loss[~ruined]
    return _summary(np.exp(-coefficient * np.concatenate(at_ruin)))


def asmussen_kroese(
    rng: np.random.Generator,
    heights: Draw,
    tail: Callable[[Values], Values],
    paths: int,
    rho: float,
    u: float,
) -> tuple[float, float]:
    """With the control variate."""
    load = 1 / (1 + rho)
    counts = rng.geometric(1 - load, paths)
    others = counts - 1
    drawn, some = heights(others.sum()), others > 0
    starts = (np.cumsum(others) - others)[some]
    total, largest = np.zeros(paths), np.zeros(paths)
    total[some], largest[some] = np.add.reduceat(drawn, starts), np.maximum.reduceat(drawn, starts)
    control = (counts - 1 / (1 - load)) * tail(np.array(u))
    return _summary(load * (counts * tail(np.maximum(u - total, largest)) - control))
