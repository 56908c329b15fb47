"""What a cube says about each method, and the words for it."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.answers.findings.median import Spread
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

# A normal estimate is this many standard errors from its mean once in 16,000 cells.
OUTLIER_ERRORS = 4.0
OUTLIERS_KEPT = 10


class Cause(NamedTuple):
    """Why a cell is not ok."""

    status: int
    reason: str


class Widest(NamedTuple):
    """The band or interval of a cell. A wider one compares as greater."""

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

    def note_widest(self, cause: Cause, widest: Widest) -> None:
        self.widest[cause] = max(widest, self.widest.get(cause, widest))

    def note_outliers(self, outliers: list[Outlier]) -> None:
        self.outliers += outliers
        self.outliers.sort(key=lambda o: (not o.ok, -abs(o.distance), list(o.where.values())))
        del self.outliers[OUTLIERS_KEPT:]

    def merge(self, other: "Finding") -> None:
        """Add the finding of other cells to this one. The order of merging does not matter."""
        self.statuses += other.statuses
        self.reasons.update(other.reasons)
        for cause, widest in other.widest.items():
            self.note_widest(cause, widest)
        self.error.merge(other.error)
        self.halfwidth.merge(other.halfwidth)
        self.work.merge(other.work)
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


def how_wide(finding: Finding, cause: Cause) -> str:
    """Return words for the widest band of the cells with this cause, or "" if none has a band."""
    if cause not in finding.widest:
        return ""
    noun = "interval" if finding.kind == "estimator" else "band"
    return f"the widest {noun} {finding.widest[cause]}"


def threshold_note(findings: list[Finding], tolerance: float) -> str:
    """Return a note on when an exact value is imprecise, or "" if none is."""
    if not any(finding.kind == "exact" and finding.widest for finding in findings):
        return ""
    return (
        f"an exact value is imprecise when its band is wider than ±{tolerance:g} of it; "
        "`tolerance` in the definition sets that threshold"
    )


def ranked(findings: list[Finding]) -> list[Finding]:
    """Return the findings with `exact` first, then by median error, then those without one."""
    return sorted(
        findings,
        key=lambda f: (f.kind != "exact", not f.error.count, np.nan_to_num(f.error.median)),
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
