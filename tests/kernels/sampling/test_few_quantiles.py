import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.sampling import law_tables

CLAIMS = rk.Empirical(np.arange(0, 40) / 4)


@pytest.mark.parametrize(
    "law",
    [
        rk.Spliced(8, 0.2, CLAIMS, rk.GeneralizedPareto(0.4, 3)),
        rk.Spliced(8, 0.2, CLAIMS, rk.GeneralizedPareto(-0.4, 3)),
        rk.Payment(rk.Mixture([1, 1], [CLAIMS, rk.Lognormal(1, 1)]), deductible=1, limit=20),
    ],
)
def test_paths_of_a_law_with_many_atoms_need_no_table(law, monkeypatch):
    hazards = np.random.default_rng(0).standard_exponential(2000)
    expected = law_tables.quantiles(law, hazards)
    monkeypatch.setattr(law_tables, "MOST_ATOMS_FOR_FEW_DRAWS", 10)
    monkeypatch.setattr(law_tables, "quantile_table", None)
    np.testing.assert_allclose(law_tables.few_quantiles(law, hazards), expected, rtol=1e-8)
    assert len(rk.sample_paths(5, law, rho=0.1, horizon=3)) == 20
