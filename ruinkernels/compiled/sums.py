"""Sums of independent terms: ladder heights for the surplus model, claims for the sum model.

A term is the quantile at a hazard E, which is exponential. Importance sampling changes the law of
E alone, so it needs no density and serves every claim law.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Sampler, Table, fill_claims, look_up_in_place
from ruinkernels.compiled.streams import LANES, fill_uniform, seeded
from ruinkernels.floats import Array

PLAIN, TWISTED, HEAVY = range(3)  # the forms of a `Proposal`
DIGIT_BITS = 12  # of the radix sort: one pass serves counts below 4096, and its table is small
LAST_DIGIT = 2**DIGIT_BITS - 1


class Proposal(NamedTuple):
    """The law from which a term's hazard E is drawn, in place of the density exp(-E).

    TWISTED: with chance w, E is -log q plus an exponential of rate 1 - theta; else it keeps its
    own law below -log q. HEAVY: with chance w, E has the density 1 / (1 + E)^2; else its own.
    The likelihood ratio of one term is

        TWISTED, above -log q:  q / (w (1 - theta)) exp(-theta (E + log q))
        TWISTED, below:         (1 - q) / (1 - w)
        HEAVY:                  1 / (1 - w + w exp(E) / (1 + E)^2)
    """

    form: int
    w: float = 0.0
    q: float = 0.0
    theta: float = 0.0


class Sums(NamedTuple):
    """The summary of each replication's terms."""

    total: Array
    largest: Array  # 0 if there are no terms
    ties: Array  # how many terms equal the largest
    log_ratio: Array  # the logarithm of the likelihood ratio of all the terms


class WeightedCounts(NamedTuple):
    counts: Array
    ratios: Array  # the likelihood ratio of each


@kernel
def _twisted_hazards(
    state: Array, proposal: Proposal, count: int, out: Array, log_ratios: Array
) -> None:
    """Draw a hazard from each lane into `out`, and add its log likelihood ratio to `log_ratios`."""
    w, q = proposal.w, proposal.q
    per_w = 1 / w
    stretch = 1 / (1 - proposal.theta)
    squeeze = (1 - q) / max(1 - w, 1e-300)  # at w = 1 nothing is drawn below the threshold
    threshold = -elementary.log(q)
    log_above = elementary.log(q * per_w * stretch)
    log_below = elementary.log(max(squeeze, 1e-300))
    fill_uniform(state, count, out)
    if w != q:  # map (0, w) to (0, q), and (w, 1) to (q, 1)
        for i in range(count):
            out[i] = out[i] * (q * per_w) if out[i] < w else q + (out[i] - w) * squeeze
    for i in range(count):
        out[i] = -elementary.log(out[i])
    for i in range(count):
        twisted = out[i] > threshold
        extra = (out[i] - threshold) * (stretch - 1)
        log_ratios[i] += log_above - extra if twisted else log_below
        out[i] += extra if twisted else 0.0


@kernel
def _heavy_hazards(state: Array, w: float, count: int, out: Array, log_ratios: Array) -> None:
    """Do as `_twisted_hazards`, for a HEAVY proposal. Clamps keep `log` and `exp` in range."""
    fill_uniform(state, count, out)
    for i in range(count):
        v = out[i]
        out[i] = w / v - 1 if v < w else -elementary.log(max(v - w, 1e-17) / (1 - w))
    for i in range(count):
        heavy = elementary.exp(min(out[i], 700.0)) / (1 + out[i]) ** 2
        log_ratios[i] -= elementary.log(1 - w + w * heavy)


@kernel
def draw_sums(
    key: Array, first: int, counts: Array, sampler: Sampler, proposal: Proposal, drop_largest: bool
) -> Sums:
    """Draw sums of `counts[i]` terms each, less the largest of them if `drop_largest`.

    Lanes are filled in order of falling count, so that each round works on a prefix of them.
    """
    size = len(counts)
    out = Sums(np.empty(size), np.empty(size), np.empty(size), np.empty(size))
    order = _falling_order(counts)
    state = seeded(key, first)
    terms = np.empty(LANES)
    for start in range(0, len(counts), LANES):
        group = order[start : start + LANES]
        count = len(group)
        total, largest, ties = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
        log_ratio, held = np.zeros(LANES), np.zeros(LANES)
        for drawn in range(counts[group[0]]):
            while counts[group[count - 1]] <= drawn:
                count -= 1
            if proposal.form == PLAIN:
                fill_claims(state, sampler, count, terms)
            else:
                if proposal.form == TWISTED:
                    _twisted_hazards(state, proposal, count, terms, log_ratio)
                else:
                    _heavy_hazards(state, proposal.w, count, terms, log_ratio)
                look_up_in_place(sampler.quantiles, terms, count)
            if drop_largest:  # hold the largest so far back, and count the other instead
                for i in range(count):
                    terms[i], held[i] = min(terms[i], held[i]), elementary.raised(held[i], terms[i])
                if drawn == 0:
                    continue
            for i in range(count):
                term, most = terms[i], largest[i]
                total[i] += term
                # With no branch: a new largest term restarts the count, and an equal one adds 1.
                ties[i] = ties[i] * (0.0 if term > most else 1.0) + (1.0 if term >= most else 0.0)
                largest[i] = elementary.raised(most, term)
        for i in range(len(group)):
            place = np.uint64(group[i])
            out.total[place] = total[i]
            out.largest[place] = largest[i]
            out.ties[place] = ties[i]
            out.log_ratio[place] = log_ratio[i]
    return out


@kernel
def _falling_order(counts: Array) -> Array:
    """Return the indices of `counts` from the largest down, by a radix sort."""
    order = np.arange(len(counts))
    most = counts.max()
    shift = 0
    while most >> shift:
        digits = min(most >> shift, LAST_DIGIT)
        starts = np.zeros(digits + 2, dtype=np.int64)
        sorted_order = np.empty_like(order)
        for i in order:
            starts[digits - ((counts[i] >> shift) & LAST_DIGIT) + 1] += 1
        for digit in range(digits):
            starts[digit + 1] += starts[digit]
        for i in order:
            digit = digits - ((counts[i] >> shift) & LAST_DIGIT)
            sorted_order[starts[digit]] = i
            starts[digit] += 1
        order = sorted_order
        shift += DIGIT_BITS
    return order


@kernel
def geometric_counts(draws: Array, load: float) -> Array:
    """Turn uniform draws into counts from 1 on, with P(N > n) = load^n."""
    counts = np.empty(len(draws), dtype=np.int64)
    scale = 1 / math.log(load)
    for i in range(len(draws)):
        counts[i] = 1 + int(elementary.log(draws[i]) * scale)
    return counts


@kernel
def mixed_counts(draws: Array, load: float, share: float, stretch: float) -> WeightedCounts:
    """Return `geometric_counts` of which a `share` are about `stretch` times as large.

    Those have the load a = load^(1 / stretch), so the likelihood ratio of a count N is

        1 / (1 - share + share (1 - a) / (1 - load) (a / load)^(N - 1))
    """
    log_load = math.log(load)
    further = np.empty(len(draws))  # N - 1, as a float so that the loops vectorise
    for i in range(len(draws)):
        # One draw picks the law, and rescaled to (0, 1) gives the count too.
        long = draws[i] < share
        draw = draws[i] * (1 / share) if long else (1 - draws[i]) * (1 / (1 - share))
        scale = (stretch if long else 1.0) * (1 / log_load)
        further[i] = np.floor(elementary.log(draw) * scale)
    counts = np.empty(len(draws), dtype=np.int64)
    for i in range(len(draws)):
        counts[i] = 1 + int(further[i])
    at_one = share * math.expm1(log_load / stretch) / (load - 1)
    slope = log_load * (1 / stretch - 1)
    ratios = np.empty(len(draws))
    for i in range(len(draws)):
        ratios[i] = 1 / (1 - share + at_one * elementary.exp(slope * further[i]))
    return WeightedCounts(counts, ratios)


@kernel
def tail_beyond(hazards: Table, u: float, total: Array, least: Array) -> Array:
    """Return the tail at max(u - total, least), from a table of the cumulative hazard."""
    out = np.empty(len(total))
    for i in range(len(out)):
        out[i] = max(u - total[i], least[i])
    look_up_in_place(hazards, out, len(out))
    for i in range(len(out)):
        out[i] = elementary.exp(-out[i])
    return out
