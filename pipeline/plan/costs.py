"""Rough times and sizes, from each method's own estimate of its cost."""

import math

import numpy as np

from pipeline.grid import Box, Grid, slices
from pipeline.group import Group
from pipeline.plan.jobs import Plan

CALL_SECONDS = 1e-4
LARGE_CELLS, VAST_CELLS, VAST_SECONDS = 10**4, 10**9, 1e5
# Records and cube together, before compression.
BYTES_PER_CELL = {"exact": 80, "estimator": 120}
BYTES_PER_FORMULA_CELL = 30


def cost_of(grid: Grid, group: Group, box: Box) -> tuple[int, float]:
    """The number of calls in a box, and a call's or a replication's seconds, from two corners."""
    method, axes = group.method, grid.values(slices(box))
    calls = math.prod(len(values) for name, values in axes.items() if name not in method.inner)
    costs = []
    for corner in [slice(0, 1), slice(-1, None)][: min(calls, 2)]:
        try:
            with np.errstate(all="ignore"):
                problem = group.problem(
                    {k: v if k in method.inner else v[corner] for k, v in axes.items()}
                )
                costs.append(float(method.cost(problem)) if method.applies(problem) else 0.0)
        except Exception:  # the unit itself will fail, and say why
            costs.append(0.0)
    return calls, float(np.nan_to_num(np.mean(costs), posinf=1e6))


def forecast(grid: Grid) -> Plan | None:
    """For a sweep so large that planning it takes minutes: its whole cost, from a few samples.

    The result has no jobs, and counts stored work as missing.
    """
    sweep, plan = grid.sweep, Plan()
    if sweep.cells < LARGE_CELLS:
        return None
    each, tile = sweep.cells // len(sweep.methods), next(grid.numeric_tiles())
    for label, groups in zip(sweep.methods, grid.groups, strict=True):
        kind, some = groups[0].method.kind, groups[:: math.ceil(len(groups) / 3)]
        calls, seconds = np.mean([cost_of(grid, group, tile) for group in some], axis=0)
        calls *= each / math.prod(map(len, tile))
        size = sweep.precision.rounds()[0][-1][1] if kind == "estimator" else 1
        plan.missing[label], plan.seconds[label] = each, calls * (seconds * size + CALL_SECONDS)
        plan.units += round(calls)
        plan.disk_bytes += each * BYTES_PER_CELL.get(kind, BYTES_PER_FORMULA_CELL)
    vast = plan.total_seconds > VAST_SECONDS or sweep.cells > VAST_CELLS
    return plan if vast else None
