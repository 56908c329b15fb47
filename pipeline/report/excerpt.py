"""The part of a cube that the figures and the table show, of a bounded size."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.targets import targets_of
from pipeline.answers.texts import number_text, shortened
from pipeline.answers.thinning import evenly, left_out, with_exact
from pipeline.cube.format import SAMPLED
from pipeline.cube.reading import (
    along_scenarios,
    axis_names,
    method_kinds,
    model_of,
    own_sources,
)
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.model import Model
from ruinkernels.floats import Array
from sweeps.notes import Source, judged_fits
from sweeps.sweep import SCENARIO

# About as many values as a figure of the page's width can show.
MOST_ALONG, MOST_ACROSS, MOST_FACETS, MOST_METHODS = 64, 24, 12, 24
POINTS_OF_A_CURVE, MOST_OVERLAID = 5, 12
SMALL_CELLS = 100_000  # up to here, every combination of the other axes is kept
Point = dict[str, Any]


@dataclass(frozen=True)
class Excerpt:
    data: xr.Dataset
    kinds: dict[str, str]
    along: str  # the main axis; the scenarios, if no numeric axis varies across them
    across: str  # the maps' second axis; empty if the cube has only one axis
    left_out: list[str]
    fits: dict[str, Source]
    targets: list[float]
    sampled: dict[str, str]  # the scale of each sampled axis, if there are several scenarios

    @property
    def has_errors(self) -> bool:
        return bool(
            self.data["rel_error"].drop_sel({METHOD_DIMENSION: self.methods("exact")}).count()
        )

    @property
    def overlaid(self) -> str | None:
        """The axis whose values share a panel if only one method has values, or else None."""
        if len(self.having("psi", *self.kinds.values())) > 1:
            return None
        sizes = self.data["psi"].sizes
        free = [str(dim) for dim in sizes if dim not in (METHOD_DIMENSION, self.along)]
        return max(
            (dim for dim in free if 1 < sizes[dim] <= MOST_OVERLAID),
            key=lambda dim: (self.data[dim].dtype.kind not in "fi", sizes[dim]),
            default=None,
        )

    @property
    def lead(self) -> str:
        """The method whose resamples are summed up, as `bootstrap_lower` and `bootstrap_upper`."""
        return self.reference or next(iter(self.kinds))

    @property
    def is_resampled(self) -> bool:
        return "bootstrap_lower" in self.data

    @property
    def reference(self) -> str | None:
        return next(iter(self.methods("exact")), None)

    def methods(self, *kinds: str) -> list[str]:
        return [label for label, kind in self.kinds.items() if kind in kinds]

    def having(self, variable: str, *kinds: str) -> list[str]:
        """Return the methods of these kinds for which a variable has some value."""
        known = self.data[variable].notnull()
        return [m for m in self.methods(*kinds) if known.sel({METHOD_DIMENSION: m}).any()]

    def points(self, free: tuple[str, ...], most: int) -> list[Point]:
        """Return up to `most` combinations of the axes not in `free`."""
        dims = [str(d) for d in self.data["psi"].dims if d not in (METHOD_DIMENSION, *free)]
        shape = [self.data.sizes[dim] for dim in dims]
        indices = (np.unravel_index(flat, shape) for flat in evenly(math.prod(shape), most))
        return [
            {d: self.data[d].values[i].item() for d, i in zip(dims, index, strict=True)}
            for index in indices
        ]

    def title(self, point: Point, width: int = 28) -> str:
        """Return a panel's title, which names only what tells it from the others."""
        varying = (name for name in point if self.data.sizes[name] > 1)
        return ", ".join(value_name(name, point[name], width) for name in varying)


def value_name(axis: str, value: Any, width: int) -> str:
    """Return a label by itself, and a number with the name of its axis."""
    if isinstance(value, str) and not (axis == SCENARIO and value.isdigit()):
        return shortened(value, width)
    return f"{axis} {number_text(value)}"


def suits_log_scale(values: Array) -> bool:
    """Return whether ascending values span a wide range, and would crowd a linear axis's left."""
    positive = values[values > 0]
    if values[0] < 0 or len(positive) <= 2:
        return False
    wide = positive[-1] > 30 * positive[0]
    crowded = np.median(positive) < positive[-1] / 6
    return bool(wide and crowded)


def _drawn_axes(model: Model[Any], sizes: dict[str, int]) -> tuple[str, str]:
    """Return the axis to plot along, and the maps' second axis."""
    labelled = [axis.name for axis in model.axes if axis.labelled and axis.name in sizes]
    numeric = [axis.name for axis in model.axes if not axis.labelled and axis.name in sizes]
    preferred = [name for name in (*model.main_axes, *reversed(numeric)) if name in sizes]

    def fitness(name: str) -> tuple[bool, bool]:
        is_telling = name in model.main_axes or model.axis(name).is_choice
        return sizes[name] > 1, is_telling and sizes[name] >= POINTS_OF_A_CURVE

    has_curves = SCENARIO not in sizes or any(sizes[name] > 1 for name in numeric)
    along = max(preferred, key=fitness) if has_curves else SCENARIO
    candidates = (SCENARIO, *model.second_axes, *numeric, *labelled)
    others = [x for x in candidates if x != along and x in sizes]
    varying = [name for name in others if sizes[name] > 1]
    return along, [*varying, *labelled, *others, ""][0]


def _thinned(sizes: dict[str, int], along: str, across: str) -> dict[str, Array]:
    """Return the places to keep of each axis that is too long."""
    kept = {METHOD_DIMENSION: MOST_METHODS, along: MOST_ALONG, across: MOST_ACROSS}
    rest = {name: size for name, size in sizes.items() if name not in kept}
    if math.prod(sizes.values()) > SMALL_CELLS:
        while math.prod(rest.values()) > MOST_FACETS:
            longest = max(reversed(rest), key=lambda name: rest[name])
            rest[longest] = min(rest[longest] - 1, MOST_FACETS)
    limits = kept | rest
    return {x: evenly(sizes[x], most) for x, most in limits.items() if sizes.get(x, 0) > most}


def _with_resampled_psi(excerpt: Excerpt, whole: xr.Dataset) -> Excerpt:
    families = bootstrap.resampled_laws(whole)
    if not families:
        return excerpt
    axis = bootstrap.resampled_axis(whole)
    own = excerpt.data["psi"].sel({METHOD_DIMENSION: excerpt.lead}, drop=True)
    places = {dim: own[dim].values for dim in own.dims if dim in whole.dims}
    ends = np.full((2, *own.shape), np.nan)
    for k, label in enumerate(own[axis].values.tolist()):  # laws are the first axis
        if label in families:
            labels, asked = families[label]
            psi = whole["psi"].sel(places | {axis: labels})
            if METHOD_DIMENSION in psi.dims:
                psi = psi.sel({METHOD_DIMENSION: excerpt.lead})
            answers = psi.transpose(*places).values.reshape(len(labels), *own.shape[1:])
            confidence = bootstrap.confidence_of(whole)
            ends[:, k] = bootstrap.interval(own.values[k], answers, asked, confidence)
    lower, upper = ((own.dims, end) for end in ends)
    return replace(excerpt, data=excerpt.data.assign(bootstrap_lower=lower, bootstrap_upper=upper))


def take_excerpt(whole: xr.Dataset) -> Excerpt:
    cube = bootstrap.without_resamples(whole)
    model, kinds = model_of(cube), method_kinds(cube)
    fits, settings = judged_fits(own_sources(cube)), along_scenarios(cube)
    sampled = {x: cube[x].attrs[SAMPLED] for x in settings if SAMPLED in cube[x].attrs}
    sampled = sampled if cube.sizes.get(SCENARIO, 1) > 1 else {}
    cube = cube.drop_vars(settings)
    first = [METHOD_DIMENSION, *(axis.name for axis in model.axes if axis.labelled)]
    names = sorted(axis_names(cube).values(), key=lambda name: name not in first)
    sizes = {name: cube.sizes.get(name, 1) for name in names}
    along, across = _drawn_axes(model, sizes)
    index = _thinned(sizes, along, across)
    if sampled and SCENARIO in index:  # only the start of a Sobol sequence is spread evenly
        index[SCENARIO] = np.arange(len(index[SCENARIO]))
    if METHOD_DIMENSION in index:
        index[METHOD_DIMENSION] = with_exact(cube, index[METHOD_DIMENSION])
    data = cube[["psi", "lower", "upper", "rel_error", "status"]].isel(index).compute()
    data = data.expand_dims([name for name in names if name not in data.dims]).transpose(*names)
    shown = {label: kinds[label] for label in data[METHOD_DIMENSION].values.tolist()}
    omitted = left_out(index, sizes)
    excerpt = Excerpt(data, shown, along, across, omitted, fits, targets_of(cube), sampled)
    return _with_resampled_psi(excerpt, whole)
