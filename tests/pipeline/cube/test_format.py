import json
import shutil
import subprocess
import sys

import numpy as np
import xarray as xr

import ruinkernels as rk
from tests.support.runs import TWO_LAWS, run


def test_the_cube_opens_without_this_project_and_without_a_warning(tmp_path):
    run(tmp_path / "out", rho=[0.3, 0.1], distribution=TWO_LAWS)
    shutil.copytree(tmp_path / "out" / "cube.zarr", tmp_path / "alone")
    script = (
        "import sys, xarray; c = xarray.open_zarr(sys.argv[1]).load(); "
        "c.rel_error.idxmin('method_name'); assert 'pipeline' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", script, tmp_path / "alone"], check=True)
    cube = xr.open_zarr(tmp_path / "alone").load()
    assert cube.psi.dims == ("method_name", "distribution", "rho", "u")
    assert (cube.rho.values.tolist(), cube.distribution.values.tolist()) == (
        [0.1, 0.3],
        ["light", "heavy"],
    )
    assert (cube.horizon.item(), cube.delta.item(), cube.u[0].item()) == (np.inf, 0, 0)
    assert cube.status.dtype == np.int8 and cube.status.flag_meanings.split()[3] == "not_applicable"
    assert (cube.format_version, cube.seed, json.loads(cube.definition)["axes"]["rho"]) == (
        1,
        0,
        [0.1, 0.3],
    )
    cell = cube.sel(rho=0.3, u=5, distribution="light")
    np.testing.assert_allclose(
        cell.rel_error,
        cell.psi / rk.ruin_probability(5, rk.Gamma(2, 2), rho=0.3).psi - 1,
        atol=1e-9,
    )
    assert cell.replications.values.tolist() == [0, 0, 10_000]
    assert np.isnan(cell.stderr.values).tolist() == [True, True, False] and (cell.seconds > 0).all()
    assert (cell.premium_rate, cell.adjustment_coefficient) == (
        1.3,
        rk.adjustment_coefficient(rk.Gamma(2, 2), 0.3),
    )
    unfit = cube.sel(method_name="de_vylder", distribution="heavy", rho=0.3, u=5)
    assert unfit.status == 3 and np.isnan(unfit.psi) and np.isnan(unfit.adjustment_coefficient)
    assert cube.reason.reasons[unfit.reason.item()] == "needs a finite third moment"
