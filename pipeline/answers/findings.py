"""What a cube says about each method, gathered slab by slab in bounded memory."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from pipeline.cube.reading import method_kinds, slabs_of
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

KEPT_VALUES = 20_000  # a budget of memory, for each Spread
# A normal estimate is this many standard errors from its mean once in 16,000 cells.
OUTLIER_ERRORS = 4.0
OUTLIERS_KEPT = 10
ROUNDING_ERROR = 1e-8  # a smaller relative error is put down to arithmetic, however small stderr is

# Non-negative floats are in the same order as their bits read as integers. The exponent and the
# first 8 of the 52 bits of the fraction thus number bins of a relative width of at most 2^-8, or
# 0.4%, over the whole range of floats and without a logarithm.
DROPPED_BITS = 52 - 8


def _bins_of(values: Array) -> Array:
    return values.view(np.int64) >> DROPPED_BITS


def _centre_of(bin_number: int) -> float:
    if bin_number == 0:  # the bin of exact zeros
        return 0.0
    lower_edge = bin_number << DROPPED_BITS
    half_a_bin = 1 << (DROPPED_BITS - 1)
    return float(np.int64(lower_edge + half_a_bin).view(np.float64))


class Spread:
    """The median and the largest of non-negative numbers, which arrive an array at a time.

    Up to KEPT_VALUES numbers the median is exact. Of more, it is the centre of the middle number's
    bin in a histogram, and so within 0.2%.
    """

    def __init__(self) -> None:
        self.count = 0
        self.largest = float("nan")
        self._values: list[Array] = []
        self._bins: Counter[int] = Counter()

    def add(self, values: Array) -> None:
        values = values[~np.isnan(values)]
        if not len(values):
            return
        self.count += len(values)
        self.largest = float(np.fmax(self.largest, values.max()))
        if self.count <= KEPT_VALUES:
            self._values.append(values)
        else:
            self._values.clear()
        counts = np.bincount(_bins_of(values))
        filled = np.flatnonzero(counts)
        self._bins.update(dict(zip(filled.tolist(), counts[filled].tolist(), strict=True)))

    @property
    def median(self) -> float:
        if not self.count:
            return float("nan")
        if self._values:
            return float(np.median(np.concatenate(self._values)))
        bins = sorted(self._bins)
        running_counts = np.cumsum([self._bins[number] for number in bins])
        middle = bins[np.searchsorted(running_counts, self.count / 2)]
        return float(np.fmin(_centre_of(middle), self.largest))


class Cause(NamedTuple):
    """Why a cell is not ok."""

    status: int
    reason: str


class Widest(NamedTuple):
    """The band or interval of a cell. Of two, the wider is the greater."""

    relative: float  # its farther end's distance from psi, over psi
    upper: float
    lower: float

    def __str__(self) -> str:
        if self.relative >= 1:
            return f"runs from {self.lower:.2g} to {self.upper:.2g}"
        digits = math.floor(-math.log10(self.relative)) if self.relative else 0
        if digits < 2:
            return f"is ±{100 * self.relative:.2g}% of psi"
        return f"is ±{self.relative:.1e} of psi, so {digits} digits are sure"


class Outlier(NamedTuple):
    """An estimate that is far from the exact value."""

    distance: float  # from the exact value's error band, in standard errors; negative if below it
    ok: bool  # whether its status claims that it is good
    where: dict[str, object]  # the value of each axis


@dataclass
class Finding:
    """What the whole cube says about one method."""

    label: str
    kind: str
    statuses: Array = field(default_factory=lambda: np.zeros(len(Status), dtype=np.int64))
    reasons: Counter[Cause] = field(default_factory=Counter)
    widest: dict[Cause, Widest] = field(default_factory=dict)  # of the `imprecise` cells
    error: Spread = field(default_factory=Spread)  # |rel_error|
    # For estimators:
    halfwidth: Spread = field(default_factory=Spread)  # over the estimate
    work: Spread = field(default_factory=Spread)  # relative variance times CPU seconds
    compared: int = 0  # `ok` cells with an exact value
    covered: int = 0  # those of them whose interval meets its error band
    far: int = 0  # cells of any status that are far from it
    outliers: list[Outlier] = field(default_factory=list)  # `ok` ones first, then the farthest


class _Estimates(NamedTuple):
    """One estimator's cells in a slab."""

    psi: Array
    stderr: Array
    lower: Array
    upper: Array
    seconds: Array
    ok: Array
    coordinates: dict[str, Array]


def _load_estimates(part: xr.Dataset, status: Array) -> _Estimates:
    return _Estimates(
        psi=part["psi"].values,
        stderr=part["stderr"].values,
        lower=part["lower"].values,
        upper=part["upper"].values,
        seconds=part["seconds"].values,
        ok=status == Status.OK,
        coordinates={str(dim): part[dim].values for dim in part["psi"].dims},
    )


def _add_reasons(finding: Finding, status: Array, reason_codes: Array, texts: list[str]) -> None:
    # A reason and a status are packed into one integer, so that one pass counts their pairs.
    marked = status > Status.OK
    counts = np.bincount(reason_codes[marked] * len(Status) + status[marked])
    for pair in np.flatnonzero(counts).tolist():
        reason_code, status_code = divmod(pair, len(Status))
        finding.reasons[Cause(status_code, texts[reason_code])] += int(counts[pair])


def _add_widest(finding: Finding, cells: xr.Dataset, status: Array, reason_codes: Array) -> None:
    """For each reason apart: one value that underflows must not hide seven digits elsewhere."""
    imprecise = status == Status.IMPRECISE
    psi, lower, upper = (cells[name].values[imprecise] for name in ("psi", "lower", "upper"))
    with np.errstate(all="ignore"):
        relative = np.maximum(upper - psi, psi - lower) / np.abs(psi)
    codes, has_band = reason_codes[imprecise], ~np.isnan(relative)
    for code in np.unique(codes[has_band]).tolist():
        among = np.flatnonzero(has_band & (codes == code))
        k = among[np.lexsort((upper[among], relative[among]))[-1]]
        cause = Cause(Status.IMPRECISE, cells["reason"].attrs["reasons"][code])
        widest = Widest(float(relative[k]), float(upper[k]), float(lower[k]))
        finding.widest[cause] = max(widest, finding.widest.get(cause, widest))


def how_wide(finding: Finding, cause: Cause) -> str:
    """Empty for cells that have no band."""
    if cause not in finding.widest:
        return ""
    noun = "interval" if finding.kind == "estimator" else "band"
    return f"the widest {noun} {finding.widest[cause]}"


def threshold_note(findings: list[Finding], tolerance: float) -> str:
    """Empty unless some exact value is imprecise."""
    if not any(finding.kind == "exact" and finding.widest for finding in findings):
        return ""
    return (
        f"an exact value is imprecise when its band is wider than ±{tolerance:g} of it; "
        "`tolerance` in the definition sets that threshold"
    )


def _add_precision(finding: Finding, estimates: _Estimates) -> None:
    halfwidth = (estimates.upper - estimates.lower) / (2 * np.abs(estimates.psi))
    finding.halfwidth.add(halfwidth[estimates.ok])
    work = (estimates.stderr / estimates.psi) ** 2 * estimates.seconds
    finding.work.add(work[estimates.ok & (estimates.stderr > 0)])


def _add_comparison(
    finding: Finding, estimates: _Estimates, exact: xr.Dataset, rel_error: Array
) -> None:
    """Count the intervals that cover the exact value, and keep the estimates farthest from it."""
    psi, stderr, ok = estimates.psi, estimates.stderr, estimates.ok
    truth, least, most = (exact[name].values for name in ("psi", "lower", "upper"))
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
    for flat in far[np.argsort(-distance.flat[far])[:OUTLIERS_KEPT]]:
        index = np.unravel_index(flat, psi.shape)
        where = {
            dim: values[i].item()
            for (dim, values), i in zip(estimates.coordinates.items(), index, strict=True)
        }
        signed = float(np.copysign(distance[index], psi[index] - truth[index]))
        finding.outliers.append(Outlier(distance=signed, ok=bool(ok[index]), where=where))
    finding.outliers.sort(key=lambda outlier: (not outlier.ok, -abs(outlier.distance)))
    del finding.outliers[OUTLIERS_KEPT:]


def gather_findings(cube: xr.Dataset, counts_only: bool = False) -> list[Finding]:
    """One for each method. With `counts_only`, errors and estimates are not judged."""
    kinds = method_kinds(cube)
    findings = {label: Finding(label, kind) for label, kind in kinds.items()}
    reference = next((label for label, kind in kinds.items() if kind == "exact"), None)
    texts = cube["reason"].attrs["reasons"]
    for spans in slabs_of(cube):
        slab = cube.isel(spans)
        point_spans = {dim: span for dim, span in spans.items() if dim != METHOD_DIMENSION}
        # A slab may hold several methods. Each variable is read once for all, and only if needed.
        statuses = slab["status"].values
        errors = slab["rel_error"].values if reference and not counts_only else None
        reasons = slab["reason"].values if statuses.max() > Status.OK else None
        for i, label in enumerate(slab[METHOD_DIMENSION].values.tolist()):
            finding, status = findings[label], statuses[i]
            finding.statuses += [np.count_nonzero(status == code) for code in range(len(Status))]
            if reasons is not None:
                _add_reasons(finding, status, reasons[i], texts)
                if (status == Status.IMPRECISE).any():
                    _add_widest(finding, slab.isel({METHOD_DIMENSION: i}), status, reasons[i])
            if errors is not None and finding.kind != "exact":
                finding.error.add(np.abs(errors[i]).ravel())
            if counts_only or finding.kind != "estimator":
                continue
            estimates = _load_estimates(slab.isel({METHOD_DIMENSION: i}), status)
            with np.errstate(all="ignore"):
                _add_precision(finding, estimates)
                if errors is not None:
                    exact = cube.sel({METHOD_DIMENSION: reference}).isel(point_spans)
                    _add_comparison(finding, estimates, exact, errors[i])
    return list(findings.values())


def ranked(findings: list[Finding]) -> list[Finding]:
    """The reference, then by median error; methods with nothing to compare come last."""
    return sorted(
        findings,
        key=lambda f: (f.kind != "exact", not f.error.count, np.nan_to_num(f.error.median)),
    )


def percent(fraction: float) -> str:
    """To three digits, but written out from 1,000% to 999,999%."""
    value = 100 * float(fraction)
    if np.isnan(value):
        return "–"
    if 0 < value < 1e-4:
        return "<0.0001%"
    if 999.5 <= value < 1e6:
        return f"{value:,.0f}%"
    return f"{value:.3g}%"
