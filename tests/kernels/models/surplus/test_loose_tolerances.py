"""A loose tolerance takes short cuts, and its band must still hold the precise value."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.core.idle_threads import share_work_with
from ruinkernels.evaluation import ConfiguredMethod
from ruinkernels.inverse.capital import SCAN_TOLERANCE
from ruinkernels.models.surplus import SURPLUS
from ruinkernels.models.surplus.exact import double_laplace
from ruinkernels.models.surplus.exact.seal import general
from ruinkernels.models.surplus.exact.seal.lattice import solve_lattice

CAPPED = rk.Payment(rk.Lognormal(0, 1), limit=10)
CHECKS = {"check_interval": 1, "claim_rate": 200}
MODELS = {
    "inversion": (CAPPED, {"horizon": 100}, 200),
    "inversion, a heavy tail": (rk.Payment(rk.Pareto(1.5, 1), limit=100), {"horizon": 200}, 400),
    "upcrossing": (rk.Payment(rk.Lognormal(0, 1), limit=3), {"horizon": 6}, 15),
    "upcrossing, with interest": (CAPPED, {"horizon": 3, "delta": 0.05}, 25),
    "chain": (CAPPED, CHECKS | {"horizon": 5}, 250),
    "chain, a heavy tail": (rk.Pareto(2.5, 1.5), CHECKS | {"horizon": 30, "delta": 0.03}, 1000),
    "chain, for ever": (rk.Gamma(2, 2), CHECKS, 100),
    "uncertain rate": (CAPPED, CHECKS | {"horizon": 2, "rate_cv": 0.1}, 120),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_band_holds_the_precise_value(name):
    law, axes, top = MODELS[name]
    u = np.union1d(np.arange(0, top + 1, 5), np.linspace(0, top, 97))
    precise = rk.ruin_probability(u, law, rho=0.1, **axes)
    for tolerance in (1e-2, 1e-4):
        loose = rk.ruin_probability(u, law, rho=0.1, tolerance=tolerance, **axes)
        assert np.all(loose.status == "ok")
        assert np.all((loose.lower <= precise.upper) & (precise.lower <= loose.upper))


@pytest.mark.parametrize(("seed", "horizon", "quick_from"), [(1, 0.5, 1e-5), (11, 1, 1)])
def test_coarse_lattices_allow_for_the_kinks_of_observed_claims(
    monkeypatch, seed, horizon, quick_from
):
    monkeypatch.setattr(general, "QUICK_FROM", quick_from)
    claims = rk.Empirical(np.random.default_rng(seed).lognormal(0, 1, 20).round(2) + 0.1)
    u, axes = np.linspace(0, 15, 301), {"rho": 0.6, "horizon": horizon}
    precise = rk.ruin_probability(u, claims, **axes)
    loose = rk.ruin_probability(u, claims, tolerance=0.01, **axes)
    assert np.all((loose.lower <= precise.upper) & (precise.lower <= loose.upper))


@pytest.mark.parametrize("rho", [-0.1, 0.1])
def test_the_inversion_reaches_a_far_tail_at_its_saddle_point(rho):
    axes = {"distribution": rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]), "rho": np.array([rho])}
    problem = SURPLUS.problem(axes | {"horizon": np.array([100.0]), "u": np.arange(100.0, 500, 25)})
    with np.errstate(all="ignore"):
        psi, error = double_laplace.solve_by_transform(problem, 1e-2)
        truth = solve_lattice(problem, 1e-10).psi
    assert truth.min() < 1e-30
    assert np.all(np.abs(psi - truth) <= error) and np.all(error < 0.2 * truth)


def test_idle_threads_change_no_bit_of_an_uncertain_rate():
    def solve():
        axes = {"rho": 0.2, "horizon": 3, "rate_cv": 0.3, "tolerance": 1e-4}
        result = rk.ruin_probability([2, 5], rk.Gamma(2, 2), **axes)
        return [result.lower.tolist(), result.upper.tolist()]

    with ThreadPoolExecutor(3, initializer=lambda: share_work_with(pool)) as pool:
        assert pool.submit(solve).result() == solve()


def test_targets_share_a_scan_and_no_other_line_does(monkeypatch):
    tolerances, cells = [], ConfiguredMethod.cells

    def counted(self, values):
        tolerances.append(self.tolerance)
        return cells(self, values)

    def scans(psi, rate, rho):
        tolerances.clear()
        found = rk.required_capital(psi, rk.Exponential(rate), rho=rho).u
        assert found == pytest.approx(-(1 + rho) / (rho * rate) * math.log(psi * (1 + rho)))
        return tolerances.count(SCAN_TOLERANCE)

    monkeypatch.setattr(ConfiguredMethod, "cells", counted)
    lines = (1.37, 0.9), (1.38, 0.9), (1.37, 0.91)
    assert [scans(0.1, *line) for line in lines] == [1, 1, 1]
    assert [scans(0.05, *line) for line in lines] == [0, 0, 0]
