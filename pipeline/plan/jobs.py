"""A plan, and the work that it lists."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from pipeline.group import Group
from ruinkernels.floats import Array
from ruinkernels.sampling.blocks import Block


@dataclass(frozen=True, slots=True)
class Piece:
    """A box of parameter values to compute for one group; for an estimator, one block of it."""

    group: Group
    block: Block | None
    axes: dict[str, Array]
    seconds: float

    @property
    def cells(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def units(self) -> int:
        inner = self.group.method.inner
        return math.prod(len(values) for name, values in self.axes.items() if name not in inner)


Job = list[Piece]  # what one task computes and stores as one record


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    missing: Counter[str] = field(default_factory=Counter)  # cells, by method label
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # an estimate
    units: int = 0
    disk_bytes: int = 0

    @property
    def total_seconds(self) -> float:
        return sum(self.seconds.values())
