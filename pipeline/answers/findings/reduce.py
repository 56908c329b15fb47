"""Gathers the findings slab by slab, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pipeline.answers.findings.wording import (
    MEASURED_BY_PSI,
    NEGLIGIBLE,
    OUTLIER_ERRORS,
    OUTLIERS_KEPT,
    SURE,
    Bands,
    Cause,
    Finding,
    Grade,
    Outlier,
    Widest,
)
from pipeline.cube.reading import method_kinds, slabs_of
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

if TYPE_CHECKING:
    import xarray as xr

ROUNDING_ERROR = 1e-8  # a smaller relative error is put down to arithmetic, however small stderr is
LOST_RATIO = 1e-10  # psi / exact - 1 keeps six digits of such a ratio


class Slab(NamedTuple):
    """A box of a cube. A variable is read only if it is needed."""

    kinds: dict[str, str]  # of its methods, by label
    coordinates: dict[str, Array]  # along its other dimensions
    reasons: list[str]
    read: Callable[[str], Array]  # with a row for each method
    read_exact: Callable[[str], Array]  # at the same points
    has_exact: bool


class _Estimates(NamedTuple):
    """One estimator's cells in a slab."""

    psi: Array
    stderr: Array
    lower: Array
    upper: Array
    ok: Array


def _add_reasons(finding: Finding, status: Array, reason_codes: Array, texts: list[str]) -> None:
    # A reason and a status are packed into one integer, so that one pass counts their pairs.
    marked = status > Status.OK
    counts = np.bincount(reason_codes[marked] * len(Status) + status[marked])
    for pair in np.flatnonzero(counts).tolist():
        reason_code, status_code = divmod(pair, len(Status))
        finding.reasons[Cause(status_code, texts[reason_code])] += int(counts[pair])


def _add_widest(
    finding: Finding, row: Callable[[str], Array], imprecise: Array, texts: list[str]
) -> None:
    """Note the widest band for each reason and grade separately.

    One value that underflows must not hide that others have seven sure digits.
    """
    psi, lower, upper, codes = (
        row(name)[imprecise] for name in ("psi", "lower", "upper", "reason")
    )
    relative = np.maximum(upper - psi, psi - lower) / np.abs(psi)
    has_band, is_exact = ~np.isnan(relative), finding.kind == "exact"
    grades = np.select(
        [is_exact & (relative <= SURE), is_exact & (upper <= NEGLIGIBLE), relative < 1],
        [Grade.SURE, Grade.NEGLIGIBLE, Grade.ROUGH],
        Grade.OPEN,
    )
    widths = np.where(np.isin(grades, MEASURED_BY_PSI), relative, upper - lower)
    pairs = codes * len(Grade) + grades
    for pair in np.unique(pairs[has_band]).tolist():
        among = np.flatnonzero(has_band & (pairs == pair))
        k = among[np.lexsort([x[among] for x in (lower, upper, relative, widths)])[-1]]
        code, grade = divmod(pair, len(Grade))
        widest = Widest(float(relative[k]), float(upper[k]), float(lower[k]))
        key = Cause(Status.IMPRECISE, texts[code]), Grade(grade)
        finding.note_bands(key, Bands(len(among), float(widths[k]), widest))


def log_ratios(errors: Array, psi: Array, exact: Array) -> Array:
    """Return log(psi / exact) wherever there is a relative error, and -inf if psi is 0 or less.

    An error near -1 has lost the ratio's digits, so that is worked out anew.
    """
    with np.errstate(all="ignore"):
        anew = np.log(np.maximum(psi, 0)) - np.log(exact)
        return np.where(errors < LOST_RATIO - 1, anew, np.log1p(errors))


def _add_comparison(finding: Finding, estimates: _Estimates, slab: Slab, rel_error: Array) -> None:
    """Count the intervals that cover the exact value, and keep the estimates farthest from it."""
    psi, stderr, ok = estimates.psi, estimates.stderr, estimates.ok
    truth, least, most = (slab.read_exact(name) for name in ("psi", "lower", "upper"))
    known = ~np.isnan(rel_error)
    covers = (estimates.lower <= most) & (least <= estimates.upper)
    finding.compared += int((ok & known).sum())
    finding.covered += int((ok & known & covers).sum())

    # The exact value's own band is no evidence against an estimate.
    distance = np.maximum(np.maximum(least - psi, psi - most), 0) / stderr
    # With no standard error, as when no path was ruined, only the interval can tell.
    far = np.flatnonzero(known & (distance > OUTLIER_ERRORS) & ((stderr > 0) | ~covers))
    far = far[np.abs(rel_error.flat[far]) > ROUNDING_ERROR]
    finding.far += len(far)
    for flat in far[np.lexsort((-distance.flat[far], ~ok.flat[far]))[:OUTLIERS_KEPT]]:
        index = np.unravel_index(flat, psi.shape)
        where = {
            dim: values[i].item()
            for (dim, values), i in zip(slab.coordinates.items(), index, strict=True)
        }
        signed = float(np.copysign(distance[index], psi[index] - truth[index]))
        finding.note_outliers([Outlier(distance=signed, ok=bool(ok[index]), where=where)])


def _add_method(
    finding: Finding, slab: Slab, row: Callable[[str], Array], counts_only: bool
) -> None:
    status = row("status")
    finding.statuses += [np.count_nonzero(status == code) for code in range(len(Status))]
    if status.max() > Status.OK:
        _add_reasons(finding, status, row("reason"), slab.reasons)
    if finding.statuses[Status.IMPRECISE]:
        _add_widest(finding, row, status == Status.IMPRECISE, slab.reasons)
    if counts_only:
        return
    if slab.has_exact and finding.kind != "exact":
        errors = row("rel_error")
        is_lost = (errors < LOST_RATIO - 1).any()  # or else two more arrays need not be read
        values = (row("psi"), slab.read_exact("psi")) if is_lost else None
        finding.note_errors(errors, log_ratios(errors, *values) if values else np.log1p(errors))
    if finding.kind == "estimator":
        psi, stderr, lower, upper = map(row, ("psi", "stderr", "lower", "upper"))
        estimates = _Estimates(psi, stderr, lower, upper, status == Status.OK)
        finding.halfwidth.add(((upper - lower) / (2 * np.abs(psi)))[estimates.ok])
        if slab.has_exact:
            _add_comparison(finding, estimates, slab, row("rel_error"))


def findings_in(slab: Slab, counts_only: bool = False) -> list[Finding]:
    read = cache(slab.read)

    def row(place: int, name: str) -> Array:
        return read(name)[place, ...]

    findings = [Finding(label, kind) for label, kind in slab.kinds.items()]
    with np.errstate(all="ignore"):
        for place, finding in enumerate(findings):
            _add_method(finding, slab, partial(row, place), counts_only)
    return findings


def _slab(cube: xr.Dataset, spans: dict[str, slice], kinds: dict[str, str]) -> Slab:
    part = cube.isel(spans)
    points = {dim: span for dim, span in spans.items() if dim != METHOD_DIMENSION}
    exact = next((label for label, kind in kinds.items() if kind == "exact"), None)
    return Slab(
        kinds={label: kinds[label] for label in part[METHOD_DIMENSION].values.tolist()},
        coordinates={dim: part[dim].values for dim in points},
        reasons=cube["reason"].attrs["reasons"],
        read=lambda name: part[name].values,
        read_exact=lambda name: cube[name].sel({METHOD_DIMENSION: exact}).isel(points).values,
        has_exact=exact is not None,
    )


def gather_findings(cube: xr.Dataset, counts_only: bool = False) -> list[Finding]:
    """Return a finding for each method. `counts_only` leaves errors and estimates unjudged."""
    kinds = method_kinds(cube)
    findings = {label: Finding(label, kind) for label, kind in kinds.items()}
    for spans in slabs_of(cube):
        for finding in findings_in(_slab(cube, spans, kinds), counts_only):
            findings[finding.label].merge(finding)
    return list(findings.values())
