"""A quota share of a law is the law of the same family at a smaller scale."""

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.laws.net import scaled

SHARE = 0.25
# Each gross law, with the law of `SHARE` of its claims.
PAIRS = [
    (rk.Gamma(2.5, 1), rk.Gamma(2.5, 4)),
    (rk.InverseGaussian(1, 2), rk.InverseGaussian(0.25, 0.5)),
]


@pytest.mark.parametrize(("gross", "net"), PAIRS, ids=["gamma", "inverse_gaussian"])
def test_a_share_has_a_generating_function_beyond_the_gross_limit(gross, net):
    share = scaled(gross, SHARE)
    assert share.mgf_limit == pytest.approx(net.mgf_limit)
    for r in net.mgf_limit * np.array([0.1, 0.5, 0.9]):
        assert share.mgf_excess(r) == pytest.approx(net.mgf_excess(r), rel=1e-10)
        assert share.tilted_moments(r) == pytest.approx(net.tilted_moments(r), rel=1e-10)


@pytest.mark.parametrize(("gross", "net"), PAIRS, ids=["gamma", "inverse_gaussian"])
def test_lundbergs_bound_under_a_quota_share_is_that_of_the_net_law(gross, net):
    """The adjustment coefficient lies above the gross law's limit."""
    model = {"rho": 0.8, "method": "lundberg_bound"}
    found = rk.ruin_probability(1, gross, share=SHARE, reinsurer_loading=0.8, **model).psi
    assert found == pytest.approx(rk.ruin_probability(1, net, **model).psi, rel=1e-9)
    assert -np.log(found) > gross.mgf_limit
