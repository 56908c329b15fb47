"""Seeded small companies in the round numbers that people type, and a way to solve definitions."""

import numpy as np

import sweeps
from ruinkernels.api.probabilities import solve
from ruinkernels.models.company import COMPANY
from sweeps.loader import read_sweep


def values_of(axes):
    """Return a definition's axes as the Python functions take them."""
    entries = {name: {"one": axes[name]} for name in ("book", "programme") if name in axes}
    sweep: sweeps.Sweep = read_sweep({"model": "company", "axes": entries})
    return axes | {name: sweep.entries[name]["one"].value for name in entries}


def solved(axes, method="exact", **settings):
    return solve(COMPANY, method, values_of(axes) | settings)


def problem_of(axes):
    vectors = {name: np.atleast_1d(axes[name]) + 0.0 for name in COMPANY.vector if name in axes}
    return COMPANY.problem(values_of(axes) | vectors)


def _pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def _line(rng, is_round):
    sizes = np.sort(rng.choice([1, 2, 3, 5, 8, 10, 12, 20, 25], 2, replace=False)).astype(float)
    sizes = (sizes if is_round else sizes * rng.uniform(0.9, 1.1, 2)).tolist()
    terms = {"premium": _pick(rng, 10, 15, 22.5), "expenses": _pick(rng, 0, 0, 0.2)}
    if rng.random() < 0.25:
        table = {"qx": [_pick(rng, 0.01, 0.1), _pick(rng, 0.02, 0.2)]}
        lives = {"age": [0, 1], "benefit": sizes, "count": [12, 5], "mortality": table}
        return terms | {"policies": lives}
    law = {"family": "discrete", "values": sizes, "probabilities": [0.75, 0.25]}
    rates = {"claim_rate": _pick(rng, 0.1, 0.5, 1, 2), "rate_cv": _pick(rng, 0, 0, 0.3)}
    return terms | rates | {"distribution": law}


def _price(rng):
    return _pick(rng, {"premium": 2}, {"rate_on_line": 0.25}, {"loading": 0.3})


def _treaties(rng, line):
    retention = _pick(rng, 0, 2, 4)
    if rng.random() < 0.25:
        yield {"line": line, "ceded": _pick(rng, 0.2, 0.5), "commission": 0.25}
    for _ in range(_pick(rng, 0, 1, 1, 2)):
        cover = _pick(rng, 2, 4, 5, 10)
        aggregate = _pick(
            rng,
            {},
            {"aggregate_limit": 12},
            {"reinstatements": 0},
            {"reinstatement_rates": 0.5},
            {"reinstatements": 1, "reinstatement_rates": 1},
            {"reinstatements": 2, "reinstatement_rates": [0, 1.5]},
        )
        deductible = {"aggregate_deductible": _pick(rng, 0, 0, 3, cover)}
        yield (
            {"line": line, "retention": retention, "cover": cover}
            | aggregate
            | deductible
            | _price(rng)
        )
        retention += cover + _pick(rng, 0, 1)
    if rng.random() < 0.25:
        yield {"line": line, "stop_loss": _pick(rng, 10, 15), "cover": 10} | _price(rng)


def random_company(seed):
    """Return the axes of a book that enumeration can solve, without `u`."""
    rng = np.random.default_rng(seed)
    is_round, names = rng.random() < 0.75, ["a", "b"][: _pick(rng, 1, 1, 2)]
    treaties = [treaty for name in names for treaty in _treaties(rng, name)]
    if rng.random() < 0.3:
        treaties.append({"stop_loss": _pick(rng, 12, 20, 30), "cover": 15} | _price(rng))
    axes = {
        "book": {name: _line(rng, is_round) for name in names},
        "programme": {f"t{k}": treaty for k, treaty in enumerate(treaties)},
        "correlation": _pick(rng, 0, 0.25, 0.5, 1),
        "frequency_factor": _pick(rng, 1, 1, 1.2),
        "severity_factor": _pick(rng, 1, 1, 1.25),
        "interest": _pick(rng, 0, 0, 0.05),
    }
    if len(names) == 1 and rng.random() < 0.6:
        axes |= {"years": _pick(rng, 2, 3), "dividend_barrier": _pick(rng, np.inf, 10, 20)}
        axes |= _pick(rng, {}, {}, {"inflation": 0.05}, {"growth": 0.1}, {"price_change": -0.1})
    return axes
