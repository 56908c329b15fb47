"""`claim_id`, `repeats`, `sheet`, `date`, `inflation` and `to_year`."""

import datetime
import io

import openpyxl
import pytest

import sweeps
from sweeps import notes
from sweeps.data.listing.dates import year_of
from tests.support.common import DATA, definition
from tests.support.data_files import read_claims, refusal

PAYMENTS = (
    "claim,on,paid\nA1,2021-12-30,100.1\nB2,2021-03-01,50\nA1,2022-01-05,200.2\n"
    "C3,2023-06-01,\nC3,,70\nD4,2023-07-01,0.1\nD4,2023-07-02,0.2\nD4,2023-08-01,-0.3\n"
)


def read(folder, content=PAYMENTS, **keys):
    return read_claims(folder, content, column="paid", **keys)


def values(folder, content=PAYMENTS, **keys):
    return read(folder, content, **keys).value.values.tolist()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_payments_are_added_and_a_refund_leaves_exactly_nothing(tmp_path):
    assert values(tmp_path, claim_id="claim") == [0, 50, 70, 300.3]
    assert values(tmp_path, claim_id="claim", above=0) == [50, 70, 300.3]
    assert values(tmp_path, claim_id="claim", above=250) == [300.3]


def test_the_last_row_can_stand(tmp_path):
    assert values(tmp_path, claim_id="claim", repeats="last", above=0) == [50, 70, 200.2]
    assert (
        "claim `D4` comes to -0.3"
        in refusal(read, tmp_path, claim_id="claim", repeats="last").message
    )


def test_a_claim_is_of_the_year_of_its_first_row(tmp_path):
    keys = {"claim_id": "claim", "date": "on", "inflation": "10%", "above": 0}
    assert values(tmp_path, **keys) == pytest.approx([50 * 1.21, 70, 300.3 * 1.21])
    assert values(tmp_path, **keys, to_year=2021) == pytest.approx([50, 70 / 1.21, 300.3])
    assert values(tmp_path, **keys | {"above": 55}) == pytest.approx([60.5, 70, 300.3 * 1.21])
    assert read(tmp_path, **keys).source["claims_by_year"] == {"2021": 2, "2022": 0, "2023": 1}


def test_where_takes_years_and_dates(tmp_path):
    keys = {"claim_id": "claim", "date": "on"}
    entry = read(tmp_path, **keys, where={"on": [2021, 2023]})
    assert entry.value.values.tolist() == [0, 50, 70, 100.1]
    assert entry.source["claims_by_year"] == {"2021": 2, "2023": 2}
    assert "a part of 1 claim" in entry.source["summary"]
    assert values(tmp_path, **keys, where={"on": "2021-03-01"}) == [50]
    assert "one of 2021, 2022, 2023" in refusal(read, tmp_path, **keys, where={"on": 2020}).hint


def test_the_years_suggest_a_claim_rate(tmp_path):
    counts = {2020: 60, 2021: 100, 2022: 140}
    rows = [f"{year},{k + 1.5}\n" for year, count in counts.items() for k in range(count)]
    source = read(tmp_path, "year,paid\n" + "".join(rows), date="year", totals="none").source
    assert source["rate_cv"] == pytest.approx((1600 - 100) ** 0.5 / 100)
    assert (
        "2022: 140; mean 100 a year, and their spread suggests `rate_cv` 0.387" in source["summary"]
    )


@pytest.mark.parametrize("limit", ["limit", 900])
def test_a_limit_is_inflated_with_its_claim(tmp_path, limit):
    def fitted(factor, **keys):
        rows = [(2020, 100), (2020, 900), (2020, 350), (2021, 500), (2021, 900), (2021, 70)]
        factors = {2020: factor, 2021: 1}
        lines = [f"{year},{x * factors[year]},{900 * factors[year]}\n" for year, x in rows]
        (tmp_path / "c.csv").write_text("year,paid,limit\n" + "".join(lines))
        fit = {"file": str(tmp_path / "c.csv"), "column": "paid"} | keys
        law = {"a": {"family": "lognormal", "fit": fit}}
        return sweeps.load(definition(distribution=law)).sources["a"]

    inflated = fitted(1, censored_at=limit, date="year", inflation=0.5)
    assert inflated["censored"] == 2
    assert inflated["fitted"] == pytest.approx(fitted(1.5, censored_at="limit")["fitted"])


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31", "31.01.2024", "1/31/2024 20:15", "31 Jan 2024", "31JAN2024", "31-Jan-24"),
        *(
            "1/31/24",
            "20240131",
            "202401",
            "Q1 2024",
            "FY2024",
            "FY24",
            "Jan-24",
            "31JAN24",
            "2024/25",
            "2024年1月31日",
        ),
        *(2024.0, 45322.0, "45322.5", str(datetime.datetime(2024, 1, 31, 19, 59))),
    ],
)
def test_a_date_in_any_spelling(cell):
    assert year_of(cell) == 2024


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (
            PAYMENTS,
            {"repeats": "last"},
            "`axes.distribution.a.repeats` is given without `claim_id`",
        ),
        (PAYMENTS, {"inflation": 0.03}, "without `date`"),
        (PAYMENTS, {"date": "on", "to_year": 2026}, "without `inflation`"),
        (PAYMENTS, {"date": "on", "above": 0}, "line 6: the empty cell under `on` is no date"),
        (PAYMENTS, {"claim_id": "paid"}, "is `claim_id` too"),
        ("claim,paid\nA1,5\n,9\nA2,70\n", {"claim_id": "claim"}, "line 3: the cell under `claim`"),
        ("on,paid\nsoon,5\n", {"date": "on"}, "line 2: `soon` under `on` is no date"),
        ("on,paid\n24/01/31,5\n24/02/17,9\n", {"date": "on"}, "first or last"),
        (
            "c,n,paid\nA1,1,5\nA1,2,9\n",
            {"claim_id": "c", "weights": "n"},
            "differ in their `weights`",
        ),
        ("on,paid\n1800,5\n2199,9\n", {"date": "on", "inflation": 99}, "the largest amount is inf"),
        (workbook(a=[["paid"], [5]]), {"sheet": ["a", "A"]}, "names a sheet twice"),
        (workbook(a=[["paid"], [5]]), {"sheet": []}, "is empty"),
        (workbook(a=[["paid"], [5]], b=[["paid"], [1], ["x"]]), {"sheet": "all"}, "3 of sheet `b`"),
        (workbook(a=[["paid"], [5]], b=[["net"], [1]]), {"sheet": ["a", "b"]}, "sheet `b`: there"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(tmp_path, content, keys, words):
    assert words in refusal(read, tmp_path, content, **keys).message


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("A1,2024-12-31,900\na1,2023-12-31,500\n", "not of the latest year in 1 claim"),
        ("A1,1900-01-01,900\nA2,2023-12-31,500\n", "between the years 1900 and 2023"),
    ],
)
def test_doubtful_dates_are_warned_of(tmp_path, rows, words):
    source = read(tmp_path, "id,on,paid\n" + rows, claim_id="id", repeats="last", date="on").source
    assert words in notes.warnings({"a": source})[0]


def test_sheets_may_differ_in_their_layout(tmp_path):
    content = workbook(
        notes=[["Read me"]],
        old=[
            ["Claims"],
            ["id", "line", "paid"],
            ["A1", "home", 5],
            ["A2", "shop", 7],
            ["Sum", "", 12],
        ],
        new=[["Paid", "Line", "id"], [30, "home", "A1"], [41, "home", "B1"]],
        rates=[["year", "index"], [2020, 1.5]],
    )
    entry = read(tmp_path, content, sheet="all", claim_id="id")
    assert entry.value.values.tolist() == [7, 35, 41]
    assert "line 5 of sheet `old`" in entry.source["summary"]
    assert "no column `paid`: `rates`" in notes.warnings({"a": entry.source})[0]
    assert values(tmp_path, content, sheet=["old", "new"], where={"line": "shop"}) == [7]


@pytest.mark.parametrize("summary", [[[12.5], [71]], [[5.5], [7], [30], [41]]])
def test_a_summary_sheet_is_not_read_as_claims(tmp_path, summary):
    content = workbook(a=[["paid"], [5.5], [7]], b=[["paid"], [30], [41]], z=[["paid"], *summary])
    assert "`sheet: [a, b]`" in refusal(read, tmp_path, content, sheet="all").hint


def test_a_sheet_that_is_called_all_is_read_alone(tmp_path):
    assert values(tmp_path, workbook(All=[["paid"], [5]], b=[["paid"], [9]]), sheet="all") == [5]


@pytest.mark.parametrize(
    ("content", "column"),
    [
        (
            (DATA / "listings" / "payments.csv").read_text().replace("payment", "paid"),
            "claim number",
        ),
        ("Schaden-Nr.,paid\n17,5\n17,9\n18,70\n", "Schaden-Nr."),
        ("vahinko,paid\nV-17,5\nV-17,9\nV-18,70\n", "vahinko"),
        ("claim no,paid\n17,5\n19,9\n18,70\n", None),
        ("policy,paid\nP17,5\nP17,9\nP18,70\n", None),
        ("zone,ref,paid\nZ1,A1,5\nZ1,A2,9\nZ2,A3,70\n", None),
        ("year,paid\n2020,5\n2020,9\n2021,70\n", None),
    ],
)
def test_repeated_claim_numbers_are_noticed(tmp_path, content, column):
    source = read(tmp_path, content).source
    warnings = notes.warnings({"a": source})
    assert ("repeat" in source["summary"]) == len(warnings) == (column is not None)
    assert all(f"`claim_id: {column}`" in warning for warning in warnings)
