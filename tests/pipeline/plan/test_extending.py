import numpy as np
import pytest
import xarray as xr

from tests.support.common import bits, record_files
from tests.support.runs import TWO_LAWS, missing, run


@pytest.mark.parametrize(
    ("change", "new_cells"),
    [
        ({"u": [0, 2, 5, 10, 40]}, 4),
        ({"rho": [0.1, 0.2, 0.5]}, 3),
        ({"distribution": dict(reversed(TWO_LAWS.items()))}, 6),
        ({"delta": [0, 0.2]}, 6),
        ({"horizon": [2, "inf"]}, 6),
        ({"claim_rate": [0.5, 1]}, 6),
        ({"u": [0, 1, 5, 10], "rho": [0.2, 0.3, 0.5]}, 6),
    ],
)
def test_extending_computes_only_what_is_missing(tmp_path, change, new_cells):
    methods = {"method": ["renyi", "crude", "tilting", "asmussen_kroese"], "reference": "none"}
    before = run(tmp_path / "a", **methods).load()
    records = record_files(tmp_path / "a")
    assert missing(tmp_path / "a", **methods, **change) == dict.fromkeys(
        methods["method"], new_cells
    )
    after = run(tmp_path / "a", **methods, **change).load()
    assert records.items() < record_files(tmp_path / "a").items()
    old = after.sel({name: before[name].values for name in change})
    np.testing.assert_array_equal(old.seconds, before.seconds)
    xr.testing.assert_identical(bits(after), bits(run(tmp_path / "fresh", **methods, **change)))


def test_more_and_fewer_replications_equal_a_fresh_run(tmp_path):
    for step, replications in enumerate((15_000, 60_000, 12_000)):
        sweep = {"method": ["tilting"], "simulation": {"replications": replications}}
        cube = bits(run(tmp_path / "a", **sweep))
        assert (cube.replications.sel(method_name="tilting") == replications).all()
        xr.testing.assert_identical(cube, bits(run(tmp_path / str(step), **sweep)))


def test_finished_work_survives_other_definitions(tmp_path):
    first = run(tmp_path).load()
    run(tmp_path, u=[5], rho=None, premium=2, seed=5)
    run(tmp_path, u=[5])
    records = record_files(tmp_path)
    xr.testing.assert_identical(run(tmp_path).load(), first)
    assert record_files(tmp_path) == records


def test_precision_on_demand(tmp_path):
    target = {"rel_halfwidth": 0.03, "max_replications": 150_000}
    sweep = {"u": [0, 5, 10, 40], "rho": 0.5, "method": ["crude"], "simulation": target}
    cube = bits(run(tmp_path / "a", **sweep))
    cells = cube.sel(method_name="crude", rho=0.5, distribution="light")
    assert cells.status.values.tolist() == [1, 1, 2, 2]
    assert cells.replications.values.tolist() == [10_000, 50_000, 150_000, 150_000]
    assert ((cells.upper - cells.lower) <= 0.06 * cells.psi)[:2].all()
    assert missing(tmp_path / "a", **sweep | {"simulation": {"replications": 100_000}}) == {
        "crude": 2
    }
    run(tmp_path / "b", **sweep | {"simulation": {"replications": 200_000}})
    xr.testing.assert_identical(cube, bits(run(tmp_path / "b", workers=1, **sweep)))
