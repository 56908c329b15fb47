import numpy as np
import pytest

from tests.support.data_files import read_claims, read_table, refusal

CLAIMS = "policy,year,paid\n1,2021,0\n2,2021,400\n3,2022,0\n4,2022,1500\n5,2023,90\n"


@pytest.mark.parametrize(
    "years", [[2021, 2022], ["2021", 2022.0], (2021, 2022), np.array([2021, 2022])]
)
def test_where_takes_a_list(tmp_path, years):
    entry = read_claims(tmp_path, CLAIMS, column="paid", where={"year": years})
    assert entry.value.values.tolist() == [0, 0, 400, 1500]
    assert entry.source["summary"] == (
        "read claims.csv, column paid: 4 rows, mean 475, largest 1500; 2 zeros; "
        "`where` left out 1 row"
    )
    assert (entry.source["zeros"], entry.source["left_out"]) == (2, 1)


def test_each_listed_value_must_be_in_the_file(tmp_path):
    def read(**where):
        return read_claims(tmp_path, CLAIMS, column="paid", where=where)

    assert "no row has `2202`" in refusal(read, year=[2021, 2202]).message
    assert "is empty" in refusal(read, year=[]).message
    assert read(policy=[2, 5], year=[2021, 2022]).value.values.tolist() == [400]


@pytest.mark.parametrize(
    ("wanted", "other", "is_near"),
    [
        ("home", "home.", True),
        ("home", "ho me", True),
        ("home", "hôme", True),
        ("home", "HOME!", True),
        ("home", "hoem", True),
        ("home", "homes", True),
        ("home", "hme", True),
        ("home", "hone", True),
        ("2021", "2021*", True),
        ("home", "shop", False),
        ("male", "female", False),
        ("M", "F", False),
        ("2021", "2022", False),
        ("zone 1", "zone 2", False),
    ],
)
def test_near_misses_are_named(tmp_path, wanted, other, is_near):
    content = f"line,year,amount\n{other},1,900\n{wanted.upper()},1,100\n{other},2,50\n"
    read = read_claims(tmp_path, content, column="amount", where={"line": wanted, "year": 1}).source
    assert (read["rows"], read["left_out"]) == (1, 2)
    assert read["near_misses"] == ({other: 1} if is_near else {})
    assert (f"near miss `{other}`" in read["summary"]) == is_near


def test_a_symbol_in_where_keeps_its_case(tmp_path):
    content = "age,measure,value\n40,lx,1000\n40,Lx,950\n41,lx,900\n41,Lx,810\n"
    assert read_table(tmp_path, content, where={"measure": "lx"}).qx.tolist() == [0.1]
