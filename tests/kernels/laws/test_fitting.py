import numpy as np
import pytest
from scipy import stats

import ruinkernels as rk
from ruinkernels.laws.fitting import fit
from tests.support.common import law_of


@pytest.mark.parametrize(
    ("family", "source"),
    [
        ("exponential", stats.expon(scale=3)),
        ("gamma", stats.gamma(0.7, scale=1e6)),
        ("lognormal", stats.lognorm(1.2)),
        ("inverse_gaussian", stats.invgauss(2)),
        ("weibull", stats.weibull_min(0.6, scale=1e4)),
        ("pareto", stats.lomax(2, scale=50)),
        ("pareto1", stats.pareto(1.5)),
        ("loggamma", stats.pareto(2.5)),
        ("burr", stats.burr12(2, 1.5, scale=10)),
    ],
)
def test_fit_maximises_the_likelihood(family, source):
    claims = source.rvs(800, random_state=1)
    best = fit(family, claims, {})

    def likelihood(parameters):
        return law_of({"family": family, **parameters}).log_density(claims).sum()

    for name, value in best.items():
        for factor in (0.9999, 1.0001):
            assert likelihood(best | {name: value * factor}) < likelihood(best)


def test_fit_without_a_maximum_is_refused():
    with pytest.raises(rk.ParameterError, match="no maximum"):
        fit("pareto", np.linspace(1, 2, 50), {})
