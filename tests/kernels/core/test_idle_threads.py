import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from ruinkernels.core.idle_threads import borrowed_seconds, share_work_with, side_by_side


def on_a_pool(workers, calls):
    with ThreadPoolExecutor(workers, initializer=lambda: share_work_with(pool)) as pool:
        return pool.submit(side_by_side, calls).result(timeout=60)


def test_an_idle_thread_takes_a_share():
    both = threading.Barrier(2, timeout=30)
    assert sorted(on_a_pool(2, [both.wait, both.wait])) == [0, 1]


@pytest.mark.parametrize("workers", [1, 3])
def test_results_keep_their_order_even_if_no_thread_is_idle(workers):
    assert on_a_pool(workers, [partial(pow, 2, k) for k in range(6)]) == [1, 2, 4, 8, 16, 32]


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        on_a_pool(2, [partial(divmod, 1, 0), int])


def test_a_helper_works_under_the_callers_settings_and_on_its_account():
    both = threading.Barrier(2, timeout=30)

    def solve():
        both.wait()
        end = time.thread_time() + 0.01
        while time.thread_time() < end:
            pass
        return np.geterr()["over"]

    def call():
        with np.errstate(over="ignore"):
            return side_by_side([solve, solve]), borrowed_seconds()

    ((settings, seconds),) = on_a_pool(2, [call])
    assert settings == ["ignore", "ignore"] and seconds >= 0.01
