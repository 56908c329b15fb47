"""Plug-ins in sweeps: loading, edits, faults, and folders without them."""

import json
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import pipeline
import sweeps
from pipeline.cli.app import app
from pipeline.cube import running_sweep
from pipeline.cube.reading import method_kinds
from pipeline.grid import Grid
from pipeline.store.backends import open_folder
from ruinkernels.core.model import MODELS
from ruinkernels.plugins import loading
from ruinkernels.plugins.loading import load_plugin
from tests.support.common import bits, definition, invoke, write_definition
from tests.support.plugins import AXES, HEAD, LAWS, MINE, forget, write_plugin
from tests.support.runs import answer, missing, run

pytestmark = pytest.mark.usefixtures("here", "registries")
WITH = ("--plugin", "mine.py")


def run_file(*flags, out="out", **changes):
    write_definition(Path("s.yaml"), **AXES | changes)
    return invoke("run", "s.yaml", "--out", out, "--no-report", "--workers", 1, *flags)


def lacking(**changes):
    return {label: count for label, count in missing("out", **AXES | changes).items() if count}


def test_a_file_gives_methods_and_a_law_all_that_ours_have():
    write_plugin()
    assert "--plugin FILE" in run_file().stderr
    assert run_file(*WITH).returncode == 0
    cube = pipeline.open_cube("out").sel(distribution="plain").load()
    assert abs(cube.rel_error.sel(method_name="formula")).max() < 1e-12
    coin = cube.sel(method_name="coin")
    assert (abs(coin.psi - cube.psi.sel(method_name="exact")) < 4 * coin.stderr).all()
    assert "formula (approximation, from mine.py, line 11)\n      Exact for" in (
        invoke("list", "methods").stdout
    )
    assert "rayleigh" in invoke("list", "distributions").stdout


def test_every_command_takes_the_flag():
    for command in app.registered_commands:
        assert "--plugin" in invoke(command.name or command.callback.__name__, "--help").stdout


def test_loading_a_plugin_changes_no_cube_that_does_not_use_it():
    before = bits(run("a", method="simulation"))
    load_plugin(write_plugin(MINE.replace("coin", "a_coin")))
    xr.testing.assert_identical(bits(run("b", method="simulation")), before)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("** POWER", "** 1e000", {"formula": 6}),
        ("* 1.00", "* 0.99", {"coin": 6}),
        ("2) / 2", "2) / 3", dict.fromkeys(["exact", "formula", "coin", "de_vylder"], 3)),
        ("POWER = 1.0", "POWER = 2.0", {"exact": 3, "formula": 6, "coin": 6, "de_vylder": 3}),
        ("class ", '@extend.bound("sum")\ndef further(cell):\n    pass\n\n\nclass ', {}),
    ],
)
def test_an_edit_computes_its_own_cells_again(old, new, expected):
    load_plugin(write_plugin())
    run("out", **AXES)
    load_plugin(write_plugin(MINE.replace(old, new)))
    assert lacking() == expected


@pytest.mark.parametrize("name", ["kit/methods.py", "kit.methods", "loose/methods.py"])
def test_an_edit_of_what_it_imports_or_calls_counts_too(name):
    folder = name[:5].rstrip("/.m")
    body = f"""
        from {"." if folder == "kit" else ""}constants import LEVEL

        @extend.approximation("surplus")
        def first(cell):
            return LEVEL + 0 * cell.u

        @extend.approximation("surplus")
        def second(cell):
            return first(cell) / 2
    """
    write_plugin("", "kit/__init__.py")
    for level, factor, psi in ((0.2, 0, 0.1), (0.4, 0, 0.2), (0.4, 1, 0.7)):
        write_plugin(f"LEVEL = {level}", f"{folder}/constants.py")
        write_plugin(body.replace("+ 0", f"+ {factor}"), f"{folder}/methods.py")
        load_plugin(name)
        assert run("out", method="second", u=1, rho=1, reference="none").psi.item() == psi


def test_a_notebooks_plugin_follows_the_values_that_it_reads():
    notebook = {"__name__": "__main__"}
    exec(HEAD + MINE, notebook)
    sweep = sweeps.load(definition(**AXES))
    first = pipeline.run(sweep, "out", report=False).psi.sel(method_name="formula", u=5)
    exec(f"{HEAD}u, rho = 1, 2\n{MINE}", notebook)
    assert lacking() == {}
    notebook["POWER"] = 2.0
    assert lacking() == {"formula": 6}
    second = pipeline.run(sweep, "out", report=False).psi.sel(method_name="formula", u=5)
    np.testing.assert_allclose(second, first**2 * 1.25)
    exec(MINE.replace("2) / 2", "2) / 3"), notebook)
    assert lacking()["exact"] == 3


def test_random_draws_elsewhere_do_not_change_a_notebooks_plugin():
    notebook = {"__name__": "__main__", "NORMAL": stats.norm()}
    exec(HEAD + MINE.replace("** POWER", "* NORMAL.cdf(9)"), notebook)
    run("out", method="formula", reference="none")
    notebook["NORMAL"].rvs()
    assert not any(missing("out", method="formula", reference="none").values())


def test_a_fault_names_its_line_and_fails_only_its_own_cells():
    write_plugin(
        """
        def inverse(x):
            return 1 / x

        @extend.estimator("surplus")
        def raising(cell, rng, count):
            return rng.random(count) < inverse(cell.u)

        @extend.approximation("surplus")
        def short(cell):
            return cell.u[1:]

        @extend.approximation("surplus")
        def leaving(cell):
            raise SystemExit
        """
    )
    methods = ["raising", "short", "leaving"]
    result = run_file(*WITH, method=methods, distribution=LAWS["plain"])
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "1 cells of raising: mine.py, line 5: ZeroDivisionError" in result.stderr
    assert "mine.py, line 11: `short` returned the shape (2,), not (3,)" in result.stderr
    assert "mine.py, line 17: SystemExit" in result.stderr
    status = pipeline.open_cube("out").status.squeeze().values.tolist()
    assert status == [[1, 1, 1], [4, 1, 1], [4, 4, 4], [4, 4, 4]]
    terms = "u=0", "rho=1", "distribution={family: exponential, rate: 1}", "method=raising"
    assert "mine.py, line 5" in invoke("solve", *terms, *WITH).stdout
    rows = answer("capital", "out", "--psi", 0.1, "method=exact,leaving", *WITH)
    assert [row["reason"] or "" for row in rows] == ["", "mine.py, line 17: SystemExit"]


def test_a_fault_in_a_law_fails_only_the_cells_that_meet_it():
    write_plugin(MINE + "\n    def _moment(self, order):\n        return [1.25, 2.0][order - 1]\n")
    result = run_file(*WITH)
    assert "3 cells of de_vylder: mine.py, line 32: IndexError" in result.stderr
    assert (pipeline.open_cube("out").status.sel(distribution="plain") == 1).all()


@pytest.mark.parametrize("scenarios", [{}, {"scenarios": {"a": {}, "b": {"rho": 0.5}}}])
def test_a_law_that_fails_in_a_further_figure_leaves_the_cube_whole(scenarios):
    load_plugin(write_plugin(MINE + "\n    def _mgf_excess(self, r):\n        return unknown\n"))
    sweep = definition(**AXES | {"method": "formula"}, reference="none") | scenarios
    found = pipeline.run(sweep, "out", report=False).adjustment_coefficient
    assert (
        found.sel(distribution="own").isnull().all() and (found.sel(distribution="plain") > 0).all()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def formula", "def crude", "line 11: the name `crude` is in use"),
        ("def formula", "def DeVylder", "line 11: the name `DeVylder` is in use"),
        ("def coin", "def formula", "line 17: the name `formula` is in use"),
        ('"rayleigh"', '"gamma"', "line 22: the name `gamma` is in use"),
        ('estimator("surplus")', 'estimator("surplas")', "line 17: `surplas` is not a model"),
        ('estimator("surplus")', "estimator", "line 17: the decorator names no model"),
        ('estimator("surplus"', 'estimator("surplus", ["n"]', "line 17: `supports` has `n`"),
        ("POWER = 1.0", "POWER = = 1", "line 4: SyntaxError"),
        ("POWER = 1.0", "import no_such_thing", "line 4: ModuleNotFoundError"),
        ("x / self.sigma", "x / self.sigmas", "line 29: AttributeError"),
        ("-((x / self.sigma) ** 2) / 2", "-np.ravel(x)", "line 22: `_log_tail` of `Rayleigh`"),
        ("-((x / self.sigma) ** 2) / 2", "np.exp(-x)", "line 22: `_log_tail` of `Rayleigh`"),
    ],
)
def test_a_plugin_that_cannot_be_used_is_refused_at_its_line(old, new, message):
    ours = dict(MODELS["surplus"].methods)
    write_plugin(MINE.replace(old, new))
    result = run_file(*WITH)
    assert result.returncode == 2 and f"error: mine.py, {message}" in result.stderr
    assert not Path("out").exists() and ours.items() <= MODELS["surplus"].methods.items()


def test_two_files_cannot_share_a_name_but_may_be_called_like_any_module():
    names = write_plugin(name="random.py"), write_plugin(name="my-other.py")
    assert invoke("list", "methods", *["--plugin", names[0]] * 2).returncode == 0
    assert hasattr(sys.modules["random"], "gauss")
    error = invoke("list", "methods", "--plugin", names[1]).stderr
    assert "my-other.py, line 11" in error and "random.py, line 11" in error
    assert "neither a Python file nor a module" in invoke("list", "sweeps", *WITH).stderr


def test_installed_plugins_load_and_a_broken_one_is_only_a_warning(here, request):
    write_plugin(name="site/mine.py"), write_plugin("1 / 0", "site/broken.py")
    (info := here / "site" / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ruinsweep.plugins]\nbad = broken\ngood = mine\n")
    sys.path.append(str(here / "site"))
    loading.load_installed.cache_clear()
    request.addfinalizer(loading.load_installed.cache_clear)
    with pytest.warns(UserWarning, match="`bad` could not be loaded: broken.py, line 3"):
        assert sweeps.load(definition(**AXES)).cells == 24
    assert "broken.py, line 3" in invoke("list", "methods").stderr


@pytest.mark.parametrize("scenarios", [None, {"a": {}, "b": {"distribution": "plain"}}])
def test_a_folder_serves_without_its_plugin_and_loses_nothing(scenarios):
    load_plugin(write_plugin())
    sweep = (
        definition(**AXES) | {"target_psi": 0.3} | ({"scenarios": scenarios} if scenarios else {})
    )
    pipeline.run(sweep | {"seed": 7}, "out", report=False)  # work for `clean` to remove
    pipeline.run(sweep, "out")
    whole, cells = answer("capital", "out", "--psi", 0.3), answer("query", "out")
    kept = Path("out/.capital.json").read_bytes()
    forget()
    assert answer("query", "out") == cells
    assert method_kinds(pipeline.open_cube("out"))["coin"] == "estimator"
    for row, before in zip(answer("capital", "out", "--psi", 0.3), whole, strict=True):
        if row["distribution"] == "own" or row["method"] == "formula":
            assert row["u"] is None and "add --plugin mine.py" in row["reason"]
        else:
            assert row == before and row["u"] > 0
    for arguments in (["report"], ["status"], ["compare", "out"], ["compare", "--psi", 0.3, "out"]):
        assert invoke(*arguments, "out").returncode == 0, arguments
    assert Path("out/.capital.json").read_bytes() == kept
    assert "removed 0" not in invoke("clean", "out").stdout
    assert "mine" not in sys.modules  # though the cube names the file, and Python could import it
    Path("s.json").write_text(json.dumps(sweep))
    assert "nothing to compute" in invoke("run", "s.json", "--out", "out", *WITH).stderr


def test_a_missing_plugins_excuse_is_not_kept_as_its_capital():
    load_plugin(write_plugin())
    pipeline.run(definition(**AXES) | {"target_psi": 0.3}, "out", report=False)
    forget()
    assert invoke("report", "out").returncode == 0
    assert b"plug-in" not in Path("out/.capital.json").read_bytes()


def test_an_edited_plugin_does_not_answer_for_the_cube_of_its_former_self():
    write_plugin()
    run_file(*WITH)
    write_plugin(MINE.replace("** POWER", "** 2"))
    (row,) = answer("capital", "out", "--psi", 0.3, "method=formula", "distribution=plain", *WITH)
    assert row["u"] is None and "has changed" in row["reason"]
    assert invoke("clean", "out", *WITH).stdout.startswith("removed 0")
    run_file(*WITH, out="new")
    assert "`formula` differs" in str(pipeline.compare("out", "new").attrs["differences"])


def test_a_run_that_is_going_on_can_be_read_without_its_methods(here):
    load_plugin(write_plugin())
    sweep = sweeps.load(definition(method=["coin", "formula"]))
    keys = [group.key for group in Grid(sweep).groups.values()]
    with running_sweep.announced(open_folder(here), sweep):
        forget()
        read = running_sweep.read(open_folder(here))
    assert [group.key for group in Grid(read).groups.values()] == keys


@pytest.mark.study
def test_a_time_limits_process_gets_the_same_bits_and_says_what_cannot_be_sent():
    load_plugin(write_plugin())
    Path("mine.py").unlink()
    notebook = {"__name__": "__main__", "LOCK": threading.Lock()}
    locked = (
        "@extend.bound('surplus')\ndef locked(cell):\n    with LOCK:\n        return 0 * cell.u"
    )
    exec(compile(HEAD + locked, "cell.py", "exec"), notebook)
    sweep = definition(**AXES)
    limited = pipeline.run(sweep, "a", report=False, time_limit=100)
    xr.testing.assert_identical(bits(limited), bits(pipeline.run(sweep, "b", report=False)))
    result = run_file("--time-limit", 100, out="a", method=["locked", "formula"])
    assert "failed: 6 cells of locked: cell.py, line 3: TypeError" in result.stderr
