"""The error from steps of psi that are too close together for a lattice to show.

Where nearly all claims are multiples of a unit d, psi is a staircase, and the smooth value misses
it by up to its slope times d / 2. Claims off those multiples wash the stairs out, by the factor
|E exp(2 pi i N / d)| of the year's loss N.

Sums of a few atoms that have no common unit, as interest makes them over the years, fall in stairs
of any width. In the years that consist of such atoms, a whole step of the lattice counts as d.
"""

from functools import lru_cache

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.models.company.lattice.refining import common_unit
from ruinkernels.models.company.lattice.table import ON_NODE
from ruinkernels.models.company.year import NetLine, Year

SAMPLE = 2000  # net claims, at even quantiles, that stand for a line
BY_CHANCE = 4 / (2 * SAMPLE) ** 0.5  # so many of them may be in phase with any unit
LIKELY = 0.01  # the share of the claims that makes an atom a candidate for the unit
ROUND_UNITS = np.outer(10.0 ** np.arange(-6, 1), [1, 2, 2.5, 5]).ravel()  # times a power of ten
MOST_OUTCOMES = 1e4  # likely ones, of a year's atoms; the stairs of more merge into a slope
SEEN_STEPS = 4  # stairs as wide as this many cells show as a difference between lattices


def _sample(line: NetLine) -> tuple[Array, float]:
    """Return typical net claims above 0, and the yearly rate of each."""
    values, rates = line.claims.expected(line.net_claim)
    order = np.argsort(values)
    order = order[(values[order] > 0) & (rates[order] > 0)]
    if not len(order):
        return np.empty(0), 0.0
    running = np.cumsum(rates[order])
    levels = running[-1] * (np.arange(SAMPLE) + 0.5) / SAMPLE
    return values[order[np.searchsorted(running, levels)]], running[-1] / SAMPLE


def _candidates(line: NetLine, sample: Array) -> list[float]:
    sizes, counts = np.unique(sample, return_counts=True)
    likely = sizes[counts >= LIKELY * SAMPLE]
    scale = line.claims.scale
    decade = 10 ** np.floor(np.log10(sizes[-1] / scale))
    units = [common_unit(sizes), common_unit(likely), sample.mean(), *likely]
    return [unit for unit in [*units, *(scale * decade * ROUND_UNITS)] if unit]


@lru_cache(maxsize=64)
def _stairs(year: Year) -> tuple[Array, Array]:
    """Return the possible units, and the share of each one's stairs that is left."""
    sampled = [(line, *_sample(line)) for line in year.lines]
    sampled = [(line, sample, rate) for line, sample, rate in sampled if rate]
    units = np.unique([unit for line, sample, _ in sampled for unit in _candidates(line, sample)])
    logs, no_claim = np.zeros(len(units)), 0.0
    for line, sample, rate in sampled:
        phases = 2 * np.pi * np.outer(1 / units, sample)
        in_phase = np.maximum(np.cos(phases).mean(axis=1) - BY_CHANCE, 0) / (1 - BY_CHANCE)
        logs += line.claims.log_transform(SAMPLE * rate * (1 - in_phase))
        no_claim += float(line.claims.log_transform(np.array(SAMPLE * rate)))
    # A year without claims is a multiple of any unit, however wide.
    return np.append(units, np.inf), np.exp(np.append(logs, no_claim))


def hidden_width(year: Year, step: float) -> float:
    """Return the length over which psi's slope gives the error from stairs that a step hides."""
    units, left = _stairs(year)
    is_hidden = units < SEEN_STEPS * step
    # The losses on a multiple of a unit that shows are not hidden.
    with np.errstate(invalid="ignore"):
        multiples = units[~is_hidden] / units[is_hidden, None]
        is_multiple = ~(np.abs(multiples - np.rint(multiples)) > ON_NODE * multiples)
    shown = (left[~is_hidden] * is_multiple).max(axis=1)
    return float((units[is_hidden] / 2 * (left[is_hidden] - shown)).max(initial=0.0))


@lru_cache(maxsize=64)
def atomic_share(year: Year) -> float:
    """Return the share of the years with claims in which all are likely atoms, if those are few."""
    only_atoms = no_claim = log_outcomes = 0.0
    for line in year.lines:
        sample, rate = _sample(line)
        counts = np.unique(sample, return_counts=True)[1]
        likely = counts[counts >= LIKELY * SAMPLE]
        only_atoms += float(line.claims.log_transform(np.array(rate * (SAMPLE - likely.sum()))))
        no_claim += float(line.claims.log_transform(np.array(rate * SAMPLE)))
        log_outcomes += np.log1p(2 * np.pi * rate * likely).sum() / 2
    if not no_claim or log_outcomes > np.log(MOST_OUTCOMES):
        return 0.0
    return float((np.exp(only_atoms) - np.exp(no_claim)) / -np.expm1(no_claim))
