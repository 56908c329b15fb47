"""The closest approximation, and the best one for the points at which it gives no value."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipeline.answers.findings.reduce import log_ratios
from pipeline.answers.findings.wording import Finding, ranked
from pipeline.cube.reading import slabs_of
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.cells import Status


class Gap(NamedTuple):
    """The points at which a method gives no value."""

    points: int
    where: dict[str, list[Any]]  # their values, on each axis of which they have only some
    is_box: bool  # whether they are all the points with those values
    fallback: Finding | None  # of those points alone


class Closest(NamedTuple):
    finding: Finding
    gap: Gap | None


def _gap(cube: xr.Dataset, label: str, rivals: list[str], exact: str) -> Gap:
    own = cube.sel({METHOD_DIMENSION: label})
    dims = [str(dim) for dim in own["psi"].dims]
    has_gap = {dim: np.zeros(own.sizes[dim], bool) for dim in dims}
    points, findings = 0, [Finding(rival, "approximation") for rival in rivals]
    for spans in slabs_of(own):
        is_missing = np.isnan(own["psi"].isel(spans).values)
        if not is_missing.any():
            continue
        points += int(is_missing.sum())
        for k, dim in enumerate(dims):
            others = tuple(n for n in range(len(dims)) if n != k)
            has_gap[dim][spans[dim]] |= is_missing.any(axis=others)
        part = cube[["psi", "rel_error"]].isel(spans)
        truth = part["psi"].sel({METHOD_DIMENSION: exact}).values[is_missing]
        for finding in findings:
            rival = part.sel({METHOD_DIMENSION: finding.label})
            errors, psi = (rival[name].values[is_missing] for name in ("rel_error", "psi"))
            finding.note_errors(errors, log_ratios(errors, psi, truth))
    # One that fills more of the gap comes first, and `max` keeps the closest of equals.
    fallback = max(ranked(findings), key=lambda finding: finding.error.count, default=None)
    return Gap(
        points,
        {dim: own[dim].values[some].tolist() for dim, some in has_gap.items() if not some.all()},
        points == math.prod(int(some.sum()) for some in has_gap.values()),
        fallback if fallback and fallback.error.count else None,
    )


def closest_approximation(cube: xr.Dataset, findings: list[Finding]) -> Closest | None:
    compared = [f for f in ranked(findings) if f.kind == "approximation" and f.error.count]
    if not compared:
        return None
    best, *rivals = compared
    if best.statuses[[Status.OK, Status.IMPRECISE]].sum() == best.statuses.sum():
        return Closest(best, None)
    exact = next(finding.label for finding in findings if finding.kind == "exact")
    return Closest(best, _gap(cube, best.label, [rival.label for rival in rivals], exact))
