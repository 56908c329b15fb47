"""What a cube says about each method, gathered chunk by chunk in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from pipeline.cube.reading import blocks_of, method_kinds
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.cells import Status
from ruinkernels.floats import Array

KEPT_VALUES = 20_000
BIN_SHIFT = 44  # bins of a float's bits, 0.4% wide
OUTLIER_ERRORS = 4.0
OUTLIERS_KEPT = 10


class Spread:
    """The median and the largest of non-negative numbers; of many, the median is within 0.2%."""

    def __init__(self) -> None:
        self.count, self.largest = 0, float("nan")
        self._values: list[Array] = []
        self._bins: Counter[int] = Counter()

    def add(self, values: Array) -> None:
        values = values[~np.isnan(values)]
        if not len(values):
            return
        self.count += len(values)
        self.largest = float(np.fmax(self.largest, values.max()))
        self._values = [*self._values, values] if self.count <= KEPT_VALUES else []
        counts = np.bincount(values.view(np.int64) >> BIN_SHIFT)
        filled = np.flatnonzero(counts)
        self._bins.update(dict(zip(filled.tolist(), counts[filled].tolist(), strict=True)))

    @property
    def median(self) -> float:
        if self._values or not self.count:
            return float(np.median(np.concatenate(self._values or [np.full(1, np.nan)])))
        bins = np.array(sorted(self._bins.items()))
        middle = bins[np.searchsorted(np.cumsum(bins[:, 1]), self.count / 2), 0]
        centre = np.int64((middle << BIN_SHIFT) + (1 << BIN_SHIFT - 1)).view(np.float64)
        return float(np.fmin(centre, self.largest)) if middle else 0.0


@dataclass
class Finding:
    label: str
    kind: str
    statuses: Array = field(default_factory=lambda: np.zeros(len(Status), dtype=np.int64))
    reasons: Counter[tuple[int, str]] = field(default_factory=Counter)
    error: Spread = field(default_factory=Spread)  # |rel_error|
    # For estimators:
    halfwidth: Spread = field(default_factory=Spread)
    work: Spread = field(default_factory=Spread)  # relative variance times CPU seconds
    compared: int = 0  # `ok` cells with an exact value
    covered: int = 0
    far: int = 0  # cells of any status that are far from it
    outliers: list[tuple[float, bool, dict[str, object]]] = field(default_factory=list)


def _add_estimates(
    finding: Finding, part: xr.Dataset, status: Array, error: Array, exact: xr.Dataset | None
) -> None:
    psi, stderr, lower, upper, seconds = (
        part[n].values for n in ("psi", "stderr", "lower", "upper", "seconds")
    )
    good = status == Status.OK
    finding.halfwidth.add(((upper - lower) / (2 * np.abs(psi)))[good])
    finding.work.add(((stderr / psi) ** 2 * seconds)[good & (stderr > 0)])
    if exact is None:
        return
    truth, least, most = (exact[name].values for name in ("psi", "lower", "upper"))
    known, inside = ~np.isnan(error), (lower <= most) & (least <= upper)
    finding.compared += int((good & known).sum())
    finding.covered += int((good & known & inside).sum())
    # The exact value's own band is no evidence against an estimate.
    distance = np.maximum(np.maximum(least - psi, psi - most), 0) / stderr
    far = np.flatnonzero(known & (distance > OUTLIER_ERRORS) & ((stderr > 0) | ~inside))
    far = far[np.abs(error.flat[far]) > 1e-8]
    finding.far += len(far)
    for flat in far[np.argsort(-distance.flat[far])[:OUTLIERS_KEPT]]:
        index = np.unravel_index(flat, psi.shape)
        where = {
            str(dim): part[dim].values[i].item()
            for dim, i in zip(part["psi"].dims, index, strict=True)
        }
        signed = float(np.copysign(distance[index], psi[index] - truth[index]))
        finding.outliers.append((signed, bool(good[index]), where))
    finding.outliers.sort(key=lambda o: (not o[1], -abs(o[0])))
    del finding.outliers[OUTLIERS_KEPT:]


def gather_findings(cube: xr.Dataset, counts_only: bool = False) -> list[Finding]:
    kinds = method_kinds(cube)
    findings = {label: Finding(label, kind) for label, kind in kinds.items()}
    reference = next((label for label, kind in kinds.items() if kind == "exact"), None)
    texts = cube["reason"].attrs["reasons"]
    for block in blocks_of(cube):
        chunk = cube.isel(block)
        statuses = chunk["status"].values
        errors = chunk["rel_error"].values if reference and not counts_only else None
        reasons = chunk["reason"].values if statuses.max() > Status.OK else None
        for i, label in enumerate(chunk[METHOD_DIMENSION].values.tolist()):
            finding, status = findings[label], statuses[i]
            finding.statuses += [np.count_nonzero(status == code) for code in range(len(Status))]
            if reasons is not None:
                marked = status > Status.OK
                pairs = np.bincount(reasons[i][marked] * len(Status) + status[marked])
                for pair in np.flatnonzero(pairs).tolist():
                    reason, code = divmod(pair, len(Status))
                    finding.reasons[code, texts[reason]] += int(pairs[pair])
            if errors is not None and finding.kind != "exact":
                finding.error.add(np.abs(errors[i]).ravel())
            if finding.kind == "estimator" and not counts_only:
                rest = {dim: span for dim, span in block.items() if dim != METHOD_DIMENSION}
                exact = cube.sel({METHOD_DIMENSION: reference}).isel(rest) if reference else None
                error = np.full(status.shape, np.nan) if errors is None else errors[i]
                with np.errstate(all="ignore"):
                    _add_estimates(finding, chunk.isel({METHOD_DIMENSION: i}), status, error, exact)
    return list(findings.values())


def ranked(findings: list[Finding]) -> list[Finding]:
    """The reference, then by median error; methods with nothing to compare come last."""
    return sorted(
        findings,
        key=lambda f: (f.kind != "exact", not f.error.count, np.nan_to_num(f.error.median)),
    )


def percent(fraction: float) -> str:
    value = 100 * float(fraction)
    if np.isnan(value):
        return "–"
    if 0 < value < 1e-4:
        return "<0.0001%"
    return format(value, ".3g" if value < 999.5 or value >= 1e6 else ",.0f") + "%"
