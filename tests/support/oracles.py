"""Routes to psi that share no code with the solvers. The claim rate is 1 throughout."""

import math

import mpmath as mp
import numpy as np
from scipy import integrate, interpolate, special, stats


def segerdahl(rho, delta, u):
    """Exponential claims of mean 1, with interest."""
    with mp.workdps(40):
        a = 1 / mp.mpf(delta)
        z = (1 + mp.mpf(rho)) * a
        if a < 1e4:
            return float(mp.gammainc(a, z + u) / (mp.gammainc(a, z) + z**a * mp.exp(-z) / a))

        def density(t):
            return mp.exp((a - 1) * mp.log(t / a) + a - t)

        def beyond(x):  # mpmath's series gives up here
            steps = [max(x, a) + k * mp.sqrt(a) for k in (-20, -6, -2, 0, 0.01, 0.1, 0.5, 2, 6, 20)]
            return mp.quad(
                lambda t: density(t) / density(max(x, a)), [x, *(t for t in steps if t > x)]
            ) * density(max(x, a))

        return float(beyond(z + u) / (beyond(z) + z * density(z) / a))


def exponential_with_interest(rho, a, u, horizon):
    """Claims of mean 1 and delta = 1 / a for a whole a: the transform in time is rational."""
    with mp.workdps(70):
        z = (1 + mp.mpf(rho)) * a

        def moment(k, y, s):
            return mp.fsum(
                mp.binomial(k, j) * y ** (k - j) * mp.rf(1 + s * a, j) for j in range(k + 1)
            )

        def transform(s):
            return a / s * mp.exp(-mp.mpf(u)) * moment(a - 1, z + u, s) / moment(a, z, s)

        return float(mp.invertlaplace(transform, horizon, method="talbot", degree=90))


def asmussen(rho, u, horizon):
    """Exponential claims of mean 1, no interest: an integral over half a circle."""
    with mp.workdps(40):
        b = 1 / (1 + mp.mpf(rho))
        q, t = mp.sqrt(b), horizon / b

        def integrand(w):
            size = b * mp.exp(2 * q * t * mp.cos(w) - (1 + b) * t + u * (q * mp.cos(w) - 1))
            wave = mp.cos(u * q * mp.sin(w)) - mp.cos(u * q * mp.sin(w) + 2 * w)
            return size * wave / (1 + b - 2 * q * mp.cos(w))

        ultimate = b * mp.exp(-(1 - b) * u) if b < 1 else 1
        places = [0, *(mp.pi * mp.mpf(1.5) ** -k for k in range(24, -1, -1))]
        return float(ultimate - mp.quad(integrand, places) / mp.pi)


def _seal(tail, density, shortfall, premium, u, horizon, kinks=()):
    """Seal's formula, from three functions of the sum of n = 1, 2, ... claims."""
    counts = np.arange(1, len(tail(1.0)) + 1)

    def survives_from_zero(t):
        return math.exp(-t) + stats.poisson.pmf(counts, t) @ shortfall(premium * t) / (premium * t)

    def integrand(t):
        return survives_from_zero(horizon - t) * (
            stats.poisson.pmf(counts, t) @ density(u + premium * t)
        )

    times = [
        t for x in kinks for t in ((x - u) / premium, horizon - x / premium) if 0 < t < horizon
    ]
    returns = integrate.quad(
        integrand,
        0,
        horizon,
        points=times or None,
        epsabs=0,
        epsrel=1e-12,
        limit=1000,
        full_output=1,
    )[0]
    return stats.poisson.pmf(counts, horizon) @ tail(u + premium * horizon) + premium * returns


def seal_gamma(shape, rho, u, horizon):
    """Gamma claims of rate 1."""
    a = shape * np.arange(1, int(3 * horizon + 4 * u / shape) + 100)
    return _seal(
        lambda x: special.gammaincc(a, x),
        lambda x: stats.gamma.pdf(x, a),
        lambda x: x * special.gammainc(a, x) - a * special.gammainc(a + 1, x),
        (1 + rho) * shape,
        u,
        horizon,
    )


def seal_uniform(rho, u, horizon):
    """Claims uniform on (0, 1); their sums have B-splines as densities."""
    counts = np.arange(1, int(3 * horizon + 2 * u) + 30)
    pdf = [interpolate.BSpline.basis_element(np.arange(n + 1)) for n in counts]
    cdf, ramp = ([spline.antiderivative(order) for spline in pdf] for order in (1, 2))

    def shortfall(x):
        return np.array([f(x) if x < n else x - n / 2 for n, f in zip(counts, ramp, strict=True)])

    return _seal(
        lambda x: np.array([f(n - x) if x < n else 0 for n, f in zip(counts, cdf, strict=True)]),
        lambda x: np.array([f(x) if x < n else 0 for n, f in zip(counts, pdf, strict=True)]),
        shortfall,
        (1 + rho) / 2,
        u,
        horizon,
        kinks=range(1, 12),
    )


def lattice_by_steps(values, probabilities, premium, u, horizon):
    """Whole-number claims: carry the law of the claim total from one whole level to the next."""
    top = int(u + premium * horizon)
    claim = np.zeros(max(values) + 1)
    claim[list(values)] = probabilities
    alive, time, psi = np.ones(1), 0.0, 0.0
    for allowed in range(int(u), top + 1):
        step = min((allowed + 1 - u) / premium, horizon) - time
        time += step
        term, moved = alive * math.exp(-step), np.zeros(allowed + 1)
        for n in range(1, 60 + int(3 * step)):
            psi += term[allowed + 1 :].sum() * math.exp(step) * _later_share(n - 1, step)
            term = term[: allowed + 1]
            moved[: len(term)] += term
            term = np.convolve(term, claim) * step / n
        alive = moved
    return psi


def _later_share(n, mean):
    """P(N >= n) over mean^n / n!, for a Poisson N."""
    return math.exp(-mean) * special.hyp1f1(1, n + 1, mean)


def sundt_teugels(laplace_of_tail, premium, delta):
    """psi(0) with interest, for any claims, from the Laplace transform of their tail."""

    def derivatives(y, state):
        return [laplace_of_tail(delta * y) - premium, premium * math.exp(state[0])]

    def negligible(y, state):
        return state[0] + 50

    negligible.terminal = True
    solution = integrate.solve_ivp(
        derivatives, (1e-14, 1e9), [0, 0], "DOP853", rtol=1e-13, atol=1e-15, events=negligible
    )
    return 1 - 1 / solution.y[1, -1]


def by_laplace_inversion(laplace_of_tail, rho, u, mean=None):
    """The classical psi, for claims whose transform has a closed form in mpmath."""
    with mp.workdps(100):
        mean = mean or laplace_of_tail(mp.mpf(10) ** -50)
    with mp.workdps(40):

        def transform(s):
            return 1 / s - rho * mean / (s * ((1 + mp.mpf(rho)) * mean - laplace_of_tail(s)))

        return float(mp.invertlaplace(transform, u, method="cohen"))


def paulsen_gjessing(u, premium, delta, volatility):
    """For exponential(1) claims and a Brownian log return, psi' solves a second-order equation."""
    drift, half = delta + volatility**2 / 2, volatility**2 / 2

    def slopes(x, state):
        g, dg, _ = state
        first = half * x * x + (drift + 2 * half) * x + premium
        return [dg, -(first * dg + (drift * x + premium + drift - 1) * g) / (half * x * x), g]

    start, bend = 1e-6, (1 - drift - premium) / premium
    solution = integrate.solve_ivp(
        slopes,
        (start, 1e6),
        [1 + bend * start, bend, start],
        "Radau",
        [*u, 1e6],
        rtol=1e-8,
        atol=1e-22,
    )
    survival = premium + solution.y[2]
    return 1 - survival[:-1] / survival[-1]


def lattice_by_ladder(sizes, shares, rho, levels):
    """The classical psi for whole claims at whole levels, by the alternating series

    1 - psi(u) = rho / (1 + rho) sum_k P_k((k - u) / c), with P_k(t) the chance of a claim total of
    k at the time t, taken at a negative time.
    """
    with mp.workdps(60):
        claims = [(int(size), mp.mpf(share)) for size, share in zip(sizes, shares, strict=True)]
        whole = mp.fsum(share for _, share in claims)
        premium = (1 + mp.mpf(rho)) * mp.fsum(size * share for size, share in claims)
        top = int(max(levels))
        sums = [[mp.mpf(1)] + [mp.mpf(0)] * top]  # the law of n claims, up to the top level
        while any(sums[-1]):
            last = sums[-1]
            sums.append(
                [mp.fsum(p * last[k - x] for x, p in claims if x <= k) for k in range(top + 1)]
            )

        def chance(k, t):
            return mp.exp(-t * whole) * mp.fsum(
                t**n / mp.factorial(n) * law[k] for n, law in enumerate(sums)
            )

        totals = (mp.fsum(chance(k, (k - int(u)) / premium) for k in range(u + 1)) for u in levels)
        return [float(1 - rho / (1 + mp.mpf(rho)) * total) for total in totals]


def typed(value):
    """The decimal that a float was typed as."""
    return mp.mpf(repr(float(value)))


def phase_type(initial, generator, u, rho=None, premium=None):
    """The classical psi as a matrix exponential, in 80 digits and from the decimals typed."""
    with mp.workdps(80):
        start = mp.matrix([[typed(x) for x in initial]])
        rates = mp.matrix([[typed(x) for x in row] for row in generator])
        ones = mp.ones(len(initial), 1)
        times = start * mp.inverse(-rates) / (start * ones)[0]
        ladder = times / (typed(premium) if premium else (1 + typed(rho)) * (times * ones)[0])
        return float((ladder * mp.expm((rates - rates * ones * ladder) * typed(u)) * ones)[0])
