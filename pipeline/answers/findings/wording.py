"""What a cube says about each method, and the words for it."""

import itertools
import math
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pipeline.answers.findings.median import Spread
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

# A normal estimate is this many standard errors from its mean once in 16,000 cells.
OUTLIER_ERRORS = 4.0
OUTLIERS_KEPT = 10
SURE = 1e-5  # a relative band that leaves five sure digits
NEGLIGIBLE = 1e-9  # far below any target that a capital is set by
LARGE_FACTOR = 2  # from here on a percentage misleads, since no value is more than 100% too low


class Cause(NamedTuple):
    """Why a cell is not ok."""

    status: int
    reason: str


class Grade(IntEnum):
    """How much an imprecise cell's band matters. Bands of different grades cannot be compared."""

    SURE = 0  # five digits or more
    NEGLIGIBLE = 1  # even its upper end
    ROUGH = 2
    OPEN = 3  # not even psi's first digit is known


HARMLESS = (Grade.SURE, Grade.NEGLIGIBLE)
MEASURED_BY_PSI = (Grade.SURE, Grade.ROUGH)  # the other grades' bands are measured by their ends


class Widest(NamedTuple):
    """The band or interval of a cell."""

    relative: float  # its farther end's distance from psi, over psi
    upper: float
    lower: float


class Bands(NamedTuple):
    """The imprecise cells of one cause and grade."""

    cells: int
    width: float  # of the widest, as its grade measures it
    widest: Widest

    def joined(self, other: "Bands") -> "Bands":
        return Bands(self.cells + other.cells, *max(self[1:], other[1:]))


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
    bands: dict[tuple[Cause, Grade], Bands] = field(default_factory=dict)
    error: Spread = field(default_factory=Spread)  # |rel_error|
    log_ratio: Spread = field(default_factory=Spread)  # |log(psi / exact)|, which ranks the methods
    most_too_low: float = 0.0  # the largest log(exact / psi)
    # For estimators:
    halfwidth: Spread = field(default_factory=Spread)  # over the estimate, in `ok` cells
    compared: int = 0  # `ok` cells with an exact value
    covered: int = 0  # those of them whose interval meets its error band
    far: int = 0  # cells of any status that are far from it
    outliers: list[Outlier] = field(default_factory=list)  # `ok` ones first, then the farthest

    @property
    def widest(self) -> dict[Cause, Widest]:
        """For each cause, the widest band of the gravest grade."""
        return {cause: bands.widest for (cause, _), bands in sorted(self.bands.items())}

    @property
    def median_error(self) -> str:
        if self.log_ratio.median >= math.log(LARGE_FACTOR):
            return factor_text(self.log_ratio.median)
        return percent(self.error.median)

    @property
    def worst_error(self) -> str:
        if (worst := self.log_ratio.largest) >= math.log(LARGE_FACTOR):
            return factor_text(worst, "low" if worst == self.most_too_low else "high")
        return percent(self.error.largest)

    def note_bands(self, key: tuple[Cause, Grade], bands: Bands) -> None:
        self.bands[key] = bands.joined(self.bands[key]) if key in self.bands else bands

    def note_errors(self, errors: Array, log_ratios: Array) -> None:
        self.error.add(np.abs(errors).ravel())
        self.log_ratio.add(np.abs(log_ratios).ravel())
        self.most_too_low = float(np.fmax.reduce(-log_ratios.ravel(), initial=self.most_too_low))

    def note_outliers(self, outliers: list[Outlier]) -> None:
        self.outliers += outliers
        self.outliers.sort(key=lambda o: (not o.ok, -abs(o.distance), list(o.where.values())))
        del self.outliers[OUTLIERS_KEPT:]

    def merge(self, other: "Finding") -> None:
        """Add the finding of other cells to this one. The order of merging does not matter."""
        self.statuses += other.statuses
        self.reasons.update(other.reasons)
        for key, bands in other.bands.items():
            self.note_bands(key, bands)
        self.log_ratio.merge(other.log_ratio)
        self.most_too_low = max(self.most_too_low, other.most_too_low)
        self.error.merge(other.error)
        self.halfwidth.merge(other.halfwidth)
        self.compared += other.compared
        self.covered += other.covered
        self.far += other.far
        self.note_outliers(other.outliers)


def merged(*some: list[Finding]) -> list[Finding]:
    """Return one merged finding for each method, in the order in which they first appear."""
    findings: dict[str, Finding] = {}
    for each in itertools.chain(*some):
        findings.setdefault(each.label, Finding(each.label, each.kind)).merge(each)
    return list(findings.values())


def _band_text(finding: Finding, grade: Grade, band: Widest) -> str:
    subject = "the widest " + ("interval" if finding.kind == "estimator" else "band")
    if grade not in MEASURED_BY_PSI:
        return f"{subject} runs from {band.lower:.2g} to {band.upper:.2g}"
    digits = math.floor(-math.log10(band.relative)) if band.relative else 0
    if digits < 2:
        return f"{subject} is ±{100 * band.relative:.2g}% of psi"
    return f"{subject} is ±{band.relative:.1e} of psi, so {digits} digits are sure"


def _widths(finding: Finding, by_grade: dict[Grade, Bands]) -> str:
    gravest_first = sorted(by_grade.items(), reverse=True)
    return "; of the rest, ".join(_band_text(finding, g, x.widest) for g, x in gravest_first)


def how_wide(finding: Finding, cause: Cause, grades: Container[Grade] = tuple(Grade)) -> str:
    """Return words for the widest bands of the cells with this cause, or "" if none has a band."""
    own = {grade: x for (c, grade), x in finding.bands.items() if c == cause and grade in grades}
    return _widths(finding, own)


class Trouble(NamedTuple):
    """Cells that are not ok, and not harmlessly so."""

    cause: Cause
    cells: int
    how_wide: str


def troubles(finding: Finding) -> list[Trouble]:
    """Return each reason for which cells are not ok, less the cells of `harmless_note`."""
    counts = finding.reasons.copy()
    for (cause, grade), bands in finding.bands.items():
        if grade in HARMLESS:
            counts[cause] -= bands.cells
    grave = set(Grade) - set(HARMLESS)
    return [Trouble(c, n, how_wide(finding, c, grave)) for c, n in sorted(counts.items()) if n]


def harmless_note(finding: Finding) -> str:
    """Return one line on the imprecise cells that no decision could turn on, or "" if none is."""
    by_grade: dict[Grade, Bands] = {}
    for (_, grade), bands in finding.bands.items():
        if grade in HARMLESS:
            by_grade[grade] = bands.joined(by_grade[grade]) if grade in by_grade else bands
    if not (cells := sum(bands.cells for bands in by_grade.values())):
        return ""
    subject = (
        f"{cells:,} cells of {finding.label} miss"
        if cells > 1
        else f"1 cell of {finding.label} misses"
    )
    return f"{subject} the tolerance, which does no harm: {_widths(finding, by_grade)}"


def threshold_note(findings: list[Finding], tolerance: float) -> str:
    """Return a note on when an exact value is imprecise, or "" if none is."""
    if not any(finding.kind == "exact" and finding.bands for finding in findings):
        return ""
    return (
        f"an exact value is imprecise when its band is wider than ±{tolerance:g} of it; "
        "`tolerance` in the definition sets that threshold"
    )


def ranked(findings: list[Finding]) -> list[Finding]:
    """Return the findings with `exact` first, then by the median ratio, then those without one.

    So half the exact value is as far off as twice it.
    """
    return sorted(
        findings,
        key=lambda f: (f.kind != "exact", not f.error.count, np.nan_to_num(f.log_ratio.median)),
    )


def percent(fraction: float) -> str:
    """Return a percentage to three digits, but written out from 1,000% to 999,999%."""
    value = 100 * float(fraction)
    if np.isnan(value):
        return "–"
    if 0 < value < 1e-4:
        return "<0.0001%"
    if 999.5 <= value < 1e6:
        return f"{value:,.0f}%"
    return f"{value:.3g}%"


def factor_text(log_ratio: float, side: str = "") -> str:
    """Return a large error as a factor to two digits, such as "29,000× too low"."""
    if math.isinf(log_ratio):
        return "psi ≤ 0" if side == "low" else "∞"
    rounded = Decimal(f"{Decimal(log_ratio).exp():.1e}")  # it may be too large for a float
    text = f"{rounded.normalize():,f}" if rounded < 1e6 else f"{rounded:.1e}".replace("+", "")
    return f"{text}× too {side}" if side else f"{text}×"
