"""A line's claims of one year, as weighted points: sizes with yearly rates.

With rates w at sizes y, the year's total has the transform exp(-sum w (1 - z^y)).

- Atoms are points already. The rest of a law is cut into pieces, each with five Lobatto points.
  Their weights come from the tail alone, by parts, so each piece has its exact mass.
- A policy's transform 1 - q + q z^b has that form too, with signed rates: with s = q / (1 - q),
  the rate of k deaths at once is -(-s)^k / k. A *frail* life's q is too high for that series.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ruinkernels.floats import SMALLEST, Array
from ruinkernels.laws import Law
from ruinkernels.laws.atoms import just_below
from ruinkernels.models.company.book import Policies
from ruinkernels.numerics.piecewise import Piecewise

FRAIL = 1 / 3  # up to this q the series' terms at least halve
NEGLIGIBLE_RATE = 1e-17
LOG_ODDS = np.linspace(-25, 55, 500)  # of the quantiles at which a law is cut
BISECTIONS = 40  # on the bits of a float; they leave a quantile right to 2e-9
LARGEST_CLAIM = 1e150
NO_MASS = 1e-13  # of the tail; a piece with less lies between two atoms
INWARDS = 1e-14  # a piece's end points move in by this, to stay on its side of a layer's end
OCTAVES_BELOW = 40  # below a typical claim, a law is also cut at each half octave so far down
BINS_PER_OCTAVE = 64  # of the sizes in Chernoff's bounds, which are then loose by 1%

_LOBATTO = (1 + np.array([-1, -math.sqrt(3 / 7), 0, math.sqrt(3 / 7), 1])) / 2
_SLOPES = polynomial.polyval(
    _LOBATTO, polynomial.polyder(np.linalg.inv(np.vander(_LOBATTO, 5, True)))
)
_MASSES = -_SLOPES * np.array([9, 49, 64, 49, 9]) / 180  # from the tail at the points to masses


class Points(NamedTuple):
    sizes: Array
    rates: Array
    multiples: Array  # the number of claims of that size that come at once

    def where(self, chosen: Array) -> "Points":
        return Points(*(column[chosen] for column in self))


class Lives(NamedTuple):
    benefits: Array
    q: Array
    counts: Array

    def where(self, chosen: Array) -> "Lives":
        return Lives(*(column[chosen] for column in self))


NO_LIVES = Lives(np.empty(0), np.empty(0), np.empty(0))


@lru_cache(maxsize=64)
def _edges(law: Law) -> Array:
    """Return the sizes between which the tail is smooth enough for five points."""
    log_tails = law.log_tail(0.0) - np.logaddexp(0, LOG_ODDS)
    low = np.zeros(len(log_tails), dtype=np.int64)
    high = np.full_like(low, np.float64(min(law.high, LARGEST_CLAIM)).view(np.int64))
    for _ in range(BISECTIONS):
        middle = low + (high - low) // 2
        is_past = law.log_tail(middle.view(np.float64)) <= log_tails
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    quantiles = high.view(np.float64)
    half_octaves = law.typical * 2 ** np.arange(-OCTAVES_BELOW, OCTAVES_BELOW, 0.5)
    edges = np.concatenate([[0.0], quantiles, half_octaves, law.breaks])
    return np.unique(edges[edges <= quantiles[-1]])


def _law_points(law: Law, cuts: Array) -> tuple[Array, Array]:
    """Return sizes and their probabilities. No piece of the law spans one of the `cuts`."""
    if law.is_discrete:
        return law.atoms
    edges = _edges(law)
    edges = np.union1d(edges, cuts[(cuts > 0) & (cuts < edges[-1])])
    left, right = edges[:-1], edges[1:]
    at_left, at_right = law.tail(left), law.tail(just_below(right))
    has_mass = at_left - at_right > NO_MASS * at_left
    sizes = left[has_mass, None] + (right - left)[has_mass, None] * _LOBATTO
    tails = np.column_stack([at_left[has_mass], law.tail(sizes[:, 1:-1]), at_right[has_mass]])
    masses = (tails - tails[:, -1:]) @ _MASSES
    sizes[:, [0, -1]] *= 1 + INWARDS, 1 - INWARDS
    atoms, shares = law.atoms
    within = atoms <= edges[-1]
    return (
        np.concatenate([sizes.ravel(), atoms[within], edges[-1:]]),
        np.concatenate([masses.ravel(), shares[within], law.tail(edges[-1:])]),
    )


@lru_cache(maxsize=8)
def _death_points(claims: "Claims") -> Points:
    lives = claims.lives
    lives = lives.where(lives.q <= FRAIL)
    benefits, groups = np.unique(lives.benefits, return_inverse=True)
    odds, terms, parts = lives.q / (1 - lives.q), -lives.counts, list[Points]()
    while not parts or np.abs(terms).sum() > NEGLIGIBLE_RATE:
        terms, order = -odds * terms, len(parts) + 1
        rates = np.bincount(groups, terms / order, len(benefits))
        part = Points(benefits, rates, np.full(len(benefits), order))
        parts.append(part.where(np.abs(rates) > NEGLIGIBLE_RATE / max(len(rates), 1)))
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Claims:
    """The claims of a law or of policies, with their sizes multiplied by `scale`."""

    source: Law | Policies
    rate: float  # claims a year; for policies, the factor on each q
    scale: float
    rate_cv: float = 0.0
    years_older: int = 0

    @property
    def lives(self) -> Lives:
        if isinstance(self.source, Law):
            return NO_LIVES
        q = np.minimum(self.rate * self.source.q(self.years_older), 1)
        return Lives(self.scale * self.source.benefit, q, self.source.count)

    @property
    def frail(self) -> Lives:
        """The lives that `points` leaves out."""
        lives = self.lives
        return lives.where((lives.q > FRAIL) & (lives.counts > 0))

    @property
    def atoms(self) -> Array:
        """The sizes that have a positive probability."""
        if isinstance(self.source, Law):
            return self.scale * self.source.atoms.sizes
        return self.lives.benefits

    @property
    def is_discrete(self) -> bool:
        return not isinstance(self.source, Law) or self.source.is_discrete

    def points(self, cuts: Array) -> Points:
        """Return points that integrate any function that is smooth between the `cuts`."""
        if not isinstance(self.source, Law):
            return _death_points(self)
        sizes, shares = _law_points(self.source, cuts / max(self.scale, SMALLEST))
        return Points(self.scale * sizes, self.rate * shares, np.ones(len(sizes), dtype=int))

    def expected(self, part: Piecewise) -> tuple[Array, Array]:
        """Return the values of a `part` of a claim, and how many of each a year expects."""
        if not isinstance(self.source, Law):
            lives = self.lives
            return part(lives.benefits), lives.counts * lives.q
        sizes, rates, _ = self.points(np.array(part.knots))
        return part(sizes), rates

    def log_transform(self, exponent: Array) -> Array:
        """Return the log of E[exp(-G `exponent`)], where G is the gamma factor on the rate."""
        if not self.rate_cv:
            return -exponent
        spread = self.rate_cv**2 * exponent
        if not np.iscomplexobj(spread):
            return -np.log1p(spread) / self.rate_cv**2
        # NumPy's complex log1p loses the digits of a small argument.
        modulus = np.log1p(spread.real * (2 + spread.real) + spread.imag**2) / 2
        return -(modulus + 1j * np.arctan2(spread.imag, 1 + spread.real)) / self.rate_cv**2

    def count_above(self, size: float) -> float:
        """Return the expected number of claims above a size."""
        if isinstance(self.source, Law):
            return self.rate * float(self.source.tail(size / self.scale)) if self.scale else 0.0
        lives = self.lives
        return float(lives.counts * lives.q @ (lives.benefits > size))

    def chance_above(self, size: float) -> float:
        """Return the chance that the year has a claim above a size."""
        if isinstance(self.source, Law):
            return -math.expm1(self.log_transform(np.array(self.count_above(size), float)))
        lives = self.lives
        lives = lives.where((lives.benefits > size) & (lives.counts > 0))
        with np.errstate(divide="ignore"):
            return -math.expm1(lives.counts @ np.log1p(-lives.q))

    def _power_sum(self, part: Piecewise, order: int) -> float:
        """Return the expected sum of `part`^`order` over a law's claims. It may be infinite."""
        law, last_slope = self.source, part.slopes[-1] * self.scale
        assert isinstance(law, Law)
        sizes, rates, _ = self.points(np.array(part.knots))
        if not (last_slope and self.rate):
            return float(rates @ part(sizes) ** order)
        if order >= law.tail_index:
            return math.inf
        # A heavy tail has moments past the last point. The law's own moment supplies them.
        unbounded = (part.slopes[-1] * sizes) ** order
        lower_order = float(rates @ (part(sizes) ** order - unbounded))
        return self.rate * last_slope**order * law.moment(order) + lower_order

    def cumulants(self, part: Piecewise) -> Array:
        """Return the mean, variance and third central moment of the year's sum of a `part`."""
        if not isinstance(self.source, Law):
            benefits, q, counts = self.lives
            bernoulli = np.array([q, q * (1 - q), q * (1 - q) * (1 - 2 * q)])
            return (bernoulli * part(benefits) ** np.arange(1, 4)[:, None]) @ counts
        first, second, third = (self._power_sum(part, order) for order in (1, 2, 3))
        if square := self.rate_cv**2:
            third += 3 * square * first * second + 2 * square**2 * first**3
            second += square * first**2
        return np.array([first, second, third])


@lru_cache(maxsize=256)
def total_range(claims: Claims, part: Piecewise, chance: float) -> tuple[float, float]:
    """Return Chernoff's limits on the year's sum of a `part`, each passed with at most `chance`.

    The largest claims, whose rates add up to `chance`, are left out, so any tail will do.
    """
    values, rates = claims.expected(part)
    counts = (values > 0) & (rates > 0)
    if not counts.any():
        return 0.0, 0.0
    bins = np.ceil(np.log2(values[counts]) * BINS_PER_OCTAVE).astype(int)
    occupied, members = np.unique(bins, return_inverse=True)
    rates = np.bincount(members, rates[counts])
    kept = np.cumsum(rates[::-1])[::-1] > chance
    if not kept.any():
        return 0.0, 0.0
    rates, above = rates[kept], 2.0 ** (occupied[kept] / BINS_PER_OCTAVE)
    below = above / 2 ** (1 / BINS_PER_OCTAVE)
    median = above[np.searchsorted(np.cumsum(rates), rates.sum() / 2)]
    slightest = 1e-3 / (rates @ above + above[-1])
    tilts = np.geomspace(slightest, -math.log(chance) / median, 2 * OCTAVES_BELOW)
    with np.errstate(all="ignore"):
        rising = claims.log_transform(-np.expm1(np.outer(tilts, above)) @ rates)
        falling = claims.log_transform(-np.expm1(-np.outer(tilts, below)) @ rates)
    lowest = np.max((math.log(chance) - falling) / tilts)
    highest = np.nanmin((rising - math.log(chance)) / tilts)
    return max(float(lowest), 0.0), float(highest)
