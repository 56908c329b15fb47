"""Totals are skipped by their arithmetic and their other cells, and claims are not."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.common import DATA
from tests.support.data_files import read_claims, refusal
from tests.support.listings import listing


def amounts(folder, content, **keys):
    """Rows are parted by `|`, and the claims are in the last column."""
    column = content.split("|")[0].count(",") + 1
    return read_claims(
        folder, content.replace("|", "\n"), column=column, **keys
    ).value.values.tolist()


@pytest.mark.parametrize(
    ("file", "keys", "count", "mean", "words"),
    [
        ("branch_totals.csv", {"column": "paid"}, 15, 2322.3593, "3 totals: line 7 (`Branch Total"),
        ("bare_subtotals.xlsx", {"column": "amount"}, 13, 2537.0685, "line 16 (`21356.4`)"),
        ("loss_run.xlsx", {"column": "Incurred"}, 9, 2027.2278, "1 total: line 12 (`TOTALS"),
        (
            "payments.csv",
            {"column": "payment", "claim_id": "claim number"},
            8,
            3972.9688,
            "15 rows",
        ),
        ("recovery.csv", {"column": "amount", "above": 0}, 9, 2783.8322, "left out 2 rows"),
        ("year_sheets.xlsx", {"column": "amount", "sheet": [2022, 2023, 2024]}, 15, 2085.0713, ""),
        ("year_sheets.xlsx", {"column": "amount", "sheet": "all"}, 15, 2085.0713, "3 sheets"),
        ("spaces_in_cells.csv", {"column": 2}, 6, 3883.3333, ""),
    ],
)
def test_small_listings(tmp_path, file, keys, count, mean, words):
    read = read_claims(tmp_path, (DATA / "listings" / file).read_bytes(), **keys).source
    assert read["rows"] == count and read["mean"] == pytest.approx(mean, abs=1e-4)
    assert words in read["summary"]


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
def test_any_listing_gives_its_claims(tmp_path_factory, seed, with_totals):
    text, claims = listing(seed, with_totals)
    entry = read_claims(tmp_path_factory.mktemp("data"), text, column="incurred", decimal=".")
    assert entry.value.values.tolist() == claims


@pytest.mark.parametrize("with_totals", [True, False])
def test_a_book_of_20_000_claims(tmp_path, with_totals):
    text, claims = listing(4, with_totals, groups=400, largest_group=100)
    assert read_claims(tmp_path, text, column="incurred").value.values.tolist() == claims


@pytest.mark.parametrize(
    ("content", "claims"),
    [
        ("id,x|1,5|2,7|Total,12", [5, 7]),
        ("id,x|1,5.1|2,7|3,9|,21.1", [5.1, 7, 9]),
        ("id,x|Razem,21|1,5|2,7|3,9", [5, 7, 9]),
        ("x|523.13|2119.4|3253.96|5896.49", [523.13, 2119.4, 3253.96]),
        ("x|510.25|20.5|530.75|71.11|800.01|871.12|1401.87", [20.5, 71.11, 510.25, 800.01]),
        ("u,x|N,100|N,200|N all,300|S,50|S,70|S all,120", [50, 70, 100, 200]),
        ("id,x|A1,500|A2,700|Sub,1200|A3,40|Sub,40|Sub,0|All,1240", [40, 500, 700]),
        ("id,x|A1,500|A2,700|,1200|A3,40|A4,20|,60|,2520", [20, 40, 500, 700]),  # counted twice
        ("id,x|A1,15001|A2,27002|A3,9003|Toplam,51007", [9003, 15001, 27002]),  # rounded parts
        ("id,x|A1,510|A2,730|A3,20|Summa,1260|Medel,420|Antal,3", [20, 510, 730]),
        ("id,u,x|A1,N,51|A2,S,73|A3,N,20|A4,S,11|,N,71|,S,84|,,155", [11, 20, 51, 73]),
        (
            "id,x|A1,510.5|A2,730.1|,1240.6|A3,8|A4,11.3|A5,20.9|,32.2",
            [8, 11.3, 20.9, 510.5, 730.1],
        ),
        ("id,x|A1,510|,20|A2,730|,1260|A3,45|A4,11|,56", [11, 20, 45, 510, 730]),
        ("id,u,x|A1,N,120.5|,N all,120.5|A2,S,45|,S all,45|A3,W,77|,W all,77", [45, 77, 120.5]),
        ("id,x|A1,700|A2,812|A3,502|,2015|A4,91|A5,42|,134", [42, 91, 502, 700, 812]),
        (
            "u,x|N,120.5|N,450.25|N,10|N all,580.75|S,0|S all,0|W,77.1|W,300|W all,377.1",
            [0, 10, 77.1, 120.5, 300, 450.25],
        ),
        (
            "no,x|101,120.5|102,450.25|103,10|3,580.75|104,77.1|105,300|2,377.1",
            [10, 77.1, 120.5, 300, 450.25],
        ),
        (
            "u,c,x|N,a,120|,b,450|,a,31|,a,18|,Subtotal,619|S,a,77|,b,300|,a,45|,Subtotal,422",
            [18, 31, 45, 77, 120, 300, 450],
        ),
        ("id,x|A1,$5|A2,$ -|A3,$7|,------|Sum,$12", [0, 5, 7]),
        ("id,x|A1,5|id,x|A2,7|ID,X|A3,8", [5, 7, 8]),
    ],
)
def test_totals_are_skipped(tmp_path, content, claims):
    assert amounts(tmp_path, content) == claims


@pytest.mark.parametrize(
    "content",
    [
        "id,cause,x|A1,fire,510.25|A2,fire,20.5|A3,Total loss,530.75",
        "id,cause,x|A1,fire,510.25|A2,fire,20.5|A3,,530.75|A4,fire,9|A5,fire,80",
        "id,extent,x|A1,Part,510|A2,Part,20|A3,Part,7|A4,Part,9|A5,Total,8000",
        "cause,x|fire,510.25|fire,20.5|Total loss,530.75",
        "cause,x|fire,7|fire,510.25|fire,20.5|Total loss,9000",
        "id,x|1,100|2,200|3,300|4,600",
        "x|510.25|20.5|530.75|9|80",
        "x|500|500|500|500",
        "c,x|a,500|b,500|,500|a,1000|,1000|a,1000|b,1500|a,4000",
        "x|250|250|500|500|1000|1000|2500|2500",
        "u,c,x|N,a,500|S,b,1000|N,,1500|S,a,920|N,a,4100|N,b,75",
        "u,c,x|N,a,9000|N,,7200|S,a,5100|S,b,4000|,,3100|N,a,900|N,b,410|W,a,75",
    ],
)
def test_claims_stay_claims(tmp_path, content):
    rows = content.split("|")[1:]
    assert amounts(tmp_path, content) == sorted(float(row.split(",")[-1]) for row in rows)


@pytest.mark.parametrize(
    ("content", "lines"),
    [
        ("id,x|A1,510|A2,730|Razem,1300|A3,45|A4,11|Razem,70", [4, 7]),  # out of date
        ("id,on,x|A1,2024-01-01,510|A2,2024-01-02,730|A3,2024-01-05,9|,,99000", [5]),
        ("id,x|A1,510.25|A2,730.5|A3,20.01|A4,1260.76", [5]),
        ("x|1|2|4|7", [5]),
        ("c,x|a,1000|a,1000|a,1000|,3000|,3000|b,4000|c,5000|a,5000", [5, 6]),  # sorted
        ("u,x|N,120.5|N,450.25|S,77.1|S,300|Yhteensä,960", [6]),
        ("id,x|A1,510|A2,730|A3,20|Summa,1260|Budget,900", [6]),
    ],
)
def test_unclear_rows_are_named_at_once(tmp_path, content, lines):
    error = refusal(amounts, tmp_path, content)
    assert all(f"line {line} (" in error.message for line in lines)
    assert error.message.count(" (`") == len(lines)
    with_them, without = (amounts(tmp_path, content, totals=way) for way in ("keep", "skip"))
    assert len(with_them) == len(without) + len(lines)


def test_an_unreadable_amount_is_blamed_and_not_the_total_that_it_spoils(tmp_path):
    content = "id,x|A1,510|A2,7O0|A3,20|Total,1230|A4,45|A5,11|Total,56"
    assert "line 3: `7O0` is not a number" in refusal(amounts, tmp_path, content).message


def test_no_hint_turns_a_sure_total_into_a_claim(tmp_path):
    content = "id,x|A1,510|A2,730|A3,20|Summa,1260|Budget,900"
    assert "none" not in refusal(amounts, tmp_path, content).hint
    assert amounts(tmp_path, content, totals="none") == [20, 510, 730, 900, 1260]


def test_totals_are_found_before_where_cuts_their_groups(tmp_path):
    content = "id,u,k,x|A1,N,a,510|A2,N,b,730|,N,a,1240|A3,S,a,45|A4,S,b,11|,S,a,56"
    assert amounts(tmp_path, content, where={"k": "a"}) == [45, 510]
