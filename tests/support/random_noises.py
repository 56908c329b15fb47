"""Seeded random models with volatility, a Brownian term or a deficit, as in `random_models`."""

import math
from dataclasses import replace

import numpy as np

import ruinkernels as rk
from tests.support import noise_oracles, random_models
from tests.support.random_models import Case, between


def _at_another_rate(rng, case):
    """A faster clock changes nothing."""
    rate = between(rng, 0.1, 2e4)
    powers = {"delta": 1, "premium": 1, "volatility": 0.5, "perturbation": 0.5, "horizon": -1}
    model = {name: x * rate ** powers.get(name, 0) for name, x in case.model.items()}
    return replace(case, model=model | {"claim_rate": rate})


def _phases(rng):
    """The law, and the same as a chain."""
    rate, share, slow = between(rng, 0.5, 3), between(rng, 0.01, 0.5), between(rng, 0.03, 0.5)
    return [
        (rk.Gamma(2, rate), [1, 0], [[-rate, rate], [0, -rate]]),
        (
            rk.Hyperexponential([1 - share, share], [2, slow]),
            [1 - share, share],
            np.diag([-2, -slow]),
        ),
    ][rng.integers(2)]


def _noise_and_deficit(rng):
    s, y = between(rng, 1e-4, 20), between(rng, 0.01, 20)
    return [(s, 0), (0, y), (s, y)][rng.integers(3)]


def endless_noise(rng):
    (law, initial, generator), (s, y) = _phases(rng), _noise_and_deficit(rng)
    rho = between(rng, 1e-3, 2)
    u = float(f"{between(rng, 1e-4, 60) * (1 + 1 / rho) * (law.moment(2) + s**2) / law.m1 / 2:.4g}")
    psi = noise_oracles.phase_type(initial, np.array(generator).tolist(), rho, s, y, u)
    return _at_another_rate(rng, Case(law, u, {"rho": rho, "perturbation": s, "deficit": y}, psi))


def heavy_noise(rng):
    shape, rho, u = between(rng, 1.1, 5), between(rng, 0.02, 2), between(rng, 0.5, 1e5)
    s, y = _noise_and_deficit(rng)
    model = {"rho": rho, "perturbation": s, "deficit": y}
    return Case(rk.Pareto(shape, 1), u, model, noise_oracles.lomax(shape, rho, s, y, u), 1e-10)


def finite_noise(rng):
    rho = round(rng.uniform(-0.9, 1), 2) or 0.1
    s, y = between(rng, 0.01, 10), between(rng, 0.01, 10) * rng.integers(2)
    u, horizon = between(rng, 0.05, 30), between(rng, 0.05, 300)
    model = {"rho": rho, "perturbation": s, "deficit": y, "horizon": horizon}
    psi = noise_oracles.exponential_in_time(rho, s, y, u, horizon)
    return _at_another_rate(rng, Case(rk.Exponential(1), u, model, psi, 1e-10))


def _returns(rng, least_power, least_delta):
    law, initial, generator = _phases(rng)
    delta, power = between(rng, least_delta, 0.3), between(rng, least_power, 100)
    sigma, s = math.sqrt(2 * delta / power), between(rng, 0.01, 5) * rng.integers(2)
    premium = round(law.m1 * (1 + rng.uniform(-3 * math.sqrt(delta) / 2, 0.5)), 3)
    u = round(between(rng, 0.1, 60) * law.moment(2) / law.m1, 3)
    psi = noise_oracles.with_returns(initial, generator, premium, delta, sigma, s, u)
    model = {"premium": premium, "delta": delta, "volatility": sigma, "perturbation": s}
    return Case(law, u, model, psi, 2e-9)


def endless_returns(rng):
    """Down to the interest between two claims of a book that has 20,000 a year."""
    return _at_another_rate(rng, _returns(rng, least_power=0.1, least_delta=1e-6))


def long_returns(rng):
    """A horizon so long that the infinite one gives its value."""
    case = _returns(rng, least_power=6, least_delta=1e-3)
    horizon = (60 - 2 * math.log(case.psi)) / case.model["delta"]
    return replace(case, model=case.model | {"horizon": horizon})


def exponential_deficit(rng):
    """Whatever the interest and the horizon, the deficit is a claim again."""
    kinds = [
        random_models.ultimate_with_interest,
        random_models.finite_with_interest,
        random_models.finite_and_long,
        random_models.tiny_loading_with_interest,
        lambda rng: Case(rk.Exponential(1), between(rng, 0.1, 1e3), {"rho": -rng.random()}, 1),
        lambda rng: Case(
            rk.Exponential(1), 5, {"rho": 0.2, "volatility": between(rng, 0.01, 2)}, 1
        ),
    ]
    case, y = kinds[rng.integers(len(kinds))](rng), between(rng, 0.01, 100)
    model = case.model | {"deficit": y}
    return replace(case, model=model, psi=case.psi * math.exp(-y), accuracy=1e-11)


def deficit_of_atoms(rng):
    """Half of them get a trace of interest, and so the equation with a far end."""
    sizes = sorted(set(rng.integers(1, 7, rng.integers(1, 4)).tolist()))
    shares, rho, u = (
        rng.dirichlet(np.ones(len(sizes))),
        between(rng, 0.05, 1),
        between(rng, 0.1, 12),
    )
    y = round(rng.uniform(0.02, 0.98) * sizes[-1], 2)
    model = {"rho": rho, "deficit": y, "delta": 1e-14 * rng.integers(2)}
    psi = noise_oracles.whole_claims(sizes, shares, rho, y, u)
    return Case(rk.Discrete(sizes, shares), u, model, psi, 1e-10)


def noise_on_a_kink(rng):
    """The round values that people type: u on a limit, a claim size or a sum of them."""
    size, other = rng.choice([0.5, 1, 1.5, 2, 2.5], 2, replace=False).tolist()
    law, oracle, shape, places = [
        (rk.Payment(rk.Exponential(1), limit=size), noise_oracles.capped_exponential, size, []),
        (rk.Uniform(0, size), noise_oracles.uniform, size, []),
        (rk.Empirical([size, other]), noise_oracles.atoms, [size, other], [other, size + other]),
    ][rng.integers(3)]
    u, premium = rng.choice([size, 2 * size, *places]).item(), round(1.3 * law.m1, 2)
    s = rng.choice([1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1]).item()
    model = {"premium": premium, "perturbation": s, "delta": 1e-15 * rng.integers(2)}
    return Case(law, u, model, oracle(shape, premium, s, u))


KINDS = [
    endless_noise,
    heavy_noise,
    finite_noise,
    endless_returns,
    long_returns,
    exponential_deficit,
    deficit_of_atoms,
    noise_on_a_kink,
]
