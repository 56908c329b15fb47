"""The page's first words: the answer, and how far it can be trusted."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.assumptions import Wording, readings
from pipeline.answers.capital.targets import TARGET, Capitals
from pipeline.answers.texts import capitalised, chance_text, listed, target_text
from pipeline.cube.reading import method_kinds, refuted_labels
from pipeline.grid import METHOD_DIMENSION
from pipeline.report.excerpt import Excerpt, Point
from pipeline.report.scenarios import TRUST
from ruinkernels.core.model import PROFIT
from sweeps.sweep import SCENARIO

DIGITS = "no one two three four five six seven eight nine ten".split()  # noqa: SIM905
MOST_TARGETS = 3
UNMEASURED = "How much turns on the luck of the sample is not measured here; a bootstrap shows it."
REFUTED = " But the claims refute the fit behind it, so do not rely on it."
CHOICE_WORDS = "Of the choices of {} that do not lose money, this one needs the least {}."


class Opening(NamedTuple):
    answer: list[str]  # sentences, of which the first can stand alone
    doubts: list[str]  # sentences on what the model and the data leave uncertain
    point: Point  # the case that they speak of


def digits_text(tolerance: float) -> str:
    digits = math.floor(-math.log10(tolerance) + 1e-9)
    return f"{DIGITS[digits] if digits < len(DIGITS) else digits} digit{'s' * (digits != 1)}"


def _first(wanted: xr.DataArray) -> Point:
    index = np.unravel_index(wanted.values.argmax(), wanted.shape)
    return {str(d): wanted[d].values[k].item() for d, k in zip(wanted.dims, index, strict=True)}


def _setting(cube: xr.Dataset, wording: Wording, point: Point) -> tuple[str, str]:
    """Return the words that open a sentence on a case, and those for psi in that case."""
    own = cube.sel({dim: value for dim, value in point.items() if dim in cube.dims})
    ends = {x: own[x].item() for x in wording.risk_axes if x in own.coords and own[x].size == 1}
    varied = {x: v for x, v in point.items() if cube.sizes.get(x, 1) > 1 and x not in ends}
    return f"with {wording.case(varied)}, " if varied else "", wording.risk(ends)


def _spread(wording: Wording, axis: str, values: xr.DataArray) -> str:
    """Return the range of some capitals in words, or "" if they have none."""
    known = values.values[np.isfinite(values.values)]
    ends = [wording.amount(axis, pick(known)) for pick in (np.min, np.max) if known.size]
    return " to ".join(ends) if len(set(ends)) == 2 else ""


def _without_choice(
    wording: Wording, capitals: Capitals, data: xr.Dataset, point: Point
) -> list[str]:
    """Return a sentence on the same case with the choice at its default, if that was tried."""
    choice = capitals.choice or ""
    default = wording.doing_nothing(choice, data[choice].values.tolist())
    if default in (None, point[choice]):
        return []
    capital = data[capitals.axis].sel(point | {choice: default}).item()
    amount = wording.amount(capitals.axis, capital)
    words = wording.model.axis(choice).words.default or wording.phrase(choice, [default])
    said = f"With {words} it would take {amount}."
    return [said] * math.isfinite(capital)


def _of_capital(cube: xr.Dataset, wording: Wording, capitals: Capitals) -> Opening | None:
    axis, name = capitals.axis, wording.name(capitals.axis)
    by_target = capitals.data.sel({METHOD_DIMENSION: capitals.lead}, drop=True)
    first, *stricter = by_target[TARGET].values.tolist()[::-1][:MOST_TARGETS]
    data = by_target.sel({TARGET: first}, drop=True)
    is_solved = data[axis] < math.inf
    is_sound = is_solved & ~data["is_refuted"]
    candidates = [is_sound & data.get("is_best", True), is_sound, is_solved]
    if (wanted := next((x for x in candidates if x.any()), None)) is None:
        return None
    if capitals.choice:  # the first case, and then its best choice
        wanted = wanted.transpose(..., capitals.choice)
    point = _first(wanted)
    cell, (case, risk) = data.sel(point), _setting(cube, wording, point)
    about = "about " * (cell["status"].item() != "ok" or math.isnan(cell["lower"].item()))
    amount = about + wording.amount(axis, cell[axis].item())
    answer = [
        capitalised(f"{case}a {name} of {amount} keeps {risk} at or below {target_text(first)}.")
    ]
    if method_kinds(cube)[capitals.lead] != "exact":
        answer[0] += f" That is by the method {capitals.lead}."
    if cell["is_refuted"]:
        answer[0] += REFUTED
    if PROFIT in cell and np.isfinite(profit := cell[PROFIT].item()):
        noun = "loss" if profit < 0 else "profit"
        period = f" {wording.per}" * any(x.name == PROFIT and x.is_rate for x in capitals.beside)
        answer.append(f"The expected {noun} is {wording.amount(axis, abs(profit))}{period}.")
    if cell.get("is_best", False):
        answer.append(CHOICE_WORDS.format(wording.name(capitals.choice or ""), name))
        answer += _without_choice(wording, capitals, data, point)
    for psi in stricter:
        if np.isfinite(more := by_target[axis].sel(point | {TARGET: psi}).item()):
            answer.append(
                f"For a target of {target_text(psi)}, this case takes {wording.amount(axis, more)}."
            )
    if spread := _spread(wording, axis, data[axis].where(is_sound)):
        cases = f"{int(is_sound.sum()):,} cases" + " that the claims do not refute" * bool(
            data["is_refuted"].any()
        )
        answer.append(f"Over the {cases}, the {name} for {chance_text(first)} runs from {spread}.")

    doubts, laws = [], wording.model.resampled
    if laws in point:
        others = {dim: value for dim, value in point.items() if dim != laws}
        if spread := _spread(wording, axis, data[axis].where(is_sound).sel(others)):
            doubts.append(f"Another {wording.name(laws)} alone moves it from {spread}.")
    ends = [cell[x].item() for x in ("bootstrap_lower", "bootstrap_upper") if x in cell]
    if ends and not np.isnan(ends).any():
        low, high = (wording.amount(axis, end) for end in ends)
        doubts.append(f"Other claims of the same kind could have given {low} to {high}.")
    return Opening(answer, doubts, point)


def _of_psi(cube: xr.Dataset, wording: Wording, excerpt: Excerpt) -> Opening:
    methods = [method for kind in TRUST for method in excerpt.having("psi", kind)]
    if not methods:
        return Opening(["No method gave a value; the findings say why."], [], {})
    psi = excerpt.data["psi"].sel({METHOD_DIMENSION: methods[0]}, drop=True)
    is_sound, along = psi.notnull(), excerpt.along
    for axis, labels in refuted_labels(cube).items():
        if axis in psi.dims:
            is_sound = is_sound & ~psi[axis].isin(labels)
    point = _first(is_sound if is_sound.any() else psi.notnull())
    start: dict[str, Any] = {dim: value for dim, value in point.items() if dim != along}
    line = psi.sel(start).dropna(along)
    values, places = line.values.tolist(), line[along].values.tolist()
    if excerpt.sampled:
        start = {dim: x for dim, x in point.items() if dim != SCENARIO}
        wanted = start | {METHOD_DIMENSION: methods[0]}
        sample = cube["psi"].sel({dim: x for dim, x in wanted.items() if dim in cube.dims}).values
        (case, risk), low, high = (
            _setting(cube, wording, start),
            np.nanmin(sample),
            np.nanmax(sample),
        )
        said = f"{case}{risk} runs from {chance_text(low)} to {chance_text(high)} over the sample"
    elif len(values) == 1 or along == SCENARIO:
        case, risk = _setting(cube, wording, point)
        said = f"{case}{risk} is {chance_text(values[0])}"
    else:
        case, risk = _setting(cube, wording, start)
        link = "" if along in wording.risk_axes else "at "
        ends = (
            f"{chance_text(values[k])} {link}{wording.phrase(along, [places[k]])}" for k in (0, -1)
        )
        said = f"{case}{risk} is {', and '.join(ends)}"
    answer = [capitalised(said) + f", by {methods[0]}" * (methods[0] != excerpt.reference) + "."]
    if not is_sound.any():
        answer[0] += REFUTED
    return Opening(answer, [], point)


def opening(cube: xr.Dataset, excerpt: Excerpt, capitals: Capitals | None) -> Opening:
    """Return the answer for the cube's first case that the claims do not refute."""
    wording = Wording(cube)
    capitals = None if excerpt.sampled else capitals  # no one scenario of a sample stands for it
    of_capital = _of_capital(cube, wording, capitals) if capitals else None
    answer, measured, point = of_capital or _of_psi(cube, wording, excerpt)
    subject = f"this {wording.name(capitals.axis)}" if capitals and of_capital else "these chances"
    if capitals and not of_capital:
        answer.append(f"No {wording.name(capitals.axis)} was found for the target; see below.")
    claims = [f"{x.claims:,} claims" for x in readings(cube) if x.claims]
    causes = listed(["The model", *dict.fromkeys(claims or ["its assumptions"])])
    doubts = [f"{causes} leave {subject} uncertain, usually by far more than the arithmetic does."]
    if claims and wording.model.resampled and not excerpt.is_resampled:
        measured.append(UNMEASURED)
    return Opening(answer, doubts + measured, point)
