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
