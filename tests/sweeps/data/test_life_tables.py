import pytest

import sweeps
from tests.support.data_files import read_table

EXPORT = """Table Name:,"Basic – Female"
Scaling Factor:,0
"Row, Column->MinScaleValue:",40

Row\\Column,1
40,0.1
41,0.2
"""
RATES = """Nowhere, Death rates (period 1x1)

  Year  Age  Female  Male
  2000  40  0.5  0.5
  2001  40  0.1  0.1
  2001  41  0.2  0.2
  2001  42+  3.1  .
"""


@pytest.mark.parametrize(
    ("content", "keys", "qx"),
    [
        ("age,qx\n40,0.1\n41,0.2\n", {}, [0.1, 0.2]),
        ("Alter;qx;qy\n41;0,3;0,2\n40;0,4;0,1\n", {"column": "qy"}, [0.1, 0.2]),
        ("x,Ix\n40,1e+03\n41,900\n42,720\n", {}, [0.1, 0.2]),
        ("age,alive\n40,1000\n41,900\n42,0\n43,0\n", {}, [0.1, 1]),
        ("40 10%\n41 20%\n", {"last_age": 42}, [0.1, 0.2, 1]),
        ("q\n0.1\n0.2\n", {"first_age": 40}, [0.1, 0.2]),
        (
            "sex,age,lx,qx\n1,40,9,0.5\n2,40,9,0.1\n2,41,8,0.2\n",
            {"kind": "qx", "where": {"sex": 2}},
            [0.1, 0.2],
        ),
        (EXPORT.encode("cp1252"), {}, [0.1, 0.2]),
        (EXPORT.replace("0.1", "0.9") + "\n" + EXPORT, {"table": 2}, [0.1, 0.2]),
        (RATES, {"column": "female", "where": {"Year": 2001}}, [0.1 / 1.05, 0.2 / 1.1, 1]),
        (RATES, {"column": "male", "where": {"Year": 2001}}, [0.1 / 1.05, 0.2 / 1.1]),
    ],
)
def test_life_tables(tmp_path, content, keys, qx):
    table = read_table(tmp_path, content, **keys)
    assert table.first_age == 40 and table.qx.tolist() == pytest.approx(qx)


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("age,qx,qy\n40,0.1,0.2\n", {"kind": "qx"}, "one of qx, qy"),
        (RATES, {"column": "male"}, "age 40 is repeated\nhint: .*Year: 2000"),
        (RATES, {"column": "male", "where": {"year": 1999}}, "2000, 2001"),
        (EXPORT + EXPORT, {}, "2 tables"),
        (EXPORT.replace("Factor:,0", "Factor:,3"), {}, "scaling factor"),
        ("age,qx\n40,0.1\n45,0.2\n", {}, "age 41 is missing"),
        ("age,qx\n40,0.1\n41,\n42,0.3\n", {}, "line 3: age 41 has no value"),
        ("age,qx\n40,1.3\n41,1.5\n", {}, "per mille"),
        ("age,mx\n40,0.1\n", {"kind": "qx"}, "holds mx"),
        ("row,qx\n1,0.1\n2,0.2\n", {}, "age_column"),
    ],
)
def test_doubtful_life_tables_are_refused(tmp_path, content, keys, words):
    with pytest.raises(sweeps.InputError, match=words):
        read_table(tmp_path, content, **keys)
