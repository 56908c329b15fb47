"""A plan, and the work that it lists."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.grid import Box
from pipeline.group import Group
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block
from sweeps.sweep import SCENARIO

QUICK_SECONDS = 1e-3  # of one call
STAGED_SECONDS = 5.0  # per worker; a shorter run is seldom interrupted, so it has no stages
# With jobs sorted by cost per cell, stages end at STAGE_SHARES of the plan's time. A job is cheap
# if its cells cost FAR_CHEAPER times less than those of the job at USUAL_SHARE of that time.
STAGE_SHARES, USUAL_SHARE, FAR_CHEAPER = (0.01, 0.1), 0.75, 4


@dataclass(frozen=True, slots=True)
class Piece:
    """A box of parameter values to compute for one group; for an estimator, one block of it.

    A plan may hold millions, so they share the grid's values (`numbers`) and keep only their
    indices into them (`places`).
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

    @property
    def is_quick_scenarios(self) -> bool:
        """Whether its scenarios' calls are so quick that their time is spent in Python."""
        is_quick = self.seconds < QUICK_SECONDS * self.units
        return bool(self.group.scenarios) and self.block is None and is_quick

    def on(self, axes: dict[str, Array], seconds: float) -> "Piece":
        """Return a piece of the same group and block on these axis values."""
        places = tuple(range(len(values)) for values in axes.values())
        return replace(self, numbers=axes, places=places, seconds=seconds)

    def part(self, index: tuple[Array, ...]) -> "Piece":
        """Return the piece on some of its values, given their indices along each axis."""
        pairs = zip(self.axes.items(), index, strict=True)
        return self.on({name: values[some] for (name, values), some in pairs}, self.seconds)

    def detached(self) -> "Piece":
        """Return a copy that holds only its own axis values, to send to a worker."""
        piece = self.on(self.axes, self.seconds)
        if scenarios := self.group.scenarios:
            own = scenarios.at(piece.numbers[SCENARIO])
            return replace(piece, group=replace(self.group, scenarios=own))
        return piece


def replications_in(block: Block | None) -> int:
    return block[1] - block[0] if block else 1


Job = list[Piece]  # what one task computes


@dataclass
class Plan:
    """The jobs that compute the missing work, with estimates of their time and size."""

    jobs: list[Job] = field(default_factory=list)
    # The indices of the jobs that work on each (group key, tile). They are consecutive.
    feeders: dict[tuple[str, Box], range] = field(default_factory=dict)
    time_limit: float = math.inf  # in seconds, of one call
    is_last: bool = True  # if False, this plan's tallies decide whether another round follows
    missing: Counter[str] = field(default_factory=Counter)  # cells, by method label
    # Estimated, by label.
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    units: int = 0
    disk_bytes: int = 0

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds.values())

    def cheap_stages(self, workers: int) -> list[list[int]]:
        """Return the indices of the jobs to run first, in stages.

        These are the jobs whose cells cost far less than most, so that an interrupted run already
        has most of its cube.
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
