"""What a release promises. Add to the pinned list and the stored folders; never change them."""

import inspect
import json
import shutil
import warnings

import numpy as np
import pytest
import typer
import xarray as xr

import pipeline
import ruinkernels
import sweeps
from pipeline.cli.app import app
from pipeline.execute.cluster import profiles
from ruinkernels.core.model import MODELS
from ruinkernels.laws import FAMILIES
from sweeps import mortality, schema
from sweeps.data import source
from sweeps.loader import bundled
from tests.support.common import DATA, invoke
from tests.support.runs import answer

MEMBERS = {
    "Law": "tail log_tail integrated_tail moment mgf",
    "Mortality": "makeham",
    "Result": "psi lower upper stderr replications status reason",
    "Sweep": "name cells definition",
}
SECTIONS = (
    *(schema.Definition, schema.Simulation, schema.Range, source.ClaimKeys, source.LifeKeys),
    *(mortality.Listed, mortality.Makeham, mortality.Force, profiles.Local, profiles.Address),
)


def call(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(signature.replace(parameters=bare, return_annotation=signature.empty))


def surface():
    for package in (pipeline, sweeps, ruinkernels):
        for name in package.__all__:
            public = getattr(package, name)
            built_by_users = name not in ("Result", "Sweep")
            yield f"{package.__name__}.{name}{call(public) * built_by_users}"
            for member in MEMBERS.get(name, "").split():
                if member in getattr(public, "__dataclass_fields__", ()):
                    yield f"{name}.{member}"
                else:
                    found = getattr(public, member)
                    yield f"{name}.{member}{call(found) if callable(found) else ''}"
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in p.opts if flag.startswith("-"))
        yield " ".join(["ruinsweep", name, *flags])
    for name, model in MODELS.items():
        yield " ".join(["axes", name, *(f"{axis.name}={axis.default}" for axis in model.axes)])
        for method in model.listed_methods:
            options = (f"{o.name}={'|'.join(o.choices) or o.number}" for o in method.options)
            yield " ".join(["method", name, method.name, *options])
    yield from (" ".join(["keys", *section.model_fields]) for section in SECTIONS)
    yield " ".join(["families", *sorted(FAMILIES)])
    yield " ".join(["queues", *profiles.QUEUES])
    yield " ".join(["studies", *bundled()])


def test_the_public_surface_is_the_pinned_one():
    assert list(surface()) == (DATA / "public.txt").read_text().splitlines()


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "format-1")


def test_format_1_opens_whole(stored):
    expected = json.loads((DATA / "format-1.json").read_text())
    found = answer("query", stored)
    assert [{key: row[key] for key in expected[0]} for row in found] == expected
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(stored / "cube.zarr").load()
    xr.testing.assert_identical(pipeline.open_cube(stored).load(), plain)
    assert json.loads(invoke("status", stored, "--json").stdout)["complete"]
    assert invoke("report", stored).returncode == 0


def test_format_1_is_solved_again_from_its_stored_claims(stored):
    (row,) = answer(
        "capital", stored, "--psi", 0.1, "method=exact", "distribution=seen", "horizon=inf"
    )
    claims = ruinkernels.Empirical(np.arange(1, 251) / 100)
    assert ruinkernels.ruin_probability(row["u"], claims, rho=0.2).psi == pytest.approx(0.1, 1e-5)


def test_format_1_records_rebuild_the_cube(stored):
    before = pipeline.open_cube(stored).load()
    definition = json.loads(before.definition)
    definition["axes"]["distribution"]["seen"]["values"] = np.arange(1, 251) / 100
    shutil.rmtree(stored / "cube.zarr")
    after = pipeline.run(definition, stored, report=False).load()
    for name in before.method_name.values:
        if MODELS["surplus"].methods[name].version == 1:  # else it is rightly computed again
            old, new = (cube[["psi", "seconds"]].sel(method_name=name) for cube in (before, after))
            xr.testing.assert_equal(old, new)


@pytest.mark.parametrize(
    "command", [["query"], ["status"], ["report"], ["run", "mixture", "--out"]]
)
def test_a_newer_format_is_refused_and_left_alone(stored, command):
    metadata = stored / "cube.zarr" / ".zmetadata"
    content = json.loads(metadata.read_text())
    content["metadata"][".zattrs"]["format_version"] = 2
    metadata.write_text(json.dumps(content))
    files = {path: path.stat().st_mtime_ns for path in stored.rglob("*")}
    result = invoke(*command, stored)
    assert result.returncode == 2 and "format version 2" in result.stderr
    assert "upgrade" in result.stderr
    assert files == {path: path.stat().st_mtime_ns for path in stored.rglob("*")}
