"""The chance that a diffusion ever reaches zero, for a drift and a variance that are free of time.

With the pull g = 2 drift / variance and the scale density e(x) = exp(-int_0^x g),

    psi(u) = int_u^inf e / int_0^inf e,

and psi is 1 if these integrals diverge.

1. Cut the levels into panels that double in width, up to 1e100 or to where a coefficient overflows.
2. Read the far behaviour from the last panels, where e falls like x to the power -x g(x). Ruin is
   certain if that power never passes 1. Otherwise its range bounds the integral past the end.
3. Integrate g as a Legendre series on each panel, and then e by Gauss's rule, in logarithms.
4. Halve each panel that matters to some u, until both are resolved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from ruinkernels.first_passage import Coefficient
from ruinkernels.floats import EPSILON, SMALLEST, Array
from ruinkernels.numerics.legendre import (
    gauss,
    gauss_panels,
    integral_to_right_end,
    legendre_transform,
)
from ruinkernels.validation import ParameterError

POINTS = 20  # in a panel
FIRST_EDGES = np.append(0, 2.0 ** np.arange(-40, 334))
FAR_SHARE = 0.25  # of those panels, the last ones, which show the far behaviour
FURTHER_FALL = 10  # a power that falls over those may fall so many times as much beyond them
LARGEST_POWER = 1e200  # sums of larger ones could overflow
TESTED_TIMES = (0.37, 2.9, 41.3, 1013.7, 1.1e6)  # no usual period divides them
MOST_ROUNDS, MOST_PANELS = 200, 20_000  # budgets of time and memory
RESOLVED = 1e-12  # the error at which a panel is accepted, in log e
ROUNDING = 100 * EPSILON  # relative, of a panel's series
STEEP = 6.0  # a change of log e over a panel; up to this, Gauss's rule is right to the last digit
LOG_NEGLIGIBLE = -45.0  # a share of an integral
LOG_UNDERFLOW = -750.0

Pull = Callable[[Array], Array]


class Bounded(NamedTuple):
    psi: Array
    lower: Array
    upper: Array


class _Panels(NamedTuple):
    """What each panel holds of the integral of e."""

    log_mass: Array
    log_most: Array  # the mass if e had its largest value all along
    log_at_end: Array  # of e
    pull_error: Array  # of the integral of g
    mass_error: Array  # relative; 1 where the panel is too steep to tell
    is_rough: Array  # whether halving would lessen the first of these errors


def _pull_of(drift: Coefficient, variance: Coefficient) -> Pull:
    """Return g, which is NaN where it overflows. It refuses coefficients that change in time."""

    def at(function: Coefficient, time: float, x: Array) -> Array:
        values = np.asarray(function(time, x.ravel()), dtype=float)
        return np.broadcast_to(values, x.size).reshape(x.shape)

    def pull(x: Array) -> Array:
        now = {"drift": at(drift, 0.0, x), "variance": at(variance, 0.0, x)}
        for name, function in (("drift", drift), ("variance", variance)):
            later = (at(function, time, x) for time in TESTED_TIMES)
            if not all(np.array_equal(y, now[name], equal_nan=True) for y in later):
                hint = "give a finite `horizon`, or coefficients that ignore the time"
                raise ParameterError(name, "depends on the time, but the horizon is infinite", hint)
        if (now["variance"] < 0).any():
            level = x[now["variance"] < 0].min()
            raise ParameterError("variance", f"is negative at {level:g}", "keep it above 0")
        values = 2 * now["drift"] / now["variance"]
        is_usable = np.isfinite(now["variance"]) & (np.abs(values * x) < LARGEST_POWER)
        return np.where(is_usable, values, np.nan)

    return pull


def _panels(pull: Pull, edges: Array) -> _Panels:
    nodes, weights = gauss_panels(edges, POINTS)
    widths, at_nodes, at_edges = np.diff(edges), pull(nodes), pull(edges)
    series = at_nodes @ legendre_transform(POINTS)
    # A jump between an edge and the nearest node shows only in the value at that edge.
    misfit = legendre.legval(np.array([-1, 1]), series.T).T - [at_edges[:-1], at_edges[1:]]
    pull_error = widths * (np.abs(series[:, -2:]).sum(axis=1) + np.abs(misfit).sum(axis=0) / POINTS)
    rounding = ROUNDING * widths * np.abs(at_nodes).max(axis=1)

    falls = series[:, 0] * widths
    log_at_end = -np.cumsum(falls)
    places = 2 * gauss(POINTS).nodes - 1
    above_end = legendre.legval(places, integral_to_right_end(edges, series).T)
    every = np.column_stack([falls, above_end, np.zeros(len(falls))])
    # The values are taken from the panel's start, as the end of a steep one has lost its digits.
    log_at_start = np.append(0, log_at_end[:-1])
    peak = every.max(axis=1)
    log_peak = log_at_start + (peak - falls)
    scaled = np.exp(above_end - peak[:, None])
    last_terms = np.abs(scaled @ legendre_transform(POINTS)[:, -2:]).sum(axis=1)
    return _Panels(
        log_mass=log_peak + special.logsumexp(above_end - peak[:, None], b=weights, axis=1),
        log_most=log_peak + np.log(widths),
        log_at_end=log_at_end,
        pull_error=pull_error,
        mass_error=np.where(np.ptp(every, axis=1) > STEEP, 1, last_terms),
        is_rough=pull_error > RESOLVED + rounding,
    )


def _log_tails(logs: Array, beyond: float = -np.inf) -> Array:
    """Return the log of the sum from each edge on, given each panel's and what lies beyond."""
    return np.logaddexp.accumulate(np.append(logs, beyond)[::-1])[::-1]


def _refined(pull: Pull, edges: Array, u: Array) -> tuple[Array, _Panels]:
    """Return the final edges and their panels.

    They end early at a panel that is negligible and cannot be resolved, as under a periodic drift.
    """
    for remaining in range(MOST_ROUNDS, -1, -1):
        panels, first_beyond = _panels(pull, edges), np.searchsorted(edges, u[-1])
        so_far = np.logaddexp.accumulate(panels.log_mass[first_beyond:])
        is_lost = (panels.is_rough & (panels.pull_error > 1))[first_beyond:]
        is_lost &= panels.log_most[first_beyond:] < so_far + LOG_NEGLIGIBLE
        count = first_beyond + int(is_lost.argmax()) if is_lost.any() else len(edges) - 1
        panels = _Panels(*(values[:count] for values in panels))
        tails = _log_tails(panels.log_mass)
        own_u = u[np.searchsorted(u, edges[:count], side="right") - 1]
        needed = np.maximum(tails[np.searchsorted(edges, own_u)], tails[0] + LOG_UNDERFLOW)
        matters = panels.log_most > needed + LOG_NEGLIGIBLE
        is_on_the_way = np.logical_or.accumulate(matters[::-1])[::-1]
        split = (matters & (panels.mass_error > RESOLVED)) | (is_on_the_way & panels.is_rough)
        finer = np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[:count][split])
        if not remaining or len(finer) == len(edges) or len(finer) > MOST_PANELS + len(u):
            break
        edges = finer
    return edges[: count + 1], panels


def _first_edges(pull: Pull, u_max: float) -> Array:
    """Return the doubling edges, as far as the pull has a value."""
    nodes = gauss_panels(FIRST_EDGES, POINTS).nodes
    levels = np.column_stack([FIRST_EDGES[:-1], nodes, FIRST_EDGES[1:]])
    edges = FIRST_EDGES[: 1 + np.logical_and.accumulate(np.isfinite(pull(levels)).all(1)).sum()]
    if edges[-1] <= u_max:
        hint = "keep both finite and the variance above 0, from a reserve of 0 to well beyond `u`"
        raise ParameterError("drift", f"over `variance` is not finite near {edges[-1]:g}", hint)
    return edges


def ultimate_passage(drift: Coefficient, variance: Coefficient, u: Array) -> Bounded:
    """Return psi at each u, with its band."""
    with np.errstate(all="ignore"):
        pull, levels = _pull_of(drift, variance), np.union1d(0, u)
        first = _first_edges(pull, levels[-1])
        far = gauss_panels(first[-2 - int(FAR_SHARE * len(first[first > 1])) :], POINTS).nodes
        excess = far * pull(far) - 1  # of the power at which e falls
        if excess.max() <= ROUNDING:
            return Bounded(*np.ones((3, len(u))))
        edges, panels = _refined(pull, np.union1d(first, levels), levels)

        least = excess.min() - FURTHER_FALL * max(excess[0, 0] - excess[-1, -1], 0)
        log_scale = panels.log_at_end[-1] + np.log(edges[-1])
        beyond_least, beyond_most = log_scale - np.log([excess.max(), max(least, 0.0)])
        beyond = log_scale - np.log(max(excess[-1, -1], np.median(excess[excess > 0])))
        if edges[-1] < first[-1]:  # the panels ended early, where e had become negligible
            beyond = beyond_least = -np.inf
            beyond_most = log_scale if least > 0 else np.inf

        def share_beyond_u(log_beyond: float) -> Array:
            tails = _log_tails(panels.log_mass, log_beyond)
            return np.asarray(np.exp(np.fmin(tails[at] - tails[0], 0)))

        at = np.searchsorted(edges, u)
        depths = 1 + np.abs(panels.log_at_end)
        slips = np.cumsum(panels.pull_error) + (ROUNDING + EPSILON * len(edges)) * depths
        log_errors = panels.log_most + np.log(np.minimum(slips + panels.mass_error, 1))
        total, errors = _log_tails(panels.log_mass, beyond)[0], _log_tails(log_errors)
        psi = share_beyond_u(beyond)
        error = np.exp(errors[at] - total) + psi * np.exp(errors[0] - total) + SMALLEST
        error = np.where(u > 0, np.nan_to_num(error, nan=1.0), 0)
        return Bounded(
            psi, share_beyond_u(beyond_least) - error, share_beyond_u(beyond_most) + error
        )
