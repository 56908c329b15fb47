"""Rough estimates of run time and disk space, from each method's own cost function."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pipeline.grid import Box, Grid, slices
from pipeline.group import Group
from pipeline.plan.jobs import Plan
from ruinkernels.core.method import Kind
from ruinkernels.floats import Array
from sweeps import notes
from sweeps.sweep import SCENARIO

CALL_SECONDS = 1e-4  # Python's overhead around one unit
REPLICATIONS_PER_CALL = 5000  # a block runs in batches, and pays that overhead again per this many
INFINITE_COST_SECONDS = 1e6  # stands in for an infinite estimate
LARGE_CELLS = 10**4  # a smaller sweep is planned in a moment, whatever it costs
VAST_CELLS, VAST_SECONDS = 10**9, 1e5  # above either, planning itself takes minutes
GROUPS_SAMPLED, SCENARIOS_SAMPLED = 3, 8
MOST_ANSWERS = 2000  # capitals for `target_psi`; each may take seconds, and resamples come on top
SOLVES_PER_SEARCH = 4  # a typical count, rough passes included
MOST_EVEN_RATIO = 10  # of the costs of a box's corners, for its units to count as alike
# The corners of a box at which to sample its cost: 0 is an axis's first value, and -1 its last. Any
# two of three axes occur in all four combinations, since one combination may be expensive.
CORNERS = ((0, 0, -1), (-1, -1, -1), (0, -1, 0), (-1, 0, 0))


class Cost(NamedTuple):
    """The estimated cost of a box: its number of units, and the time of each."""

    units: float
    each: float  # seconds per unit, or per replication of it; 0 if the method does not apply
    is_even: bool = True  # whether its units cost about the same

    def seconds(self, replications: int = 1) -> float:
        calls = 1 + replications / REPLICATIONS_PER_CALL if self.each > 0 else 1
        return self.units * (self.each * replications + CALL_SECONDS * calls)


def bytes_per_cell(kind: Kind) -> int:
    """Return the bytes that a cell takes in the records and the cube together, uncompressed."""
    return {"exact": 80, "estimator": 120}.get(kind, 30)


def cost_of_unit(group: Group, axes: dict[str, Array]) -> float:
    """Estimate the seconds of one call, or of one replication of it."""
    try:
        with np.errstate(all="ignore"):
            problem = group.for_costing.problem(axes)
            return float(group.method.cost(problem)) if group.method.applies(problem) else 0.0
    except Exception:  # the unit itself will fail, and say why
        return 0.0


def cost_of(grid: Grid, group: Group, box: Box) -> Cost:
    """Estimate the cost of a box from a few units at its corners."""
    inner, axes = group.method.inner, grid.values(slices(box))
    units = math.prod(len(values) for name, values in axes.items() if name not in inner)
    varied = [name for name, x in axes.items() if name not in inner and len(x) > 1]
    costs = []
    for corner in CORNERS[: 2 ** len(varied)]:
        ends = zip(varied, itertools.cycle(corner), strict=False)
        costs.append(cost_of_unit(group, axes | {name: axes[name][[end]] for name, end in ends}))
    if SCENARIO in varied:  # scenarios are in no order, so their ends say little of the others
        inside = axes[SCENARIO][1:-1]
        some = inside[:: math.ceil(len(inside) / SCENARIOS_SAMPLED) or 1]
        last = axes | {name: axes[name][-1:] for name in varied}
        costs += [cost_of_unit(group, last | {SCENARIO: place}) for place in some[:, None]]
    each = float(np.nan_to_num(np.mean(costs), posinf=INFINITE_COST_SECONDS))
    return Cost(units, each, is_even=max(costs) <= MOST_EVEN_RATIO * min(costs))


def search_costs(grid: Grid, time_limit: float) -> tuple[int, float]:
    """Estimate the number of searches that a sweep's targets need, and their seconds.

    An estimator needs none, since its capital is interpolated.
    """
    sweep = grid.sweep
    axis, tile = sweep.model.capital or "", next(grid.numeric_tiles())
    each_method = sweep.cells // len(sweep.methods) // len(grid.numbers.get(axis, [0]))
    resamples = sum(len(found.labels) for found in notes.resamples(sweep.sources).values())
    own_share = 1 - resamples / grid.shape[1] if resamples else 1  # of the first labelled axis
    answers = own_share * each_method * len(sweep.methods) * len(sweep.targets)
    count = round(each_method * len(sweep.targets) * min(MOST_ANSWERS / answers, 1))
    searches, seconds = 0, 0.0
    for label, choice in sweep.methods.items():
        if sweep.method(choice).kind != "estimator":
            groups = grid.groups_of(label)
            sampled = groups[:: math.ceil(len(groups) / GROUPS_SAMPLED)]
            spans = zip(grid.numbers, tile, strict=True)
            line = tuple(span if name == axis else span[-1:] for name, span in spans)
            solve = np.mean([cost_of(grid, group, line).seconds() for group in sampled])
            searches += count
            seconds += count * min(SOLVES_PER_SEARCH * float(solve), time_limit)
    return searches, seconds


def forecast(grid: Grid, time_limit: float = math.inf) -> Plan | None:
    """Estimate a sweep's whole cost from a few samples, if planning it would take minutes.

    Returns None for a smaller sweep. The plan has no jobs, and counts stored work as missing.
    """
    sweep, plan = grid.sweep, Plan()
    if sweep.cells < LARGE_CELLS:
        return None
    cells, tile = sweep.cells // len(sweep.methods), next(grid.numeric_tiles())
    _, first_round = sweep.precision.rounds()[0][-1]
    for label, choice in sweep.methods.items():
        kind, groups = sweep.method(choice).kind, grid.groups_of(label)
        sampled = groups[:: math.ceil(len(groups) / GROUPS_SAMPLED)]
        units, each, _ = np.mean([cost_of(grid, group, tile) for group in sampled], axis=0)
        units *= cells / math.prod(map(len, tile))
        replications = first_round if kind == "estimator" else 1
        plan.missing[label] = cells
        plan.seconds[label] = min(Cost(units, each).seconds(replications), units * time_limit)
        plan.units += round(units)
        plan.disk_bytes += cells * bytes_per_cell(kind)
    vast = plan.total_seconds > VAST_SECONDS or sweep.cells > VAST_CELLS
    return plan if vast else None
