import math
import subprocess

import pytest

import pipeline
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
