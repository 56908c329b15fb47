import numpy as np
import pytest

from pipeline.answers.findings import Spread


@pytest.mark.parametrize("size", [101, 100_001])
def test_median_in_bounded_memory(size):
    values, spread = np.random.default_rng(0).lognormal(-9, 5, size), Spread()
    for part in np.array_split(np.append(values, np.nan), 7):
        spread.add(part)
    assert spread.largest == values.max() and spread.median == pytest.approx(
        np.median(values), rel=0.002 * (size > 1e5)
    )
