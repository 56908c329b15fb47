import numpy as np
import pytest
from scipy import stats

from ruinkernels.compiled.tilted_sums import draw_tilted_sums
from ruinkernels.sampling import law_tables
from ruinkernels.sampling.strata import Strata, search_tables
from tests.support.agreement import BATCH
from tests.support.common import LIGHT, family_of


@pytest.mark.parametrize("law", LIGHT, ids=family_of)
def test_a_tilt_of_strata_gives_back_the_law(law):
    strata, tilt = Strata.of(law), min(0.8 * law.mgf_limit, 1)
    log_mgf, chances = strata.tilt(np.array([tilt]))
    ones = np.ones(BATCH.size, dtype=int)
    drawn = draw_tilted_sums(
        BATCH.key("law"),
        0,
        counts=ones,
        rows=0 * ones,
        quantiles=law_tables.quantile_table(law),
        strata=strata.arrays,
        search=search_tables(chances),
    )
    for x in np.quantile(drawn.total, [0.1, 0.5, 0.99]) * 0.999:
        values = np.exp(log_mgf - tilt * drawn.nominal) * (drawn.total > x)
        assert abs(values.mean() - law.tail(x)) < 4 * stats.sem(values)
