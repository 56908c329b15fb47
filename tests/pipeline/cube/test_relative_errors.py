from dataclasses import replace

import numpy as np
import pytest

from ruinkernels.core.cells import with_error
from tests.support.runs import METHODS, run


@pytest.mark.study
def test_no_relative_error_without_a_sharp_exact_value(tmp_path):
    cube = run(tmp_path / "a", u=[1, 1e5], method=["de_vylder"]).load()
    assert cube.rel_error.sel(u=1).notnull().all() and cube.rel_error.sel(u=1e5).isnull().all()
    assert run(tmp_path / "b", reference="none").rel_error.isnull().all()


@pytest.mark.parametrize(("halfwidth", "compared"), [(0.004, True), (0.006, False)])
def test_a_band_wider_than_one_percent_gives_none(tmp_path, monkeypatch, halfwidth, compared):
    def blurred(s, tolerance):
        psi = np.full(s.shape, 0.25)
        return with_error(psi, halfwidth * psi, tolerance)

    monkeypatch.setitem(METHODS, "exact", replace(METHODS["exact"], compute=blurred))
    cube = run(tmp_path, method=["de_vylder"]).sel(method_name="de_vylder")
    np.testing.assert_allclose(cube.rel_error, cube.psi / 0.25 - 1 if compared else np.nan)
