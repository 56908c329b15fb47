"""A spliced fit together with censoring, held to SciPy's fit of the excesses."""

import numpy as np
import pytest
from scipy import stats

from ruinkernels.laws.fitting.fits import fit
from ruinkernels.laws.fitting.judgement import judge
from ruinkernels.laws.fitting.sample import Sample

CLAIMS = stats.lomax(2.5, scale=4).rvs(3000, random_state=4)
THRESHOLD = 6
LIMITS = np.resize([12, 20, np.inf], len(CLAIMS))


def test_a_claim_at_its_limit_stays_censored_in_the_tail():
    found = fit("spliced", Sample.of(CLAIMS, None, LIMITS), {"threshold": THRESHOLD}).parameters
    beyond, excesses = CLAIMS > THRESHOLD, np.minimum(CLAIMS, LIMITS) - THRESHOLD
    data = stats.CensoredData.right_censored(excesses[beyond], (CLAIMS >= LIMITS)[beyond])
    shape, _, scale = stats.genpareto.fit(data, floc=0)
    assert data.num_censored() > 30
    assert (found["shape"], found["scale"]) == pytest.approx((shape, scale), rel=1e-3)
    assert found["tail_probability"] == pytest.approx(beyond.mean())


@pytest.mark.parametrize("limits", [np.full(len(CLAIMS), np.inf), LIMITS], ids=["whole", "cut"])
def test_the_likelihood_and_the_aic_are_those_of_the_excesses(limits):
    found = fit("spliced", Sample.of(CLAIMS, None, limits), {"threshold": THRESHOLD})
    tail = stats.genpareto(found.parameters["shape"], THRESHOLD, found.parameters["scale"])
    logs = np.where(limits <= CLAIMS, tail.logsf(limits), tail.logpdf(CLAIMS))
    log_likelihood, judgement = logs[CLAIMS > THRESHOLD].sum(), judge(found)
    assert judgement.log_likelihood == pytest.approx(log_likelihood, rel=1e-10)
    assert judgement.aic == pytest.approx(2 * 2 - 2 * log_likelihood, rel=1e-10)
