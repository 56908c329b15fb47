"""Sums of independent terms: ladder heights for the surplus model, claims for the sum model.

A term is the quantile at a hazard E, which is exponential. Importance sampling changes the law of
E alone, so it needs no density and serves every claim law.
"""

import math

import numpy as np

from ruinkernels.checks import Array
from ruinkernels.compiled import elementary
from ruinkernels.compiled.jit import inline, kernel
from ruinkernels.compiled.lookup import Sampler, Table, fill_claims, look_up, look_up_in_place
from ruinkernels.compiled.streams import LANES, fill_uniform, next_uniform, seeded

# (form, w, q, theta). TWISTED: with chance w, E is -log q plus an exponential of rate 1 - theta,
# else E is below -log q. HEAVY: with chance w, E has the density 1 / (1 + E)^2.
Proposal = tuple[int, float, float, float]
PLAIN, TWISTED, HEAVY = range(3)
TOTAL, LARGEST, TIES, LOG_RATIO = range(4)


@kernel
def _fill_terms(
    state: Array, sampler: Sampler, proposal: Proposal, terms: Array, log_ratios: Array
) -> None:
    form, w, q, theta = proposal
    if form == PLAIN:
        fill_claims(state, sampler, LANES, terms)
        return
    fill_uniform(state, LANES, terms)
    if form == TWISTED:
        stretch, squeeze, per_w = 1 / (1 - theta), (1 - q) / max(1 - w, 1e-300), 1 / w
        threshold, above = -math.log(q), math.log(q / w * stretch)
        below = math.log(max(squeeze, 1e-300))
        for i in range(LANES):
            v = terms[i]
            hazard = -elementary.log(v * per_w if v < w else q + (v - w) * squeeze)
            terms[i] = threshold + hazard * stretch if v < w else hazard
            log_ratios[i] = above - theta * stretch * hazard if v < w else below
    else:
        for i in range(LANES):
            v = terms[i]
            hazard = w / v - 1 if v < w else -math.log(max(v - w, 1e-17) / (1 - w))
            terms[i] = hazard
            log_ratios[i] = -math.log(1 - w + w * math.exp(min(hazard, 700)) / (1 + hazard) ** 2)
    look_up_in_place(sampler[3], terms, LANES)


@kernel
def draw_sums(
    key: Array, first: int, counts: Array, sampler: Sampler, proposal: Proposal, drop_largest: bool
) -> Array:
    """Rows TOTAL, LARGEST, TIES (terms equal to the largest) and LOG_RATIO of `counts[i]` terms.

    Lanes are filled in order of falling count, so that each round works on a prefix of them.
    """
    out = np.zeros((4, len(counts)))
    order = _falling_order(counts)
    state = seeded(key, first)
    terms, log_ratios, rows = np.empty(LANES), np.zeros(LANES), np.empty((5, LANES))
    total, largest, ties, log_ratio, held = rows[0], rows[1], rows[2], rows[3], rows[4]
    for start in range(0, len(counts), LANES):
        group = order[start : start + LANES]
        count = len(group)
        rows[:] = 0.0
        for drawn in range(counts[group[0]]):
            while counts[group[count - 1]] <= drawn:
                count -= 1
            _fill_terms(state, sampler, proposal, terms, log_ratios)
            if drop_largest:  # hold the largest so far back, and count the other instead
                for i in range(count):
                    terms[i], held[i] = min(terms[i], held[i]), max(terms[i], held[i])
                if drawn == 0:
                    continue
            for i in range(count):
                equal = 1.0 if terms[i] == largest[i] else 0.0
                ties[i] = 1.0 if terms[i] > largest[i] else ties[i] + equal
                total[i] += terms[i]
                largest[i] = terms[i] if terms[i] > largest[i] else largest[i]
                log_ratio[i] += log_ratios[i]
        for row in range(4):
            for i in range(len(group)):
                out[row, group[i]] = rows[row, i]
    return out


@kernel
def _falling_order(counts: Array) -> Array:
    """A stable counting sort on as many leading bits as 4096 bins hold, then on the rest."""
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
) -> tuple[Array, Array, Array, Array]:
    """Sums of terms whose bands follow a row of `cumulative`; `bands` is (start, share, size).

    Gives the total, the largest term, the total of the bands' sizes and the highest band.
    """
    total, largest, nominal = np.zeros(len(counts)), np.zeros(len(counts)), np.zeros(len(counts))
    highest = np.zeros(len(counts), dtype=np.int64)
    state = seeded(key, first)
    for i in range(len(counts)):
        chances, guides = cumulative[rows[i]], guide[rows[i]]
        for _ in range(counts[i]):
            band = pick(chances, guides, next_uniform(state, 0))
            term = draw_in_band(quantiles, bands[0, band], bands[1, band], next_uniform(state, 1))
            total[i] += term
            nominal[i] += bands[2, band]
            largest[i], highest[i] = max(largest[i], term), max(highest[i], band)
    return total, largest, nominal, highest
