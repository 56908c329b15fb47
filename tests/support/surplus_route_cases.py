"""The cases for each route of the surplus model, by the route's name."""

import math
from fractions import Fraction

import numpy as np
from scipy import special, stats

import ruinkernels as rk
import ruinkernels.models
from tests.support import noise_oracles, oracles, renewal_oracles, treaty_oracles
from tests.support.route_cases import case, reference, slow

EXPONENTIAL, GAMMA = rk.Exponential(1), rk.Gamma(2.5, 1)
PHASES = [0.6, 0.4, 0], [[-3, 2, 0.5], [0, -1, 0.7], [0.4, 0, -2]]
TWO_RATES = [0.9, 0.1], [2, 0.2]
TWO_PHASES = [0.9, 0.1], [[-2, 0], [0, -0.2]]  # the same law
WHOLE = [1, 2, 5], [0.5, 0.3, 0.2]
ONE_OR_TWO = [1, 2], [0.6, 0.4]
IRRATIONAL = [math.sqrt(0.5), math.sqrt(3), math.pi], [0.6, 0.3, 0.1]
# Unit exponential claims are halved, and the net premium is 1.1 - 2.4 / 2 = -0.1.
DEAR_TREATY = {"rho": 0.1, "share": 0.5, "reinsurer_loading": 1.4}
# Claims of 0 or 3 at every whole time, against a premium of 1.
WALK = {"law": rk.Discrete([0, 3], [0.75, 0.25]), "waiting_time": rk.Discrete([1], [1])}
WALK_CLAIMS, WALK_STEPS = {0: Fraction(3, 4), 3: Fraction(1, 4)}, {-1: 0.75, 2: 0.25}


def gamma_loss_is_positive(check):
    """Return the chance that `GAMMA` claims exceed a premium of 4, at checks 2 years apart."""
    return treaty_oracles.compound_gamma_tail(2.5, 2 * check, 0, 8 * check)


def one_check_with_interest(u):
    """Return psi for `ONE_CHECK`, where discounted claims add up to a binomial number of claims."""
    v, n = math.exp(-0.2 * 3), np.arange(1, 6)
    return stats.binom.pmf(n, 5, 1 - v) @ special.gammaincc(n, u + 1.2 * 5 * (1 - v) + v * 2)


ONE_CHECK = {"premium": 1.2, "delta": 0.2, "check_interval": 3, "horizon": 4, "deficit": 2}


def two_checks(deficit):
    def truth(u):
        return treaty_oracles.two_checks_with_interest(5, 1.5, 1.2, u, deficit)

    axes = {"premium": 1.2, "delta": 0.2, "check_interval": 1.5, "horizon": 3.5}
    return case(EXPONENTIAL, [0, 4], truth, deficit=deficit, **axes)


def whole_checks(horizon, **settings):
    """Return a case of whole claims, with a premium of 1 between checks. 900 checks are as all."""

    def truth(u):
        return treaty_oracles.lattice_checks(*ONE_OR_TWO, 0.5, 1, int(u), min(2 * horizon, 900))

    axes = {"premium": 2, "check_interval": 0.5, "horizon": horizon}
    return case(rk.Discrete(*ONE_OR_TWO), [0, 6], truth, **axes, **settings)


def whole_claims(u, horizon, **settings):
    def truth(u):
        return oracles.lattice_by_steps(*WHOLE, 2.5, u, horizon)

    return case(rk.Discrete(*WHOLE), u, truth, premium=2.5, horizon=horizon, **settings)


def walk(u, horizon=math.inf, **settings):
    def truth(u):
        if math.isinf(horizon):
            return renewal_oracles.whole_walk(WALK_STEPS, int(u))
        return renewal_oracles.by_paths(WALK_CLAIMS, 1, u, int(horizon))

    return case(u=u, truth=truth, premium=1, horizon=horizon, **WALK, **settings)


def walk_with_interest(**settings):
    """Return a case in which the surplus grows by a quarter, and by 1, between claims."""

    def truth(u):
        return renewal_oracles.by_paths(WALK_CLAIMS, 1, u, 8, Fraction(5, 4))

    axes = {"delta": math.log(1.25), "premium": 4 * math.log(1.25), "horizon": 8}
    return case(u=[0.3, 2.1], truth=truth, **WALK, **axes, **settings)


def mixed_exponential(law, weights, rates, waits):
    def truth(u):
        return renewal_oracles.mixed_exponential(weights, rates, waits, 1.3, u)

    return case(law, [0, 12], truth, premium=1.3, waiting_time=waits)


def gamma_waits_in_time(shape):
    def truth(u):
        return renewal_oracles.exponential_in_time(shape, 1.1, u, 6)

    axes = {"premium": 1.1, "horizon": 6, "waiting_time": rk.Gamma(shape, shape)}
    return case(EXPONENTIAL, [0, 5], truth, truth_error=1e-11, **axes)


INFINITE_HORIZON_CASES = {
    "certain ruin": [
        case(GAMMA, [0, 1e6], lambda u: 1, rho=0, check_interval=1, width=0),
        case(GAMMA, [0, 1e6], lambda u: 1, rho=0.5, volatility=0.1, width=0),
    ],
    "the routes for renewal arrivals": [
        mixed_exponential(rk.Hyperexponential(*TWO_RATES), *TWO_RATES, rk.Gamma(2, 2))
    ],
    "the tail of a perpetuity": [
        case(EXPONENTIAL, [2, 30], lambda u: special.gammaincc(4, u), premium=0, delta=0.25),
        case(
            EXPONENTIAL,
            [0.2, 3],
            lambda u: special.gammaincc(4, max(u - 0.4, 0) / 0.5),
            delta=0.25,
            **DEAR_TREATY,
        ),
    ],
    "the formula for exponential claims": [
        case(rk.Exponential(2), [0, 50], lambda u: oracles.phase_type([1], [[-2]], u, 0.3), rho=0.3)
    ],
    "Segerdahl's formula": [
        case(EXPONENTIAL, [0, 30], lambda u: oracles.segerdahl(0.1, 0.05, u), rho=0.1, delta=0.05),
        case(
            rk.Exponential(0.5),
            [0, 30],
            lambda u: oracles.segerdahl(-0.3, 0.1, u / 2),
            rho=-0.3,
            delta=0.3,
            claim_rate=3,
        ),
    ],
    "the roots of Lundberg's equation": [
        case(
            rk.Hyperexponential(*TWO_RATES),
            [0, 200],
            lambda u: oracles.phase_type(*TWO_PHASES, u, 0.2),
            rho=0.2,
        )
    ],
    "a matrix exponential": [
        case(rk.PhaseType(*PHASES), [0, 40], lambda u: oracles.phase_type(*PHASES, u, 1), rho=1),
        case(
            rk.Mixture([1, 3], [rk.PhaseType([1, 0], [[-2, 2], [0, -2]]), rk.Exponential(0.5)]),
            [0, 40],
            lambda u: oracles.phase_type(
                [0.25, 0, 0.75], [[-2, 2, 0], [0, -2, 0], [0, 0, -0.5]], u, 0.2
            ),
            rho=0.2,
        ),
    ],
    "the Volterra equation": [
        case(
            rk.Pareto(2.5, 1), [1, 100], lambda u: noise_oracles.lomax(2.5, 0.2, 0, 0, u), rho=0.2
        ),
        case(EXPONENTIAL, [0, 30], lambda u: oracles.segerdahl(0.1, 0.05, u), rho=0.1, delta=0.05),
        case(
            rk.Discrete(*WHOLE),
            [0, 11],
            lambda u: oracles.lattice_by_ladder(*WHOLE, 0.25, [int(u)])[0],
            rho=0.25,
        ),
        reference("treaties", delta=0.05, horizon=None),
    ],
    "Galerkin elements with noise or a deficit": [
        case(
            rk.PhaseType(*PHASES),
            [0.5, 9],
            lambda u: noise_oracles.phase_type(*PHASES, 0.2, 0.7, 1, u),
            rho=0.2,
            perturbation=0.7,
            deficit=1,
        ),
        reference("returns_and_deficit", volatility=0.2, perturbation=0.7),
    ],
    "the routes for discrete monitoring": [
        case(
            GAMMA,
            [0],
            lambda u: treaty_oracles.endless_checks_from_zero(gamma_loss_is_positive),
            premium=4,
            check_interval=2,
        ),
    ],
    "the mean over the claim rate": [
        reference("uncertain_rate", rate_cv=0.3),
        case(
            EXPONENTIAL,
            [0, 8],
            lambda u: treaty_oracles.segerdahl_over_rate(2, 2.4, 0.1, 0.2, [u])[0],
            claim_rate=2,
            premium=2.4,
            delta=0.1,
            rate_cv=0.2,
        ),
        case(  # the same net of a treaty, which costs 2.6
            rk.Exponential(0.5),
            [0, 8],
            lambda u: treaty_oracles.segerdahl_over_rate(2, 2.4, 0.1, 0.2, [u])[0],
            claim_rate=2,
            premium=5,
            share=0.5,
            reinsurer_loading=0.3,
            delta=0.1,
            rate_cv=0.2,
        ),
    ],
}
DISCRETE_MONITORING_CASES = {
    "a random walk on the lattice": [  # its band is wide where a period has few claims
        case(
            rk.Discrete(*ONE_OR_TWO),
            [0, 30],
            lambda u: treaty_oracles.lattice_checks(*ONE_OR_TWO, 100, 150, int(u), 5),
            claim_rate=100,
            premium=150,
            check_interval=1,
            horizon=5,
        ),
        whole_checks(6, width=1e-7),
        whole_checks(math.inf, width=1e-2),
    ],
    "Lindley's recursion": [
        whole_checks(6),
        reference("treaties", check_interval=1, u=4),
        reference("treaties", check_interval=5),
    ],
    "the Markov chain of the checks, on elements": [
        two_checks(deficit=0),
        two_checks(deficit=1.5),
        case(
            GAMMA,
            [0],
            lambda u: treaty_oracles.checks_from_zero([*map(gamma_loss_is_positive, range(1, 13))]),
            premium=4,
            check_interval=2,
            horizon=25,
        ),
    ],
    # A whole surplus is below 0 at a check just when one that is 1 higher is below 0
    # at any time, so here psi is the lower end itself.
    "bounds from continuous monitoring": [whole_checks(math.inf, width=0.6)],
}
FINITE_HORIZON_CASES = {
    "the routes for renewal arrivals": [slow(gamma_waits_in_time(2))],
    "terminal ruin: the tail of the aggregate claims": [
        case(EXPONENTIAL, [0, 9], one_check_with_interest, **ONE_CHECK),
        case(
            GAMMA,
            [0, 60],
            lambda u: treaty_oracles.compound_gamma_tail(2.5, 6, 0.3, u + 16),
            claim_rate=3,
            premium=8,
            rate_cv=0.3,
            check_interval=2,
            horizon=3,
        ),
        reference("treaties", reinsurer_loading=1),
    ],
    "Galerkin elements with noise or a deficit": [
        case(
            EXPONENTIAL,
            [3],
            lambda u: noise_oracles.exponential_in_time(0.1, 0.8, 0.5, u, 4),
            rho=0.1,
            perturbation=0.8,
            deficit=0.5,
            horizon=4,
        ),
        reference("returns_and_deficit", volatility=0.2, horizon=10, u=40),
    ],
    "the mean over the claim rate": [reference("uncertain_rate", horizon=4)],
    "the routes for discrete monitoring": [two_checks(deficit=1.5), whole_checks(6)],
    "Seal's formula on a lattice": [whole_claims([0, 3.5, 20], 7)],
    "double Laplace inversion": [
        reference("treaties", horizon=1000),
        reference("treaties", horizon=5, claim_rate=20000),
    ],
    "Galerkin elements": [
        case(GAMMA, [0, 12], lambda u: oracles.seal_gamma(2.5, 0.1, u, 8), rho=0.1, horizon=8),
        case(
            EXPONENTIAL,
            [0, 6],
            lambda u: oracles.exponential_with_interest(-0.2, 5, u, 4),
            rho=-0.2,
            delta=0.2,
            horizon=4,
        ),
        reference("treaties", delta=0.02, horizon=100),
    ],
    "Seal's formula by the last upcrossing": [
        case(
            rk.Discrete(*IRRATIONAL),
            [0.4, 2.5],
            lambda u: treaty_oracles.seal_over_sums(*map(np.array, IRRATIONAL), 1.5, u, 3),
            premium=1.5,
            horizon=3,
            width=5e-6,
        ),
        reference("treaties", retention=2, horizon=1),
        reference("treaties", delta=0.05, horizon=3, u=2),
    ],
    "a few Galerkin elements, for a far tail": [
        whole_claims([3.5], 7, width=1e-2),
        whole_claims([40], 7, width=0.2),
        reference("treaties", delta=0.05, horizon=3, u=2, width=1e-5),
    ],
    "Galerkin elements on a budget for atoms": [
        reference("treaties", delta=0.01, horizon=50),
        reference("treaties", horizon=1000),
    ],
}
RENEWAL_CASES = {
    "the formula for exponential claims": [
        mixed_exponential(EXPONENTIAL, [1], [1], rk.Uniform(0.5, 1.5))
    ],
    "the Wiener-Hopf factorisation": [walk([0, 2.5, 40])],
    "the recursion on a grid": [walk([0, 4], horizon=12), walk_with_interest()],
    "the embedded Markov chain": [
        mixed_exponential(rk.Hyperexponential(*TWO_RATES), *TWO_RATES, rk.Uniform(0.5, 1.5)),
        reference("renewal", delta=0.05, u=10),
    ],
    "the embedded chain, for discrete laws": [slow(walk([0.5, 6.5], width=0.1))],
    "the embedded chain, claim by claim": [
        case(
            EXPONENTIAL,
            [0, 9],
            lambda u: renewal_oracles.exponential_by_periods(7, 1.1, u),
            premium=1.1,
            horizon=7.5,
            waiting_time=rk.Discrete([1], [1]),
        )
    ],
    "claim by claim, for discrete laws": [slow(walk([0.5, 4.5], horizon=12, width=1e-2))],
    "Laplace inversion of the embedded chain": [
        slow(gamma_waits_in_time(0.5)),
        slow(reference("renewal", delta=0.1, horizon=10)),
    ],
}
