import math
import subprocess

import pytest

import pipeline
from pipeline.answers import query
from pipeline.answers import rows as rows_module
from pipeline.cube.reading import slabs_of
from tests.support.common import COMMAND, definition, invoke
from tests.support.runs import HOSTILE, answer


def test_query_by_value_list_and_range(cube):
    rows = answer(
        "query", cube, "method=Exact", "ρ=10%,0.3", "u=10:50", "distribution=unit", "delta=0"
    )
    assert [(row["rho"], row["u"]) for row in rows] == [(0.1, 20), (0.1, 50), (0.3, 20), (0.3, 50)]
    assert rows[0]["psi"] == pytest.approx(math.exp(-20 / 11) / 1.1)
    assert [rows[0][key] for key in ("method", "horizon", "stderr", "status")] == [
        "exact",
        "inf",
        None,
        "ok",
    ]
    (row,) = answer("query", cube, f"distribution={HOSTILE}", "method=tilting", "u=0", "rho=0.1")
    assert (row["distribution"], row["psi"], row["reason"]) == (HOSTILE, None, "needs a light tail")
    assert HOSTILE in invoke("query", cube).stdout


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("u=30", "20, 50"),
        ("u=51:60", "50, 70"),
        ("delta=0.1", "nearest on the axis: 0"),
        ("method=exakt", "`exact`"),
        ("roh=1", "`rho`"),
        ("u", "AXIS=VALUE"),
    ],
)
def test_a_value_off_the_axis_is_never_replaced(cube, term, words):
    result = invoke("query", cube, term)
    assert result.returncode == 2 and not result.stdout and words in result.stderr


def test_query_into_head_ends_quietly(tmp_path):
    pipeline.run(
        definition(u={"start": 0, "stop": 1, "num": 5000}, method=["renyi"], reference="none"),
        tmp_path,
        report=False,
    )
    with subprocess.Popen(
        [COMMAND, "query", tmp_path], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.readline().startswith(b"method")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.fixture(params=["whole", "in slabs"])
def slabs(request, monkeypatch):
    """Slabs and pages of a few rows stand in for a large cube."""
    if request.param == "in slabs":
        monkeypatch.setattr(query, "CHUNK_CELLS", 7)
        monkeypatch.setattr(query, "SLAB_ROWS", 5)
        monkeypatch.setattr(rows_module, "slabs_of", lambda cube, cells=9: slabs_of(cube, cells))


@pytest.fixture(scope="module")
def everything(cube):
    return answer("query", cube)


def size_of(name):
    return lambda row: -1 if row[name] is None else abs(row[name])


@pytest.mark.parametrize(
    ("terms", "holds"),
    [
        (["status=not-applicable"], lambda row: row["status"] == "not_applicable"),
        (["reason=Light"], lambda row: row["reason"] == "needs a light tail"),
        (["psi=:0.05"], lambda row: row["psi"] is not None and row["psi"] <= 0.05),
        (["rel_error=:-5%,5%:"], lambda row: abs(row["rel_error"] or 0) >= 0.05),
        (
            ["rel_error=-5%:5%", "method=lundberg_1964", "premium_rate=:1.2"],
            lambda row: (
                row["method"] == "lundberg_1964"
                and abs(row["rel_error"]) <= 0.05
                and row["premium_rate"] <= 1.2
            ),
        ),
    ],
)
def test_a_result_filters_the_cells(cube, everything, slabs, terms, holds):
    expected = list(filter(holds, everything))
    assert answer("query", cube, *terms) == expected and 0 < len(expected) < len(everything)
    assert answer("query", cube, *terms, "--limit", 3) == expected[:3]


def test_sorting_keeps_ties_in_order_and_missing_values_last(cube, everything, slabs):
    worst = sorted(everything, key=size_of("rel_error"), reverse=True)
    assert answer("query", cube, "--sort", "rel_error") == worst
    assert answer("query", cube, "--sort", "rel_error", "--limit", 13) == worst[:13]
    best = sorted(everything, key=lambda row: (row["rel_error"] is None, size_of("rel_error")(row)))
    assert answer("query", cube, "--sort", "rel_error", "--reverse") == best
    assert answer("query", cube, "--reverse", "--limit", 11) == everything[::-1][:11]
    by_label = sorted(everything, key=lambda row: row["distribution"])
    assert answer("query", cube, "--sort", "distribution") == by_label


def test_columns_are_picked_and_worked_out(cube, everything):
    rows = answer("query", cube, "--columns", "u,rel_variance,rel_halfwidth,work,psi")
    assert list(rows[0])[0] == "u"
    assert list(rows[0])[-4:] == ["rel_variance", "rel_halfwidth", "work", "psi"]
    estimates = [pair for pair in zip(rows, everything, strict=True) if pair[1]["stderr"]]
    for row, cell in estimates:
        variance = cell["stderr"] ** 2 * cell["replications"]
        assert row["rel_variance"] == pytest.approx(variance / cell["psi"] ** 2)
        assert 2 * row["rel_halfwidth"] * cell["psi"] == pytest.approx(
            cell["upper"] - cell["lower"]
        )
    assert sum(bool(row["work"]) for row in rows) == len(estimates) > 0
    (dearest,) = answer("query", cube, "work=0:", "--sort", "work", "--limit", 1)
    assert dearest["work"] == max(row["work"] or 0 for row in rows)
    assert "seconds" in invoke("query", cube, "--columns", "seconds").stdout


@pytest.mark.parametrize("axis", ["method", "distribution", "rho", "u"])
def test_a_pivot_holds_every_cell_once(cube, everything, slabs, axis):
    others = [name for name in ("method", "distribution", "rho", "u") if name != axis]
    expected = {}
    for cell in everything:
        heading = cell[axis] if isinstance(cell[axis], str) else f"{axis}={cell[axis]:g}"
        row = expected.setdefault(tuple(cell[name] for name in others), {})
        row |= {f"{heading} {name}": cell[name] for name in ("psi", "status")}
    rows = answer("query", cube, "--pivot", axis, "--columns", "psi,status")
    assert [tuple(row[name] for name in others) for row in rows] == list(expected)
    assert all(x.items() <= row.items() for row, x in zip(rows, expected.values(), strict=True))


def test_a_pivot_is_filtered_by_cell_and_sorted_and_limited_by_row(cube, everything, slabs):
    terms = ["--pivot", "method", "--columns", "rel_error", "--sort", "rel_error"]
    rows = answer("query", cube, *terms, "psi=0.01:", "--limit", 5)
    cells = [x for x in everything if x["method"] == "lundberg_1964" and x["psi"] >= 0.01]
    worst = sorted(cells, key=size_of("rel_error"), reverse=True)[:5]
    assert [row["lundberg_1964"] for row in rows] == [cell["rel_error"] for cell in worst]
    assert answer("query", cube, *terms, "--reverse") == answer("query", cube, *terms)[::-1]
    (row,) = answer("query", cube, "--pivot", "u", "psi=0.1:", "--limit", 1)
    assert [row[f"u={u}"] is None for u in (0, 20, 50, 70)] == [False, False, True, True]


def test_capitals_and_scenarios_pivot(tmp_path):
    sweep = definition(u=[0, 5], rho=0.1, method=["diffusion"])
    sweep["scenarios"] = {"base": {}, "method": {"rho": 0.3}}
    pipeline.run(sweep, tmp_path, workers=1, report=False)
    capitals = [row["u"] for row in answer("capital", tmp_path, "--psi", "1%")]
    rows = answer("capital", tmp_path, "--psi", "1%", "--pivot", "scenario")
    assert [row[f"scenario={x}"] for row in rows for x in ("base", "method")] == capitals
    rows = answer("capital", tmp_path, "--psi", "1%", "--pivot", "method")
    assert [row[x] for x in ("exact", "diffusion") for row in rows] == capitals
    assert "rho" not in answer("query", tmp_path, "--pivot", "scenario")[0]
    for axis, words in (("rho", "--pivot scenario"), ("u", "solved for")):
        assert words in invoke("capital", tmp_path, "--psi", "1%", "--pivot", axis).stderr


def test_an_imprecise_value_is_never_given_without_a_word(tmp_path):
    pipeline.run(definition(u=[0, 500], rho=0.1, method=["crude"]), tmp_path, report=False)
    for flags in (["--pivot", "u"], ["--columns", "psi"]):
        assert "1 of these values is imprecise" in invoke("query", tmp_path, *flags).stderr
    assert not invoke("query", tmp_path, "--columns", "psi,status").stderr


@pytest.mark.parametrize("extension", ["csv", "json", "md", "tex", "xlsx", "parquet", "nc"])
def test_an_empty_answer_is_no_error(cube, tmp_path, extension):
    path = tmp_path / f"none.{extension}"
    result = invoke(
        "query", cube, "status=failed", "--pivot", "u", "--sort", "psi", "--output", path
    )
    assert "wrote 0 rows" in result.stderr and path.stat().st_size


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["statsu=ok"], "`status`"),
        (["status=imprecis"], "`imprecise`"),
        (["psi=__import__('os')"], "not a number"),
        (["psi<=0.1"], "=:10 for at most"),
        (["rel_error=5%:-5%"], "lower end first"),
        (["--columns", "psi,rel_eror"], "`rel_error`"),
        (["--sort", "wrok"], "`work`"),
        (["--pivot", "psi"], "not an axis"),
        (["--format", "latex", "--output", "table.md"], "does not match"),
    ],
)
def test_a_bad_request_is_explained(cube, here, arguments, words):
    result = invoke("query", cube, *arguments)
    assert result.returncode == 2 and not result.stdout and words in result.stderr
