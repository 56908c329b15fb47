"""The stage that compares every method with `exact`. It reads nothing but the cube."""

from typing import NamedTuple

import numpy as np

from pipeline.cube.chunks import Chunk, Staging, Written
from pipeline.cube.format import VARIABLES
from ruinkernels.floats import Array

WIDEST_BAND = 0.01


class Reference(NamedTuple):
    """Where the exact values for a chunk lie."""

    chunk: Chunk
    row: int  # among that chunk's methods

    def read(self, staging: Staging, written: Written, name: str) -> Array:
        values: Array = staging.read_chunk(name, VARIABLES[name].dtype, self.chunk, written)
        return values[self.row, ...]


def relative_error(psi: Array, exact: Array, lower: Array, upper: Array) -> Array:
    """Return psi / exact - 1, or NaN unless `exact` is positive with a band within 1% of it."""
    exact = np.where((exact > 0) & (upper - lower <= WIDEST_BAND * exact), exact, np.nan)
    with np.errstate(over="ignore"):
        return np.asarray(psi / exact - 1)


def compare(staging: Staging, chunk: Chunk, reference: Reference, written: Written) -> Written:
    band = (reference.read(staging, written, name) for name in ("psi", "lower", "upper"))
    psi = staging.read_chunk("psi", VARIABLES["psi"].dtype, chunk, written)
    errors = relative_error(psi, *band)
    staging.check()
    return Written(staging.write_chunk("rel_error", chunk, errors))
