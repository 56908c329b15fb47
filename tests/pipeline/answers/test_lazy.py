import ast
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from dask import blockwise

import pipeline
import ruinkernels
from tests.support.common import definition
from tests.support.runs import EXPONENTIAL, METHODS, TWO_LAWS

STUDIES = {
    "fixed": definition(
        distribution=TWO_LAWS,
        horizon=[3, "inf"],
        method=["cramer_lundberg", "crude", "simulation"],
        reference="none",
    ),
    "target": definition(
        u=[0, 5, 40], method=["tilting", "renyi"], simulation={"rel_halfwidth": 0.01}
    ),
    "sums": {
        "model": "sum",
        "axes": {
            "u": [5, 20],
            "n": [2, 5],
            "distribution": TWO_LAWS,
            "method": ["asmussen_kroese"],
        },
        "simulation": {"replications": 10_000},
    },
}


def in_words(cube):
    cube = cube.drop_vars("seconds").compute()
    cube.attrs.pop("origins", None)
    return cube.assign(
        reason=(cube.reason.dims, np.array(cube.reason.reasons)[cube.reason.values].astype(object))
    )


@pytest.mark.study
@pytest.mark.parametrize("seconds", [0, np.inf])
@pytest.mark.parametrize("study", STUDIES)
def test_it_has_the_stored_cubes_variables_and_bits(here, monkeypatch, study, seconds):
    monkeypatch.setattr("pipeline.answers.lazy.chunks.CHUNK_SECONDS", seconds)
    ours = in_words(pipeline.lazy_cube(STUDIES[study]))
    assert not list(here.iterdir())
    stored = in_words(pipeline.run(STUDIES[study], "out", report=False))
    assert {name: ours[name].dtype for name in ours} == {
        name: stored[name].dtype for name in stored
    }
    if "exact" in stored.method_name:
        mine, theirs = (cube.sel(method_name="exact") for cube in (ours, stored))
        assert ((mine.lower <= theirs.upper) & (theirs.lower <= mine.upper)).all()
        xr.testing.assert_allclose(ours.rel_error, stored.rel_error, rtol=0, atol=1e-7)
        ours, stored = (
            x.drop_vars("rel_error").drop_sel(method_name="exact") for x in (ours, stored)
        )
    xr.testing.assert_identical(ours, stored)


def test_one_point_of_a_billion_computes_one_chunk(monkeypatch):
    def counting(name):
        def compute(s, **arguments):
            cells[name] += np.prod(s.shape)
            return sound.compute(s, **arguments)

        sound = METHODS[name]
        return replace(sound, compute=compute)

    def only_selected(*arguments, output_blocks=None, **options):
        assert output_blocks, "every chunk is being listed"
        return listing(*arguments, output_blocks=output_blocks, **options)

    cells, listing = Counter(), blockwise._make_blockwise_graph
    monkeypatch.setattr(blockwise, "_make_blockwise_graph", only_selected)
    for name in ("exact", "renyi", "tilting"):
        monkeypatch.setitem(METHODS, name, counting(name))
    cube = pipeline.lazy_cube(
        definition(
            u=list(range(100)),
            rho=[k / 1000 for k in range(1, 2001)],
            claim_rate=list(range(1, 2001)),
            distribution=EXPONENTIAL,
            method=["renyi", "tilting"],
        )
    )
    assert cube.psi.size > 1e9 and not cells
    point = cube.sel(u=10, rho=0.25, claim_rate=7)
    assert point.psi.sel(method_name="renyi").compute().item() == pytest.approx(0.8 * np.exp(-2))
    assert list(cells) == ["renyi"] and cells["renyi"] < 10**5
    estimate = point.sel(method_name="tilting").compute()
    assert abs(estimate.rel_error * estimate.psi) < 4 * estimate.stderr
    assert cells.total() < 10**6


def test_a_unit_that_fails_is_marked_and_logged(monkeypatch, caplog):
    monkeypatch.setitem(METHODS, "renyi", replace(METHODS["renyi"], compute=lambda s: 1 / 0))
    cube = pipeline.lazy_cube(definition(method=["renyi"])).compute()
    assert cube.status.max(["rho", "u", "distribution"]).values.tolist() == [1, 4]
    assert "ZeroDivisionError" in caplog.text


def test_capital_can_be_asked_of_it():
    cube = pipeline.lazy_cube(definition(distribution=EXPONENTIAL, rho=0.25, method=[]))
    assert pipeline.required_capital(cube, 0.005).u.item() == pytest.approx(5 * np.log(160))


def test_no_kernel_gives_a_reason_that_it_has_not_declared():
    calls = [
        (path.name, node)
        for path in Path(ruinkernels.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith((".mark", "banded"))
    ]
    assert len(calls) > 10
    assert [name for name, call in calls if isinstance(call.args[-1], ast.Constant)] == []
