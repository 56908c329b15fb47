"""What a cube assumes, in the plain words that its model declares and its definition's units."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pipeline.answers.texts import amount_text, listed, number_text
from pipeline.cube.format import SAMPLED
from pipeline.cube.reading import along_scenarios, axis_names, model_of, own_sources, refuted_labels
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.axes import Axis, Words
from sweeps import notes
from sweeps.sweep import SCENARIO

if TYPE_CHECKING:
    import xarray as xr

LISTED_VALUES = 8  # of more, only the ends are given
SAID_WITH_A = ("year", "quarter", "month", "week", "day")  # any other unit follows "per"


class Wording:
    """Puts the axes of one cube, and their values, into words."""

    def __init__(self, cube: xr.Dataset) -> None:
        definition = json.loads(cube.attrs["definition"])
        self.model = model_of(cube)
        self.title: str = definition.get("title", cube.attrs["name"])
        self.currency: str = definition.get("currency", "")
        unit: str = definition.get("time_unit", "")
        self.time_unit = unit[:-1] if unit[:-1] in SAID_WITH_A and unit.endswith("s") else unit
        self.refuted = refuted_labels(cube)
        self._entries = definition["axes"]
        self._axes = {axis.name: axis for axis in self.model.axes}

    def _axis(self, name: str) -> Axis:
        """Return the model's axis, or a bare one for the scenarios and the paths that they set."""
        return self._axes.get(name) or Axis(name, "")

    def unit(self, name: str) -> str:
        axis = self._axis(name)
        is_typed_in_percent = axis.words == Words() and axis.doubtful_from < math.inf
        return "percent" if is_typed_in_percent else axis.words.unit

    def name(self, name: str) -> str:
        is_path = "." in name
        return self._axis(name).words.name or (name if is_path else name.replace("_", " "))

    def heading(self, name: str) -> str:
        """Return an axis's name with its unit, for a column or a plot."""
        units = {"money": self.currency, "time": self.time_unit and self._periods(2)}
        return ", ".join(filter(None, [self.name(name), units.get(self.unit(name))]))

    def _periods(self, count: float) -> str:
        ending = "" if count == 1 else "s"
        return self.time_unit + ending if self.time_unit else f"unit{ending} of time"

    @property
    def per(self) -> str:
        return ("a " if self.time_unit in SAID_WITH_A else "per ") + self._periods(1)

    def _in_currency(self, text: str) -> str:
        is_sign = len(self.currency) == 1 and not self.currency.isalpha()
        if is_sign:  # before each number of a list
            return re.sub(r"(?<!\S)-?(?=\d)", lambda start: start[0] + self.currency, text)
        return f"{text} {self.currency}".rstrip()

    def amount(self, name: str, value: float) -> str:
        """Return a result that has the unit of this axis, such as a capital."""
        is_money = self.unit(name) == "money" or self._axis(name).words == Words()
        text = re.sub(r"\.0+$|(\.\d*[1-9])0+$", r"\1", amount_text(value))  # 20.000 reads as 20,000
        return self._in_currency(text) if is_money else text

    def _bare(self, name: str, value: Any, quoted: bool = False) -> str:
        if isinstance(value, str):
            is_quoted = quoted and not value.isdigit()
            text = f"“{value}”" if is_quoted else value
            return text + " (refuted)" * (value in self.refuted.get(name, ()))
        if self.unit(name) == "percent":
            return number_text(float(f"{100 * value:.12g}")) + "%"
        return number_text(value)

    def value(self, name: str, value: Any) -> str:
        """Return a value as it stands under its `heading`."""
        axis = self._axis(name)
        is_endless_default = value == axis.default == math.inf
        return (is_endless_default and axis.words.default) or self._bare(name, value)

    def _phrase(self, name: str, text: str, last: Any) -> str:
        if self.unit(name) == "money":
            text = self._in_currency(text)
        elif self.unit(name) == "time":
            text = f"{text} {self._periods(last)}"
        template = self._axis(name).words.phrase or "{name} {value}"
        ending = "" if last == 1 else "s"
        return template.format(name=self.name(name), value=text, per=self.per, s=ending)

    def phrase(self, name: str, values: Sequence[Any]) -> str:
        """Return words for some values of an axis, such as "safety loading 10% or 20%"."""
        axis = self._axis(name)
        defaults = [axis.words.default] if axis.words.default and axis.default in values else []
        rest = [x for x in values if x != axis.default] if defaults else values
        if not rest:
            return defaults[0]
        if len(rest) <= LISTED_VALUES:
            text = self._phrase(
                name, listed([self._bare(name, x, True) for x in rest], "or"), rest[-1]
            )
        else:
            ends = " to ".join(self._bare(name, x, True) for x in (rest[0], rest[-1]))
            text = f"{self._phrase(name, ends, rest[-1])} ({len(rest):,} values)"
        return ", or ".join([text, *defaults])

    def case(self, point: Mapping[str, Any]) -> str:
        """Return words for one value of each of some axes."""
        phrases = {name: self.phrase(name, [x]) for name, x in point.items()}
        endings = [phrases.pop(name) for name in self.risk_axes if name in phrases]
        return ", ".join(filter(None, [listed(list(phrases.values())), *endings]))

    def doing_nothing(self, name: str, values: Sequence[Any]) -> Any:
        """Return the value among these that is an axis's default or an empty entry, or None."""
        axis = self._axis(name)
        if axis.labelled:
            return next((label for label in values if not self._entries[name][label]), None)
        return axis.default if axis.default in values else None

    @property
    def risk_axes(self) -> list[str]:
        """The axes whose words complete the risk, as a horizon's do."""
        return [name for name, axis in self._axes.items() if axis.words.ends_risk]

    def risk(self, point: Mapping[str, Any]) -> str:
        """Return psi in words, such as "the chance of ruin within 1 year"."""
        endings = [self.phrase(name, [point[name]]) for name in self.risk_axes if name in point]
        plain = self.model.risk or f"the probability {self.model.probability}".replace("`", "")
        return " ".join([plain, *endings])


class Assumption(NamedTuple):
    axis: str
    text: str


def _in_scenarios(wording: Wording, name: str, setting: xr.DataArray, values: list[Any]) -> str:
    if scale := setting.attrs.get(SAMPLED):
        low, high = (wording.value(name, float(f"{x:.4g}")) for x in (values[0], values[-1]))
        return f"{wording.heading(name)} sampled, {low} to {high}" + ", on a log scale" * (
            scale == "log"
        )
    return f"{wording.phrase(name, values)}, by scenario"


def assumptions(cube: xr.Dataset) -> list[Assumption]:
    """Return the values of each axis in words. An axis that is left at its default is left out."""
    wording, settings, found = Wording(cube), along_scenarios(cube), []
    axes = {axis.name: axis for axis in wording.model.axes}
    for name in axis_names(cube).values():
        values = np.atleast_1d(cube[name].values).tolist()
        is_by_scenario = name in settings and len(np.unique(values)) > 1
        if name in settings:
            values = [x for x in np.unique(values).tolist() if x == x and x != ""]
        axis = axes.get(name)
        if name == METHOD_DIMENSION or not values:
            continue
        if axis and values == [axis.default] and not axis.words.ends_risk:
            continue
        if is_by_scenario:
            text = _in_scenarios(wording, name, cube[name], values)
        elif name == SCENARIO and len(values) > LISTED_VALUES:
            text = f"{len(values):,} scenarios"
        else:
            text = wording.phrase(name, values)
        if name in wording.risk_axes:
            text = f"{wording.risk({})} {text}"
        elif axis and axis.words == Words() and not axis.labelled:
            text += f" ({axis.meaning})".replace("`", "")
        found.append(Assumption(name, text))
    return found


class Reading(NamedTuple):
    """Some data behind a cube."""

    text: str
    claims: int = 0  # their number, if it is a listing of claims


def readings(cube: xr.Dataset) -> list[Reading]:
    """Return each distinct listing or table that the cube's entries were made from."""
    found = []
    for note in notes.readings(own_sources(cube)):
        if "rows" in note:
            origin = f"from {note['file']}" if "file" in note else "typed in the definition"
            origin += f", column {note['column']}" if note.get("column") else ""
            count, has_claims = note.get("claims", note["rows"]), "largest" in note
            text = f"{count:,} {'claims' if has_claims else 'rows'} {origin}"
            found.append(Reading(text, count * has_claims))
        elif "file" in note:
            found.append(Reading(note["summary"].removeprefix("read ")))
    return list(dict.fromkeys(found))
