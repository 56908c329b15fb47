import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ruinkernels.sampling.intervals import estimate
from ruinkernels.sampling.tally import merge, tally_hits, tally_values


@given(st.integers(0, 2**32), st.integers(1, 999), st.sampled_from([1.0, 1e-200]))
def test_merged_tallies_equal_the_whole(seed, cut, scale):
    values = np.random.default_rng(seed).lognormal(size=1000)
    parts = (tally_values([part * scale], len(part)) for part in (values[:cut], values[cut:]))
    merged = merge(*parts)
    unit = merged["scale"].item() / scale
    for k, name in enumerate(("m2", "m3", "m4"), 2):
        assert merged[name].item() * unit**k == pytest.approx(
            1000 * stats.moment(values, k), rel=1e-10
        )
    cells = estimate(merged, 0.95)
    assert (cells["psi"].item() / scale, cells["stderr"].item() / scale) == pytest.approx(
        (values.mean(), stats.sem(values))
    )


def test_merging_keeps_the_allowance_for_paths_that_stop_early():
    merged = merge(tally_hits(np.ones(1), 100, bias=1e-3), tally_hits(np.ones(1), 300, bias=2e-3))
    assert merged.bias == pytest.approx(1.75e-3)
