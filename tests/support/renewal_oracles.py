"""Independent routes to psi for renewal arrivals."""

import math
from collections import defaultdict
from fractions import Fraction

import mpmath as mp
import numpy as np
from scipy import integrate, stats

import ruinkernels as rk


def laplace(waits, s):
    if isinstance(waits, rk.Gamma):
        return (1 + s / waits.rate) ** -mp.mpf(waits.shape)
    if isinstance(waits, rk.Uniform):
        return (mp.exp(-s * waits.low) - mp.exp(-s * waits.high)) / (s * (waits.high - waits.low))
    if isinstance(waits, rk.Pareto):
        z = s * waits.scale
        return waits.shape * mp.exp(z) * mp.expint(waits.shape + 1, z)
    if isinstance(waits, rk.InverseGaussian):
        root = mp.sqrt(1 + 2 * s * mp.mpf(waits.mean) ** 2 / waits.shape)
        return mp.exp(mp.mpf(waits.shape) / waits.mean * (1 - root))
    shares = [mp.mpf(p) for p in waits.shares.tolist()]
    return mp.fdot(shares, [mp.exp(-s * w) for w in waits.sizes.tolist()]) / mp.fsum(shares)


def _root_between(function, low, high):
    for _ in range(150):
        middle = (low + high) / 2
        low, high = (low, middle) if function(middle) > 0 else (middle, high)
    return low


@mp.workdps(60)
def exponentials(weights, rates, waits, premium):
    """psi = sum_j C_j exp(-R_j u) for a mixture of exponential claims, as pairs (C_j, R_j).

    Lundberg's equation has one root below each rate.
    """
    weights = [mp.mpf(w) / mp.fsum(weights) for w in weights]

    def excess(r):
        mgf = mp.fsum(w * b / (b - r) for w, b in zip(weights, rates, strict=True))
        return mgf * laplace(waits, premium * r) - 1

    ends = [mp.mpf(0), *map(mp.mpf, sorted(rates))]
    roots = [_root_between(excess, low, high) for low, high in zip(ends, ends[1:], strict=False)]
    return [
        (mp.fprod(1 - r / b for b in rates) * mp.fprod(q / (q - r) for q in roots if q != r), r)
        for r in roots
    ]


def mixed_exponential(weights, rates, waits, premium, u):
    return float(sum(c * mp.exp(-r * u) for c, r in exponentials(weights, rates, waits, premium)))


def _ruin_at(n, time, premium, u):
    """For unit exponential claims: the chance of ruin at claim n, if that comes at this time."""
    x = u + premium * time
    return stats.poisson.pmf(n - 1, x) * (u + premium * time / n) / x


def exponential_by_periods(periods, premium, u):
    """Borovkov and Dickson's series, for waits of 1."""
    n = np.arange(1, periods + 1)
    return float(_ruin_at(n, n, premium, u).sum())


def exponential_in_time(shape, premium, u, horizon):
    """The same for gamma waits of mean 1."""
    n = np.arange(1, int(horizon + 15 * math.sqrt((horizon + 3) / shape) + u + 60))

    def density(root):  # in a root of time, which takes the pole at 0 away
        time = root**4
        arrives = stats.gamma.pdf(time, n * shape, scale=1 / shape)
        return 4 * root**3 * (_ruin_at(n, time, premium, u) * arrives).sum()

    edges = np.linspace(0, horizon, 41) ** 0.25
    parts = (
        integrate.quad(density, *ends, epsabs=0, epsrel=1e-11, full_output=1)[0]
        for ends in zip(edges, edges[1:], strict=False)
    )
    return math.fsum(parts)


def by_paths(claims, premium, u, periods, growth=1):
    """In fractions, for waits of 1. `claims` maps sizes to chances; a surplus grows by `growth`."""
    alive, ruined = {Fraction(u): Fraction(1)}, Fraction(0)
    for _ in range(periods):
        later = defaultdict(Fraction)
        for surplus, chance in alive.items():
            for size, share in claims.items():
                left = surplus * growth + premium - size
                if left < 0:
                    ruined += chance * share
                else:
                    later[left] += chance * share
        alive = later
    return float(ruined)


@mp.workdps(60)
def whole_walk(steps, level):
    """P(a walk ever exceeds a whole `level`); `steps` maps whole sizes to chances.

    psi is a sum of powers of the roots of E[z^step] = 1 outside the unit circle, and 1 below 0.
    """
    up, down, total = max(steps), -min(steps), mp.fsum(steps.values())
    series = [steps.get(k, 0) / total - (k == 0) for k in range(up, -down - 1, -1)]
    roots = sorted(mp.polyroots(series, maxsteps=500, extraprec=400), key=abs)[-up:]
    below = mp.matrix([[z**k for z in roots] for k in range(1, up + 1)])
    weights = mp.lu_solve(below, mp.ones(up, 1))
    return float(mp.re(mp.fsum(w * z**-level for w, z in zip(weights, roots, strict=True))))
