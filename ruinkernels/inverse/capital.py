"""The least capital from which psi stays at or below a target."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ruinkernels.core.cells import Cells, Status
from ruinkernels.core.problem import Problem
from ruinkernels.evaluation import ConfiguredMethod, Values
from ruinkernels.floats import Array
from ruinkernels.inverse.interpolation import interpolate_crossing
from ruinkernels.inverse.scans import shared_scan
from ruinkernels.inverse.search import Crossing, Search
from ruinkernels.inverse.solving import lone_window_of, solve_crossing, window_of
from ruinkernels.sampling.blocks import Precision

FIRST_SCAN = 8  # in large claims: the search for a capital looks this far at first
LOOSE_PRECISION = 0.1  # of a capital that only limits the search for another
SCAN_TOLERANCE, LONE_SCAN_TOLERANCE = 1e-3, 0.5
TIGHTENING, TIGHTEST = 4, 1e-6  # of the tolerance: the margin on what the band needs; its least
# A resample mostly needs only a scan within this factor of the original capital, and one narrowing.
ROUGH_SCAN, ROUGH_PRECISION = 4, 5e-4
ROUGH_TOLERANCE, ROUGH_WIDTH = 1e-5, 0.05  # of psi; and of the capital's band, if it is to be `ok`
# An estimator's search doubles the capital until it passes the target, and then narrows its
# interval by simulating at points across it.
MOST_DOUBLINGS, DOUBLINGS_AT_ONCE, SIMULATED_POINTS, NARROWINGS = 60, 3, 7, 2
SCAN_REPLICATIONS = 10_000


def values_with_monotone_psi(problem: Problem, values: Values) -> Values:
    """Return the values with each axis that lets psi rise, such as `deficit`, at its default.

    Return {} if all are there already. That psi is an upper bound and only falls, so the last
    crossing of the target lies below its root.
    """
    defaults = {axis.name: axis.default for axis in problem.departures if axis.breaks_fall}
    return {**values, **defaults} if defaults else {}


def rough_crossing(
    evaluate: Callable[[Array], Cells], psi: float, search: Search, scale: float, many: bool
) -> float:
    """Return roughly where psi crosses the target, or the end of the first scan if it does not."""
    roughly = search._replace(precision=LOOSE_PRECISION, widest=math.inf)
    found = solve_crossing(evaluate, psi, roughly, scale, many).x
    return found if math.isfinite(found) else search.least + scale


def solved_capital(
    configured: ConfiguredMethod, values: Values, psi: float, near: float | None = None
) -> Crossing:
    """Solve psi(u) = target for u with a deterministic method.

    For a bootstrap resample, `near` is the original sample's capital, or 0 if that has none. The
    search then starts from it, and stops at three digits.
    """
    problem, axis = configured.problem_at_zero(values), configured.capital_axis
    search = Search(axis, least=0.0, stair=problem.stair_width)
    scale, many = FIRST_SCAN * problem.claim_size, axis in configured.method.inner
    if near is not None:
        configured = replace(configured, tolerance=max(configured.tolerance, ROUGH_TOLERANCE))
        search = search._replace(precision=ROUGH_PRECISION, widest=ROUGH_WIDTH)
    if near:
        scale, search = ROUGH_SCAN * near, search._replace(first_span=ROUGH_SCAN**2)
    if plain := values_with_monotone_psi(problem, values):
        scale = max(scale, rough_crossing(configured.along(plain, axis), psi, search, scale, many))
    elif near is None and configured.method.kind == "exact":  # few precise solves may then do
        find, loose = (window_of, SCAN_TOLERANCE) if many else (lone_window_of, LONE_SCAN_TOLERANCE)
        loosely = shared_scan(
            replace(configured, tolerance=max(configured.tolerance, loose)), values
        )
        window = find(loosely, psi, search, max(scale, problem.likely_capital))
        search = search._replace(window=window)
    found = solve_crossing(configured.along(values, axis), psi, search, scale, many)
    # Where psi falls slowly, a model's own tolerance may leave the capital's band too wide.
    is_loose = TIGHTEST < configured.tolerance <= configured.model.tolerance
    if found.status == Status.IMPRECISE and is_loose and math.isfinite(found.upper):
        tighter = configured.tolerance * search.widest / search.width(found) / TIGHTENING
        closer = replace(configured, tolerance=max(tighter, TIGHTEST)).along(values, axis)
        found = solve_crossing(closer, psi, search, scale, many)
    return found


def interpolated_capital(
    configured: ConfiguredMethod,
    values: Values,
    u: Array,
    cells: Cells,
    psi: float,
    is_stored: bool = True,
) -> Crossing:
    """Interpolate the capital between estimates at ascending u.

    Estimates that all meet the target say nothing of a later rise, so where psi may rise and they
    show no fall, the answer is `imprecise`.
    """
    problem, axis = configured.problem_at_zero(values), configured.capital_axis
    search = Search(axis, least=0.0, is_stored=is_stored)
    found = interpolate_crossing(u, cells, psi, search, problem.stair_width)
    may_rise = any(axis.breaks_fall for axis in problem.departures)
    if not may_rise or found.x != 0 or cells["upper"][-1] < np.nanmax(cells["lower"]):
        return found
    reason = f"psi may yet rise to the target: add larger values of `{axis}`"
    return replace(found, upper=math.inf, status=Status.IMPRECISE, reason=reason)


def _scanned(configured: ConfiguredMethod, values: Values, psi: float) -> Array:
    """Return 0, and capitals that double until a short run puts psi well below the target."""
    problem = configured.problem_at_zero(values)
    count = min(configured.precision.replications, SCAN_REPLICATIONS)
    quick = replace(configured, precision=Precision(count))
    evaluate = quick.along(
        values_with_monotone_psi(problem, values) or values, configured.capital_axis
    )
    u = problem.claim_size * 2.0 ** np.arange(MOST_DOUBLINGS)
    for end in range(DOUBLINGS_AT_ONCE, MOST_DOUBLINGS + 1, DOUBLINGS_AT_ONCE):
        is_past = ~(evaluate(u[end - DOUBLINGS_AT_ONCE : end])["psi"] > psi / 2)
        if is_past.any():
            return np.append(0.0, u[: end - DOUBLINGS_AT_ONCE + int(np.argmax(is_past)) + 1])
    return np.append(0.0, u[-1])


def simulated_capital(configured: ConfiguredMethod, values: Values, psi: float) -> Crossing:
    """Find the capital with an estimator, which is run at capitals that the search chooses."""
    evaluate = configured.along(values, configured.capital_axis)
    u = _scanned(configured, values, psi)
    cells = evaluate(u)
    found = interpolated_capital(configured, values, u, cells, psi, is_stored=False)
    for _ in range(NARROWINGS):
        if not found.lower < found.upper:
            break
        high = found.upper if math.isfinite(found.upper) else 4 * u[-1]
        more = np.setdiff1d(np.linspace(found.lower, high, SIMULATED_POINTS), u)
        both = Cells((len(u) + len(more),))
        both.put(slice(len(u)), cells)
        both.put(slice(len(u), None), evaluate(more))
        order = np.argsort(np.append(u, more))
        u, cells = np.append(u, more)[order], both.select(order)
        found = interpolated_capital(configured, values, u, cells, psi, is_stored=False)
    return found


def capital_of(
    configured: ConfiguredMethod, values: Values, psi: float, near: float | None = None
) -> Crossing:
    with np.errstate(all="ignore"):
        if configured.method.kind == "estimator":
            return simulated_capital(configured, values, psi)
        return solved_capital(configured, values, psi, near)
