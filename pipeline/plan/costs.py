"""Rough times and sizes, from each method's own estimate of its cost."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pipeline.grid import Box, Grid, slices
from pipeline.group import Group
from pipeline.plan.jobs import Plan
from ruinkernels.core.method import Kind

CALL_SECONDS = 1e-4  # Python's overhead around one unit
REPLICATIONS_PER_CALL = 5000  # a block runs in batches, and this many pay that overhead again
ENDLESS_SECONDS = 1e6  # in place of an infinite estimate
LARGE_CELLS = 10**4  # a smaller sweep is planned in a moment, whatever it costs
VAST_CELLS, VAST_SECONDS = 10**9, 1e5  # past either, planning itself takes minutes
GROUPS_SAMPLED = 3
# Which end of each axis. Any two of three axes meet in all four ways, as one pair may be dear.
CORNERS = ((0, 0, -1), (-1, -1, -1), (0, -1, 0), (-1, 0, 0))


class Cost(NamedTuple):
    units: float
    each: float  # seconds of one unit, or of one of its replications; 0 where it does not apply

    def seconds(self, replications: int = 1) -> float:
        calls = 1 + replications / REPLICATIONS_PER_CALL if self.each > 0 else 1
        return self.units * (self.each * replications + CALL_SECONDS * calls)


def bytes_per_cell(kind: Kind) -> int:
    """In the records and the cube together, before compression."""
    return {"exact": 80, "estimator": 120}.get(kind, 30)


def cost_of(grid: Grid, group: Group, box: Box) -> Cost:
    """From some units at the corners of a box."""
    method, axes = group.method, grid.values(slices(box))
    units = math.prod(len(values) for name, values in axes.items() if name not in method.inner)
    varied = [name for name, x in axes.items() if name not in method.inner and len(x) > 1]
    costs = []
    for corner in CORNERS[: 2 ** len(varied)]:
        ends = zip(varied, itertools.cycle(corner), strict=False)
        unit = axes | {name: axes[name][[end]] for name, end in ends}
        try:
            with np.errstate(all="ignore"):
                problem = group.problem(unit)
                costs.append(float(method.cost(problem)) if method.applies(problem) else 0.0)
        except Exception:  # the unit itself will fail, and say why
            costs.append(0.0)
    return Cost(units, float(np.nan_to_num(np.mean(costs), posinf=ENDLESS_SECONDS)))


def forecast(grid: Grid) -> Plan | None:
    """For a sweep so large that planning it takes minutes: its whole cost, from a few samples.

    The result has no jobs, and counts stored work as missing.
    """
    sweep, plan = grid.sweep, Plan()
    if sweep.cells < LARGE_CELLS:
        return None
    cells, tile = sweep.cells // len(sweep.methods), next(grid.numeric_tiles())
    _, first_round = sweep.precision.rounds()[0][-1]
    for label, choice in sweep.methods.items():
        kind, groups = sweep.method(choice).kind, grid.groups_of(label)
        sampled = groups[:: math.ceil(len(groups) / GROUPS_SAMPLED)]
        units, each = np.mean([cost_of(grid, group, tile) for group in sampled], axis=0)
        units *= cells / math.prod(map(len, tile))
        replications = first_round if kind == "estimator" else 1
        plan.missing[label] = cells
        plan.seconds[label] = Cost(units, each).seconds(replications)
        plan.units += round(units)
        plan.disk_bytes += cells * bytes_per_cell(kind)
    vast = plan.total_seconds > VAST_SECONDS or sweep.cells > VAST_CELLS
    return plan if vast else None
