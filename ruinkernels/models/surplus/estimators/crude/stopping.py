"""The levels at which a path with an infinite horizon may stop, and the step of its time grid."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.compiled.noisy_steps import MOST_STRETCH, Motion, step_at
from ruinkernels.models.surplus import arrivals
from ruinkernels.models.surplus.adjustment import adjustment_coefficient
from ruinkernels.models.surplus.exact.bands import band_of
from ruinkernels.models.surplus.exact.routes import solve_infinite_horizon
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.gamma_scores import score_of_gamma
from ruinkernels.sampling import batch

STOPPING_BIAS = 1e-7  # one hit in ten million paths; less would make the paths longer
# Markov's bound takes a moment of at most this share of the tail index, where moments end.
SHARE_OF_TAIL_INDEX = 0.9
FLOORS = 4.0 ** np.arange(10)  # tried for Lundberg's bound, in mean claims above break-even
# Without interest a path must drift to safety. It gets `MOST_STEPS`, or if that is more, as many
# as psi needs to fall by the factor exp(`DIFFUSION_FALL`) in the diffusion limit.
MOST_STEPS, DIFFUSION_FALL = 1e4, 20
LOWER_LEVELS = 1.2 ** np.arange(-60.0, 1)  # as shares of the highest level that it may need
# With volatility, the most variance and the most drift of the log return over a step of the time
# grid. They trade time against the noise that a step leaves out of the premium's present value.
STEP_VARIANCE = 1e-3
STEP_DRIFT = 0.02
MOST_LOG_LEVEL = 600  # of a safe level, short of overflow
NOISE_MOMENT = 13  # 3 from Lenglart and 1 for the premium, times 2 / (1 - 1 / e) for the discount


def motion_of(s: Surplus, step_variance: float, is_tilted: bool = False) -> Motion:
    """Return the motion between claims. Noise, or a tilt that must keep up, limits its step."""
    premium, growth, _ = s.scaled
    longest = math.inf
    if s.volatility:
        longest = min(step_variance / s.volatility**2, STEP_DRIFT / max(s.delta, 1e-300))
        longest *= s.claim_rate
    elif growth and (s.perturbation or is_tilted):
        longest = STEP_DRIFT * step_variance / STEP_VARIANCE / growth
    root = math.sqrt(s.claim_rate)
    return Motion(premium, growth, s.volatility / root, s.perturbation / root, longest)


def claims_until_ruin(s: Surplus, claims: float) -> float:
    """Return about how many of these claims a path meets, where ruin is likely to end it sooner."""
    (premium, growth, _), u = s.scaled, float(s.u.max())
    fall = s.law.m1 if math.isfinite(s.law.m1) else s.law.typical + u * float(s.law.tail(u))
    fall -= premium + growth * u
    soonest = math.inf
    if s.volatility and not growth:  # the logarithm of the surplus has no drift
        soonest = 5 * math.sqrt(claims * s.claim_rate) / s.volatility
    elif fall > 0 and not (s.volatility or s.rate_cv):
        soonest = u / fall
    return min(claims, 5 + soonest + s.check_interval * s.claim_rate)


def steps_of(s: Surplus, claims: float, checks: float = 0.0, level: float = 0.0) -> float:
    """Estimate the steps of a path of so many claims, from about this surplus."""
    motion = motion_of(s, STEP_VARIANCE)
    early = min(claims, 5 / (motion.growth or 1e-300))  # then interest has raised the surplus
    level += s.law.typical * math.sqrt(early) + max(motion.premium - s.law.m1, 0) * early / 8
    steps = claims * (1 + 1 / (MOST_STRETCH * motion.longest_step)) + checks
    steps += (early if s.volatility else claims) / step_at.py_func(motion, level)
    return min(steps, batch.MOST_STEPS) if np.isinf(s.horizons).all() else steps


def level_for_noise(s: Surplus) -> float:
    """Return the loss to a Brownian term, under interest, that has the chance `STOPPING_BIAS`.

    Without volatility its present value is normal. With it, Lenglart's inequality bounds the p-th
    moment by NOISE_MOMENT (perturbation^2 / decay)^(p / 2), as in `_markov_bound`. A negative
    premium is then random in present value too, and enters likewise.
    """
    if not s.volatility:
        return -float(special.ndtri(STOPPING_BIAS / 2)) * s.perturbation / math.sqrt(2 * s.delta)
    power = min(1.0, s.delta / s.volatility**2)
    decay = power * s.delta - (power * s.volatility) ** 2 / 2
    size = s.perturbation / math.sqrt(decay) + max(-s.premium, 0) / decay
    return size * math.exp(min(math.log(NOISE_MOMENT / STOPPING_BIAS) / power, MOST_LOG_LEVEL))


def _markov_bound(s: Surplus) -> tuple[float, float]:
    """Return p and a bound on E[D^p], for Markov's inequality. D is all claims' present value.

    For p <= 1, E[D^p] <= lam E[X^p] / decay, with decay = p delta - (p volatility)^2 / 2.
    """
    power = min(1.0, SHARE_OF_TAIL_INDEX * s.law.tail_index)
    if s.volatility:
        power = min(power, s.delta / s.volatility**2)  # where the decay is greatest
    decay = power * s.delta - (power * s.volatility) ** 2 / 2
    if s.waits:  # the sum of the claims' discounts is then below 1 / (1 - k(decay))
        decay = s.claim_rate * -math.expm1(arrivals.log_laplace(s.waits, decay))
    return power, s.claim_rate * s.law.moment(power) / decay


def bias_of_safe_level(s: Surplus) -> float:
    """Return `STOPPING_BIAS`, or more if psi falls so slowly that a safe level would overflow."""
    power, moment = _markov_bound(s)
    bias = max(moment, NOISE_MOMENT) * math.exp(-power * MOST_LOG_LEVEL)
    return min(max(bias, STOPPING_BIAS), 1.0)


def _lundberg_level(s: Surplus, floor: float) -> float:
    """Return a safe level by Lundberg's bound on falling to `floor`, at the income there."""
    loading = (s.premium + s.delta * floor) / (s.claim_rate * s.law.m1) - 1
    root = s.root_at(loading) if s.waits else adjustment_coefficient(s.law, loading)
    return floor - math.log(STOPPING_BIAS) / root


def safe_level(s: Surplus) -> float:
    """Return a surplus from which ruin is less likely than `bias_of_safe_level`, given interest."""
    law, rate, delta = s.law, s.claim_rate, s.delta
    power, moment = _markov_bound(s)
    levels = [math.exp(min(math.log(moment / STOPPING_BIAS) / power, MOST_LOG_LEVEL))]
    if not s.volatility and math.isfinite(law.moment(2)):
        # Above the break-even level the income covers the mean claims. Kolmogorov's inequality
        # bounds the rest, whose present value has the variance lam E[X^2] / (2 delta).
        even = max(0.0, rate * law.m1 - s.premium) / delta
        if not s.waits:
            levels.append(even + math.sqrt(rate * law.moment(2) / (2 * delta * STOPPING_BIAS)))
        if law.light_tailed:
            levels += [_lundberg_level(s, floor) for floor in even + law.m1 * FLOORS]
    return float(np.nanmin(levels))


def highest_level_without_interest(s: Surplus, claims_a_step: float) -> float:
    """Return the highest stopping level that a path can reach in an affordable number of steps."""
    law, loading = s.law, max(s.rho, s.rate_cv)
    level = MOST_STEPS * claims_a_step * loading * law.m1
    if math.isfinite(s.step_variance):
        scale = min(s.step_variance / law.m1, MOST_STEPS * law.typical)
        level = max(level, DIFFUSION_FALL * scale / (2 * loading))
    return level


@lru_cache(maxsize=64)
def level_without_interest(s: Surplus, claims_a_step: float) -> tuple[float, float]:
    """Return a surplus at which a path stops, and a bound on the chance of ruin from there.

    The bound is psi under continuous monitoring, less the chance of a rate at which no path stops.
    """
    levels = LOWER_LEVELS * highest_level_without_interest(s, claims_a_step)
    found = solve_infinite_horizon(s.always_checked().at(math.inf, levels), STOPPING_BIAS / 10)
    biases = np.minimum.accumulate(band_of(found).upper)
    if s.rate_cv:
        biases -= special.ndtr(-score_of_gamma(s.rate_cv, 1 + s.rho))
    index = np.count_nonzero(biases[:-1] > STOPPING_BIAS)
    return float(levels[index]), max(float(biases[index]), STOPPING_BIAS)


@lru_cache(maxsize=64)
def safe_for_renewal(s: Surplus) -> tuple[float, float]:
    """Return a surplus at which a path may stop just after a claim, and the bias of stopping.

    A Brownian term comes here only without interest.
    """
    if s.perturbation:  # half of the premium's margin stands against each of the two risks
        margin = (s.premium - s.claim_rate * s.law.m1) / 2
        level, bias = safe_for_renewal(s.unperturbed(s.premium - margin))
        against_noise = -math.log(STOPPING_BIAS) * s.perturbation**2 / (2 * margin)
        return max(level, 0) + against_noise, bias + STOPPING_BIAS
    if arrivals.never_falls(s.law, s.interarrival_law, s.premium):
        return -math.inf, 0.0
    if s.delta:
        return safe_level(s), bias_of_safe_level(s)
    if math.isfinite(root := s.coefficients.item()):
        return -math.log(STOPPING_BIAS) / root, STOPPING_BIAS
    return level_without_interest(s, 1.0)
