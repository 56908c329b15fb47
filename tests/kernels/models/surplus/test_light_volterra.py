"""A loose tolerance buys time for an infinite horizon, and its band still holds the truth."""

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.models.surplus.exact.volterra import solver

DRAWS = np.random.default_rng(1)
LAWS = {
    "smooth": rk.Gamma(2.25, 1.5),
    "steep at 0": rk.Weibull(0.6, 0.5),
    "heavy": rk.Lognormal(-1.62, 1.8),
    "a power": rk.Pareto1(1.5, 1),
    "kinks": rk.Uniform(1, 2),
    "a lattice": rk.Discrete([1, 2, 5], [0.5, 0.3, 0.2]),
    "two atoms": rk.Discrete([1, 2**0.5], [0.6, 0.4]),
    "observed": rk.Empirical(DRAWS.lognormal(0, 1, 600)),
}
ECONOMIES = [{"rho": 0.1}, {"rho": 0.1, "delta": 0.02}, {"rho": -0.1, "delta": 0.002}]
U = np.union1d(np.arange(41.0), np.geomspace(0.01, 40, 600))


@pytest.fixture
def efforts(monkeypatch):
    taken = []

    def solve(s, tolerance, effort, whole=solver._solve):
        taken.append(effort)
        return whole(s, tolerance, effort)

    monkeypatch.setattr(solver, "_solve", solve)
    return taken


@pytest.mark.parametrize("economy", ECONOMIES, ids=["no interest", "interest", "a loss"])
@pytest.mark.parametrize("law", LAWS)
def test_the_light_effort_suffices_and_its_band_holds(efforts, law, economy):
    found = rk.ruin_probability(U, LAWS[law], **economy, tolerance=1e-3)
    assert efforts == [solver.LIGHT] and np.all(found.status == "ok")
    closer = rk.ruin_probability(U, LAWS[law], **economy, tolerance=1e-4)
    truth = rk.ruin_probability(U, LAWS[law], **economy, tolerance=1e-10)
    for band in (found, closer):
        assert np.all((band.lower <= truth.upper) & (truth.lower <= band.upper))


def test_the_full_effort_follows_where_the_light_one_misses(efforts):
    found = rk.ruin_probability(U, LAWS["observed"], rho=0.1, tolerance=2e-5)
    assert efforts == [solver.LIGHT, solver.FULL] and np.all(found.status == "ok")
