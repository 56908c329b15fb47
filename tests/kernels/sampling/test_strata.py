import numpy as np
import pytest
from scipy import stats

from ruinkernels.compiled import sums
from ruinkernels.sampling import law_tables
from ruinkernels.sampling.strata import Bands, search_tables
from tests.support.agreement import BATCH
from tests.support.common import LIGHT, family_of


@pytest.mark.parametrize("law", LIGHT, ids=family_of)
def test_banded_tilt_gives_back_the_law(law):
    bands, tilt = Bands.of(law), min(0.8 * law.mgf_limit, 1)
    log_mgf, chances = bands.tilt(np.array([tilt]))
    ones = np.ones(BATCH.size, dtype=int)
    arguments = (
        ones,
        0 * ones,
        law_tables.quantile_table(law),
        bands.as_array(),
        *search_tables(chances),
    )
    (sizes, _, _), nominal, _ = sums.draw_tilted_sums(BATCH.key("law"), 0, *arguments)
    for x in np.quantile(sizes, [0.1, 0.5, 0.99]) * 0.999:
        values = np.exp(log_mgf - tilt * nominal) * (sizes > x)
        assert abs(values.mean() - law.tail(x)) < 4 * stats.sem(values)
