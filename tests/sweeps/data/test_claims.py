import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweeps
from sweeps import limits
from tests.support.common import invoke, write_definition
from tests.support.data_files import read_claims, read_table


@settings(max_examples=300)
@given(
    cents=st.lists(st.integers(1, 10**9), min_size=1, max_size=3),
    delimiter=st.sampled_from([",", ";", "\t", "  "]),
    marks=st.sampled_from(
        [(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0"), (".", "'")]
    ),
    money=st.sampled_from(["{}", "${}", "{} €", "EUR {}"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Schäden 2024", ""], ["Amount"]]),
    header=st.sampled_from(["amount", " AMOUNT ", "Amount"]),
    layout=st.sampled_from([(0, 1, 2), (1, 2), (2, 0, 1), (1,)]),
    by_number=st.booleans(),
    declared=st.booleans(),
)
def test_a_table_in_any_form_reads_back_the_same(
    tmp_path_factory,
    cents,
    delimiter,
    marks,
    money,
    encoding,
    end,
    title,
    header,
    layout,
    by_number,
    declared,
):
    def written(amount):
        text = money.format(
            f"{amount / 100:,.2f}".translate({ord("."): marks[0], ord(","): marks[1]})
        )
        return f'"{text}"' if delimiter[0] in text else text

    rows = [("id", header, "kind"), *((str(k), written(x), "fire") for k, x in enumerate(cents))]
    lines = [f"sep={delimiter}"] * (declared and len(delimiter) == 1) + title
    lines += [delimiter.join(row[k] for k in layout) for row in rows] + [""]
    column = layout.index(1) + 1 if by_number else "amount"
    entry = read_claims(
        tmp_path_factory.mktemp("data"), end.join(lines).encode(encoding), column=column
    )
    assert entry.value.values.tolist() == sorted(x / 100 for x in cents)


@pytest.mark.parametrize(
    ("content", "keys", "values"),
    [
        ("1.5\n2.5\n", {}, [1.5, 2.5]),
        ("amount\n1,5\n2\n", {}, [1.5, 2]),
        ("amount\n1,250\n3,500\n", {"decimal": ","}, [1.25, 3.5]),
        ("amount\n1,250\n3,500\n", {"decimal": "."}, [1250, 3500]),
        ("amount\n1,250\n1,200,000\n", {}, [1250, 1.2e6]),
        ("claim amount\n1 250\n3 500\n", {"column": "claim amount"}, [1250, 3500]),
        ("id,amount\n1,250\n3,500\n", {"column": "amount"}, [250, 500]),
        ("id,amount\na,1.250\nb,3.500\n", {}, [1.25, 3.5]),
        ("line,paid\na,1\nb,2\n,16\n", {}, [1, 2, 16]),
        ("1 2,5\n2 3,5\n", {"column": 2}, [2.5, 3.5]),
        ("Name of event,Paid so far\nStorm 1,2001\nStorm 2,6261\n", {}, [2001, 6261]),
        ("Storm 1,2001 EUR,200 EUR\nStorm 2,6261 EUR,626 EUR\n", {"column": 2}, [2001, 6261]),
        ("Fire,theft\n1 2,5\n2 3,5\n", {"column": 2}, [2.5, 3.5]),
        ("amount\n5\n-2\n0\n7\n", {"above": 0}, [5, 7]),
        ('"x" "y"\n"1" 7 2.5\n"2" 8 3.5\n', {"column": "y"}, [2.5, 3.5]),
        ("kind,2023,2024\na,1,5\nb,2,7\n", {"column": 2024}, [5, 7]),
        (
            "year;amount\n2023;1\n2024;5\n2024;7\n",
            {"column": "amount", "where": {"year": 2024}},
            [5, 7],
        ),
        ('note,amount\n"two\nlines",4\nTotal loss,5\nTotal loss,7\n', {}, [4, 5, 7]),
        ("amount\n1\n2\n3\n6\n", {"totals": "none"}, [1, 2, 3, 6]),
        (
            "szkoda;wypłata\na;5 zł\nb;7 zł\n".encode("cp1250"),
            {"column": "wypłata", "encoding": "cp1250"},
            [5, 7],
        ),
    ],
)
def test_ordinary_files(tmp_path, content, keys, values):
    assert read_claims(tmp_path, content, **keys).value.values.tolist() == values


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("amount\n1,250\n3,500\n", {}, ["line 2", "decimal"]),
        ("a;amount\nx;1.250\ny;70\n", {}, ["line 2", "decimal"]),
        ('a,amount\nx,"1,250"\ny,70\n', {}, ["line 2", "decimal"]),
        ("Unit 1,1200\nUnit 2,350\n", {}, ["delimiter: comma", "decimal"]),
        ("1,25\n3,50\n", {}, ["delimiter", "decimal"]),
        ("a;amount\nx;1,5\ny;2,5\nz;3.5\n", {}, ["line 4", "decimal mark"]),
        ("amount\n5\n\n-2\n", {}, ["line 4", "negative"]),
        ("amount\n5\n(2.50)\n", {}, ["line 3", "negative"]),
        ("amount\n5\nn/a\n7\n8\n", {}, ["line 3", "not a number"]),
        ("amount\nnan\n7\n8\n", {"column": "amount"}, ["line 2", "not a number"]),
        ("amount\n12o0\n7\n8\n", {}, ["line 2", "not a number"]),
        ("id,amount\n1,n/a\n2,7\n3,8\n", {"column": 2}, ["line 2", "not a number"]),
        ("id,amount\n1,5\n2,7\nTotal,12\n", {"column": 2, "totals": "refuse"}, ["line 4", "total"]),
        (
            "id,amount\n1,5.1\n2,7\n3,9\n,21.1\n",
            {"column": 2, "totals": "refuse"},
            ["line 5", "total"],
        ),
        ("id,amount\n1,500\n2,1,250\n3,70\n", {"column": "amount"}, ["line 3", "3 cells"]),
        ('id,amount\n"a,5\nb,7\n"c",9\n', {"column": "amount"}, ["line 2", "quote"]),
        ("amount\n$5\n€7\n", {}, ["line 3", "both"]),
        ("id,amount\n1,5\n2,7\n", {}, ["column:", "id, amount"]),
        ("id,amount\n1,5\n2,7\n", {"column": "amont"}, ["did you mean `amount`"]),
        ("paid,Paid\n1,5\n2,7\n", {"column": "PAID"}, ["columns 1 and 2"]),
        ("", {}, ["empty"]),
        (None, {}, ["No such file"]),
        (b"PK\x03\x04broken", {}, ["xlsx"]),
    ],
)
def test_doubtful_files_are_refused(tmp_path, content, keys, words):
    with pytest.raises(sweeps.InputError) as refusal:
        read_claims(tmp_path, content, **keys)
    for word in ["claims.csv", *words]:
        assert word in str(refusal.value)


@settings(max_examples=300)
@given(
    st.one_of(st.text('0123456789,.;\t\n "-+eaqx%', max_size=60), st.binary(max_size=30)),
    st.sampled_from([{}, {"column": 1}, {"column": 2}, {"column": "a"}]),
    st.sampled_from([read_claims, read_table]),
)
def test_no_content_raises_anything_but_the_loaders_error(tmp_path_factory, content, keys, read):
    try:
        assert read(tmp_path_factory.mktemp("data"), content, **keys) is not None
    except sweeps.InputError as error:
        assert error.hint


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in (["Fire claims"], [], ["id", "Amount"], [1, 1.25], [2, None], [3, "2,5"]):
        sheet.append(row)
    book.save(tmp_path / "claims.csv")
    entry = read_claims(tmp_path, None, column="amount")
    assert (entry.value.values.tolist(), entry.source["empty"]) == ([1.25, 2.5], 1)
    sheet.append([4, "=B4*2"])
    book.save(tmp_path / "claims.csv")
    with pytest.raises(sweeps.InputError, match="line 7.*=B4"):
        read_claims(tmp_path, None, column="amount")


def rewrite_workbook(path, replacements):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name).decode() for name in archive.namelist()}
    assert all(any(old in text for text in members.values()) for old in replacements)
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            for old, new in replacements.items():
                text = text.replace(old, new)
            archive.writestr(name, text)


def test_a_formula_whose_result_is_empty_is_an_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "amount"], [1, 5], [2, '=IF(A3=2,"",9)'], [3, 7]):
        book.active.append(row)
    book.save(tmp_path / "claims.csv")
    rewrite_workbook(tmp_path / "claims.csv", {'<c r="B3"': '<c r="B3" t="str"'})
    entry = read_claims(tmp_path, None, column="amount")
    assert (entry.value.values.tolist(), entry.source["empty"]) == ([5, 7], 1)


def test_a_strict_workbook(tmp_path):
    book = openpyxl.Workbook(iso_dates=True)
    for row in (["on", "amount"], [datetime.date(2023, 5, 1), 5], [datetime.date(2024, 5, 1), 7]):
        book.active.append(row)
    book.save(tmp_path / "claims.csv")
    usual, strict = "http://schemas.openxmlformats.org/", "http://purl.oclc.org/ooxml/"
    parts = ("spreadsheetml", "officeDocument")
    changes = {f"{usual}{part}/2006/": f"{strict}{part}/" for part in parts}
    rewrite_workbook(
        tmp_path / "claims.csv", changes | {"<workbook ": '<workbook conformance="strict" '}
    )
    entry = read_claims(tmp_path, None, column="amount", date="on")
    assert entry.value.values.tolist() == [5, 7] and entry.source["claims_a_year"] == 1


def test_row_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DATA_ROWS", 3)
    with pytest.raises(sweeps.InputError, match="limit"):
        read_claims(tmp_path, "1\n" * 5)


def test_a_run_says_what_it_read_and_finds_files_beside_the_definition(here):
    (here / "study").mkdir()
    (here / "study" / "c.csv").write_text("id,amount\n1,2\n2,\n3,8\n")
    source = {"file": "c.csv", "column": "amount"}
    laws = {
        "data": {"family": "empirical", **source},
        "fit": {"family": "lognormal", "fit": source},
    }
    result = invoke(
        "run", write_definition(here / "study" / "s.yaml", distribution=laws), "--dry-run"
    )
    assert "2 rows, mean 5, largest 8; skipped 1 empty cell" in result.stderr
    assert f"fitted lognormal: mu {np.log(4):.6g}, sigma {np.log(2):.6g}" in result.stderr
