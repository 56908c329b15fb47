"""Independent values for treaties, checks and an uncertain rate. By default the claim rate is 1."""

import itertools
import math

import mpmath as mp
import numpy as np
from scipy import integrate, special, stats

MOST_CLAIMS_BY_SERIES = 600


def compound_gamma_tail(shape, claims, cv, x, by_series=False):
    """P(total > x) for gamma claims of scale 1, with a Poisson or negative binomial count."""
    if claims > MOST_CLAIMS_BY_SERIES and not by_series:
        return _by_contour(shape, claims, cv, x)
    count = stats.nbinom(cv**-2, 1 / (1 + claims * cv**2)) if cv else stats.poisson(claims)
    n = np.arange(1, 200 + 3 * x / shape + 3 * claims + 70 * claims * cv**2)
    return math.fsum(count.pmf(n) * special.gammaincc(n * shape, x))


@mp.workdps(25)
def _by_contour(shape, claims, cv, x):
    """Up the line through the saddle point, for x above the mean and a cv of 0.3 or less."""

    def exponent(s):
        w = claims * ((1 - s) ** -mp.mpf(shape) - 1)
        return (-mp.log(1 - cv**2 * w) / cv**2 if cv else w) - s * x - mp.log(s)

    limit = 1 - (1 + 1 / (claims * cv**2)) ** (-1 / shape) if cv else 0.9
    saddle = min(limit * np.geomspace(1e-6, 0.99, 300), key=lambda s: exponent(mp.mpf(s)))
    width = mp.diff(exponent, mp.mpf(saddle), 2) ** -0.5
    cuts = [0, *(width * 1.5**k for k in range(16))]
    return float(mp.quad(lambda y: mp.exp(exponent(mp.mpc(saddle, y))).real, cuts) / mp.pi)


@mp.workdps(40)
def _capped_integral(cap, time, x, order):
    """For A the total of unit exponential claims capped at `cap`: P(A <= x), or E[(x - A)+].

    A claim has the transform a + exp(-cap (1 + s)) (1 - a), with a = 1 / (1 + s). Each power of
    the second term is a shift of a smooth function.
    """
    total, weight = mp.mpf(0), time * mp.exp(-cap)
    for j in range(math.ceil(x / cap)):

        def transform(s, j=j):
            return mp.exp(-time * s / (1 + s)) * (s / (1 + s)) ** j / s**order

        term = mp.invertlaplace(transform, x - j * mp.mpf(cap), method="talbot")
        total += weight**j / mp.factorial(j) * term
    return total


def capped_exponential_tail(cap, time, x):
    with mp.workdps(40):
        return float(1 - _capped_integral(cap, time, x, 1))


def capped_exponential_from_zero(cap, premium, horizon):
    """By Takacs's formula."""
    return float(1 - _capped_integral(cap, horizon, premium * horizon, 2) / (premium * horizon))


def seal_over_sums(values, shares, premium, u, horizon):
    """Seal's formula as a sum over every total that a few atoms can make."""
    top = u + premium * horizon
    counts = np.array(list(itertools.product(*(range(int(top / x) + 1) for x in values))))
    counts = counts[counts @ values <= top]
    totals = counts @ values

    def chances(time, which):
        return stats.poisson.pmf(counts[which], time * np.asarray(shares)).prod(axis=-1)

    def survival(time):
        below = totals < premium * time
        return chances(time, below) @ (1 - totals[below] / (premium * time))

    psi = 1 - math.fsum(chances(horizon, slice(None)))
    for k in np.flatnonzero(totals > u):
        time = (totals[k] - u) / premium
        psi += chances(time, k) * survival(horizon - time)
    return psi


def checks_from_zero(above):
    """Sparre Andersen's identity: psi(0) from each P(the loss is positive at check k)."""
    survival = [1.0]
    for n in range(1, len(above) + 1):
        survival.append(np.dot(1 - np.array(above[:n]), survival[::-1]) / n)
    return 1 - survival[-1]


def endless_checks_from_zero(above):
    """Spitzer's identity; `above` gives that chance for each k."""
    terms = []
    while not terms or terms[-1] > 1e-15 * terms[0]:
        terms.append(above(len(terms) + 1) / (len(terms) + 1))
    return -math.expm1(-math.fsum(terms))


def lattice_checks(values, shares, claims, income, u, checks):
    """Whole-number claims, premium and capital: carry the law of the surplus between checks."""
    top = u + income * checks + 1
    pmf = np.zeros(top + 150 * max(values) + int(3 * claims * max(values)))
    pmf[0] = math.exp(-claims)
    for k in range(1, len(pmf)):
        pairs = zip(values, shares, strict=True)
        pmf[k] = claims / k * sum(x * p * pmf[k - x] for x, p in pairs if x <= k)
    tail = np.cumsum(pmf[::-1])[::-1]
    alive, psi = np.eye(1, u + 1, u)[0], 0.0
    for _ in range(checks):
        alive = np.append(np.zeros(income), alive)
        psi += alive @ tail[1 : len(alive) + 1]
        alive = np.convolve(alive[::-1], pmf[: len(alive)])[: len(alive)][::-1]
    return psi


def two_checks_with_interest(a, interval, premium, u, deficit=0):
    """Unit exponential claims and `delta` 1 / a. A period's total is then the sum of a binomial
    number of such claims. Ruin counts only if its deficit exceeds `deficit`."""
    v = math.exp(-interval / a)
    q, n = premium * a * (1 - v), np.arange(1, a + 1)
    chances = stats.binom.pmf(n, a, 1 - v)

    def first(level):
        return chances @ special.gammaincc(n, level + q + v * deficit)

    def later(z):
        return chances @ stats.gamma.pdf(z, n) * first((u + q - z) / v)

    layer = [z for z in u + q - max(v, 1e-9) * 2.0 ** np.arange(8) if z > 0]
    spread = integrate.quad(later, 0, u + q, epsabs=0, epsrel=1e-12, points=layer or None)[0]
    return first(u) + v**a * first((u + q) / v) + spread


@mp.workdps(25)
def exponential_over_rate(premium, cv, u):
    """An infinite horizon. Over a power of the rate the integrand is smooth at 0."""
    shape, premium = mp.mpf(cv) ** -2, mp.mpf(premium)
    power = min(shape, 1)

    def integrand(y):
        rate = y ** (1 / power)
        log_density = shape * mp.log(shape * rate) - shape * rate - mp.loggamma(shape)
        return mp.exp(log_density - (1 - rate / premium) * u) * rate / premium / (power * y)

    near = [1 + k * cv for k in range(-8, 9)] + [premium * (1 - 2.0**-k) for k in range(1, 14)]
    cuts = sorted({0, premium, *(x for x in near if 0 < x < premium)})
    certain = mp.gammainc(shape, shape * premium, regularized=True)
    cuts = [mp.mpf(x) ** power for x in cuts]
    size = mp.quad(integrand, cuts)  # its tolerance is absolute
    return float(certain + size * mp.quad(lambda y: integrand(y) / size, cuts))


def segerdahl_over_rate(claim_rate, premium, delta, cv, u):
    """Unit exponential claims with interest: Segerdahl's formula by Gauss's rule over the rate."""
    rates = stats.gamma(cv**-2, scale=claim_rate * cv**2)
    edges = np.linspace(rates.ppf(1e-18), rates.isf(1e-40), 200)
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(edges)[:, None] / 2
    rate = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    a, z = rate / delta, premium / delta
    at_zero = special.gammaincc(a, z) + np.exp(a * math.log(z) - z - special.gammaln(a + 1))
    psi = special.gammaincc(a, z + np.asarray(u)[:, None]) / np.maximum(at_zero, 1e-300)
    return psi @ ((halves * weights).ravel() * rates.pdf(rate))
