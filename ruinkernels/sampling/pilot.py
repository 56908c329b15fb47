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

# Not the user's stream, so the choice cannot bias the result. Its size trades time against the
# chance of seeing a rare route to ruin.
PILOT = Batch("pilot", 0, 4000)
# m4 / m2^2 is about 1 over the number of replications that carry the variance. An estimator needs
# five of them to be chosen for its variance, and ten not to be suspect. Neither figure is derived.
STEADY = 0.2
BEYOND_SUSPICION = 0.1
MARGIN = 4  # standard errors on each of two estimates: a wider gap is not put down to chance


class Chosen(NamedTuple):
    names: list[str]  # an estimator for each u
    suspect: Array | bool = False  # whether even that one was unsteady in the pilot run


def run_over_u(method: Method[P], at: Callable[[Array], P], u: Array, batch: Batch) -> Tally:
    """An estimator's tallies along u, whether or not one call of it serves them all."""
    tally = Tally(u.shape)
    options = method.resolve_options({})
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
    psi = mean * scale
    stderr = np.sqrt(m2) / PILOT.size * scale
    steady = np.where(indicator == 1, psi * PILOT.size >= FEWEST_HITS, m4 < STEADY * m2**2)
    not_low = psi + MARGIN * stderr >= (psi - MARGIN * stderr).max(axis=0)
    eligible = steady & (psi > 0) & not_low

    most_precise = np.where(eligible, stderr / psi, np.inf).argmin(axis=0)
    highest = (psi - stderr).argmax(axis=0)
    best = np.where(eligible.any(axis=0), most_precise, highest)
    trusted = eligible & (m4 < BEYOND_SUSPICION * m2**2)
    suspect = ~trusted[best, np.arange(len(u))]
    return Chosen([methods[index].name for index in best], suspect)
