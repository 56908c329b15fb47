"""Routes to psi with noise or a deficit that share no code with the solver. The claim rate is 1."""

import itertools
from collections import Counter
from decimal import Decimal

import mpmath as mp
import numpy as np
from scipy import integrate


def phase_type(initial, generator, rho, s, y, u, weighed=False):
    """Without interest, as a matrix exponential; `weighed`, E[(deficit - y)+] in place of psi."""
    with mp.workdps(60):
        q, size = mp.matrix(generator), len(initial)
        ones, times = mp.ones(size, 1), mp.matrix([list(initial)]) * (-q) ** -1
        premium = (1 + mp.mpf(rho)) * (times * ones)[0]
        ladder, exits = times / premium, -q * ones
        ends = mp.expm(q * y) * ((-q) ** -1 * ones if weighed else ones)
        if not s:
            return float((ladder * mp.expm((q + exits * ladder) * u) * ends)[0])
        k, whole = 2 * premium / mp.mpf(s) ** 2, mp.zeros(size + 1)  # the first phase is creeping
        whole[0, 0], whole[0, 1:], whole[1:, 0], whole[1:, 1:] = -k, k * ladder, exits, q
        return float((mp.expm(whole * u) * mp.matrix([int(not (y or weighed)), *ends]))[0])


def exponential_in_time(rho, s, y, u, horizon):
    """Claims of mean 1 and a Brownian term: two exponentials in u, inverted in time."""
    with mp.workdps(60):
        a, c, creeping = mp.mpf(s) ** 2 / 2, 1 + mp.mpf(rho), int(not y)

        def transform(t):
            roots = mp.polyroots([-a, a + c, 1 - c + t, -t], maxsteps=400, extraprec=300)
            slow, fast = sorted(roots, key=mp.re)[1:]
            share = (mp.exp(-y) - creeping / (1 - fast)) / (1 / (1 - slow) - 1 / (1 - fast))
            return (share * mp.exp(-slow * u) + (creeping - share) * mp.exp(-fast * u)) / t

        return float(mp.invertlaplace(transform, horizon, method="cohen"))


def lomax(shape, rho, s, y, u):
    """Of scale 1, without interest: by Laplace inversion in u."""
    with mp.workdps(36):
        shape, a, start = mp.mpf(shape), mp.mpf(s) ** 2 / 2, 1 + mp.mpf(y)

        def of_tail(t, start):
            return start ** (1 - shape) * mp.exp(t * start) * mp.expint(shape, t * start)

        def transform(t):
            counted = (start ** (1 - shape) / (shape - 1) - of_tail(t, start)) / t + a * (not y)
            return counted / ((1 + mp.mpf(rho)) / (shape - 1) + a * t - of_tail(t, mp.mpf(1)))

        return float(mp.invertlaplace(transform, u, method="talbot"))


def with_returns(initial, generator, premium, delta, sigma, s, u):
    """Phase-type claims without end. g = -psi' solves a g' + b g = J 1, with J' = J Q + g p.

    The state is g, J and the mass of g since the last edge. Far out, that mass is x g / kappa.
    """
    initial, size = np.array(initial, float), len(initial)
    fixed = np.zeros((size + 2, size + 2))
    fixed[1:-1, 0], fixed[1:-1, 1:-1], fixed[-1, 0] = initial, np.transpose(generator), 1

    def matrix(x, state=None):
        a, found = (s**2 + (sigma * x) ** 2) / 2, fixed.copy()
        found[0, 0], found[0, 1:-1] = -(premium + (delta + sigma**2 / 2) * x) / a, 1 / a
        return found

    x, state, below, beyond = 0.0, np.eye(size + 2)[0], 0.0, 0.0
    if not s:  # b g = J 1 near 0, to first order in x
        x = 1e-6
        grown = initial + x * (initial @ np.array(generator) + initial / premium)
        g = grown.sum() / (premium + (delta + sigma**2 / 2) * x)
        state, below = np.array([g, *grown, 0]), 1 + x * g
    while True:
        end = max(2 * x, min(1e-5, s**2 / 10) if s else 0)
        end = min(end, u) if x < u else end
        step = integrate.solve_ivp(
            lambda x, state: matrix(x) @ state,
            (x, end),
            state,
            "Radau",
            jac=matrix,
            rtol=1e-10,
            atol=1e-16 * state[0] * min(end, 1),
        )
        assert step.success
        state = step.y[:, -1]
        below, beyond = (below + state[-1], 0.0) if x < u else (below, beyond + state[-1])
        x, state[-1] = end, 0.0
        rest = x * state[0] * sigma**2 / (2 * delta)
        unsure = x * state[0] * min(1, (premium + 100) / (delta * x)) * max(sigma**2 / delta, 1)
        if unsure < 1e-11 * beyond:
            return (beyond + rest) / (below + beyond + rest)


def whole_claims(sizes, shares, rho, y, u):
    """Without interest: I(y) phi(u) - int S(u - z + y) phi(z) dz, over c - m1.

    The survival phi is the alternating series of `oracles.lattice_by_ladder`.
    """
    with mp.workdps(40):
        claims = [(int(x), mp.mpf(p)) for x, p in zip(sizes, shares, strict=True)]
        claims = [(x, p / mp.fsum(p for _, p in claims)) for x, p in claims]
        u, y, top = mp.mpf(u), mp.mpf(y), int(u)
        premium = (1 + mp.mpf(rho)) * mp.fsum(x * p for x, p in claims)
        sums = [[1] + [0] * top]
        for _ in range(top):
            last = sums[-1]
            sums.append([sum(p * last[k - x] for x, p in claims if x <= k) for k in range(top + 1)])

        def scale(z):
            times = ((k, (k - z) / premium) for k in range(int(z) + 1))
            return mp.fsum(
                mp.exp(-t) * mp.fsum(t**n / mp.factorial(n) * sums[n][k] for n in range(k + 1))
                for k, t in times
            )

        def integral(start):
            ends = sorted({start, u, *(k for k in range(top + 1) if k > start)})
            pieces = itertools.pairwise(ends)
            return mp.fsum(mp.quad(scale, piece, method="gauss-legendre") for piece in pieces)

        terms = (p * ((x - y) * scale(u) - integral(max(u + y - x, 0))) for x, p in claims if x > y)
        return float(mp.fsum(terms) / premium)


def _by_scale_function(smooth, term, sizes, mean, premium, s, u):
    """psi = 1 - (premium - mean) W(u), where W has the transform 1 / (s^2 t^2 / 2 + premium t - 1 +
    E exp(-t X)), and E exp(-t X) = smooth(t) + term(t) times the sum of exp(-t size).

    The geometric series in that sum leaves rational functions, which Talbot's rule inverts.
    """
    u, a, premium = Decimal(str(u)), mp.mpf(str(s)) ** 2 / 2, mp.mpf(str(premium))
    scale, ways = 0, Counter({u: 1})  # by what n of the sizes leave of u
    for n in itertools.count():

        def transform(t, n=n):
            return (-term(t)) ** n / (a * t**2 + premium * t - 1 + smooth(t)) ** (n + 1)

        following = Counter()
        for left, count in ways.items():
            scale += count * mp.invertlaplace(transform, mp.mpf(str(left)), method="talbot")
            for size in sizes:
                following[left - Decimal(str(size))] += count
        ways = {left: count for left, count in following.items() if left > 0}
        if not ways:
            return float(1 - (premium - mean) * scale)


@mp.workdps(30)
def capped_exponential(cap, premium, s, u):
    """min(X, cap) for a unit exponential X, with a Brownian term and without interest."""
    atom = mp.exp(-mp.mpf(str(cap)))
    parts = lambda t: 1 / (1 + t), lambda t: atom * t / (1 + t)
    return _by_scale_function(*parts, [cap], 1 - atom, premium, s, u)


@mp.workdps(30)
def atoms(sizes, premium, s, u):
    """Equally likely sizes, with a Brownian term and without interest."""
    mean = mp.fsum(mp.mpf(str(size)) for size in sizes) / len(sizes)
    parts = lambda t: 0, lambda t: mp.mpf(1) / len(sizes)
    return _by_scale_function(*parts, sizes, mean, premium, s, u)


@mp.workdps(30)
def uniform(high, premium, s, u):
    """Claims from 0 to `high`, with a Brownian term and without interest. Their tail has a kink."""
    top = mp.mpf(str(high))
    parts = lambda t: 1 / (top * t), lambda t: -1 / (top * t)
    return _by_scale_function(*parts, [high], top / 2, premium, s, u)
