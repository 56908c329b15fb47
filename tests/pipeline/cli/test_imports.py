"""A quick command is quick because of what it does not import."""

import os

import pytest

from tests.support.common import command

GAMMA = "distribution={family: gamma, shape: 2, rate: 2}"
FOR_CUBES = {"xarray", "pandas", "dask", "zarr", "jinja2", "matplotlib"}
SLOW = {*FOR_CUBES, "scipy.stats", "scipy.signal"}


def imported(*arguments, code=0):
    result = command(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    lines = [line for line in result.stderr.splitlines() if line.startswith("import time:")]
    modules = {line.rpartition("|")[2].strip() for line in lines}
    assert result.returncode == code and "ruinkernels" in modules, result.stderr[-2000:]
    # A package that is loaded through `importlib` is not listed, but its modules are.
    return modules | {name.rpartition(".")[0] for name in modules}


def test_a_capital_needs_no_cube_and_a_stored_kernel_no_compiler():
    question = "solve", "rho=10%", GAMMA, "--psi", "0.5%"
    assert not imported(*question) & SLOW
    modules = imported(*question)
    assert "numba" in modules and "numba.np.linalg" not in modules


def test_formulas_need_no_numba():
    terms = "u=1,2", "rho=10%", GAMMA, "method=de_vylder", "reference=none"
    assert not imported("solve", *terms) & {*SLOW, "numba"}


@pytest.mark.parametrize("law", ["{family: gama}", "{family: gamma, shap: 2, rate: 2}"])
def test_an_error_in_a_definition_needs_no_driver(here, law):
    (here / "bad.yaml").write_text(f"axes: {{u: 1, rho: 0.1, distribution: {law}}}")
    modules = imported("run", "bad.yaml", code=2)
    assert not modules & {*SLOW, "numba", "scipy.optimize", "pipeline.driver"}
