"""Ranks a cube's estimators on the same points, so that failing a hard one can never help.

A point is one value of every axis but the method. It is *contested* if some estimator has a good
estimate there: one that is `ok`, and not refuted by the exact value. An estimator *misses* each
contested point at which it has none. The contested points at which all the estimators apply are
*common*; if there is no such point, all contested ones are.

Fewer misses rank first. Among equals, the median work over the common points decides, and a miss
counts there as infinite work.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from pipeline.answers.capital.bootstrap import confidence_of
from pipeline.answers.efficiency.figures import rel_halfwidth, rel_variance
from pipeline.answers.efficiency.timing import Timer
from pipeline.answers.findings.median import Spread
from pipeline.answers.rows import Rows
from pipeline.cube.reading import method_kinds, slabs_of
from pipeline.grid import CHUNK_CELLS, METHOD_DIMENSION
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

TARGET = 0.01  # the relative half-width that `replications` and `seconds` are for
REFUTING_ERRORS = 5.0  # a normal estimate is so many standard errors off once in 1.7 million
TIMED_POINTS = 64  # a sample of this many puts a median within about a tenth of the ranks
FEWEST_TIMED = 5  # points, however slow they are
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2  # its multiples, less their whole parts, are evenly spread


class Standing(NamedTuple):
    """One estimator's record. Its figures are over the common points, and infinite at a miss."""

    label: str
    missed: int  # contested points
    not_applicable: int  # those of the missed points at which it does not apply
    rel_halfwidth: float  # the median, as are the next four
    rel_variance: float
    work: float  # NaN if it could not be timed
    replications: float  # that a half-width of 1% would need, at the cube's confidence
    seconds: float  # of CPU time, likewise
    most_replications: float  # that 1% would need at its worst point


class Ranking(NamedTuple):
    """The estimators, best first. One that applies nowhere is left out."""

    standings: list[Standing]
    contested: int  # points
    common: int
    timed: int  # the common points behind `work` and `seconds`; a sample if they are many or slow


class _Slab(NamedTuple):
    """The estimators at some points. Each array has a row for each estimator."""

    applies: Array
    is_good: Array
    is_contested: Array  # a single row
    rel_halfwidth: Array
    rel_variance: Array


def _is_refuted(rows: Rows, exact: Rows) -> Array:
    """Return where an estimate is far outside the exact value's band, and its interval is too."""
    count = len(rows) // len(exact)
    least, most = np.tile(exact["lower"], count), np.tile(exact["upper"], count)
    reach = REFUTING_ERRORS * rows["stderr"]
    lower = np.fmin(rows["lower"], rows["psi"] - reach)
    upper = np.fmax(rows["upper"], rows["psi"] + reach)
    return np.asarray((lower > most) | (upper < least))


def _unless_missed(figures: Array, is_good: Array) -> Array:
    """Return the figures, infinite at a miss. A good estimate without one is a certain 0."""
    return np.where(is_good, np.where(np.isfinite(figures), figures, 0), np.inf)


def _slabs(cube: xr.Dataset, labels: list[str]) -> Iterator[_Slab]:
    exact = [label for label, kind in method_kinds(cube).items() if kind == "exact"]
    points = cube.isel({METHOD_DIMENSION: 0})
    for spans in slabs_of(points, CHUNK_CELLS // len(labels)):
        part, shape = cube.isel(spans), (len(labels), -1)
        rows = Rows(part.sel({METHOD_DIMENSION: labels}))
        status = rows["status"].reshape(shape)
        is_good = status == Status.OK
        if exact:
            truth = Rows(part.sel({METHOD_DIMENSION: exact[:1]}))
            is_good &= ~_is_refuted(rows, truth).reshape(shape)
        yield _Slab(
            applies=status != Status.NOT_APPLICABLE,
            is_good=is_good,
            is_contested=is_good.any(axis=0) & (status != Status.PENDING).all(axis=0),
            rel_halfwidth=_unless_missed(rel_halfwidth(rows).reshape(shape), is_good),
            rel_variance=_unless_missed(rel_variance(rows).reshape(shape), is_good),
        )


class _Common:
    """The figures at the common points, gathered a slab at a time, with a sample to be timed."""

    def __init__(self, estimators: int) -> None:
        self.count = 0
        self.halfwidths = [Spread() for _ in range(estimators)]
        self.variances = [Spread() for _ in range(estimators)]
        self.sample = np.empty(0, int)  # places among the points; any first few are well spread
        self.sampled_variances = np.empty((estimators, 0))

    def add(self, slab: _Slab, is_common: Array, start: int) -> None:
        self.count += int(is_common.sum())
        for k, spread in enumerate(self.variances):
            spread.add(slab.rel_variance[k, is_common])
            self.halfwidths[k].add(slab.rel_halfwidth[k, is_common])
        places = np.concatenate([self.sample, start + np.flatnonzero(is_common)])
        variances = np.hstack([self.sampled_variances, slab.rel_variance[:, is_common]])
        kept = np.argsort(places * GOLDEN_RATIO % 1)[:TIMED_POINTS]
        self.sample, self.sampled_variances = places[kept], variances[:, kept]

    def works(self, cube: xr.Dataset, labels: list[str]) -> Array:
        """Return each estimator's work at as many of the sampled points as the budget allows."""
        estimators, timer = cube.sel({METHOD_DIMENSION: labels}), Timer(cube)
        starts = np.arange(len(labels)) * (estimators["psi"].size // len(labels))
        rows = Rows(estimators, np.add.outer(self.sample, starts).ravel())
        works = self.sampled_variances.copy()
        for point, column in enumerate(works.T):
            if point >= FEWEST_TIMED and timer.is_spent:
                return works[:, :point]
            for k in np.flatnonzero(np.isfinite(column) & (column > 0)).tolist():
                column[k] *= timer.seconds(rows, point * len(labels) + k)
        return works


def _applies_somewhere(cube: xr.Dataset) -> bool:
    statuses = (cube["status"].isel(spans).values for spans in slabs_of(cube))
    return any(((x != Status.NOT_APPLICABLE) & (x != Status.PENDING)).any() for x in statuses)


def _replications_per_variance(cube: xr.Dataset) -> float:
    z = special.ndtri((1 + confidence_of(cube)) / 2)
    return float(z / TARGET) ** 2


def rank_estimators(cube: xr.Dataset) -> Ranking:
    """Return the ranking of a cube's estimators, or of a selection's, in bounded memory."""
    labels = [
        label
        for label, kind in method_kinds(cube).items()
        if kind == "estimator" and _applies_somewhere(cube.sel({METHOD_DIMENSION: [label]}))
    ]
    if not labels:
        return Ranking([], 0, 0, 0)
    contested, shared, start = _Common(len(labels)), _Common(len(labels)), 0
    missed, declined = np.zeros((2, len(labels)), int)
    for slab in _slabs(cube, labels):
        missed += (slab.is_contested & ~slab.is_good).sum(axis=1)
        declined += (slab.is_contested & ~slab.applies).sum(axis=1)
        contested.add(slab, slab.is_contested, start)
        shared.add(slab, slab.is_contested & slab.applies.all(axis=0), start)
        start += len(slab.is_contested)
    common = shared if shared.count else contested
    works, factor = common.works(cube, labels), _replications_per_variance(cube)
    standings = []
    for k, label in enumerate(labels):
        variance, work = common.variances[k], float(np.median(works[k])) if works.size else math.nan
        standings.append(
            Standing(
                label=label,
                missed=int(missed[k]),
                not_applicable=int(declined[k]),
                rel_halfwidth=common.halfwidths[k].median,
                rel_variance=variance.median,
                work=work,
                replications=factor * variance.median,
                seconds=factor * work,
                most_replications=factor * variance.largest,
            )
        )
    standings.sort(key=lambda s: (s.missed, np.nan_to_num(s.work, nan=np.inf), s.rel_variance))
    return Ranking(standings, contested.count, common.count, works.shape[1])
