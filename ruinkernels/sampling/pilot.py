"""`simulation`: runs a different estimator in each cell, and notes which."""

import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from ruinkernels.core.method import Method
from ruinkernels.core.model import Model
from ruinkernels.core.problem import P
from ruinkernels.floats import Array
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.intervals import FEWEST_HITS
from ruinkernels.sampling.tally import Tally

PILOT = Batch("pilot", 0, 4000)  # not the user's stream, so the choice cannot bias the result


class Chosen(NamedTuple):
    names: list[str]  # an estimator for each u
    suspect: Array | bool = False  # whether even that one was unsteady in the pilot run


def run_over_u(method: Method[P], at: Callable[[Array], P], u: Array, batch: Batch) -> Tally:
    """An estimator's tallies along u, whether or not one call of it serves them all."""
    tally, options = Tally(u.shape), method.resolve_options({})
    step = len(u) if "u" in method.inner else 1
    for start in range(0, len(u), step):
        part = cast(Tally, method.compute(at(u[start : start + step]), batch, **options))
        part.data = {name: values.reshape(-1) for name, values in part.data.items()}
        tally.put(slice(start, start + step), part)
    return tally


def estimator_mark(name: str) -> int:
    """How a tally names its estimator. A place in a list would shift as estimators are added."""
    return zlib.crc32(name.encode())


def run_chosen(
    model: Model[P], names: Sequence[str], at: Callable[[Array], P], u: Array, batch: Batch
) -> Tally:
    """Tallies along u from the estimator named for each value, with its mark in `estimator`."""
    tally = Tally(u.shape)
    for name in dict.fromkeys(names):
        where = np.array(names) == name
        part = run_over_u(model.methods[name], at, u[where], batch)
        part.data["estimator"] = np.array(estimator_mark(name), dtype=np.uint32)
        tally.put(where, part)
    return tally


def best_by_pilot(methods: Sequence[Method[P]], at: Callable[[Array], P], u: Array) -> Chosen:
    """For each u, the estimator with the least relative variance in a pilot run.

    One that misses the likeliest way to ruin looks precise and is low. So an estimator counts only
    if its variance is steady and no other is clearly higher; failing that, the highest is taken.
    """
    pilots = [run_over_u(method, at, u, PILOT) for method in methods]
    scale, mean, m2, m4, indicator = (
        np.array([pilot[name] for pilot in pilots])
        for name in ("scale", "mean", "m2", "m4", "indicator")
    )
    psi, stderr = mean * scale, np.sqrt(m2) / PILOT.size * scale
    steady = np.where(indicator == 1, psi * PILOT.size >= FEWEST_HITS, m4 < 0.2 * m2**2)
    steady &= (psi > 0) & (psi + 4 * stderr >= (psi - 4 * stderr).max(axis=0))
    spread = np.where(steady, stderr / psi, np.inf)
    best = np.where(steady.any(axis=0), spread.argmin(axis=0), (psi - stderr).argmax(axis=0))
    suspect = ~(steady & (m4 < 0.1 * m2**2))[best, np.arange(len(u))]
    return Chosen([methods[index].name for index in best], suspect)
