"""Bands hold where rounding is amplified: stiff laws and tiny loadings, on any platform."""

import math
import subprocess
import sys
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest

import ruinkernels as rk
from tests.support import oracles, random_models
from tests.support.agreement import holds
from tests.support.toy_laws import Blend

STIFF = [0.5, 0.5, 0], [[-1000, 999, 0], [0, -1, 0.5], [0.0001, 0, -0.001]]


@pytest.mark.parametrize(
    "wrap", [lambda law: law, lambda law: Blend([law])], ids=["form", "solver"]
)
def test_a_stiff_law_keeps_its_digits(wrap):
    result = rk.ruin_probability([0, 1e6], wrap(rk.PhaseType(*STIFF)), rho=0.001)
    assert holds(result, [1 / 1.001, oracles.phase_type(*STIFF, 1e6, rho=0.001)])
    assert (result.status == "ok").all()


@pytest.mark.study
@pytest.mark.parametrize("kind", random_models.ILL_CONDITIONED)
def test_band_holds_an_independent_value(kind):
    for seed in range(8):
        model = random_models.case(kind, seed)
        _, lower, upper, _ = model.solve()
        assert model.is_inside(lower, upper) and upper - lower < 1e-3 * model.psi + 1e-290


@pytest.mark.study
def test_and_so_it_does_without_extended_precision():
    """As on Windows and Apple Silicon."""
    script = (
        "import sys, numpy, pytest; numpy.longdouble = numpy.float64; "
        f"sys.exit(pytest.main(['-q', '-k', 'not extended', {__file__!r}]))"
    )
    root = Path(__file__).parents[4]
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=root, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout


def test_an_exit_that_is_a_sliver_of_its_row_widens_the_band():
    """The floats of these decimals differ from them in the exit rate's seventh digit."""
    chain = [1, 0], [[-1000.0000001, 1000], [1000, -1000]]
    result = rk.ruin_probability(1e9, rk.PhaseType(*chain), rho=0.1)
    assert holds(result, oracles.phase_type(*chain, 1e9, rho=0.1)) and result.status == "imprecise"


@pytest.mark.parametrize("price", [{"premium": 0.333333334}, {"loss_ratio": 0.999999998}], ids=str)
def test_a_loading_that_is_a_difference_from_one_widens_the_band(price):
    with mp.workdps(40):
        (value,) = map(oracles.typed, price.values())
        premium = value if "premium" in price else 1 / (3 * value)
        truth = float(mp.exp((1 / premium - 3) * 10**9) / (3 * premium))
    result = rk.ruin_probability(1e9, rk.Exponential(3), **price)
    assert holds(result, truth)
    assert result.status == "imprecise" and result.upper < 1.0001 * result.lower


def test_a_mean_that_disagrees_with_the_tail_widens_the_band():
    class Sloppy(rk.Law):
        mgf_limit = 1.0

        def _log_tail(self, x):
            return -x

        def _moment(self, order):
            return math.gamma(1 + order) * (1 + 1e-11)

    u = np.array([0, 1000])
    assert holds(rk.ruin_probability(u, Sloppy(), rho=1e-3), np.exp(-u / 1001) / 1.001)
