import subprocess
import sys

import pytest

WATCHED = """
from ruinkernels.compiled import jit, streams
heard = []
{}
assert heard[-2:] == [True, False], heard
"""
OWN_CODE = """
import numba
jit.watch_compiler(heard.append)
numba.njit(lambda x: x + 1)(1)
"""
IMPORT = """
import sys
jit.watch_compiler(lambda is_held: heard.append(is_held and "numba" not in sys.modules))
streams.padded.dispatcher
heard[1:-1] = []
"""
WITHIN_A_HOLD = """
import numba
numba.njit(lambda x: streams.padded(x))(1)
jit.watch_compiler(heard.append)
numba.njit(lambda x: x + 1)(1)
assert heard[0] and jit._COMPILING.depth == 0
"""


@pytest.mark.parametrize("script", [OWN_CODE, IMPORT, WITHIN_A_HOLD], ids=["own", "import", "late"])
def test_the_clock_hears_of_the_compiler_however_numba_is_first_loaded(script):
    subprocess.run([sys.executable, "-c", WATCHED.format(script)], check=True)
