"""Asmussen-Kroese under a mixture of truncated tilts, for tails that are only moderately heavy.

Such a sum passes u by one large term, or by many moderate ones. A heavy tail cannot be tilted, but
one that is cut off can. For each u, the mixture is built once:

1. Cut the law into strata, and choose ceilings from u down in half octaves.
2. For each ceiling, find the tilt at which terms below it are expected to reach u.
3. Keep the tilts whose route to ruin may matter, and add the law itself.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ruinkernels.compiled.moments import exponentials
from ruinkernels.compiled.tilted_sums import SearchTables, TiltedSums, draw_tilted_sums
from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.numerics.bisection import arithmetic_mean, bisect
from ruinkernels.random_sums.problem import RandomSum
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.law_tables import quantile_table
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tally import Tally

# The estimate is unbiased whatever these are. They trade its variance against the time taken to
# build the mixture and to weigh a replication, and none is derived.
EVEN_CUTS = 400  # from 0 to u: a tilt acts on sizes, and a heavy tail's own strata grow wide
CEILINGS = 2.0 ** -np.arange(0, 9, 0.5)  # as shares of u
NEGLIGIBLE = 8.0  # a route to ruin less likely than the best by exp of this gets no component
SPARE_WEIGHT = 0.1  # of the law itself against all the tilts, where one large term is negligible
# The search for a tilt ends where its last stratum alone makes load M about exp of this, times that
# stratum's share of the tail. That is far above 1, which a geometric count must not reach.
BRACKET_MARGIN = 20
BISECTIONS = 34  # narrow that bracket to 6e-11 of itself


@dataclass(frozen=True)
class _Mixture:
    """A mixture whose component k is tilted by `rates[k]` and cut off after stratum `last[k]`.

    The first component is the law itself.
    """

    strata: Strata
    weights: Array  # the chance of each component
    rates: Array
    last: Array
    log_mgf: Array
    search: SearchTables


def _last_strata(strata: Strata, top: float, u: float, fixed: int) -> Array:
    """Return the last stratum under each ceiling, if a fixed count of such terms can reach u."""
    under = np.searchsorted(strata.sizes, top * CEILINGS, side="right") - 1
    last = np.unique(np.maximum(under, 0))
    if fixed:
        return last[fixed * strata.sizes[last] > u]
    return last


def _tilt_to_reach(strata: Strata, last: Array, u: float, load: float, fixed: int) -> Array:
    """Return, for each truncation, the tilt at which the terms' expected total just reaches u.

    With m the mean of a tilted term, it solves

        (n - 1) m + (the last stratum's size) = u    for a fixed count n
        m load M / (1 - load M) = u                  for a geometric one

    The result is just below the root, so load M stays below 1.
    """
    sizes = np.maximum(strata.sizes[last], SMALLEST)

    def overshoots(rates: Array) -> Array:
        tilted = strata.tilt(rates, last)
        mean = strata.mean_sizes(tilted)
        if fixed:
            return (fixed - 1) * mean > u - sizes
        going_on = load * np.exp(np.minimum(tilted.log_mgf, 700))  # short of overflow
        return going_on * mean > u * (1 - going_on)

    high = (strata.starts[last] + BRACKET_MARGIN - math.log(load)) / sizes
    return bisect(overshoots, np.zeros(len(last)), high, steps=BISECTIONS, midpoint=arithmetic_mean)


def _component_weights(tilts: int, one_term_matters: bool) -> Array:
    """Return equal weights for the tilts, after one for the law itself: half, or a small share."""
    weights = np.ones(1 + tilts)
    plain = tilts if one_term_matters else tilts * SPARE_WEIGHT
    weights[0] = max(plain, SPARE_WEIGHT)  # positive even where there is no tilt
    return weights / weights.sum()


@lru_cache(maxsize=128)
def _mixture(terms: Law, u: float, load: float, fixed: int) -> _Mixture:
    top = min(max(u, terms.typical), terms.high)
    strata = Strata.of(terms, cuts=np.linspace(0, top, EVEN_CUTS)[1:])
    last = _last_strata(strata, top, u, fixed)
    rates = _tilt_to_reach(strata, last, u, load, fixed)

    # Rough log chances of the routes. Chernoff's exponent is -r u alone for a geometric count.
    chernoff = fixed * strata.tilt(rates, last).log_mgf - rates * u
    one_term = float(terms.log_tail(u))
    least = max(one_term, chernoff.max(initial=-np.inf)) - NEGLIGIBLE
    useful = (rates > 0) & (chernoff > least)

    rates = np.append(0.0, rates[useful])
    last = np.append(len(strata.sizes) - 1, last[useful])
    tilted = strata.tilt(rates, last)
    return _Mixture(
        strata=strata,
        weights=_component_weights(int(useful.sum()), one_term_matters=one_term > least),
        rates=rates,
        last=last,
        log_mgf=tilted.log_mgf,
        search=search_tables(tilted.chances),
    )


def _other_terms(s: RandomSum, batch: Batch, mix: _Mixture, components: Array) -> Array:
    """Draw N - 1 for each replication. A geometric count goes on with the chance load M_k."""
    if s.fixed:
        return np.full(batch.size, s.fixed - 1)
    log_going_on = math.log(s.load) + mix.log_mgf
    draws = batch.uniforms(s.terms.key, "count")
    return (np.log(draws) / log_going_on[components]).astype(np.int64)


def _likelihood_ratios(s: RandomSum, mix: _Mixture, drawn: TiltedSums) -> Array:
    """Return each replication's L, as the docstring of `truncated_tilting` defines it."""
    if s.fixed:
        log_c = (1 - s.fixed) * mix.log_mgf
    else:
        log_c = np.log(-np.expm1(math.log(s.load) + mix.log_mgf) / (1 - s.load))
    logs = (np.log(mix.weights) + log_c)[:, None] + mix.rates[:, None] * drawn.nominal
    logs[drawn.highest > mix.last[:, None]] = -np.inf
    return exponentials(np.logaddexp.reduce(logs), 1.0, 0.0)


def truncated_tilting(s: RandomSum, batch: Batch) -> Tally:
    """Asmussen-Kroese, with the other terms drawn from a mixture of truncated, tilted laws.

    One component is the law itself, which serves ruin by one large term. Each of the others cuts
    the law off at some size and tilts it until moderate terms add up to u. The weight is the ratio
    to the whole mixture, so neither route to ruin can be missed.

    Stratum j of the law has the chance p_j and the nominal size x_j. A replication picks component
    k with the chance w_k, and draws N - 1 terms from its strata j <= J_k with the chances

        p_j exp(r_k x_j) / M_k,    M_k = sum_{j <= J_k} p_j exp(r_k x_j)

    A geometric N goes on with the chance load M_k in place of the load. Let the terms have the
    total T, the largest B, the nominal total V and the highest stratum J. The value is

        load L N G(max(u - T, B)),    L = 1 / sum_k w_k c_k exp(r_k V) 1{J <= J_k}

        c_k = M_k^-(N - 1)                   for a fixed N
        c_k = (1 - load M_k) / (1 - load)    for a geometric N, whose ratio cancels the powers

    G is a term's tail, with ties counted as in `asmussen_kroese`. Component 0 has r = 0, M = 1 and
    every stratum, so L <= 1 / w_0.
    """
    key = s.terms.key
    mix = _mixture(s.terms, s.u.item(), s.load, s.fixed)
    components = np.searchsorted(np.cumsum(mix.weights)[:-1], batch.uniforms(key, "component"))
    others = _other_terms(s, batch, mix, components)
    # A tilt lengthens a geometric sum until it reaches u. One that would be too long is not drawn.
    is_cut = others > (math.inf if s.fixed else batch.most_steps(math.inf))
    drawn = draw_tilted_sums(
        batch.key(key),
        batch.first,
        counts=np.where(is_cut, 0, others),
        rows=components,
        quantiles=quantile_table(s.terms),
        strata=mix.strata.arrays,
        search=mix.search,
    )
    weights = np.where(is_cut, 0.0, _likelihood_ratios(s, mix, drawn) * (others + 1))
    tally = s.tally(s.last_is_largest(drawn, weights), batch, s.kroese_ceiling())
    tally.bias = tally.ceiling * is_cut.mean()
    return tally
