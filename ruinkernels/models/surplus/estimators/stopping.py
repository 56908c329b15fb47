"""The bounds that let an endless path stop, and the step of a path's time grid."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ruinkernels.compiled.noisy_steps import Motion
from ruinkernels.models.surplus import waits
from ruinkernels.models.surplus.adjustment import adjustment_coefficient
from ruinkernels.models.surplus.exact.limits import band_of
from ruinkernels.models.surplus.exact.routes import solve_without_end
from ruinkernels.models.surplus.problem import Surplus
from ruinkernels.numerics.gamma_scores import score_of_gamma

STOPPING_BIAS = 1e-7  # one hit in ten million paths; less would make every endless path longer
# Markov's bound takes a moment of at most this share of the tail index, where moments end.
SHARE_OF_TAIL_INDEX = 0.9
FLOORS = 4.0 ** np.arange(10)  # tried for Lundberg's bound, in mean claims above break-even
# Without interest a path must drift to safety. It gets so many steps, or else as long as it needs
# for psi to fall by exp of the second figure in the diffusion limit.
MOST_STEPS, DIFFUSION_FALL = 1e4, 20
LOWER_LEVELS = 1.2 ** np.arange(-60.0, 1)  # as shares of the highest level that it may need
# With volatility, the most variance and the most drift of the log return over a step of the time
# grid. They trade time against the noise that a step leaves out of the premium's present value.
STEP_VARIANCE = 1e-3
STEP_DRIFT = 0.02
NOISE_MOMENT = 13  # 3 from Lenglart and 1 for the premium, times 2 / (1 - 1 / e) for the discount


def longest_step(s: Surplus, step_variance: float) -> float:
    """With volatility, in mean times between claims."""
    return s.claim_rate * min(step_variance / s.volatility**2, STEP_DRIFT / max(s.delta, 1e-300))


def motion_of(s: Surplus, step_variance: float, is_tilted: bool = False) -> Motion:
    """Without noise a step is exact however long it is, but a tilt must keep up with the level."""
    premium, growth, _ = s.scaled
    longest = math.inf
    if s.volatility:
        longest = longest_step(s, step_variance)
    elif growth and (s.perturbation or is_tilted):
        longest = STEP_DRIFT * step_variance / STEP_VARIANCE / growth
    root = math.sqrt(s.claim_rate)
    return Motion(premium, growth, s.volatility / root, s.perturbation / root, longest)


def level_for_noise(s: Surplus) -> float:
    """With interest: the most that a Brownian term takes from a surplus but by `STOPPING_BIAS`.

    Without volatility its present value is normal. With it, Lenglart's inequality bounds the p-th
    moment by NOISE_MOMENT (perturbation^2 / decay)^(p / 2), as in `_markov_level`. A negative
    premium is then random in present value too, and enters likewise.
    """
    if not s.volatility:
        return -float(special.ndtri(STOPPING_BIAS / 2)) * s.perturbation / math.sqrt(2 * s.delta)
    power = min(1.0, s.delta / s.volatility**2)
    decay = power * s.delta - (power * s.volatility) ** 2 / 2
    size = s.perturbation / math.sqrt(decay) + max(-s.premium, 0) / decay
    return size * math.exp(min(math.log(NOISE_MOMENT / STOPPING_BIAS) / power, 600))


def _markov_level(s: Surplus) -> float:
    """From Markov's inequality for D^p, where D is the present value of all future claims.

    For p <= 1, E[D^p] <= lam E[X^p] / decay, with decay = p delta - (p volatility)^2 / 2.
    """
    power = min(1.0, SHARE_OF_TAIL_INDEX * s.law.tail_index)
    if s.volatility:
        power = min(power, s.delta / s.volatility**2)  # where the decay is greatest
    decay = power * s.delta - (power * s.volatility) ** 2 / 2
    if s.waits:  # the sum of the claims' discounts is then below 1 / (1 - k(decay))
        decay = s.claim_rate * -math.expm1(waits.log_laplace(s.waits, decay))
    log_level = math.log(s.claim_rate * s.law.moment(power) / (decay * STOPPING_BIAS)) / power
    return math.exp(min(log_level, 690))  # short of overflow


def _lundberg_level(s: Surplus, floor: float) -> float:
    """From Lundberg's bound on ever falling to `floor`, with the income held at its value there."""
    loading = (s.premium + s.delta * floor) / (s.claim_rate * s.law.m1) - 1
    root = s.root_at(loading) if s.waits else adjustment_coefficient(s.law, loading)
    return floor - math.log(STOPPING_BIAS) / root


def safe_level(s: Surplus) -> float:
    """A surplus from which ruin is less likely than `STOPPING_BIAS`: the least of three bounds."""
    law, rate, delta = s.law, s.claim_rate, s.delta
    levels = [_markov_level(s)]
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
    law, loading = s.law, max(s.rho, s.rate_cv)
    level = MOST_STEPS * claims_a_step * loading * law.m1
    if math.isfinite(s.step_variance):
        scale = min(s.step_variance / law.m1, MOST_STEPS * law.typical)
        level = max(level, DIFFUSION_FALL * scale / (2 * loading))
    return level


@lru_cache(maxsize=64)
def level_without_interest(s: Surplus, claims_a_step: float) -> tuple[float, float]:
    """A surplus at which a path with checks stops, and the chance of ruin from there at most.

    That is psi for checks at all times, less the chance of a rate at which no path stops.
    """
    levels = LOWER_LEVELS * highest_level_without_interest(s, claims_a_step)
    found = solve_without_end(s.always_checked().at(math.inf, levels), STOPPING_BIAS / 10)
    biases = np.minimum.accumulate(band_of(found).upper)
    if s.rate_cv:
        biases -= special.ndtr(-score_of_gamma(s.rate_cv, 1 + s.rho))
    index = np.count_nonzero(biases[:-1] > STOPPING_BIAS)
    return float(levels[index]), max(float(biases[index]), STOPPING_BIAS)


@lru_cache(maxsize=64)
def safe_for_renewal(s: Surplus) -> tuple[float, float]:
    """A surplus at which an endless path may stop just after a claim, and the bias of that.

    A Brownian term comes here only without interest.
    """
    if s.perturbation:  # half of the premium's margin stands against each of the two risks
        margin = (s.premium - s.claim_rate * s.law.m1) / 2
        level, bias = safe_for_renewal(s.unperturbed(s.premium - margin))
        against_noise = -math.log(STOPPING_BIAS) * s.perturbation**2 / (2 * margin)
        return max(level, 0) + against_noise, bias + STOPPING_BIAS
    if waits.never_falls(s.law, s.wait_law, s.premium):
        return -math.inf, 0.0
    if s.delta:
        return safe_level(s), STOPPING_BIAS
    if math.isfinite(root := s.coefficients.item()):
        return -math.log(STOPPING_BIAS) / root, STOPPING_BIAS
    return level_without_interest(s, 1.0)
