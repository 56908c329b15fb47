import numpy as np
import pytest
from scipy import special, stats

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


def usual_laws():
    """Every continuous law on [0, inf), at the parameters of SciPy's own examples."""
    from scipy.stats._distr_params import distcont

    return [(name, args) for name, args in distcont if getattr(stats, name).support(*args)[0] >= 0]


REFUSED = {"ksone": "slowly", "kstwo": "slowly", "studentized_range": "slowly", "ncf": "roughly"}


@pytest.mark.study
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("name", "args"), usual_laws(), ids=str)
def test_every_law_gives_psi_at_zero_or_is_refused_with_the_cause(name, args):
    if name in REFUSED:
        with pytest.raises(rk.ParameterError, match=f"`{name}`.*too {REFUSED[name]}"):
            rk.ScipyLaw(name, args)
        return
    law, theirs = rk.ScipyLaw(name, args), getattr(stats, name)(*args)
    places = theirs.isf([0.9, 0.5, 0.01])
    np.testing.assert_allclose(law.tail(places), [0.9, 0.5, 0.01], rtol=1e-7)
    if not np.isfinite(theirs.mean()):
        assert law.m1 == np.inf
        return
    result = rk.ruin_probability(0, law, premium=1.25 * theirs.mean())
    assert result.psi == pytest.approx(0.8, rel=1e-9) and result.status == "ok"


def test_a_law_with_no_formula_for_its_tail():
    law = rk.ScipyLaw("geninvgauss", {"p": 2, "b": 0.5, "scale": 0.1})
    assert law.m1 == pytest.approx(0.1 * special.kv(3, 0.5) / special.kv(2, 0.5), rel=1e-13)
    same = rk.InverseGaussian(1, 2), rk.ScipyLaw("geninvgauss", [-0.5, 2])
    expected, found = (rk.ruin_probability([1, 300], x, rho=0.3, delta=0.01).psi for x in same)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_power_tail_whose_density_ends_in_subnormal_numbers():
    assert rk.ScipyLaw("pareto", [7.87]).tail_index == pytest.approx(7.87)


@pytest.mark.parametrize(
    ("name", "params", "words"),
    [
        ("gamma", {"a": 2, "scale": np.inf}, "`scale`, which is inf"),
        ("gamma", {"a": np.nan}, "`a`, which is nan"),
        ("gamma", {"a": np.inf}, "`params`"),
        ("gausshyper", [3, 0.7, 0.2, 1], "pole at the largest claim"),
    ],
)
def test_bad_parameters_are_refused_with_the_cause(name, params, words):
    with pytest.raises(rk.ParameterError, match=words):
        rk.ScipyLaw(name, params)
