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
DEARER, PILOT_SECONDS = 10, 0.5
LITTLE_WORK = 2e-5  # relative variance times seconds, at which ±1% takes about a second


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


class _Pilot(NamedTuple):
    """By u. Where the estimator was not run, psi is NaN."""

    psi: Array
    stderr: Array
    is_counted: Array  # from hits, which cannot miss a way to ruin
    is_steady: Array
    is_trusted: Array
    work: Array  # relative variance times seconds


def _pilot(method: Method[P], at: Callable[[Array], P], u: Array, costs: Array) -> _Pilot:
    """Where the cost is finite."""
    tally, wanted = Tally(u.shape), np.isfinite(costs)
    if wanted.any():
        tally.put(wanted, run_over_u(method, at, u[wanted], PILOT))
    scale, mean, m2, m4 = (tally[name] for name in ("scale", "mean", "m2", "m4"))
    psi, stderr = mean * scale, np.sqrt(m2) / PILOT.size * scale
    is_counted = tally["indicator"] == 1
    is_steady = np.where(is_counted, psi * PILOT.size >= FEWEST_HITS, m4 < STEADY * m2**2) & (
        psi > 0
    )
    work = (stderr / psi) ** 2 * PILOT.size * costs
    return _Pilot(psi, stderr, is_counted, is_steady, m4 < BEYOND_SUSPICION * m2**2, work)


def best_by_pilot(methods: Sequence[Method[P]], at: Callable[[Array], P], u: Array) -> Chosen:
    """For each u, the estimator with the least relative variance times cost in a pilot run.

    One that misses the likeliest way to ruin looks precise and is low. So an estimator counts only
    if its variance is steady and no other is clearly higher; failing that, the highest is taken.

    The last method is the one that serves all cells. It is spared where counting hits will do, and
    any other where its pilot would be far dearer. Costs are estimates, so no clock sways a result.
    """
    costs = np.array([[method.cost(at(u[k : k + 1])) for k in range(len(u))] for method in methods])
    costs[costs > np.maximum(DEARER * costs[-1], PILOT_SECONDS / PILOT.size)] = np.inf
    pilots = [_pilot(m, at, u, cost) for m, cost in zip(methods[:-1], costs, strict=False)]
    for pilot in pilots:
        costs[-1, pilot.is_counted & pilot.is_steady & (pilot.work < LITTLE_WORK)] = np.inf
    pilots.append(_pilot(methods[-1], at, u, costs[-1]))

    psi, stderr, _, is_steady, is_trusted, work = map(np.array, zip(*pilots, strict=True))
    not_low = psi + MARGIN * stderr >= np.nanmax(psi - MARGIN * stderr, axis=0)
    eligible = is_steady & not_low
    quickest = np.where(eligible, work, np.inf).argmin(axis=0)
    highest = np.nan_to_num(psi - stderr, nan=-np.inf).argmax(axis=0)
    best = np.where(eligible.any(axis=0), quickest, highest)
    suspect = ~(eligible & is_trusted)[best, np.arange(len(u))]
    return Chosen([methods[index].name for index in best], suspect)
