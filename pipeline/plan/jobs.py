"""A plan, and the work that it lists."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.grid import Box
from pipeline.group import Group
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block

STAGED_SECONDS = 5.0  # for each worker; a shorter run is seldom interrupted
STAGE_SHARES, USUAL_SHARE, FAR_CHEAPER = (0.01, 0.1), 0.75, 4  # the first two are of a plan's time


@dataclass(frozen=True, slots=True)
class Piece:
    """A box of parameter values to compute for one group; for an estimator, one block of it.

    A plan may hold millions, so they share the grid's values and keep only their places in it.
    """

    group: Group
    block: Block | None
    numbers: dict[str, Array]
    places: tuple[range | Array, ...]
    seconds: float

    @property
    def axes(self) -> dict[str, Array]:
        return {
            name: values[span.start : span.stop] if isinstance(span, range) else values[span]
            for (name, values), span in zip(self.numbers.items(), self.places, strict=True)
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.places))

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def units(self) -> int:
        inner = self.group.method.inner
        sizes = zip(self.numbers, self.shape, strict=True)
        return math.prod(size for name, size in sizes if name not in inner)

    def on(self, axes: dict[str, Array], seconds: float) -> "Piece":
        places = tuple(range(len(values)) for values in axes.values())
        return replace(self, numbers=axes, places=places, seconds=seconds)

    def detached(self) -> "Piece":
        """With its own values only, to travel to a worker."""
        return self.on(self.axes, self.seconds)


Job = list[Piece]  # what one task computes


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    # The jobs that work on each group's tile, by the group's key. They are consecutive.
    feeders: dict[tuple[str, Box], range] = field(default_factory=dict)
    is_last: bool = True  # or else its tallies decide whether another round follows
    missing: Counter[str] = field(default_factory=Counter)  # cells, by method label
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # an estimate
    units: int = 0
    disk_bytes: int = 0

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds.values())

    def cheap_stages(self, workers: int) -> list[list[int]]:
        """The jobs to do before all others, in stages: those whose cells cost far less than most.

        An interrupted run then has most of its cube.
        """
        if self.total_seconds < STAGED_SECONDS * workers:
            return []
        seconds = np.array([sum(piece.seconds for piece in job) for job in self.jobs])
        by_cell = seconds / [sum(piece.cells for piece in job) for job in self.jobs]
        order = np.argsort(by_cell, kind="stable")
        shares = np.cumsum(seconds[order]) / seconds.sum()
        usual = by_cell[order[np.searchsorted(shares, USUAL_SHARE)]]
        cheap = order[by_cell[order] * FAR_CHEAPER < usual]
        stages = np.split(cheap, np.searchsorted(shares, STAGE_SHARES))
        return [stage.tolist() for stage in stages if len(stage)]
