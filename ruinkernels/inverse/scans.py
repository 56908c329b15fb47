"""Keeps the rough solves of recent searches, since all targets on one line begin with the same."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ruinkernels.core.cells import Cells
from ruinkernels.core.identity import Identified
from ruinkernels.evaluation import ConfiguredMethod, Values
from ruinkernels.floats import Array

MOST_KEPT = 2000  # solves, of a few kilobytes each

_KEPT: OrderedDict[Hashable, Cells] = OrderedDict()
_LOCK = threading.Lock()


def _key(value: Any) -> Hashable:
    """Return a value's content in a small form, so that no sample of claims is kept alive."""
    return value.key if isinstance(value, Identified) else repr(np.asarray(value).tolist())


def shared_scan(configured: ConfiguredMethod, values: Values) -> Callable[[Array], Cells]:
    """Return the cells as a function of the capital, recalling those that were solved before."""
    evaluate = configured.along(values, configured.capital_axis)
    if configured.plugin:  # its code can change while its name stays
        return evaluate
    settings = (*configured.options.items(), *values.items())
    line = configured.method.compute, configured.tolerance, *((k, _key(x)) for k, x in settings)

    def recalled(x: Array) -> Cells:
        key = line, x.tobytes()
        if (cells := _KEPT.get(key)) is None:
            cells = evaluate(x)
            with _LOCK:
                _KEPT[key] = cells
                if len(_KEPT) > MOST_KEPT:
                    _KEPT.popitem(last=False)
        return cells

    return recalled
