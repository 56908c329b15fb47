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
from sweeps.scenarios import from_file, given
from tests.support.api_page import NOT_BUILT_BY_USERS, public
from tests.support.common import DATA, invoke
from tests.support.runs import answer

SECTIONS = {
    "definition": schema.Definition,
    "simulation": schema.Simulation,
    "range": schema.Range,
    "sample": given.Sample,
    "interval": given.Interval,
    "scenario_table": from_file.TableKeys,
    "claims": source.ClaimKeys,
    "life_table": source.LifeKeys,
    "qx": mortality.Listed,
    "makeham": mortality.Makeham,
    "force": mortality.Force,
    "local": profiles.Local,
    "address": profiles.Address,
}


def call(name, function):
    """A line for the name, and one for each parameter with its place and its default."""
    yield name
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        bare = p.replace(annotation=p.empty)
        yield f"{name} {place}:{bare}" if p.kind == p.POSITIONAL_OR_KEYWORD else f"{name} {bare}"


def python_names():
    for name, item in public():
        if item.__name__ in NOT_BUILT_BY_USERS:
            yield name
        else:
            yield from call(name, item)
    result, sweep = (
        ruinkernels.ruin_probability(0, ruinkernels.Exponential(1), rho=1),
        sweeps.load("mixture"),
    )
    yield from (f"Result.{name}" for name in vars(result))
    yield from (f"Sweep.{name}" for name in ("name", "cells") if hasattr(sweep, name))


def definition_names():
    for name, model in MODELS.items():
        yield from (f"axis {name} {axis.name}={axis.default}" for axis in model.axes)
        for method in model.listed_methods:
            yield f"method {name} {method.name}"
            for option in method.options:
                yield f"method {name} {method.name} {option.name} default {option.default}"
                yield from (
                    f"method {name} {method.name} {option.name} {c}" for c in option.choices
                )
    for kind, section in SECTIONS.items():
        yield from (f"key {kind} {key}" for key in section.model_fields)
    yield from (f"family {name}" for name in sorted(FAMILIES))
    yield from (f"queue {name}" for name in profiles.QUEUES)
    yield from (f"study {name}" for name in bundled())


def surface():
    yield from python_names()
    for name, command in typer.main.get_command(app).commands.items():
        yield f"ruinsweep {name}"
        flags = (flag for p in command.params for flag in p.opts if flag.startswith("-"))
        yield from (f"ruinsweep {name} {flag}" for flag in flags)
    yield from definition_names()


def test_every_released_name_is_still_there():
    assert set((DATA / "public.txt").read_text().splitlines()) - set(surface()) == set()


def test_no_public_function_gains_a_parameter_that_old_calls_lack():
    released = (DATA / "public.txt").read_text().splitlines()
    for line in set(python_names()) - set(released):
        name, _, parameter = line.partition(" ")
        assert name not in released or "=" in parameter or "*" in parameter, line


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "format-1", tmp_path / "format-1")


@pytest.mark.parametrize("name", ["format-1", "format-1-release-1.2"])
def test_format_1_opens_whole(tmp_path, name):
    stored = shutil.copytree(DATA / name, tmp_path / name)
    expected = json.loads((DATA / f"{name}.json").read_text())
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


def test_the_company_of_release_1_2_is_solved_again_from_its_cube(tmp_path):
    stored = shutil.copytree(DATA / "format-1-release-1.2", tmp_path / "company")
    where = "method=exact", "programme=layer", "scenario=dearer", "years=1"
    (row,) = answer("capital", stored, "--psi", 0.01, *where)
    book = {
        "fire": ruinkernels.Line(
            ruinkernels.Empirical(np.arange(1, 251) / 10), claim_rate=20, loss_ratio=0.8
        ),
        "motor": ruinkernels.Line(ruinkernels.Gamma(2, 2), claim_rate=300, loss_ratio=0.9),
    }
    layer = ruinkernels.Layer("fire", 15, 10, reinstatements=4, loading=0.2)
    stress = {"correlation": 0.25, "severity_factor": 1.05}
    found = ruinkernels.company_ruin_probability(row["u"], book, programme=[layer], **stress)
    assert found.psi == pytest.approx(0.01, rel=1e-3)


def test_the_columns_of_capital_stay(stored):
    (row,) = answer(
        "capital", stored, "--psi", 0.3, "method=simulation", "distribution=lomax", "horizon=inf"
    )
    assert " ".join(row).startswith(
        "method distribution claim_rate volatility delta rho horizon u lower upper status reason"
    )


def test_format_1_records_rebuild_the_cube(stored):
    before = pipeline.open_cube(stored).load()
    definition = json.loads(before.definition)
    definition["axes"]["distribution"]["seen"]["values"] = np.arange(1, 251) / 100
    shutil.rmtree(stored / "cube.zarr")
    after = pipeline.run(definition, stored, report=False).load()
    for name in before.method_name.values:
        method = MODELS["surplus"].methods[name]
        if method.version == 1:  # else it is rightly computed again
            kept = {"method_name": name} | (
                {"horizon": np.inf} if "horizon" in method.revised else {}
            )
            old, new = (cube[["psi", "seconds"]].sel(kept) for cube in (before, after))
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
