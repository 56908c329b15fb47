"""A few questions for each model, such that every method applies to some of them."""

import math

import ruinkernels as rk

LIGHT, HEAVY = rk.Gamma(2, 1), rk.Pareto(4, 3)
# Rounded, since the last bits differ between processors, and the table's bits key the draws.
_RATES = rk.Mortality.makeham(0.0007, 0.00005, 10**0.04).qx
_TABLE = rk.Mortality([float(f"{q:.11g}") for q in _RATES], first_age=0)
_POOL = {"lives": 80, "mortality": _TABLE, "age": 60, "u": 0.7}
_BOOK = {
    "fire": rk.Line(HEAVY, claim_rate=4, rate_cv=0.2, rho=0.3),
    "life": rk.Line(policies=rk.Policies([50, 60], [1, 2], _TABLE, count=[90, 40]), premium=2.2),
}
_LAYER = rk.Layer("fire", 2, 3, reinstatements=1, reinstatement_rates=1, premium=0.6)

CASES = {
    "surplus": [
        {"u": 3.0, "distribution": law, "rho": 0.3} | economy
        for law in (LIGHT, HEAVY)
        for economy in (
            {},
            {"horizon": 4.0},
            {"delta": 0.2},
            {"delta": 0.2, "volatility": 0.2, "horizon": math.inf},
        )
    ]
    + [{"u": 3.0, "distribution": LIGHT, "rho": 0.3, "horizon": 4.0, "check_interval": 2.0}]
    + [{"u": 3.0, "distribution": HEAVY, "rho": 0.3, "perturbation": 0.6}]
    + [
        {"u": 3.0, "distribution": law, "rho": 0.3, "delta": 0.2, "waiting_time": rk.Gamma(2, 2)}
        for law in (LIGHT, HEAVY)
    ],
    "life": [
        _POOL | {"premium": 0.02},
        _POOL | {"pricing_interest": 0.03, "interest": 0.04, "years": 4, "u": 0.0},
        _POOL | {"premium": 0.017, "years": 6},
    ],
    "company": [
        {"u": 6.0, "book": _BOOK, "programme": [_LAYER], "correlation": 0.3},
        {"u": 9.0, "book": _BOOK, "years": 3, "interest": 0.02, "dividend_barrier": 15.0},
    ],
    "sum": [
        {"u": 14.0, "distribution": LIGHT, "n": 5},
        {"u": 9.0, "distribution": HEAVY, "n": 5},
        {"u": 12.0, "distribution": rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]), "n": 5},
    ],
}
ASK = {
    "surplus": rk.ruin_probability,
    "life": rk.insolvency_probability,
    "company": rk.company_ruin_probability,
    "sum": rk.sum_tail_probability,
}


def ask(model, method, case):
    return ASK[model](**case, method=method, replications=2000)
