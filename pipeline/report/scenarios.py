"""Sets scenarios beside the first one, and ranks a sample's axes. Nothing here draws."""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.texts import number_text, settings_text
from pipeline.cube.reading import along_scenarios, model_of
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, Point
from ruinkernels.core.cells import STATUS_WORDS
from ruinkernels.floats import Array
from ruinkernels.inverse.search import NEVER_FALLS
from sweeps.sweep import SCENARIO

USUAL_PSI = 0.01  # without a target, scenarios are compared where psi is near this
TRUST = ("exact", "estimator", "approximation", "bound")
MOST_ROWS, MOST_TARGETS, MOST_ERRORS = 60, 3, 4  # what a page can show
# A Sobol sequence is even from its start, but not at a stride. More would not move a share by 1%.
MOST_RANKED = 2**16
FEWEST_RANKED, FEWEST_BINS = 32, 4
ROUNDING = 1e-9  # relative; figures that are closer count as the same
LEAST_ERROR = 1e-4  # a method that is never further off has no error to draw


class Measure(NamedTuple):
    """One figure of every scenario."""

    kind: str  # psi, capital or error
    title: str
    method: str
    values: Array
    statuses: Array  # as words
    may_be_noise: Array  # whether its band or interval meets the first scenario's

    @property
    def effects(self) -> Array:
        """The change from the first scenario: for psi, the logarithm of the ratio."""
        values, base = self.values, self.values[0]
        with np.errstate(all="ignore"):
            change = np.log10(values) - np.log10(base) if self.kind == "psi" else values - base
            return np.where(np.isclose(values, base, rtol=ROUNDING, atol=0), 0.0, change)

    def by_effect(self) -> Array:
        """Return the places of the other scenarios, with the largest effect first."""
        return 1 + np.argsort(-np.abs(self.effects[1:]), kind="stable")


class Comparison(NamedTuple):
    where: str  # the values of the axes that cross with the scenarios
    names: Array
    settings: dict[str, Array]  # of the axes and paths that they set
    measures: list[Measure]

    def rows(self) -> list[int]:
        """Return the first scenario and those of the largest effects, in the cube's order."""
        orders = np.transpose([measure.by_effect()[:MOST_ROWS] for measure in self.measures])
        return sorted(list(dict.fromkeys([0, *orders.ravel().tolist()]))[:MOST_ROWS])

    def changes(self, row: int) -> str:
        """Return what a scenario sets otherwise than the first, or all that the first sets."""
        own, base = ({name: x[k].item() for name, x in self.settings.items()} for k in (row, 0))
        changed = {name: x for name, x in own.items() if not row or x != base[name]}
        for path in [name for name in changed if "." in name and row]:
            axis = path.partition(".")[0]  # a label repeats its paths, as in `fire(cv=2)`
            is_same_entry = own[axis].partition("(")[0] == base[axis].partition("(")[0]
            changed.pop(axis if is_same_entry and own[path] == own[path] else path, None)
        return settings_text(changed) or "nothing"


class Influence(NamedTuple):
    """How a figure depends on the sampled axes."""

    measure: Measure
    known: int  # the number of scenarios that have a value
    shares: dict[str, float]  # by axis, the largest first; NaN where they cannot be told


class Sample(NamedTuple):
    where: str
    size: int  # of the part that is used
    axes: dict[str, Array]
    scales: dict[str, str]
    influences: list[Influence]


def bins_of(x: Array) -> Array:
    """Return each value's bin. The bins hold about equal numbers, and part no equal values."""
    count = max(math.ceil(len(x) ** (1 / 3)), FEWEST_BINS)
    edges = np.quantile(x, np.arange(1, count) / count, method="lower")
    return np.unique(np.searchsorted(edges, x), return_inverse=True)[1]


def share_explained(x: Array, y: Array) -> float:
    """Return the share of the variance of y's ranks that x explains alone, in whatever shape.

    This is the correlation ratio over bins of x, less what chance would give (Kelley's epsilon²).
    """
    if len(y) < FEWEST_RANKED or np.isclose(y.min(), y.max(), rtol=ROUNDING, atol=0):
        return math.nan
    _, places, ties = np.unique(y, return_inverse=True, return_counts=True)
    ranks, bins = (np.cumsum(ties) - ties / 2)[places], bins_of(x)
    means = np.bincount(bins, ranks) / np.bincount(bins)
    within = np.sum((ranks - means[bins]) ** 2) / (len(y) - len(means))
    return max(float(1 - within / ranks.var(ddof=1)), 0.0)


def _telling_point(excerpt: Excerpt, method: str, capital: str | None) -> Point:
    """Return a value of each axis that crosses with the scenarios.

    The capital and the main axis are where psi is nearest the target, in the first scenario or in
    the middle of a sample. The others are at their first values that give a psi.
    """
    psi = excerpt.data["psi"].sel({METHOD_DIMENSION: method}, drop=True)
    typical = psi.fillna(1).median(SCENARIO).where(psi.count(SCENARIO) > 0)
    if not excerpt.sampled and psi.isel({SCENARIO: 0}).count():
        typical = psi.isel({SCENARIO: 0}, drop=True)
    free = [dim for dim in typical.dims if dim in (excerpt.along, capital)]
    typical = typical.transpose(..., *free)
    ratios = np.maximum(typical.values, 1e-300) / [*excerpt.targets, USUAL_PSI][0]
    width = math.prod(typical.sizes[dim] for dim in free)
    distances = np.nan_to_num(np.abs(np.log(ratios)), nan=math.inf).reshape(-1, width)
    row = np.isfinite(distances).any(axis=1).argmax()
    index = np.unravel_index(row * width + distances[row].argmin(), typical.shape)
    return {str(d): typical[d].values[k].item() for d, k in zip(typical.dims, index, strict=True)}


def _line(data: xr.Dataset, point: Point) -> xr.Dataset:
    return data.sel({dim: value for dim, value in point.items() if dim in data.dims})


def _measure(kind: str, title: str, line: xr.Dataset, name: str, is_estimate: bool) -> Measure:
    values, lower, upper, statuses = (line[x].values for x in (name, "lower", "upper", "status"))
    if statuses.dtype.kind == "i":
        statuses = np.array(STATUS_WORDS, object)[statuses]
    meet = (lower <= upper[0]) & (lower[0] <= upper) & (values != values[0])
    if is_estimate:  # an end that is not known rules nothing out
        meet = ~((lower > upper[0]) | (lower[0] > upper) | np.isnan(values + values[0]))
    return Measure(kind, title, line[METHOD_DIMENSION].item(), values, statuses, meet)


def _capitals(capitals: Capitals, point: Point, names: Array, is_estimate: bool) -> list[Measure]:
    wanted = {dim: [value] for dim, value in point.items() if dim in capitals.data.dims}
    data = capitals.data.reset_coords(drop=True).sel({METHOD_DIMENSION: capitals.lead})
    is_out_of_reach = data["reason"].str.startswith(NEVER_FALLS)  # which is the largest effect
    data[capitals.axis] = data[capitals.axis].where(~is_out_of_reach, math.inf)
    data = data.reindex(wanted | {SCENARIO: names}, fill_value={"status": "not solved"})
    measures = []
    for psi in data[TARGET].values[:MOST_TARGETS].tolist():
        title, line = f"capital for {number_text(100 * psi)}%", _line(data, point | {TARGET: psi})
        measures.append(_measure("capital", title, line, capitals.axis, is_estimate))
    return measures


def _influence(measure: Measure, axes: dict[str, Array]) -> Influence:
    known = np.isfinite(measure.values)
    shares = {name: share_explained(x[known], measure.values[known]) for name, x in axes.items()}
    order = sorted(shares, key=lambda name: -np.nan_to_num(shares[name]))
    return Influence(measure, int(known.sum()), {name: shares[name] for name in order})


def compare_scenarios(
    cube: xr.Dataset, excerpt: Excerpt, capitals: Capitals | None = None
) -> Comparison | Sample | None:
    """Compare the scenarios at one value of every other axis, if there are several."""
    methods = [method for kind in TRUST for method in excerpt.having("psi", kind)]
    if cube.sizes.get(SCENARIO, 1) == 1 or not methods:
        return None
    if excerpt.sampled:
        cube = cube.isel({SCENARIO: slice(MOST_RANKED)})
    point, names = (
        _telling_point(excerpt, methods[0], model_of(cube).capital),
        cube[SCENARIO].values,
    )
    where = settings_text({x: value for x, value in point.items() if excerpt.data.sizes[x] > 1})
    lines = {x: _line(cube, point | {METHOD_DIMENSION: x}) for x in methods}
    estimators = excerpt.methods("estimator")
    measures = [_measure("psi", "psi", lines[methods[0]], "psi", methods[0] in estimators)]
    if capitals:
        measures += _capitals(capitals, point, names, capitals.lead in estimators)
    if not excerpt.sampled:
        return Comparison(
            where, names, {x: cube[x].values for x in along_scenarios(cube)}, measures
        )
    errors = (
        _measure("error", f"error of {method}", lines[method], "rel_error", is_estimate=False)
        for method in excerpt.having("rel_error", "approximation")
    )
    measures += [x for x in errors if (np.abs(x.values) > LEAST_ERROR).any()][:MOST_ERRORS]
    axes = {name: cube[name].values for name in excerpt.sampled}
    # A required capital does not depend on the capital that a scenario has.
    others = {name: x for name, x in axes.items() if name != model_of(cube).capital}
    influences = [_influence(x, others if x.kind == "capital" else axes) for x in measures]
    return Sample(where, len(names), axes, excerpt.sampled, influences)
