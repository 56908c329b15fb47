"""What a loose `tolerance` saves on the slow routes of `exact`."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import ruinkernels as rk
from benchmarks.measure import Row, best_of, text

LOOSE, TIGHT = 1e-4, 1e-8
_SHIFTS = itertools.count(1)
OBSERVED = np.random.default_rng(1).lognormal(0, 1, 2000)


def _lognormal(scale: float) -> rk.Law:
    return rk.Lognormal(np.log(scale), 1)


def _capped(scale: float) -> rk.Law:
    return rk.Payment(_lognormal(scale), limit=3.3)


def _observed(scale: float) -> rk.Law:
    return rk.Empirical(scale * OBSERVED)


def _four_atoms(scale: float) -> rk.Law:
    return rk.Discrete(scale * np.array([1, 2**0.5, 7.3, 19.1]), [0.6, 0.3, 0.09, 0.01])


YEAR = {"claim_rate": 200, "horizon": 1, "u": [20, 50, 100]}
SHORT = {"claim_rate": 2, "horizon": 3, "u": [2, 5, 10]}
YEAR_ENDS = YEAR | {"horizon": 5, "check_interval": 1}
ROUTES: dict[str, tuple[Callable[[float], rk.Law], dict[str, Any]]] = {
    "four atoms, an infinite horizon": (_four_atoms, {"u": [20, 200], "delta": 0.002}),
    "observed claims, an infinite horizon": (_observed, {"u": [20, 50, 100]}),
    "a smooth law, a finite horizon": (_lognormal, YEAR | {"delta": 0.03}),
    "observed claims, a year": (_observed, YEAR),
    "observed claims, a year with interest": (_observed, YEAR | {"delta": 0.03}),
    "capped claims, a short horizon": (_capped, SHORT),
    "the same with interest": (_capped, SHORT | {"delta": 0.03}),
    "the same at an uncertain rate": (_capped, SHORT | {"rate_cv": 0.3}),
    "capped claims, few in a period": (_capped, SHORT | {"check_interval": 0.5}),
    "five year-ends": (_lognormal, YEAR_ENDS),
    "five year-ends at an uncertain rate": (_lognormal, YEAR_ENDS | {"rate_cv": 0.05}),
    "stochastic interest": (_lognormal, SHORT | {"delta": 0.05, "volatility": 0.2}),
    "renewal arrivals, a finite horizon": (
        _lognormal,
        {"waiting_time": rk.Gamma(2, 4), "horizon": 3, "u": [2, 5, 10]},
    ),
}


def _solve(law: Callable[[float], rk.Law], axes: dict[str, Any], tolerance: float) -> rk.Result:
    fresh = law(1 + 1e-13 * next(_SHIFTS))  # so that nothing comes from a cache
    return rk.ruin_probability(distribution=fresh, rho=0.2, tolerance=tolerance, **axes)


def loose_tolerance() -> Iterator[Row]:
    for work, (law, axes) in ROUTES.items():
        sides = (partial(_solve, law, axes, tolerance) for tolerance in (LOOSE, TIGHT))
        (quick, loose), (slow, tight) = best_of(2, *sides)
        assert np.all((loose.lower <= tight.upper) & (tight.lower <= loose.upper)), work
        sides_text = f"{text(quick)}, {text(slow)}"
        yield Row(f"{work}: 1e-4 over 1e-8", sides_text, quick / slow, 0.2, at_most=True)
