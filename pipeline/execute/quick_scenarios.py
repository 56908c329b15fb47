"""Computes many scenarios whose calls are quick, with as few calls and as little else as can be."""

import math
from collections.abc import Iterator

import numpy as np

from pipeline.execute.stopping import checkpoint
from pipeline.group import Group
from pipeline.plan.jobs import QUICK_SECONDS
from pipeline.scenario_values import Batch
from ruinkernels.compiled.jit import working_time
from ruinkernels.core.cells import Cells, failed_cells
from ruinkernels.floats import Array
from ruinkernels.plugins.faults import explained
from sweeps.sweep import SCENARIO


def _together(group: Group, crossed: dict[str, Array], batch: Batch) -> Cells | None:
    """Return a batch's cells from one call, or None if its scenarios must be taken one by one."""
    given, method = crossed | batch.axes, group.method
    product = {axis.name: given[axis.name] for axis in group.model.axes if axis.name in given}
    try:
        problem = group.problem(product)
        if method.applies(problem) and method.cost(problem) > QUICK_SECONDS:
            return None  # the product would be slow, and a solver's mesh would sway its cells
        cells = method.solve(problem, group.choice.options, group.tolerance)
    except Exception:  # the fault may lie in one scenario, or in a mix of two
        return None
    pick = batch.picker(product)
    cells.data = {name: pick(cells[name]) if x.ndim else x for name, x in cells.data.items()}
    return cells


def _alone(group: Group, crossed: dict[str, Array], own: dict[str, Array]) -> Cells:
    try:
        cells = group.method.solve(
            group.problem(crossed | own), group.choice.options, group.tolerance
        )
    except Exception as error:
        return failed_cells((), explained(error))
    shape = tuple(map(len, crossed.values()))
    for name, values in cells.data.items():  # each axis of the scenario has a dimension here
        cells.data[name] = values.reshape(()) if values.size == 1 else cells[name].reshape(shape)
    return cells


def _calls(group: Group, axes: dict[str, Array]) -> Iterator[tuple[Array | int, Cells]]:
    """Yield the cells of each call, with the place of its scenarios."""
    assert group.scenarios
    crossed = {name: values for name, values in axes.items() if name != SCENARIO}
    scenarios, size = group.scenarios.at(axes[SCENARIO]), math.prod(map(len, crossed.values()))
    for batch in scenarios.batches(group.method.inner, size):
        checkpoint()
        plain = group.plain[batch.choice]
        if len(batch.rows) == 1:
            yield int(batch.rows[0]), _alone(plain, crossed, batch.axes)
        elif cells := _together(plain, crossed, batch):
            yield batch.rows, cells
        else:
            for row in batch.rows.tolist():
                yield row, _alone(plain, crossed, scenarios.stated(slice(row, row + 1)))


def quick_scenarios(group: Group, axes: dict[str, Array]) -> Cells:
    """Return a deterministic method's cells in the scenarios of `axes`."""
    start, cells = working_time(), Cells(tuple(map(len, axes.values())))
    for rows, found in _calls(group, axes):
        cells.put(rows, found)
    cells.data["seconds"] = np.array((working_time() - start) / math.prod(cells.shape))
    return cells
