"""Seeded random models of treaties, checks and an uncertain rate, as in `random_models`."""

import math

import numpy as np
from scipy import integrate, special, stats

import ruinkernels as rk
from tests.support import oracles, treaty_oracles
from tests.support.random_models import Case, between


def _capped(rng):
    """A treaty on unit exponential claims, with the net premium in units of `share`."""
    share, cap = round(rng.uniform(0.3, 1), 2), between(rng, 0.5, 5)
    rho = round(rng.uniform(0.15, 0.6), 2)
    loading = round(rng.uniform(0, rho), 2)
    net = 1 + rho - (1 + loading) * (1 - share * -math.expm1(-cap))
    model = {"rho": rho, "share": share, "retention": share * cap, "reinsurer_loading": loading}
    return model, cap, net / share


def capped_with_interest(rng):
    (model, cap, premium), delta = _capped(rng), between(rng, 0.02, 1)
    psi = oracles.sundt_teugels(lambda s: -math.expm1(-(1 + s) * cap) / (1 + s), premium, delta)
    return Case(rk.Exponential(1), 0, model | {"delta": delta}, psi)


def capped_finite(rng):
    (model, cap, premium), horizon = _capped(rng), between(rng, 0.1, 40)
    psi = treaty_oracles.capped_exponential_from_zero(cap, premium, horizon)
    return Case(rk.Exponential(1), 0, model | {"horizon": horizon}, psi)


def few_atoms(rng):
    values = np.sort(rng.uniform(0.6, 3, rng.integers(1, 4)))
    law = rk.Discrete(values, rng.dirichlet(np.ones(len(values))))
    premium, u = rng.uniform(0.8, 1.5) * law.m1, between(rng, 0.1, 8)
    horizon = between(rng, 0.1, 12 if len(values) == 3 else 60)
    psi = treaty_oracles.seal_over_sums(values, law.shares, premium, u, horizon)
    return Case(law, u, {"premium": premium, "horizon": horizon}, psi, 1e-11 + 1e-14 / psi)


def one_period(rng):
    shape, claims = between(rng, 0.3, 5), between(rng, 3, 1e6)
    cv = between(rng, 0.01, 0.3 if claims > 600 else 1.5) * (rng.random() < 0.7)
    spread = math.sqrt(claims * shape * (1 + shape) + (claims * shape * cv) ** 2)
    x = float(f"{claims * shape + rng.uniform(0.5, 8) * spread:.8g}")
    model = {"premium": 0, "horizon": 1, "claim_rate": claims, "rate_cv": cv}
    return Case(
        rk.Gamma(shape, 1), x, model, treaty_oracles.compound_gamma_tail(shape, claims, cv, x)
    )


def capped_period(rng):
    (model, cap, premium), time = _capped(rng), between(rng, 0.1, 20)
    u = between(rng, 0.1, 15)
    psi = treaty_oracles.capped_exponential_tail(cap, time, u + premium * time)
    model |= {"horizon": 1.5 * time, "check_interval": time}
    return Case(rk.Exponential(1), u * model["share"], model, psi)


def no_income(rng):
    """All future unit exponential claims have a gamma law of shape 1 / `delta`."""
    delta, loading = between(rng, 1e-3, 2), between(rng, 1.3, 4)
    level = special.gammainccinv(1 / delta, between(rng, 1e-10, 0.9)) / 2
    debt = (loading / 2 - 0.6) / delta
    model = {"rho": 0.1, "share": 0.5, "reinsurer_loading": loading, "delta": delta}
    return Case(rk.Exponential(1), level + debt, model, special.gammaincc(1 / delta, 2 * level))


def _gamma_checks(rng):
    shape, interval = between(rng, 0.3, 5), between(rng, 0.3, 300)
    rho = round(rng.uniform(0.3, 1.5) * math.sqrt((1 + 1 / shape) / max(interval, 2)), 4)

    def above(k, factor=1.0):
        claims, income = factor * k * interval, (1 + rho) * shape * k * interval
        return treaty_oracles.compound_gamma_tail(shape, claims, 0, income, by_series=True)

    return rk.Gamma(shape, 1), {"rho": rho, "check_interval": interval}, above


def finite_checks(rng):
    (law, model, above), count = _gamma_checks(rng), int(between(rng, 2, 30))
    psi = treaty_oracles.checks_from_zero([above(k + 1) for k in range(count)])
    return Case(law, 0, model | {"horizon": (count + 0.5) * model["check_interval"]}, psi)


def endless_checks(rng):
    law, model, above = _gamma_checks(rng)
    while model["check_interval"] > 10:  # the oracle's terms would be slow
        law, model, above = _gamma_checks(rng)
    return Case(law, 0, model, treaty_oracles.endless_checks_from_zero(above))


def capped_checks(rng):
    (model, cap, premium), count = _capped(rng), int(rng.integers(2, 6))
    interval = between(rng, 0.1, 6)
    times = interval * np.arange(1, count + 1)
    above = [treaty_oracles.capped_exponential_tail(cap, t, premium * t) for t in times]
    model |= {"check_interval": interval, "horizon": (count + 0.5) * interval}
    return Case(rk.Exponential(1), 0, model, treaty_oracles.checks_from_zero(above))


def lattice_checks(rng):
    """In tenths, so that every tie is one only in the typed decimals."""
    values = sorted(set(rng.integers(1, 30, rng.integers(1, 8)).tolist()))
    shares = rng.dirichlet(np.ones(len(values)))
    claims, count = between(rng, 0.2, 100), int(between(rng, 2, 40))
    mean = claims * (shares @ values)
    income = math.ceil(mean * (1 + rng.uniform(-0.2, 0.8) / math.sqrt(claims + 1)))
    u = int(rng.uniform(0, 5) * mean / math.sqrt(claims))
    psi = treaty_oracles.lattice_checks(values, shares, claims, income, u, count)
    model = {"premium": income / 10, "claim_rate": claims, "check_interval": 1, "horizon": count}
    return Case(rk.Discrete([x / 10 for x in values], shares), u / 10, model, psi)


def checks_with_interest(rng):
    a, interval = int(between(rng, 1, 300)), between(rng, 0.1, 50)
    premium, u = round(rng.uniform(0.7, 1.5), 2), between(rng, 0.1, 50)
    model = {"premium": premium, "delta": 1 / a, "check_interval": interval}
    psi = treaty_oracles.two_checks_with_interest(a, interval, premium, u)
    return Case(rk.Exponential(1), u, model | {"horizon": 2.5 * interval}, psi)


def endless_uncertain_rate(rng):
    premium, cv, u = round(rng.uniform(0.8, 2), 2), between(rng, 0.02, 3), between(rng, 0.1, 3000)
    psi = treaty_oracles.exponential_over_rate(premium, cv, u)
    return Case(rk.Exponential(1), u, {"premium": premium, "rate_cv": cv}, psi)


def checks_of_uncertain_rate(rng):
    (law, model, above), cv = _gamma_checks(rng), between(rng, 0.03, 0.6)
    while model["check_interval"] > 40:
        law, model, above = _gamma_checks(rng)
    rate = stats.gamma(cv**-2, scale=cv**2)

    def integrand(factor):
        chances = [above(k, factor) for k in (1, 2)]
        return rate.pdf(factor) * treaty_oracles.checks_from_zero(chances)

    psi = integrate.quad(integrand, rate.ppf(1e-14), rate.isf(1e-14), epsrel=1e-12, points=[1])[0]
    model |= {"rate_cv": cv, "horizon": 2.5 * model["check_interval"]}
    return Case(law, 0, model, psi, 1e-10)


# Atoms cost these some digits. Every other kind must keep eight.
WITH_ATOMS = [few_atoms, capped_checks, lattice_checks]
KINDS = [
    capped_with_interest,
    capped_finite,
    one_period,
    capped_period,
    no_income,
    finite_checks,
    endless_checks,
    checks_with_interest,
    endless_uncertain_rate,
    checks_of_uncertain_rate,
    *WITH_ATOMS,
]
