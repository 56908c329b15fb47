"""Sums of independent terms: ladder heights for the surplus model, claims for the sum model.

A term is the quantile at a hazard E, which is exponential. Importance sampling changes the law of
E alone, so it needs no density and serves every claim law.
"""

import math

import numpy as np

from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, Table, fill_claims, look_up, look_up_in_place
from ruinkernels.compiled.streams import LANES, fill_uniform, next_uniform, seeded
from ruinkernels.floats import Array

# (form, w, q, theta). TWISTED: with chance w, E is -log q plus an exponential of rate 1 - theta,
# else E is below -log q. HEAVY: with chance w, E has the density 1 / (1 + E)^2.
Proposal = tuple[int, float, float, float]
PLAIN, TWISTED, HEAVY = range(3)
TOTAL, LARGEST, TIES, LOG_RATIO = range(4)


@kernel
def _twisted_hazards(
    state: Array, proposal: Proposal, count: int, out: Array, log_ratios: Array
) -> None:
    _, w, q, theta = proposal
    stretch, squeeze, per_w = 1 / (1 - theta), (1 - q) / max(1 - w, 1e-300), 1 / w
    threshold = -elementary.log(q)
    above, below = elementary.log(q * per_w * stretch), elementary.log(max(squeeze, 1e-300))
    fill_uniform(state, count, out)
    if w != q:
        for i in range(count):
            out[i] = out[i] * (q * per_w) if out[i] < w else q + (out[i] - w) * squeeze
    for i in range(count):
        out[i] = -elementary.log(out[i])
    for i in range(count):
        twisted, extra = out[i] > threshold, (out[i] - threshold) * (stretch - 1)
        log_ratios[i] += above - extra if twisted else below
        out[i] += extra if twisted else 0.0


@kernel
def _heavy_hazards(state: Array, w: float, count: int, out: Array, log_ratios: Array) -> None:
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
) -> Array:
    """Rows TOTAL, LARGEST, TIES (terms equal to the largest) and LOG_RATIO of `counts[i]` terms.

    Lanes are filled in order of falling count, so that each round works on a prefix of them.
    """
    out = np.empty((4, len(counts)))
    order = _falling_order(counts)
    state, terms = seeded(key, first), np.empty(LANES)
    for start in range(0, len(counts), LANES):
        group = order[start : start + LANES]
        count = len(group)
        total, largest, ties = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES)
        log_ratio, held = np.zeros(LANES), np.zeros(LANES)
        for drawn in range(counts[group[0]]):
            while counts[group[count - 1]] <= drawn:
                count -= 1
            if proposal[0] == PLAIN:
                fill_claims(state, sampler, count, terms)
            else:
                if proposal[0] == TWISTED:
                    _twisted_hazards(state, proposal, count, terms, log_ratio)
                else:
                    _heavy_hazards(state, proposal[1], count, terms, log_ratio)
                look_up_in_place(sampler[3], terms, count)
            if drop_largest:  # hold the largest so far back, and count the other instead
                for i in range(count):
                    terms[i], held[i] = min(terms[i], held[i]), elementary.raised(held[i], terms[i])
                if drawn == 0:
                    continue
            for i in range(count):
                term, most = terms[i], largest[i]
                total[i] += term
                ties[i] = ties[i] * (0.0 if term > most else 1.0) + (1.0 if term >= most else 0.0)
                largest[i] = elementary.raised(most, term)
        for i in range(len(group)):
            place = np.uint64(group[i])
            out[TOTAL, place], out[LARGEST, place] = total[i], largest[i]
            out[TIES, place], out[LOG_RATIO, place] = ties[i], log_ratio[i]
    return out


@kernel
def _falling_order(counts: Array) -> Array:
    """A radix sort, twelve bits at a time."""
    order, most, shift = np.arange(len(counts)), counts.max(), 0
    while most >> shift:
        digits = min(most >> shift, 4095)
        starts, sorted_order = np.zeros(digits + 2, dtype=np.int64), np.empty_like(order)
        for i in order:
            starts[digits - ((counts[i] >> shift) & 4095) + 1] += 1
        for digit in range(digits):
            starts[digit + 1] += starts[digit]
        for i in order:
            digit = digits - ((counts[i] >> shift) & 4095)
            sorted_order[starts[digit]] = i
            starts[digit] += 1
        order, shift = sorted_order, shift + 12
    return order


@kernel
def geometric_counts(draws: Array, load: float) -> Array:
    """Counts from 1 on with P(N > n) = load^n, from uniform draws."""
    counts, scale = np.empty(len(draws), dtype=np.int64), 1 / math.log(load)
    for i in range(len(draws)):
        counts[i] = 1 + int(elementary.log(draws[i]) * scale)
    return counts


@kernel
def mixed_counts(draws: Array, load: float, share: float, stretch: float) -> tuple[Array, Array]:
    """As `geometric_counts`, but a `share` of them with the load's `stretch`-th root; and the
    likelihood ratio of each count."""
    counts, ratios = np.empty(len(draws), dtype=np.int64), np.empty(len(draws))
    log_load = math.log(load)
    for i in range(len(draws)):
        long = draws[i] < share
        draw = draws[i] * (1 / share) if long else (1 - draws[i]) * (1 / (1 - share))
        ratios[i] = np.floor(elementary.log(draw) * ((stretch if long else 1.0) * (1 / log_load)))
    for i in range(len(draws)):
        counts[i] = 1 + int(ratios[i])
    at_one, slope = (
        share * math.expm1(log_load / stretch) / (load - 1),
        log_load * (1 / stretch - 1),
    )
    for i in range(len(draws)):
        ratios[i] = 1 / (1 - share + at_one * elementary.exp(slope * ratios[i]))
    return counts, ratios


@kernel
def tail_beyond(hazards: Table, u: float, total: Array, least: Array) -> Array:
    """The tail at max(u - total, least)."""
    out = np.empty(len(total))
    for i in range(len(out)):
        out[i] = max(u - total[i], least[i])
    look_up_in_place(hazards, out, len(out))
    for i in range(len(out)):
        out[i] = elementary.exp(-out[i])
    return out


@inline
def pick(cumulative: Array, guide: Array, draw: float) -> int:
    """The first place at which `cumulative` exceeds a uniform draw."""
    place = guide[int(draw * len(guide))]
    while cumulative[place] <= draw:
        place += 1
    return place


@inline
def draw_in_band(quantiles: Table, start: float, share: float, draw: float) -> float:
    """A term given that its hazard is in a band, which holds `share` of the tail at `start`."""
    return look_up(quantiles, start - math.log1p(-share * draw))


@kernel
def draw_tilted_sums(
    key: Array,
    first: int,
    counts: Array,
    rows: Array,
    quantiles: Table,
    bands: Array,
    cumulative: Array,
    guide: Array,
) -> tuple[Array, Array, Array]:
    """Sums of terms whose bands follow a row of `cumulative`; `bands` is (start, share, size).

    Gives rows TOTAL, LARGEST and TIES; the total of the bands' sizes; and the highest band.
    """
    out, nominal = np.zeros((3, len(counts))), np.zeros(len(counts))
    highest = np.zeros(len(counts), dtype=np.int64)
    state = seeded(key, first)
    for i in range(len(counts)):
        chances, guides = cumulative[rows[i]], guide[rows[i]]
        total = largest = ties = 0.0
        for _ in range(counts[i]):
            band = pick(chances, guides, next_uniform(state, 0))
            term = draw_in_band(quantiles, bands[0, band], bands[1, band], next_uniform(state, 1))
            ties = 1.0 if term > largest else ties + (term == largest)
            total, largest = total + term, max(largest, term)
            nominal[i] += bands[2, band]
            highest[i] = max(highest[i], band)
        out[TOTAL, i], out[LARGEST, i], out[TIES, i] = total, largest, ties
    return out, nominal, highest
