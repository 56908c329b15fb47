"""The stage that compares every method with `exact`. It reads nothing but the cube."""

import numpy as np
import zarr

from pipeline.grid import Box, slices, tiles
from pipeline.parallel import run_graph

WIDEST_BAND = 0.01


def fill_relative_errors(arrays: dict[str, zarr.Array], exact_index: int, workers: int) -> None:
    """psi / exact - 1, where `exact` is positive and its band is within 1% of it."""
    psi = arrays["psi"]

    def compare(box: Box) -> None:
        index: tuple[int | slice, ...] = (exact_index, *slices(box))
        exact, lower, upper = (
            np.asarray(arrays[name][index]) for name in ("psi", "lower", "upper")
        )
        exact = np.where((exact > 0) & (upper - lower <= WIDEST_BAND * exact), exact, np.nan)
        for methods in tiles(psi.shape[:1], psi.chunks[:1]):
            index = slices((*methods, *box))
            with np.errstate(over="ignore"):
                arrays["rel_error"][index] = np.asarray(psi[index]) / exact - 1

    run_graph("relative-errors", compare, tiles(psi.shape[1:], psi.chunks[1:]), workers)
