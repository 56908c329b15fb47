"""`local_tilting` for long paths: far from ruin, one draw stands for many claims.

The mean time between claims is the unit of time. Let Z be the present value of the claims of a leap
of length t. The leap takes the surplus from x to

    (x - Z) exp(growth t) + premium (exp(growth t) - 1) / growth

which is exact, but overlooks a ruin on the way. Let M be the claims' generating function, c the
premium discounted over the leap and r the tilt at x. That ruin's share of the bound on psi is about

    exp(t max(M(a) - 1 - a c, 0) - (a - r) x)    at most, for any a > r.

A path takes the longest leap for which this is negligible, and otherwise goes claim by claim.
"""

import math
from functools import lru_cache

import numpy as np

from ruinkernels.aggregate.claims import AggregateClaims
from ruinkernels.aggregate.quantiles import Draws, may_be_tabulated, tabulated
from ruinkernels.compiled.tilted_paths import Leap, Leaps
from ruinkernels.core.method import Need
from ruinkernels.floats import Array
from ruinkernels.models.surplus.estimators.light_tails.local_tilting import (
    CLAIM_SECONDS,
    RUIN_IN_DOUBT,
    layers_of,
    tally_descents,
)
from ruinkernels.models.surplus.model import SURPLUS
from ruinkernels.models.surplus.needs import LIGHT_TAIL, POSITIVE_PREMIUM
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.sampling.batch import Batch
from ruinkernels.sampling.strata import Strata, search_tables
from ruinkernels.sampling.tally import Tally, tally_unmet
from ruinkernels.sampling.tilt_curve import curve_of

LEAPS, SHORTEST = 3, 32  # how many lengths at most; and the least of them, in claims
DOUBLINGS_APART = 3  # lengths that are this near need none between them, whose table costs a second
# The longest leap, as a share of a path and of 1 / growth. The tilt is fixed over a leap, so a
# longer one adds variance.
SHARE_OF_PATH, MOST_GROWTH = 1 / 16, 0.03
LONG_PATH = 2000  # claims; `simulation` leaps from here on, where the tables repay their cost
NEGLIGIBLE = 1e-11  # the most that one leap may overlook, or leave beyond its table


def _lengths(s: Surplus) -> Array:
    """Return the leaps' ascending lengths. They are powers of two, so that cells share tables."""
    longest = min(SHARE_OF_PATH * layers_of(s).claims, MOST_GROWTH / (s.scaled.growth or 1e-300))
    doublings = math.floor(math.log2(max(longest / SHORTEST, 1)))
    count = min(1 + math.ceil(doublings / DOUBLINGS_APART), LEAPS)
    return SHORTEST * 2 ** np.floor(np.linspace(0, doublings, count))


def _aggregates(s: Surplus) -> list[AggregateClaims]:
    return [AggregateClaims(s.law, t, s.scaled.growth * t) for t in _lengths(s).tolist()]


def _floors(s: Surplus, length: float) -> Array:
    """Return, by layer, the least level from which a leap overlooks only negligible ruin."""
    curve, (premium, growth, _) = curve_of(s.law), s.scaled
    drift = curve.excess - curve.tilts * premium * math.exp(-growth * length)
    room = np.maximum(curve.tilts - layers_of(s).tilts[:, None], 0)
    with np.errstate(divide="ignore"):
        levels = (length * np.maximum(drift, 0) - math.log(NEGLIGIBLE)) / room
    return np.asarray(levels.min(axis=1))


def _leap(s: Surplus, length: float, draws: Draws) -> tuple[Leap, float, Array]:
    """Return a leap's tilted tables, its length, and the least level for it in each layer."""
    strata = Strata.of_table(draws.quantiles, draws.deepest, cap=math.inf)
    tilted = strata.tilt(layers_of(s).tilts)
    floors = np.where(tilted.chances[:, -1] < NEGLIGIBLE, _floors(s, length), np.inf)
    search = search_tables(tilted.chances)
    return Leap(tilted.log_mgf, draws.quantiles, strata.arrays, search), length, floors


@lru_cache(maxsize=8)
def leaps_of(s: Surplus) -> Leaps | None:
    """Build the tables of the leaps, which takes seconds. Return None if none is accurate."""
    tables = {aggregate.claims: tabulated(aggregate) for aggregate in _aggregates(s)}
    found = [_leap(s, length, draws) for length, draws in tables.items() if draws]
    if not found:
        return None
    found += found[-1:] * (LEAPS - len(found))  # any other number would compile the kernel anew
    each, lengths, floors = zip(*found, strict=True)
    return Leaps(each, np.array(lengths), np.array([*floors, np.full_like(floors[0], np.inf)]))


def may_leap(s: Surplus) -> bool:
    """Return whether leaps would save time, as far as can be told without their tables."""
    if s.is_noisy or s.minds_deficit or layers_of(s).claims < LONG_PATH:
        return False
    return may_be_tabulated(AggregateClaims(s.law, _lengths(s)[-1]))


def _cost(s: Surplus) -> float:
    """Estimate the seconds per replication: its leaps, and its claims below the lowest of them."""
    layers, lengths = layers_of(s), _lengths(s)
    floor = float(_floors(s, lengths[0])[0])
    share_below = min(floor / (s.u.item() + s.law.m1), 1)
    return CLAIM_SECONDS * layers.claims * (share_below + LEAPS / lengths[-1])


# The quick test, for a dry run. Only building the tables shows whether they are accurate enough.
NO_ATOMS = Need[Surplus](
    "aggregate claims without atoms", lambda s: any(map(may_be_tabulated, _aggregates(s)))
)


@SURPLUS.method(
    "estimator", LIGHT_TAIL, POSITIVE_PREMIUM, RUIN_IN_DOUBT, NO_ATOMS, cost=_cost, version=2
)
def leaping(s: Surplus, batch: Batch) -> Tally:
    """`local_tilting` that draws many claims at once where ruin is far off; for long paths."""
    leaps = leaps_of(s)
    return tally_descents(s, batch, leaps) if leaps else tally_unmet(NO_ATOMS)
