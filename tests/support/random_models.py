"""Seeded random models, each with a value from an independent route and that route's accuracy."""

import math
from dataclasses import dataclass, replace
from decimal import Decimal

import mpmath as mp
import numpy as np

import ruinkernels as rk
from tests.support import oracles
from tests.support.toy_laws import Blend


@dataclass
class Case:
    law: rk.Law
    u: float
    model: dict
    psi: float
    accuracy: float = 1e-11

    def solve(self):
        """Amid other values of u, since the mesh must serve a whole axis."""
        count = 3 if round(self.u * 1000) % 2 else 15
        result = rk.ruin_probability(
            self.u * np.linspace(1, 1.7, count) + np.arange(count) / 7, self.law, **self.model
        )
        return result.psi[0], result.lower[0], result.upper[0], result.status[0]

    def is_inside(self, lower, upper):
        return lower * (1 - self.accuracy) <= self.psi <= upper * (1 + self.accuracy)


def between(rng, low, high):
    return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.4g}")


def _loading(rng):
    return round(rng.uniform(-0.5, 1.0), 3) or 0.1


def ultimate_with_interest(rng):
    rho, delta, u = _loading(rng), between(rng, 1e-3, 1), between(rng, 0.1, 150)
    return Case(rk.Gamma(1, 1), u, {"rho": rho, "delta": delta}, oracles.segerdahl(rho, delta, u))


def ultimate_from_zero(rng):
    shape, rho, delta = between(rng, 0.2, 8), _loading(rng), between(rng, 0.02, 1)
    sizes = np.round(rng.uniform(0.1, 3, rng.integers(1, 6)), 3)
    law, transform = [
        (rk.Gamma(shape, 1), lambda s: -math.expm1(-shape * math.log1p(s)) / s),
        (rk.Empirical(sizes), lambda s: -np.expm1(-s * sizes).mean() / s),
    ][rng.integers(2)]
    return Case(
        law,
        0,
        {"rho": rho, "delta": delta},
        oracles.sundt_teugels(transform, (1 + rho) * law.m1, delta),
    )


def classical(rng):
    a, rho = between(rng, 1.1, 5), between(rng, 0.02, 4)
    law, transform, far = [
        (rk.Pareto(a, 1), lambda s: mp.exp(s) * mp.expint(a, s), 1e5),
        (
            rk.InverseGaussian(1, a),
            lambda s: (1 - mp.exp(a * (1 - mp.sqrt(1 + 2 * s / a)))) / s,
            20,
        ),
        (rk.Gamma(a / 4, 1), lambda s: (1 - (1 + s) ** (-a / 4)) / s, 20),
    ][rng.integers(3)]
    u = between(rng, 0.5, far)
    mean = mp.fdiv(1, mp.fsub(a, 1, exact=True), dps=100) if isinstance(law, rk.Pareto) else None
    return Case(law, u, {"rho": rho}, oracles.by_laplace_inversion(transform, rho, u, mean), 1e-10)


def finite_with_interest(rng):
    rho, a, u, horizon = (
        _loading(rng),
        int(rng.integers(1, 21)),
        between(rng, 0.1, 60),
        between(rng, 0.05, 60),
    )
    psi = oracles.exponential_with_interest(rho, a, u, horizon)
    return Case(rk.Exponential(1), u, {"rho": rho, "delta": 1 / a, "horizon": horizon}, psi)


def finite_and_long(rng):
    rho, u, horizon = _loading(rng) / 8, between(rng, 1, 50), between(rng, 100, 1e5)
    return Case(
        rk.Exponential(1), u, {"rho": rho, "horizon": horizon}, oracles.asmussen(rho, u, horizon)
    )


def finite_gamma(rng):
    shape, rho, u, horizon = (
        between(rng, 0.3, 8),
        _loading(rng),
        between(rng, 0.3, 50),
        between(rng, 0.1, 50),
    )
    return Case(
        rk.Gamma(shape, 1),
        u,
        {"rho": rho, "horizon": horizon},
        oracles.seal_gamma(shape, rho, u, horizon),
        1e-10,
    )


def finite_uniform(rng):
    rho, u, horizon = _loading(rng), between(rng, 0.1, 6), between(rng, 0.2, 10)
    return Case(
        rk.Uniform(0, 1),
        u,
        {"rho": rho, "horizon": horizon},
        oracles.seal_uniform(rho, u, horizon),
        1e-10,
    )


def finite_atoms(rng, delta=1e-13):
    """A trace of interest sends these to the general solver, and changes psi by next to nothing."""
    values = sorted(set(rng.integers(1, 9, rng.integers(1, 5)).tolist()))
    shares = rng.dirichlet(np.ones(len(values)))
    law = rk.Discrete(values, shares)
    premium, u, horizon = (
        round((1 + _loading(rng)) * law.m1, 3),
        between(rng, 0.2, 40),
        between(rng, 0.2, 30),
    )
    psi = oracles.lattice_by_steps(values, shares, premium, u, horizon)
    return Case(
        law,
        u,
        {"premium": premium, "horizon": horizon, "delta": delta},
        psi,
        1e-9 if delta else 1e-12,
    )


def finite_rounded_claims(rng):
    """Many atoms on a lattice that is too fine for the elements, and u on it: a ripple's trough."""
    count = int(between(rng, 5, 60))
    even, drawn = np.arange(1, count + 1), np.ceil(rng.lognormal(1.5, 0.8, 3 * count))
    law = rk.Empirical([even, drawn][rng.integers(2)])
    premium, horizon = round((1 + _loading(rng)) * law.m1, 3), between(rng, 0.2, 20)
    u = round(rng.uniform(0, 6) * law.m1)
    psi = oracles.lattice_by_steps(law.sizes.astype(int), law.shares, premium, u, horizon)
    return Case(law, u, {"premium": premium, "horizon": horizon, "delta": 1e-13}, psi, 1e-9)


def finite_lattice(rng):
    return finite_atoms(rng, delta=0)


def _stiff_chain(rng):
    """Rates over up to nine decades, with loops, and exits that are a sliver of their rows."""
    size, decades = int(rng.integers(2, 6)), rng.uniform(3, 9)
    generator = []
    for phase in range(size):
        speed = 10 ** rng.uniform(-decades / 2, decades / 2)
        row = [between(rng, speed / 100, speed) * (rng.random() < 0.6) for _ in range(size)]
        row[phase] = 0.0
        exit_rate = between(rng, speed / 1e4, speed)
        row[phase] = -float(sum(Decimal(repr(rate)) for rate in [*row, exit_rate]))
        generator.append(row)
    return [0.5, 0.5, *[0] * (size - 2)], generator


def _priced(rng, law, rho):
    """By the loading itself, or by a premium that is typed to twelve digits."""
    return {"rho": rho} if rng.random() < 0.5 else {"premium": float(f"{(1 + rho) * law.m1:.12g}")}


def _far_enough(rng, law, rho):
    """A capital at which psi has fallen by up to exp(30)."""
    return float(f"{between(rng, 1e-4, 30) * (1 + 1 / rho) * law.moment(2) / (2 * law.m1):.4g}")


def stiff_phases(rng):
    initial, generator = _stiff_chain(rng)
    law, rho = rk.PhaseType(initial, generator), between(rng, 1e-4, 1)
    price, u = _priced(rng, law, rho), _far_enough(rng, law, rho)
    return Case(law, u, price, oracles.phase_type(initial, generator, u, **price), 1e-15)


def stiff_phases_by_the_solver(rng):
    """A law that only wraps another gets no closed form."""
    model = stiff_phases(rng)
    return replace(model, law=Blend([model.law]))


def stiff_mixture(rng):
    rates = sorted({between(rng, 1e-5, 1e5) for _ in range(rng.integers(2, 6))})
    weights = [between(rng, 1e-12, 0.2) for _ in rates[1:]]
    weights.append(1 - sum(weights))
    law, rho = rk.Hyperexponential(weights, rates), between(rng, 1e-6, 10)
    price, u = _priced(rng, law, rho), _far_enough(rng, law, rho)
    return Case(law, u, price, oracles.phase_type(weights, -np.diag(rates), u, **price), 1e-15)


def tiny_loading(rng):
    rate, rho = between(rng, 1e-6, 10), between(rng, 1e-10, 1e-4)
    law, chain = [
        (rk.Exponential(rate), ([1], [[-rate]])),
        (rk.Gamma(2, rate), ([1, 0], [[-rate, rate], [0, -rate]])),
    ][rng.integers(2)]
    price, u = _priced(rng, law, rho), _far_enough(rng, law, rho)
    return Case(law, u, price, oracles.phase_type(*chain, u, **price), 1e-15)


def tiny_loading_with_interest(rng):
    rho = between(rng, 1e-9, 0.1) * rng.choice([-1, 1])
    delta, u = between(rng, 5e-5, 0.01), between(rng, 0.1, 2000)
    truth = oracles.segerdahl(rho, delta, u)
    return Case(rk.Exponential(1), u, {"rho": rho, "delta": delta}, truth, 1e-15)


ILL_CONDITIONED = [
    stiff_phases,
    stiff_phases_by_the_solver,
    stiff_mixture,
    tiny_loading,
    tiny_loading_with_interest,
]
KINDS = [
    ultimate_with_interest,
    ultimate_from_zero,
    classical,
    finite_with_interest,
    finite_and_long,
    finite_gamma,
    finite_uniform,
    finite_atoms,
    finite_rounded_claims,
    finite_lattice,
    *ILL_CONDITIONED,
]


def case(kind, seed):
    return kind(np.random.default_rng([seed, *kind.__name__.encode()]))
