"""Sums up the answers for resampled claims as an interval around the data's own answer.

Of n resamples, the ends are those of rank (n + 1) (1 - confidence) / 2 from either side. A resample
that has no answer is likely to be an extreme one, so it counts as lying beyond both ends.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline.answers.capital.answer import Answer, Figure
from pipeline.cube.plain import AnyCube
from pipeline.cube.reading import data_sources, model_of
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array
from ruinkernels.inverse.search import NEVER_FALLS, Crossing
from sweeps import notes
from sweeps.notes import Resamples

if TYPE_CHECKING:
    import xarray as xr

RANK_ROUNDING = 1e-9  # 40 (1 - 0.95) / 2 must be the rank 1


class Interval(NamedTuple):
    lower: Array
    upper: Array


def confidence_of(cube: AnyCube) -> float:
    return float(json.loads(cube.attrs["definition"])["simulation"]["confidence"])


def resampled_axis(cube: AnyCube) -> str:
    """Return the axis whose entries can be resampled, or "" if the cube's model has none."""
    return model_of(cube).resampled or ""


def resampled_laws(cube: AnyCube) -> dict[str, Resamples]:
    """Return the resamples of each law that the cube holds together with some of them."""
    axis = resampled_axis(cube)
    if axis not in cube.dims:
        return {}
    held = set(cube[axis].values.tolist())
    found = {
        own: Resamples([label for label in labels if label in held], asked)
        for own, (labels, asked) in notes.resamples(data_sources(cube)).items()
    }
    return {own: some for own, some in found.items() if own in held and some.labels}


def without_resamples(cube: xr.Dataset) -> xr.Dataset:
    hidden = [label for labels, _ in resampled_laws(cube).values() for label in labels]
    return cube.drop_sel({resampled_axis(cube): hidden}) if hidden else cube


def with_their_resamples(selection: xr.Dataset, whole: xr.Dataset) -> xr.Dataset:
    """Return a selection from `whole`, extended by the resamples of each law that it holds."""
    families = resampled_laws(whole)
    if not families:
        return selection
    axis = resampled_axis(whole)
    wanted = set(selection[axis].values.tolist())
    wanted |= {label for own in wanted & families.keys() for label in families[own].labels}
    places = {dim: selection[dim].values for dim in selection["psi"].dims}
    return whole.sel(places | {axis: [x for x in whole[axis].values.tolist() if x in wanted]})


def fewest_resamples(confidence: float) -> int:
    """Return the fewest resamples whose extremes make a wide enough interval."""
    return math.ceil(2 / (1 - confidence) - 1 - RANK_ROUNDING)


def interval(own: Array, answers: Array, asked: int, confidence: float) -> Interval:
    """Return the percentile interval, widened to hold `own`.

    `answers` has the resamples along its first axis. An end is NaN where it is not known.
    """
    rank = max(math.floor((asked + 1) * (1 - confidence) / 2 + RANK_ROUNDING), 1)
    known = np.count_nonzero(~np.isnan(answers), axis=0)
    place = np.asarray(rank - 1 - (asked - known))  # among the known ones, from either end
    ordered = np.sort(answers, axis=0)  # NaN goes last

    def at(index: Array) -> Array:
        found = np.take_along_axis(ordered, np.clip(index, 0, len(ordered) - 1)[None], axis=0)[0]
        return np.where(place >= 0, found, np.nan)

    return Interval(np.minimum(at(place), own), np.maximum(at(known - 1 - place), own))


@dataclass
class Summary:
    """One answer, and those of its resamples if it has any."""

    point: dict[str, Any]
    own: Crossing
    asked: int = 0
    others: list[Crossing] = field(default_factory=list)
    figures: Mapping[str, Figure] = field(default_factory=dict)

    @property
    def answers(self) -> Array:
        found = [math.inf if other.reason == NEVER_FALLS else other.x for other in self.others]
        return np.array([x for x in found if not math.isnan(x)])

    def ends(self, confidence: float) -> tuple[float, float]:
        if not len(self.answers):
            return math.nan, math.nan
        lower, upper = interval(np.array(self.own.x), self.answers, self.asked, confidence)
        return float(lower), float(upper)

    def reason(self, confidence: float) -> str:
        """Return the answer's own reason, followed by whatever weakens its interval."""
        remarks, answers = [self.own.reason], self.answers
        if 0 < self.asked < fewest_resamples(confidence):
            fewest = fewest_resamples(confidence)
            remarks.append(f"a {100 * confidence:g}% interval needs {fewest} resamples or more")
        if len(answers) < self.asked and not math.isnan(self.own.x):
            remark = f"{self.asked - len(answers)} of {self.asked} resamples have no answer"
            if len(answers) and math.isnan(self.ends(confidence)[0]):
                remark += f", and the others give {answers.min():.4g} to {answers.max():.4g}"
            remarks.append(remark)
        if rough := sum(other.status == Status.IMPRECISE for other in self.others):
            remarks.append(f"{rough} of {self.asked} resamples are imprecise")
        return "; ".join(filter(None, remarks))


def summarised(answers: Iterable[Answer], cube: AnyCube) -> Iterator[Summary]:
    """Yield each answer with those of its resamples, which follow it in the cube's order."""
    axis, families = resampled_axis(cube), resampled_laws(cube)
    own_of = {label: own for own, (labels, _) in families.items() for label in labels}
    waiting: dict[tuple[Any, ...], Summary] = {}
    for point, crossing, figures in answers:
        label = point.get(axis, "")
        key = tuple((point | {axis: own_of.get(label, label)}).values())
        if label in own_of:
            waiting[key].others.append(crossing)
            if label == families[own_of[label]].labels[-1]:
                yield waiting.pop(key)
        elif label in families:
            waiting[key] = Summary(point, crossing, families[label].asked, figures=figures)
        else:
            yield Summary(point, crossing, figures=figures)
