import numpy as np
import pytest

import ruinkernels as rk
from tests.support.toy_laws import Layer


class Holder(rk.Law):
    def __init__(self, held):
        self.held = held

    def _log_tail(self, x):
        return -x


CLAIMS = np.arange(1.0, 2001)
CHANGED = np.where(CLAIMS == 1000, 1000 + 1e-9, CLAIMS)  # where NumPy prints "...", and too fine


@pytest.mark.parametrize(
    "hold",
    [
        lambda x: rk.Empirical(x),
        lambda x: [rk.Empirical(x)],
        lambda x: (0.5, [rk.Gamma(2, 1), rk.Empirical(x)]),
        lambda x: {"body": rk.Empirical(x)},
        lambda x: np.array([rk.Empirical(x)], dtype=object),
        lambda x: frozenset([rk.Empirical(x)]),
        lambda x: [Holder([Layer(rk.Empirical(x), 5000)])],
        lambda x: [x],
    ],
)
def test_a_key_depends_on_everything_that_a_law_holds(hold):
    assert Holder(hold(CLAIMS)).key == Holder(hold(CLAIMS.copy())).key != Holder(hold(CHANGED)).key


def test_an_argument_kept_under_another_name_still_counts():
    class Capped(rk.Law):
        def __init__(self, cap):
            self.high = cap

        def _log_tail(self, x):
            return -x

    used = Capped(1.0)
    assert used.typical and used == Capped(1.0) != Capped(2.0)
