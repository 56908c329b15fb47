"""The machinery of `simulation`: choosing each cell's estimator by a pilot run, and running it."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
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
# A pilot is halved until its estimated cost is within `MOST_SECONDS`, and is not run with fewer
# than `FEWEST_PATHS`. In case that estimate is far out, its paths share `PILOT_STEPS` equally.
MOST_SECONDS, FEWEST_PATHS, PILOT_STEPS = 2.0, 100, 3e8
MOST_BIAS = 0.01  # of the estimate; an estimator whose paths were cut off by more is not steady
# m4 / m2^2 is about 1 over the number of replications that carry the variance. An estimator needs
# five of them to be chosen for its variance, and ten not to be suspect. Neither figure is derived.
STEADY = 0.2
BEYOND_SUSPICION = 0.1
MARGIN = 4  # standard errors on each of two estimates: a wider gap is not put down to chance
# A pilot is skipped if it costs over `DEARER` times the last method's, and over `PILOT_SECONDS`.
DEARER, PILOT_SECONDS = 10, 0.5
LITTLE_WORK = 2e-5  # relative variance times seconds, at which ±1% takes about a second
# Pilots that cost over `PILOT_SECONDS` in all first run this share of their paths. That is enough
# if the last method then has a relative variance below `NEARLY_IDEAL`, and every other one would
# take `DEARER` times as long.
FIRST_SHARE, NEARLY_IDEAL = 1 / 8, 0.25


class Chosen(NamedTuple):
    names: list[str]  # an estimator for each u
    suspect: Array | bool = False  # whether even its variance was unstable in the pilot run


def run_over_u(method: Method[P], at: Callable[[Array], P], u: Array, batch: Batch) -> Tally:
    """Return an estimator's tallies along u, whether or not one call of it serves them all."""
    tally = Tally(u.shape)
    options = method.resolve_options({})
    step = len(u) if "u" in method.inner else 1
    for start in range(0, len(u), step):
        part = cast(Tally, method.compute(at(u[start : start + step]), batch, **options))
        part.data = {name: values.reshape(-1) for name, values in part.data.items()}
        tally.put(slice(start, start + step), part)
    return tally


def estimator_mark(name: str) -> int:
    """Return the checksum that names an estimator in a tally. An index would not be stable."""
    return zlib.crc32(name.encode())


def run_chosen(
    model: Model[P], names: Sequence[str], at: Callable[[Array], P], u: Array, batch: Batch
) -> Tally:
    """Run the estimator named for each u. The tally's `estimator` holds its `estimator_mark`."""
    tally = Tally(u.shape)
    for name in dict.fromkeys(names):
        where = np.array(names) == name
        part = run_over_u(model.methods[name], at, u[where], batch)
        part.data["estimator"] = np.array(estimator_mark(name), dtype=np.uint32)
        tally.put(where, part)
    return tally


class _Pilot(NamedTuple):
    """The results of one estimator's pilot run, by u. Where it was not run, psi is NaN."""

    psi: Array
    stderr: Array
    is_counted: Array  # whether it counts hits, and so cannot miss a way to ruin
    is_steady: Array
    is_trusted: Array
    variance: Array  # of one replication, over psi^2
    work: Array  # that times seconds


def _sizes(costs: Array, share: float = 1.0) -> Array:
    """Return the pilots' numbers of paths, which are 0 where the cost allows none."""
    halvings = np.ceil(np.log2(np.maximum(PILOT.size * costs / MOST_SECONDS, 1)))
    whole = np.floor(PILOT.size / 2**halvings)
    return np.where(whole >= FEWEST_PATHS, np.maximum(np.floor(share * whole), FEWEST_PATHS), 0)


def _pilot(
    method: Method[P], at: Callable[[Array], P], u: Array, costs: Array, share: float
) -> _Pilot:
    """Run this share of the pilot at each u whose cost allows it."""
    tally, sizes = Tally(u.shape), _sizes(costs, share)
    for size in np.unique(sizes[sizes > 0]).tolist():
        batch = replace(PILOT, size=int(size), step_limit=share * PILOT_STEPS / size)
        tally.put(sizes == size, run_over_u(method, at, u[sizes == size], batch))
    scale, mean, m2, m4 = (tally[name] for name in ("scale", "mean", "m2", "m4"))
    psi, stderr = mean * scale, np.sqrt(m2) / sizes * scale
    is_counted = tally["indicator"] == 1
    is_steady = np.where(is_counted, psi * sizes >= FEWEST_HITS, m4 < STEADY * m2**2)
    is_steady &= (psi > 0) & (tally["bias"] <= MOST_BIAS * psi)
    is_trusted, variance = m4 < BEYOND_SUSPICION * m2**2, (stderr / psi) ** 2 * sizes
    return _Pilot(psi, stderr, is_counted, is_steady, is_trusted, variance, variance * costs)


def _pilots(
    methods: Sequence[Method[P]], at: Callable[[Array], P], u: Array, costs: Array, share: float
) -> _Pilot:
    """Return the results by method and u. One that is clearly low does not count as steady."""
    pilots = [_pilot(m, at, u, cost, share) for m, cost in zip(methods[:-1], costs, strict=False)]
    will_do = [one.is_counted & one.is_steady & (one.work < LITTLE_WORK) for one in pilots]
    last_costs = np.where(np.any(will_do, axis=0), np.inf, costs[-1])
    pilots.append(_pilot(methods[-1], at, u, last_costs, share))
    found = _Pilot(*map(np.array, zip(*pilots, strict=True)))
    psi, margin = found.psi, MARGIN * found.stderr
    not_low = psi + margin >= np.fmax.reduce(psi - margin)
    return found._replace(is_steady=found.is_steady & not_low)


def _last_wins_early(
    methods: Sequence[Method[P]], at: Callable[[Array], P], u: Array, costs: Array
) -> Array:
    """Return where the pilots are dear, and their first paths leave no doubt of the last method."""
    sizes = _sizes(costs)
    seconds = (sizes * np.where(sizes > 0, costs, 0)).sum(axis=0)
    first = _pilots(methods, at, u, np.where(seconds > PILOT_SECONDS, costs, np.inf), FIRST_SHARE)
    has_rival = (first.is_steady & (first.work < DEARER * first.work[-1]))[:-1].any(axis=0)
    is_sound = first.is_steady & first.is_trusted & (first.variance < NEARLY_IDEAL)
    return np.asarray(is_sound[-1] & ~has_rival)


def best_by_pilot(methods: Sequence[Method[P]], at: Callable[[Array], P], u: Array) -> Chosen:
    """Choose, for each u, the estimator with the least relative variance times cost in a pilot.

    One that misses the likeliest way to ruin looks precise and is low. So an estimator counts only
    if its variance is steady and no other is clearly higher; failing that, the highest is taken.

    The last method is the one that serves all cells. Its pilot is skipped where counting hits will
    do, and any other's where it would cost far more. If it is too slow for a pilot, it is taken
    unless another counts. Costs are estimates, so that no timing can change a result.
    """
    costs = np.array([[method.cost(at(u[k : k + 1])) for k in range(len(u))] for method in methods])
    costs[costs > np.maximum(DEARER * costs[-1], PILOT_SECONDS / PILOT.size)] = np.inf
    is_settled = _last_wins_early(methods, at, u, costs)
    costs[:, is_settled] = np.inf  # no further pilot runs, which leaves the last method

    psi, stderr, _, eligible, is_trusted, _, work = _pilots(methods, at, u, costs, share=1.0)
    quickest = np.where(eligible, work, np.inf).argmin(axis=0)
    highest = np.nan_to_num(psi - stderr, nan=-np.inf).argmax(axis=0)
    fallback = np.where(np.isnan(psi[-1]), len(methods) - 1, highest)
    best = np.where(eligible.any(axis=0), quickest, fallback)
    suspect = ~(eligible & is_trusted)[best, np.arange(len(u))] & ~is_settled
    return Chosen([methods[index].name for index in best], suspect)
