"""Surplus paths that are steered towards ruin, with volatility, a Brownian term or a deficit.

Time is scaled so that the claim rate is 1. Each step takes the settings of the level at its start.
Any settings leave the estimate unbiased, since the likelihood ratio L follows them exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ruinkernels.compiled.jit import kernel
from ruinkernels.compiled.lookup import Table, look_up
from ruinkernels.compiled.noisy_steps import Motion, next_step, step_at
from ruinkernels.compiled.streams import next_exponential, next_uniform, seeded
from ruinkernels.compiled.tilted_sums import SearchTables, StrataArrays, draw_in_stratum, pick
from ruinkernels.floats import Array

SPACING = 0.02  # of the levels, in log(1 + level / unit)
# Russian roulette: a path whose expected value is below exp of this times a fresh path's is dropped
# with the chance 1/2, and otherwise has its weight doubled.
LOG_ROULETTE_THRESHOLD = -9.0
MOST_DRIFT = 0.1  # of the log surplus over a lengthened step, so that its settings still suit it


class Guide(NamedTuple):
    """Settings by level. A path beyond the last level counts as safe."""

    unit: float
    noise_tilts: Array
    rows: Array  # of `TiltedClaims`
    large_rates: Array  # of further claims, which exceed half the level
    log_guesses: Array  # of psi, over its guess at the start


class TiltedClaims(NamedTuple):
    """The claim law under several tilts. The first three fields have a row for each tilt."""

    tilts: Array
    rates: Array
    search: SearchTables
    strata: StrataArrays
    quantiles: Table
    hazards: Table


@kernel
def guided_values(
    key: Array,
    first: int,
    paths: int,
    u: float,
    horizon: float,
    deficit: float,
    by_tail: bool,
    motion: Motion,
    guide: Guide,
    claims: TiltedClaims,
    most_steps: float,
) -> tuple[Array, int]:
    """Return each path's L at ruin, or with `by_tail` a conditional estimate of that.

    The latter sums, over the claims, L times the claim's chance to bring ruin with such a deficit,
    which spares waiting for a rare claim. Ruin by the Brownian term adds L to either. The number
    of paths that were cut off at `most_steps` comes with the values.
    """
    out, unfinished = np.zeros(paths), 0
    state = seeded(key, first)  # lane 0 gives the times, 1 the claims, 2 the noises and 3 the coins
    starts, shares, sizes = claims.strata
    for path in range(paths):
        level, time, log_ratio, steps = u, 0.0, 0.0, 0
        hazard = next_exponential(state, 0)  # the next claim comes once the rates have used it up
        while time < horizon:
            place = math.log1p(level / guide.unit) / SPACING
            if not place < len(guide.rows):
                break
            k = int(place)
            if log_ratio + guide.log_guesses[k] < LOG_ROULETTE_THRESHOLD:
                if next_uniform(state, 3) < 0.5:
                    break
                log_ratio += math.log(2)
                continue
            steps += 1
            if steps > most_steps:
                unfinished += 1
                break
            row, large_rate = guide.rows[k], guide.large_rates[k]
            rate = claims.rates[row] + large_rate
            drift = motion.growth + motion.volatility**2 * level * guide.noise_tilts[k]
            longest = min(step_at(motion, level), max(MOST_DRIFT / drift, motion.longest_step))
            wait = min(longest, horizon - time)
            is_claim = hazard < rate * wait
            if is_claim:
                wait = hazard / rate
            step = next_step(state, 2, motion, wait, guide.noise_tilts[k], level)
            time = time + wait if wait < horizon - time else horizon
            hazard -= rate * wait
            log_ratio += (rate - 1) * wait + step.log_ratio
            before_claim = log_ratio - math.log(rate) if is_claim else log_ratio
            if step.dip > level:
                out[path] += math.exp(before_claim) if deficit == 0 else 0.0
                break
            level = (level + step.gain) / step.discount
            if not is_claim:
                continue
            if by_tail:
                out[path] += math.exp(before_claim - look_up(claims.hazards, level + deficit))
            if large_rate > 0:
                # The two kinds of claim cannot be told apart, so every large one is discounted.
                from_half = look_up(claims.hazards, level / 2)
                is_added = next_uniform(state, 3) * rate < large_rate
                drawn = next_exponential(state, 1) + (from_half if is_added else 0.0)
                if drawn > from_half:
                    log_ratio -= np.logaddexp(0.0, math.log(large_rate) + from_half)
                level -= look_up(claims.quantiles, drawn)
            else:
                cumulative, first_guess = claims.search.cumulative[row], claims.search.guide[row]
                j = pick(cumulative, first_guess, next_uniform(state, 1))
                log_ratio -= claims.tilts[row] * sizes[j]
                draw = next_uniform(state, 1)
                level -= draw_in_stratum(claims.quantiles, starts[j], shares[j], draw)
            if level < 0:
                out[path] += 0.0 if by_tail else math.exp(log_ratio)
                break
            hazard = next_exponential(state, 0)
    return out, unfinished
