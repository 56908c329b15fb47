"""A model that the pipeline has never heard of works in every command, by its declarations alone.

The toy is a dam. A flood is exponential with mean `rain`, and psi is its chance to top `wall`.
"""

import ast
import json
import math
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import pipeline
import sweeps
from pipeline.cli.figure_flags import bundled_figures
from ruinkernels.core.axes import Axis
from ruinkernels.core.cells import Cells, with_error
from ruinkernels.core.model import MODELS, Derived, Model
from ruinkernels.core.problem import Problem
from tests.support.common import invoke
from tests.support.runs import answer

AXES = {"rain": [2, 3], "wall": [0, 5, 10], "method": ["exact", "hyperbola"]}
WALLS = [rain * math.log(100) for rain in AXES["rain"]]  # for a psi of 1%


@dataclass(frozen=True, eq=False)
class Dam(Problem):
    rain: float
    wall: np.ndarray

    @property
    def shape(self):
        return self.wall.shape


@pytest.fixture
def dam():
    model = Model(
        name="dam",
        probability="that a flood tops the `wall`",
        axes=(Axis("rain", "mean flood", 1.0, above_low=True), Axis("wall", "height of the wall")),
        vector=("wall",),
        build=lambda axes: Dam(axes["rain"], axes["wall"]),
        basic=("rain",),
        capital="wall",
        derived=(
            Derived(
                "flood_variance",
                "variance of a flood",
                ("rain",),
                lambda p: np.array(p.rain**2),
                caption="variance",
                footnote=lambda axes: "The variance is a flood's.",
            ),
        ),
    )

    @model.method("exact", inner=("wall",))
    def exact(p, tolerance):
        psi = np.exp(-p.wall / p.rain)
        return with_error(psi, 1e-14 * psi, tolerance)

    @model.method("approximation", inner=("wall",))
    def hyperbola(p):
        return p.rain / (p.rain + p.wall)

    @model.capital_figure
    def topping_flood(p, tolerance):
        return Cells(p.shape, {"topping_flood": p.wall + p.rain})

    yield model
    del MODELS["dam"]


def run(folder, axes=AXES, **top):
    (folder / "dam.json").write_text(json.dumps({"model": "dam", "axes": axes} | top))
    result = invoke("run", folder / "dam.json", "--out", folder / "out")
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_a_run_and_its_report_give_the_capital_and_the_figure_beside_it(dam, tmp_path):
    header, *rows = map(str.split, run(tmp_path, target_psi=0.01).split("exact:\n")[1].splitlines())
    assert header == ["target_psi", "rain", "wall", "flood_variance", "status"]
    assert [float(row[2]) for row in rows] == pytest.approx(WALLS)
    assert [row[3] for row in rows] == ["4", "9"]

    path = tmp_path / "out" / "report.html"
    page = path.read_text()
    assert "The least wall that" in page and "The variance is a flood" in page
    assert f"{WALLS[1]:.3f}<small>variance 9.0000" in page
    path.unlink()
    assert invoke("report", tmp_path / "out").returncode == 0 and path.read_text() == page
    assert list(pipeline.figures(tmp_path / "out")) == ["psi", "rel_error", "best_approximation"]


def test_query_capital_and_solve_give_its_values(dam, tmp_path):
    run(tmp_path)
    exact, rough = answer("query", tmp_path / "out", "rain=2", "wall=10")
    assert exact["psi"] == pytest.approx(math.exp(-5)) and exact["flood_variance"] == 4
    assert rough["rel_error"] == pytest.approx(math.exp(5) / 6 - 1)

    rows = answer("capital", tmp_path / "out", "--psi", "1%", "--topping-flood")
    walls = [*WALLS, 2 * 99, 3 * 99]
    assert [row["wall"] for row in rows] == pytest.approx(walls)
    assert [row["topping_flood"] for row in rows] == pytest.approx(np.add(walls, [2, 3, 2, 3]))
    found = pipeline.required_capital(tmp_path / "out", 0.01)
    assert found.wall.values.ravel() == pytest.approx(walls)
    refused = invoke("capital", tmp_path / "out", "--psi", "1%", "--mean-deficit")
    assert refused.returncode == 2 and "the dam model has no mean deficit" in refused.stderr

    (row,) = answer("solve", "model=dam", "rain=2", "wall=10")
    assert row["psi"] == exact["psi"]
    assert answer("solve", "model=dam", "rain=2", "--psi", "1%", "--topping-flood") == rows[:1]


def test_stored_work_is_reused_and_cleaned(dam, tmp_path):
    run(tmp_path, AXES | {"rain": 7})
    run(tmp_path)
    before = answer("query", tmp_path / "out")
    assert re.match("removed [1-9]", invoke("clean", tmp_path / "out").stdout)
    assert (
        "nothing to compute"
        in invoke("run", tmp_path / "dam.json", "--out", tmp_path / "out").stderr
    )
    assert answer("query", tmp_path / "out") == before


def test_a_cube_may_have_the_capital_as_its_only_axis(dam, tmp_path):
    said = run(tmp_path, {"wall": [0, 1], "method": ["hyperbola"]}, target_psi=0.01)
    assert float(said.split()[-3]) == pytest.approx(math.log(100))
    (row,) = answer("solve", "model=dam", "wall=1")
    assert (row["psi"], row["flood_variance"]) == pytest.approx((math.exp(-1), 1))


def test_a_model_without_a_capital_runs_and_refuses_a_target(dam, tmp_path):
    replace(dam, capital=None)  # which registers the copy
    run(tmp_path)
    for command in (("capital", tmp_path / "out"), ("solve", "model=dam", "rain=2")):
        result = invoke(*command, "--psi", 0.01)
        assert result.returncode == 2 and "has no capital" in result.stderr
    with pytest.raises(sweeps.InputError, match="the dam model has none"):
        sweeps.load({"model": "dam", "axes": AXES, "target_psi": 0.01})


@pytest.mark.parametrize("declared", [{"capital": "rain"}, {"resampled": "wall"}])
def test_a_declaration_that_the_pipeline_cannot_serve_is_refused(dam, declared):
    with pytest.raises(ValueError, match="`dam`"):
        replace(dam, **declared)


def test_help_lists_each_figure_without_importing_the_kernels():
    assert bundled_figures().keys() == {x for m in MODELS.values() for x in m.capital_figures}
    script = (
        "import sys; from pipeline.cli import dispatch\n"
        "dispatch(['capital', '--help']); dispatch(['solve', '--help'])\n"
        "assert 'ruinkernels' not in sys.modules"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0 and result.stdout.count("--mean-deficit") == 2, result.stderr


def literals(path):
    text = path.read_text("utf-8")
    if path.suffix != ".py":
        return set(re.findall(r"""["'`]([\w-]+)["'`]""", text))
    return {node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant)}


def test_the_pipeline_names_no_model_method_axis_or_figure():
    names = set(MODELS)
    for model in MODELS.values():
        names |= {*model.methods, *model.capital_figures}
        names |= {each.name for each in (*model.axes, *model.derived)}
    names |= {"--" + name.replace("_", "-") for name in bundled_figures()}
    names -= {"exact"}
    homonyms = {
        ("bootstrap.py", "simulation"),  # the section of a definition
        ("page.py", "simulation"),
    }
    files = (
        x for x in Path(pipeline.__file__).parent.rglob("*") if x.suffix in (".py", ".js", ".html")
    )
    assert {(path.name, name) for path in files for name in literals(path) & names} <= homonyms
