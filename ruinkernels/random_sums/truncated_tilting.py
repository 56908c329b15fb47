"""Asmussen-Kroese under a mixture of truncated tilts, for tails that are only moderately heavy."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.sums import draw_tilted_sums
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import Bands, search_tables
from ruinkernels.sampling.tally import Tally

NEGLIGIBLE = 8.0  # a route to ruin less likely than the best by exp of this gets no component


@dataclass(frozen=True)
class _Mixture:
    """Component k draws terms up to band `last[k]`, tilted by `rates[k]`; component 0 is plain."""

    bands: Bands
    weights: Array
    rates: Array
    last: Array
    log_mgf: Array
    tables: tuple[Array, Array]


def _tilt_to_reach(bands: Bands, last: Array, u: float, load: float, fixed: int) -> Array:
    """For each truncation, the tilt at which the terms' expected total just leads to ruin."""
    sizes = np.maximum(bands.sizes[last], 1e-300)
    low, high = np.zeros(len(last)), (bands.starts[last] + 20 - math.log(load)) / sizes
    for _ in range(34):
        rates = (low + high) / 2
        log_mgf, chances = bands.tilt(rates, last)
        mean = (chances * bands.sizes).sum(axis=1)
        if fixed:
            beyond = (fixed - 1) * mean > u - sizes
        else:
            going_on = load * np.exp(np.minimum(log_mgf, 700))
            beyond = going_on * mean > u * (1 - going_on)
        low, high = np.where(beyond, low, rates), np.where(beyond, rates, high)
    return low


@lru_cache(maxsize=128)
def _mixture(terms: Law, u: float, load: float, fixed: int) -> _Mixture:
    top = min(max(u, terms.typical), terms.high)
    bands = Bands.of(terms, np.linspace(0, top, 400)[1:])
    ceilings = top * 2.0 ** -np.arange(0, 9, 0.5)
    last = np.unique(np.maximum(np.searchsorted(bands.sizes, ceilings, side="right") - 1, 0))
    if fixed:
        last = last[fixed * bands.sizes[last] > u]
    rates = _tilt_to_reach(bands, last, u, load, fixed)
    log_mgf = bands.tilt(rates, last)[0]
    chernoff = fixed * log_mgf - rates * u
    one_jump = float(terms.log_tail(u))
    best = max(one_jump, chernoff.max(initial=-np.inf))
    useful = (rates > 0) & (chernoff > best - NEGLIGIBLE)
    rates, last = np.append(0.0, rates[useful]), np.append(len(bands.sizes) - 1, last[useful])
    weights = np.ones(len(rates))
    weights[0] = max(useful.sum() * (1 if one_jump > best - NEGLIGIBLE else 0.1), 0.1)
    log_mgf, chances = bands.tilt(rates, last)
    return _Mixture(bands, weights / weights.sum(), rates, last, log_mgf, search_tables(chances))


def truncated_tilting(s: RandomSum, batch: Batch) -> Tally:
    """Asmussen-Kroese, with the other terms drawn from a mixture of truncated, tilted laws.

    One component is the law itself, which serves ruin by one large term. Each of the others cuts
    the law off at some size and tilts it until moderate terms add up to u. The weight is the ratio
    to the whole mixture, so neither route to ruin can be missed.
    """
    u, key = s.u.item(), s.terms.key
    mix = _mixture(s.terms, u, s.load, s.fixed)
    rows = np.searchsorted(np.cumsum(mix.weights)[:-1], batch.uniforms(key, "component"))
    if s.fixed:
        others, offsets = np.full(batch.size, s.fixed - 1), (1 - s.fixed) * mix.log_mgf
    else:
        log_going_on = math.log(s.load) + mix.log_mgf
        others = (np.log(batch.uniforms(key, "count")) / log_going_on[rows]).astype(np.int64)
        offsets = np.log(-np.expm1(log_going_on) / (1 - s.load))
    tables = quantile_table(s.terms), mix.bands.as_array(), *mix.tables
    drawn, nominal, highest = draw_tilted_sums(batch.key(key), batch.first, others, rows, *tables)
    logs = (np.log(mix.weights) + offsets)[:, None] + mix.rates[:, None] * nominal
    logs[highest > mix.last[:, None]] = -np.inf
    ratio = exponentials(np.logaddexp.reduce(logs), 1.0, 0.0)
    return s.tally(s.last_is_largest(drawn, ratio * (others + 1)), batch, s.kroese_ceiling())
