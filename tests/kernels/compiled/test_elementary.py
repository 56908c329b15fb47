import mpmath as mp
import numpy as np

from ruinkernels.compiled import elementary


def test_log_and_exp_to_two_ulp():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.uniform(-0.3, 0.5, 1500) * 10.0 ** -rng.integers(0, 15, 1500)
    cases = (
        (elementary.log, mp.log, np.append(np.exp(rng.uniform(-700, 700, 1500)), near_one)),
        (elementary.exp, mp.exp, np.append(rng.uniform(-707, 709, 1500), near_one - 1)),
    )
    with mp.workdps(30):
        for ours, true, values in cases:
            assert max(abs(ours(x) - true(x)) / np.spacing(abs(ours(x))) for x in values) < 2
    assert elementary.exp(-1500.0) == 0
