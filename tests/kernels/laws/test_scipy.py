import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (("gamma", {"a": 2.5, "scale": 2}), rk.Gamma(2.5, 0.5)),
        (("lognorm", [1]), rk.Lognormal(0, 1)),
        (("lomax", [1.1]), rk.Pareto(1.1, 1)),
        (("fisk", [3]), rk.Burr(1, 3, 1)),
        (("weibull_min", [0.9]), rk.Weibull(0.9, 1)),
        (("uniform", [1, 1]), rk.Uniform(1, 2)),
    ],
)
def test_scipy_law_equals_the_built_in_one(given, same):
    law = rk.ScipyLaw(*given)
    assert (law.tail_index, law.mgf_limit) == pytest.approx((same.tail_index, same.mgf_limit))
    assert law.moment(2) == pytest.approx(same.moment(2), rel=1e-10)
    found, expected = (rk.ruin_probability([1, 60], x, rho=0.3).psi for x in (law, same))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_scipy_law_whose_tail_is_one_minus_cdf():
    assert rk.ScipyLaw("triang", [0.5]).tail(1 - 2.0**-30) == pytest.approx(
        2.0**-59, rel=1e-6, abs=0
    )
    with pytest.raises(rk.ParameterError, match="negative"):
        rk.ScipyLaw("norm")


@pytest.mark.parametrize(
    ("name", "shape"),
    [("weibull_min", 20), ("triang", 0.3), ("genpareto", -0.3), ("rice", 30)],
)
def test_scipy_laws_with_an_abrupt_end(name, shape):
    law = rk.ScipyLaw(name, [shape])
    assert law.light_tailed
    assert law.m1 == pytest.approx(getattr(stats, name).mean(shape), rel=1e-9)
