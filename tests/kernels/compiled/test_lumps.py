"""Lumping the far elements of the storage equation changes nothing but rounding."""

import numpy as np
import pytest

import ruinkernels as rk
from ruinkernels.aggregate.tail_kernel import MAX_SEGMENTS, smooth_widths, tail_kernel
from ruinkernels.models.surplus.exact.volterra import marching
from ruinkernels.models.surplus.exact.volterra.solver import FULL, LUMP_SHARE

EDGES = np.append(0.0, np.geomspace(1e-3, 280, 45))  # one lies just past 64
NARROW_BUMP = rk.Mixture([0.99, 0.01], [rk.Pareto(3, 1), rk.Lognormal(5, 0.01)])


class HiddenKink(rk.Law):
    """A Pareto tail that steepens at 64, which is an edge of its mesh, and does not say so."""

    tail_index = 3.0
    typical = 1.0

    def _log_tail(self, x):
        return -2 * np.log1p(x) - np.log(np.maximum(x / 64, 1))


@pytest.mark.parametrize("growth", [0.0, 0.05])
@pytest.mark.parametrize("law", [rk.Lognormal(-1.62, 1.8), NARROW_BUMP, HiddenKink()], ids=str)
def test_lumps_give_what_single_elements_give(law, growth):
    tail, widest = tail_kernel(law).tail, LUMP_SHARE * smooth_widths(law, MAX_SEGMENTS)
    lumped, single = (
        marching.solve_on(
            marching.Storage(tail, widths, 1.1 * law.m1, growth), EDGES, FULL.finer_terms
        )
        for widths in (widest, 0 * widest)
    )
    assert np.any(lumped != single)
    assert np.max(np.abs(lumped - single) / single[:, :1]) < 1e-12
