"""Pass rules for simulated values, in standard errors."""

import numpy as np

from ruinkernels.sampling.batch import Batch


def assert_agrees(result, exact, label="", least_ok=None):
    """Within 4.5 standard errors, since there are some thousand of these comparisons.

    Every cell must be `ok`, or `least_ok` of them. Of the others, the interval must come close.
    """
    ok = np.asarray(result.status == "ok")
    assert ok.sum() >= (ok.size if least_ok is None else least_ok), (label, result.reason)
    outside = np.maximum(result.lower - exact, exact - result.upper)
    assert (outside <= 2.5 * result.stderr + 1e-9 * exact)[result.status == "imprecise"].all(), (
        label
    )
    assert (
        np.abs(result.psi - exact)
        <= 4.5 * result.stderr + 2e-4 * exact * (result.stderr < 1e-12) + 1e-9 * exact
    )[ok].all(), label
    assert (result.upper > result.lower)[ok].all(), label


BATCH = Batch("test", 0, 40_000)
LEAST_P = 1e-4


def holds(result, truth):
    return bool(np.all((result.lower <= truth) & (truth <= result.upper)))
