import math

import pytest

import ruinkernels as rk
from tests.support.common import LAWS


@pytest.mark.parametrize(
    ("law", "rho", "expected"),
    [
        (rk.Gamma(2, 1), 1.5, 0.441742),  # premium 5; 1.358258 is the second root
        (rk.Exponential(mean=1e9), 0.3, 2.3077e-10),
        (rk.Gamma(1, scale=1e9), 0.3, 2.3077e-10),
        (rk.Discrete([1, 2], [0.6, 0.4]), 0.25, 0.2702897285),
        (rk.Gamma(1, 1), 1e-9, 1e-9),
        (rk.Weibull(1, 2), 1e3, 0.5 * 1e3 / 1001),
    ],
)
def test_adjustment_coefficient(law, rho, expected):
    assert rk.adjustment_coefficient(law, rho) == pytest.approx(expected, rel=5e-6, abs=0)


def test_no_coefficient_is_invented():
    for law in LAWS:
        assert math.isnan(rk.adjustment_coefficient(law, 0.2)) != law.light_tailed
        assert math.isnan(rk.adjustment_coefficient(law, 0))
    assert rk.adjustment_coefficient(rk.InverseGaussian(1, 1), 2.4365) == pytest.approx(
        0.5, rel=1e-6
    )
    assert math.isnan(rk.adjustment_coefficient(rk.InverseGaussian(1, 1), 2.4367))


def test_loading_at_which_the_lundberg_bound_meets_a_target():
    assert rk.lundberg_loading(rk.Exponential(3), 4, math.exp(-2)) == pytest.approx(0.2)
    with pytest.raises(rk.ParameterError, match="infinite"):
        rk.lundberg_loading(rk.Lognormal(0, 1), 100, 0.01)
