"""Seeded random models with renewal arrivals, as in `random_models`."""

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

import ruinkernels as rk
from tests.support import renewal_oracles as oracles
from tests.support.common import COMPOSITE, LAWS
from tests.support.random_models import Case, between

CONSTANT = rk.Discrete([1], [1])
HIDDEN_POISSON = rk.PhaseType([1], [[-1]])  # which only the routes for renewal arrivals take


def _waits(rng):
    scale, shape = between(rng, 1e-5, 100), between(rng, 0.2, 50)
    days = rng.geometric(between(rng, 0.05, 0.7), 300) - 1
    return [
        rk.Gamma(shape, shape / scale),
        rk.Discrete([scale], [1]),
        rk.Uniform(scale * rng.random(), 2 * scale),
        rk.Pareto(between(rng, 1.3, 5), scale),
        rk.InverseGaussian(scale, shape * scale),
        rk.Empirical(days),
    ][rng.integers(6)]


def any_waits(rng):
    size, share, slow = between(rng, 0.01, 1e6), between(rng, 0.01, 0.5), between(rng, 0.03, 0.5)
    weights, rates = [1 - share, share], [2 / size, slow / size]
    law, waits = rk.Hyperexponential(weights, rates), _waits(rng)
    premium = (1 + between(rng, 0.005, 3)) * law.m1 / waits.m1
    root = float(oracles.exponentials(weights, rates, waits, premium)[0][1])
    u = between(rng, 1e-3, 300) / root * (rng.random() > 0.15)
    psi = oracles.mixed_exponential(weights, rates, waits, premium, u)
    return Case(law, u, {"premium": premium, "waiting_time": waits}, psi)


def _as_poisson(law, u, model):
    known = rk.ruin_probability(u, law, **model, tolerance=1e-10)
    model = model | {"waiting_time": HIDDEN_POISSON}
    return Case(law, u, model, float(known.psi), float((known.upper - known.lower) / known.psi))


def _any_claims(rng):
    observed = rk.Empirical(rng.lognormal(0, 1, 300).round(2))
    laws = [*LAWS, *COMPOSITE, observed, observed]
    return laws[rng.integers(len(laws))]


def hidden_poisson(rng):
    law, delta = _any_claims(rng), between(rng, 1e-6, 0.5) * rng.integers(2)
    model = {"rho": between(rng, 0.02, 2) - 0.5 * math.sqrt(delta), "delta": delta}
    if rng.random() < 0.3:
        model |= {"retention": round(1.5 * law.typical, 2), "reinsurer_loading": model["rho"]}
    return _as_poisson(law, between(rng, 0.01, 40 if law.light_tailed else 1e4) * law.m1, model)


def hidden_poisson_in_time(rng):
    law, horizon = _any_claims(rng), between(rng, 0.3, 3e4)
    delta = between(rng, 0.01, 2) / horizon * rng.integers(2)
    rho = rng.uniform(-1, 3) / math.sqrt(horizon + 10)
    u = between(rng, 0.05, 4) * law.m1 * math.sqrt(horizon + 3)
    return _as_poisson(law, u, {"rho": rho, "delta": delta, "horizon": horizon})


def gamma_waits_in_time(rng):
    shape, premium = between(rng, 0.3, 300), rng.uniform(0.6, 1.6)
    u, horizon = between(rng, 0.1, 30), between(rng, 1, 100)
    model = {"premium": premium, "horizon": horizon, "waiting_time": rk.Gamma(shape, shape)}
    psi = oracles.exponential_in_time(shape, premium, u, horizon)
    return Case(rk.Exponential(1), u, model, psi, 1e-9)


def constant_wait_in_time(rng):
    periods, wait = int(between(rng, 1, 1e5)), round(between(rng, 0.01, 10), 2)
    premium = 1 + rng.uniform(-1, 4) / math.sqrt(periods + 3)
    u = between(rng, 0.01, 10) * math.sqrt(periods + 10)
    model = {"premium": premium / wait, "horizon": round(periods * wait, 2)}
    model["waiting_time"] = rk.Discrete([wait], [1])
    psi = oracles.exponential_by_periods(periods, premium, u)
    return Case(rk.Exponential(1), u, model, psi, 1e-9)


def _whole_claims(rng):
    sizes = sorted({0, 6, *rng.integers(1, 9, 2).tolist()})
    counts = rng.integers(1, 9, len(sizes)) * (1 + 4 * (np.arange(len(sizes)) == 0))
    return {x: Fraction(int(n), int(counts.sum())) for x, n in zip(sizes, counts, strict=True)}


def _in_tenths(claims):
    return rk.Discrete([x / 10 for x in claims], [float(p) for p in claims.values()])


def lattice_walk(rng):
    """In tenths, which no float holds; priced by the loading, which rounds the premium."""
    claims = _whole_claims(rng)
    waits = [{1: Fraction(1)}, {0: Fraction(1, 4), 1: Fraction(1, 4), 2: Fraction(1, 2)}]
    waits = waits[rng.integers(2)]
    mean, mean_wait = (sum(x * p for x, p in law.items()) for law in (claims, waits))
    premium, level = int(mean / mean_wait) + 1, int(between(rng, 1, 400)) - 1
    steps = defaultdict(float)
    for size, share in claims.items():
        for wait, chance in waits.items():
            steps[size - premium * wait] += float(share * chance)
    model = {"rho": float(premium * mean_wait / mean - 1), "waiting_time": _in_tenths(waits)}
    return Case(_in_tenths(claims), level / 10, model, oracles.whole_walk(steps, level), 1e-11)


def short_walk(rng):
    """With a premium on the lattice, off it, or with interest."""
    claims, kind = _whole_claims(rng), rng.integers(3)
    premium = Fraction(rng.uniform(0.5, 3)) if kind else Fraction(int(rng.integers(2, 12)), 4)
    periods, level = int(rng.integers(2, 7 if kind == 2 else 30)), int(rng.integers(0, 6))
    growth = 1 + Fraction(int(rng.integers(1, 20)), 100) * (kind == 2)
    delta = math.log(growth)
    rate = float(premium) / 10 * (delta / float(growth - 1) if delta else 1)
    model = {"premium": rate, "delta": delta, "horizon": periods, "waiting_time": CONSTANT}
    psi = oracles.by_paths(claims, premium, level, periods, growth)
    return Case(_in_tenths(claims), level / 10, model, psi)


KINDS = [
    any_waits,
    hidden_poisson,
    hidden_poisson_in_time,
    gamma_waits_in_time,
    constant_wait_in_time,
    lattice_walk,
    short_walk,
]
