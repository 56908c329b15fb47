"""The march from left to right over the elements of `compiled.volterra`. Compiled, these loops
would gain little, and make the first run wait far longer."""

from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.galerkin import Tail, scratch
from ruinkernels.compiled.volterra import Lumps, solve_element
from ruinkernels.floats import Array
from ruinkernels.models.surplus.exact.galerkin.quadrature import element_moments, rules_for

# The control of widths. These trade rejected elements against needlessly narrow ones.
FIRST_WIDTH = 1 / 8  # in claim scales
STRETCH = 1.1  # an element grows by up to this to reach a stop, and so leaves no sliver
# The next width is a margin times the one that would just meet the tolerance, within limits.
RETRY_MARGIN, RETRY_LEAST, RETRY_MOST = 0.8, 0.125, 0.6  # after a rejected element
NEXT_MARGIN, NEXT_LEAST, NEXT_MOST = 0.85, 0.8, 3.0  # after an accepted one
BLIND_RETRY = 0.25  # where g is not even positive, so that its misfit says nothing
# Past the largest u only the mass of g counts. An element there is held to the tolerance of at
# least this share of the mass that has been found past that u.
SHARE_OF_MASS = 0.01

# Limits of floating point. All but the last are relative.
SAME_PLACE = 1e-14  # a stop this near to an edge has been reached
NARROWEST = 1e-13  # such an element is accepted whatever its misfit
UNDERFLOWING_MASS = 1e-304  # beside the whole mass
FARTHEST = 1e280


class Storage(NamedTuple):
    """The Volterra equation of the storage process."""

    tail: Tail
    widest_lumps: Array
    premium: float
    growth: float


def solve_on(storage: Storage, edges: Array, terms: int) -> Array:
    """Return g's Legendre coefficients, by element and term."""
    tail, widest_lumps, premium, growth = storage
    rules, series = rules_for(terms, tail), np.zeros((len(edges) - 1, terms))
    room, lumps = scratch(rules), Lumps(widest_lumps, np.empty_like(series))
    for e in range(len(series)):
        solve_element(tail, rules, premium, growth, edges, series, lumps, e, room)
    return series


def march(
    storage: Storage,
    stops: Array,
    u_max: float,
    claim_scale: float,
    tolerance: float,
    negligible_mass: float,
    series: Array,
) -> tuple[Array, bool]:
    """Choose elements that end at each of `stops`, and return their edges and whether it finished.

    Fills a row of `series` for each element, and gives up when the rows run out. An element is
    accepted if its last two terms are within `tolerance` of g, and is otherwise tried again
    narrower. Those terms go roughly as width^terms, which predicts the next width either way.

    Without growth the march ends at `u_max`; with it, once the mass left is the share
    `negligible_mass` of that past `u_max`.
    """
    (tail, widest_lumps, premium, growth), terms = storage, series.shape[1]
    edges, rules, places = np.zeros(len(series) + 1), rules_for(terms, tail), iter(stops.tolist())
    room, lumps = scratch(rules), Lumps(widest_lumps, np.empty_like(series))
    e, left, stop, width = 0, 0.0, 0.0, FIRST_WIDTH * claim_scale
    total_mass = 1.0  # the storage process's atom at 0
    mass_past_u = 0.0
    while e < len(series):
        while stop <= left * (1 + SAME_PLACE):
            stop = next(places)
        edges[e + 1] = right = stop if left + STRETCH * width >= stop else left + width
        width = right - left
        solve_element(tail, rules, premium, growth, edges, series, lumps, e, room)

        found = series[e].tolist()
        at_left, at_right = sum(found[::2]) - sum(found[1::2]), sum(found)
        size = max(min(at_left, at_right), SHARE_OF_MASS * mass_past_u / width)
        size *= max(1.0, claim_scale / width)  # a narrow element holds little mass, so may err more
        misfit = (abs(found[-1]) + abs(found[-2])) / (tolerance * size + 1e-320)
        resolved = size > 0 and misfit <= 1
        if not resolved and width > NARROWEST * max(left, claim_scale):
            if size > 0:
                width *= max(RETRY_LEAST, min(RETRY_MOST, RETRY_MARGIN * misfit ** (-1 / terms)))
            else:
                width *= BLIND_RETRY
            continue

        total_mass += found[0] * width
        if left >= u_max:
            mass_past_u += found[0] * width
        e, left = e + 1, right
        mass_left = abs(at_right) * max(left, claim_scale)  # its order of magnitude
        covers_u = growth == 0 and left >= u_max
        has_faded = at_right < at_left and mass_left < negligible_mass * mass_past_u
        out_of_range = mass_left < UNDERFLOWING_MASS * total_mass or left > FARTHEST
        if covers_u or has_faded or out_of_range:
            return edges[: e + 1], True
        # From the width just used: a runaway width would step over bounded claims.
        width *= max(NEXT_LEAST, min(NEXT_MOST, NEXT_MARGIN * (misfit + 1e-300) ** (-1 / terms)))
    return edges[: e + 1], False


def tail_convolution(tail: Tail, edges: Array, series: Array) -> float:
    """Return the integral of S(last edge - z) times the piecewise series."""
    terms = series.shape[1]
    # The lag runs against z, which mirrors the mesh and each polynomial.
    moments = element_moments(tail, -edges[::-1], terms + terms % 2, shift=float(edges[-1]))
    return float(np.sum(moments[::-1, :terms] * series * (-1.0) ** np.arange(terms)))
