"""Stored work is found by keys and versions, so neither may drift from its results."""

import json

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.core.model import MODELS
from tests.support import pins
from tests.support.cases import CASES
from tests.support.common import DATA, law_of

PINNED = json.loads(pins.FILE.read_text())


@pytest.mark.parametrize("variant", list(pins.variants()), ids=lambda variant: variant[0])
def test_results_change_only_with_the_version(variant):
    name, *arguments = variant
    assert name in PINNED, "a new method or version: run `make pins`"
    pinned = np.array(PINNED[name], float)
    found = np.array(pins.results(*arguments), float)[: len(pinned)]  # cases may be appended
    assert np.isfinite(pinned[:, 0]).any()
    # The last digits differ between processors, by up to 5e-8 for a company's third moment.
    rtol = max(1e-9, MODELS[arguments[0]].tolerance / 100)
    np.testing.assert_allclose(found, pinned, rtol=rtol, err_msg="raise the method's `version`")
    # Revisions may change only the cases that are off the defaults of their axes.
    earlier, axes = name, []
    while " +" in earlier and (earlier == name or earlier not in PINNED):
        earlier, _, axis = earlier.rpartition(" +")
        axes.append(axis)
    if axes and earlier in PINNED:
        cases = enumerate(CASES[arguments[0]][: len(PINNED[earlier])])
        kept = [k for k, case in cases if not any(map(case.get, axes))]
        np.testing.assert_allclose(found[kept], np.array(PINNED[earlier], float)[kept], rtol=1e-9)


def test_released_keys_stay():
    for key, spec in json.loads((DATA / "keys.json").read_text()).items():
        assert (law_of(spec) if "family" in spec else rk.Mortality(**spec)).key == key
