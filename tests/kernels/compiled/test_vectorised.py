"""The speed of simulation rests on vector instructions, which an innocent edit can lose."""

import re

import numba
import numpy as np
import pytest

from ruinkernels.compiled import paths, rounds, streams

ROW, STATE = np.ones(streams.LANES), np.ones(4 * streams.LANES, dtype=np.uint64)
SHEET, PEAKS = np.ones(rounds.SHEET), np.ones((1, 1, streams.LANES))


def vector_operations(kernel, *arguments):
    fresh = numba.njit(error_model="numpy")(kernel.py_func)  # cached code cannot be inspected
    fresh(*arguments)
    (code,) = fresh.inspect_llvm().values()
    return set(re.findall(r"= (\w+) [a-z ]*<\d+ x (?:double|i64)>", code))


@pytest.mark.parametrize(
    ("kernel", "arguments", "telling"),
    [
        (streams.fill_uniform, (STATE, 16, ROW), "xor"),  # the generator's step
        (streams.fill_exponential, (STATE, 16, ROW), "fdiv"),  # in the logarithm
        (rounds._fill_uniforms, (STATE, 16, SHEET), "xor"),
        (rounds._scale, (True, 1.0, 0.0, 16, SHEET), "fdiv"),
        (rounds.accrue, (0.1, 16, ROW, SHEET), "shl"),  # the exponential's power of two
        (paths._raise_peaks, (SHEET, ROW[:1], ROW[:1], 0, 16, PEAKS), "fcmp"),
    ],
)
def test_the_loops_over_lanes_are_vectorised(kernel, arguments, telling):
    assert telling in vector_operations(kernel, *arguments)


def test_a_loop_whose_steps_depend_on_each_other_is_not():
    @numba.njit
    def slow(values):
        for lane in range(1, len(values)):
            values[lane] = np.log(1 + values[lane - 1]) / values[lane]

    assert "fdiv" not in vector_operations(slow, np.ones(16))
