import math

import numpy as np
import pytest
from scipy import special

import ruinkernels as rk
from tests.support.common import lines, solve_line


@pytest.mark.parametrize("line", lines("diffusion"))
def test_diffusion(line):
    result = solve_line(line, method="diffusion")
    assert result.status == "ok"
    assert result.psi == pytest.approx(line["psi"], rel=1e-6, abs=0)


def test_diffusion_approaches_its_power_law():
    model = {"rho": 0.1, "delta": 0.05, "volatility": 0.2}
    full, power = (
        rk.ruin_probability(1e7, rk.Gamma(2, 1), **model, method=m).psi
        for m in ("diffusion", "diffusion_power_law")
    )
    assert power == pytest.approx(full, rel=1e-5, abs=0)


def test_diffusion_with_coefficients_that_change_in_time():
    """Scaling drift and variance alike only changes the clock."""
    u, clock = np.array([0.5, 4]), 3 + 3**2 / 2
    result = rk.diffusion_ruin_probability(
        u, lambda t, x: 0.3 * (1 + t), lambda t, x: 2 * (1 + t), 3
    )
    spread = math.sqrt(2 * clock)
    truth = special.ndtr(-(u + 0.3 * clock) / spread) + np.exp(-0.3 * u) * special.ndtr(
        (0.3 * clock - u) / spread
    )
    np.testing.assert_allclose(result.psi, truth, rtol=1e-6)
    assert (result.status == "ok").all()


def harrison(u):
    z = (0.15 + 0.1 * np.append(0, u)) * math.sqrt(2 / (0.1 * 4.5))
    return special.ndtr(-z[1:]) / special.ndtr(-z[0])


def two_drifts(u):
    """The drift falls from 1 to 0.2 at the level 3.3."""
    x = np.append(0, u)
    near = np.maximum(np.exp(-x) - math.exp(-3.3), 0)
    tails = near + 5 * np.exp(-3.3 - 0.2 * np.maximum(x - 3.3, 0))
    return tails[1:] / tails[0]


@pytest.mark.parametrize(
    ("drift", "variance", "truth"),
    [
        (lambda x: 0.3, lambda x: 2, lambda u: np.exp(-0.3 * u)),
        (lambda x: 1e-12, lambda x: 2, lambda u: np.exp(-1e-12 * u)),
        (lambda x: 0.15 + 0.1 * x, lambda x: 4.5, harrison),
        (lambda x: 0.5005 * (1 + x), lambda x: (1 + x) ** 2, lambda u: (1 + u) ** -0.001),
        (lambda x: np.where(x < 3.3, 1, 0.2), lambda x: 2, two_drifts),
        (lambda x: 0, lambda x: 1, np.ones_like),
        (lambda x: 0.5 * (1 + x), lambda x: (1 + x) ** 2, np.ones_like),
        (lambda x: 1 - x / 1000, lambda x: 1, np.ones_like),  # it turns back only far out
    ],
)
def test_any_diffusion_over_an_infinite_horizon(drift, variance, truth):
    u = np.array([[20, 0, 1e-3], [5, 100, 5]])
    result = rk.diffusion_ruin_probability(
        u, lambda t, x: drift(x), lambda t, x: variance(x), math.inf
    )
    right = truth(u.ravel()).reshape(u.shape)
    np.testing.assert_allclose(result.psi, right, rtol=1e-10)
    assert ((result.status == "ok") & (result.lower <= right) & (right <= result.upper)).all()


def test_a_scale_function_that_barely_converges_is_imprecise():
    def drift(t, x):
        return (1 + 2 / np.log(x + math.e)) / (x + math.e)

    result = rk.diffusion_ruin_probability(20, drift, lambda t, x: 2, math.inf)
    assert result.status == "imprecise" and result.lower < 1 / math.log(20 + math.e) < result.upper


@pytest.mark.parametrize(
    ("drift", "variance", "words"),
    [
        (lambda t, x: 1 + np.sin(2 * np.pi * t), lambda t, x: 1, "depends on the time"),
        (lambda t, x: 1, lambda t, x: 1 + (t > 100), "depends on the time"),
        (lambda t, x: 1, lambda t, x: 5 - x, "is negative"),
        (lambda t, x: 1, lambda t, x: x, "not finite near 0"),
    ],
)
def test_an_infinite_horizon_refuses_unfit_coefficients(drift, variance, words):
    with pytest.raises(ValueError, match=words):
        rk.diffusion_ruin_probability(1, drift, variance, math.inf)
