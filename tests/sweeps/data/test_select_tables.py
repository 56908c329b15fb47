import csv
import io
import json

import jsonschema
import openpyxl
import pytest

import ruinkernels as rk
import sweeps
from sweeps.json_schema import definition_schema
from tests.support.common import invoke
from tests.support.data_files import read_table, refusal, table_entry
from tests.support.runs import answer

ROWS = {50: [0.001, 0.002, 0.003], 51: [0.0011, 0.0022, 0.0033], 52: [0.0012, 0.0024, 0.0036]}
ULTIMATE = {53: 0.004, 54: 0.005, 55: 0.006, 56: 1}
FROM_50 = [0.001, 0.002, 0.003, 0.004, 0.005, 0.006, 1]


def export(rows=ROWS, ultimate=ULTIMATE, labels="1,2,3", axis="Duration", top=""):
    text = f"Table Name:,Made up,,\n{top}\nTable # ,1,,\nScaling Factor:,0,,\n"
    text += f'"Row, Column (if applicable)->id:",Age,{axis},\n\nRow\\Column,{labels}\n'
    text += "".join(f"{age},{','.join(map(str, row))}\n" for age, row in rows.items())
    if ultimate:
        text += '\nTable # ,2,,\n"Row, Column (if applicable)->id:",Age,,\n\nRow\\Column,1,,\n'
        text += "".join(f"{age},{q},,\n" for age, q in ultimate.items())
    return text


def xtbml(rows=ROWS, first=1, axis="Duration", scaling=0, top=""):
    def values(pairs):
        return "<Axis>" + "".join(f'<Y t="{t}">{q}</Y>\n' for t, q in pairs) + "</Axis>"

    select = "".join(f'<Axis t="{x}">{values(enumerate(r, first))}</Axis>' for x, r in rows.items())
    return f"""<XTbML><ContentClassification>{top}</ContentClassification>
<Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef id="Age"/><AxisDef id="{axis}"/>
</MetaData><Values>{select}</Values></Table>
<Table><MetaData><AxisDef id="Age"/><AxisDef id="Duration"><MinScaleValue>4</MinScaleValue>
</AxisDef></MetaData><Values>{values(ULTIMATE.items())}</Values></Table></XTbML>"""


def workbook(text):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(text)):
        book.active.append([float(c) if c[:1].isdigit() else c or None for c in row])
    book.save(saved)
    return saved.getvalue()


EXPORTS = {
    "csv": export(),
    "from 0": export(labels="0,1,2"),
    "no axis names": export(axis=""),
    "xlsx": workbook(export()),
    "xml": xtbml(),
    "xml from 0": xtbml(first=0),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_is_read_along_the_row(tmp_path, form):
    def rates(age, **keys):
        return read_table(tmp_path, EXPORTS[form], age, **keys).from_age(age).tolist()

    assert rates(50) == rates(50, table=1) == rates(50, column=1) == FROM_50
    assert rates(52) == [0.0012, 0.0024, 0.0036, 0.006, 1]
    assert rates(51, column=2) == FROM_50[1:]
    assert rates(53, column=3) == [0.0033, 0.005, 0.006, 1]
    assert rates(53, table=2) == rates(53, table=2, column=1) == rates(53, column=4) == FROM_50[3:]
    assert rates(50, last_age=52) == [0.001, 0.002, 1]
    assert rates(50, last_age=53) == [0.001, 0.002, 0.003, 1]


BY_ISSUE = "50,0.001,0.002,0.004\n51,0.0011,0.0022,0.005\n52,0.0012,0.0024,0.006\n"
BY_ATTAINED = "50,0.001,0.0018,0.003\n51,0.0011,0.002,0.0035\n52,0.0012,0.0022,0.004\n"
BY_ATTAINED += "53,0.0013,0.0024,0.005\n54,0.0014,0.0026,0.006\n"
LONG = "".join(f"{x},{t},{q}\n" for x, row in ROWS.items() for t, q in enumerate(row[:2], 1))
LONG += "52,ultimate,0.004\n53,ultimate,0.005\n54,ultimate,0.006\n"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("x,q[x],q[x]+1,qx+2\n" + BY_ISSUE, {}),
        ("x,q[x],q[x]+1,qx+2\n" + BY_ISSUE, {"column": 1}),
        ("[x],q_[x],q_{[x]+1},q_{x+2}\n" + BY_ISSUE, {"column": "q_[x]"}),
        ("age,q[x],q[x]+1,Ultimate\n" + BY_ISSUE, {"select_ages": "issue"}),
        ("Issue age,1,2,Ultimate\n" + BY_ISSUE, {"column": 1}),
        ("Issue Age,Year 1,Year 2,Ult.\n" + BY_ISSUE, {}),
        ("Issue age,Duration,,\n,1,2,3+\n" + BY_ISSUE, {}),
        (
            "Age,1,2,Ultimate,Attained age\n50,0.001,0.002,0.004,52\n"
            "51,0.0011,0.0022,0.005,53\n52,0.0012,0.0024,0.006,54\n",
            {},
        ),
        ("x,q[x],q[x-1]+1,qx\n" + BY_ATTAINED, {}),
        ("Age x,Duration 0,Duration 1,Durations 2+\n" + BY_ATTAINED, {"select_ages": "attained"}),
        ("Age,Duration 0,Duration 1,Durations 2+\n" + BY_ATTAINED.replace("0.0018", ""), {}),
        ("issue_age,duration,qx\n" + LONG, {}),
        ("issue_age,duration,qx\n" + LONG, {"where": {"duration": 1}, "column": "qx"}),
        (
            "x,Men,,,Women,,\n,q[x],q[x]+1,qx+2,q[x],q[x]+1,qx+2\n"
            + "".join(f"{r[:2]},0.01,0.02,0.03{r[2:]}\n" for r in BY_ISSUE.split()),
            {"column": "Women / q[x]"},
        ),
    ],
)
def test_plain_select_tables(tmp_path, content, keys):
    table = read_table(tmp_path, content, 50, **keys)
    assert table.from_age(50).tolist() == [0.001, 0.002, 0.004, 0.005, 0.006]


@pytest.mark.parametrize(
    ("content", "column", "from_52"),
    [
        ("x,q[x],q[x]+1,qx+2\n" + BY_ISSUE, "qx+2", [0.004, 0.005, 0.006]),
        ("x,q[x],q[x]+1,qx+2\n" + BY_ISSUE, "q[x]+1", [0.0022, 0.005, 0.006]),
        ("Issue age,1,2,Ultimate\n" + BY_ISSUE, 2, [0.0022, 0.005, 0.006]),
        ("x,q[x],q[x-1]+1,qx\n" + BY_ATTAINED, "q[x-1]+1", [0.0022, 0.005, 0.006]),
        ("Age,Duration 0,Duration 1,2+\n" + BY_ATTAINED, "2+", [0.004, 0.005, 0.006]),
        ("age,q[x]\n52,0.004\n53,0.005\n", None, [0.004, 0.005]),
        ("age,1,2\n52,0.004,0.1\n53,0.005,0.2\n", 1, [0.004, 0.005]),
        (export(ultimate=None, labels="2019,2020,2021", axis="Year"), 2020, [0.0024]),
    ],
)
def test_other_columns(tmp_path, content, column, from_52):
    assert read_table(tmp_path, content, 52, column=column).from_age(52).tolist() == from_52


RAGGED = {49: ["", 0.0015, 0.0025], 50: ROWS[50], 51: [0.0011, "", 0.0033], 55: [0.5, 1, ""]}


@pytest.mark.parametrize("written", [export, xtbml])
def test_a_ragged_table_is_read_only_where_it_has_rates(tmp_path, written):
    table = read_table(tmp_path, written(RAGGED), [50, 51, 55])
    assert [table.from_age(x).tolist() for x in (50, 51, 55)] == [FROM_50, [0.0011], [0.5, 1]]
    # The ultimate table starts a year too late for these.
    assert read_table(tmp_path, None, 50, column=2).from_age(50).tolist() == [0.0015, 0.0025]
    for ages in (49, [50, 53, 55], 56):
        assert "no rates for lives of that age" in refusal(read_table, tmp_path, None, ages).message
    assert "at most 1 years" in refusal(table_entry, tmp_path, None, [50, 51, 55], 2).hint


BRITISH = "Provider Name:,Continuous Mortality Investigation\n"


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (export(ultimate=None), {"years": 4}, "no ultimate table\\b.*\nhint: use at most 3 years"),
        (export(ultimate=None), {"column": 4}, "select period is 3 years"),
        (export(labels="1,2,5"), {}, "durations are `1, 2, 5`"),
        (export(axis="Month"), {"table": 1, "column": 1}, "by `month`"),
        (xtbml(axis="Week"), {"table": 1}, "by `week`"),
        (xtbml(scaling=3), {}, "line 2: .*scaling factor"),
        (export(top="Content Type:,Selection Factors\n"), {}, "not mortality"),
        (export(top=BRITISH), {}, "select_ages"),
        (export().replace("0.0022", "2.2"), {}, "line 9: .*2.2"),
        (export().replace("\n51,", "\n5l,"), {}, "line 9: `5l` is not a whole age"),
        (export() + export(), {}, "4 tables"),
        (export(), {"kind": "mx"}, "read as qx"),
        ("Age,Duration 0,Duration 1,Duration 2+\n" + BY_ISSUE, {"column": "Duration 0"}, "select_"),
        ("age,select,qx\n50,0.001,0.002\n", {}, "lasts one year"),
        ("Age,1,2,3\n" + BY_ISSUE, {"column": 1}, "select_ages"),
        ("age,q[x],q[x]+1,Ultimate\n" + BY_ISSUE, {}, "which age it is for"),
        ("x,q[x],q[x]+1,qx+2\n" + BY_ISSUE, {"column": 2}, "could be that year"),
        ("x,l[x],l[x]+1,lx+2\n50,999,990,980\n51,985,978,970\n", {"column": "l[x]"}, "only qx"),
        ("age,duration,qx\n" + LONG, {"where": {"duration": 1}}, "select_ages"),
    ],
)
def test_doubtful_select_tables_are_refused(tmp_path, content, keys, words):
    with pytest.raises(sweeps.InputError, match=words):
        table_entry(tmp_path, content, 50, **keys)


def test_an_export_by_attained_age_is_read_down_the_diagonal(tmp_path):
    table = read_table(tmp_path, export(top=BRITISH), 50, select_ages="attained")
    assert table.from_age(50).tolist() == [0.001, 0.0022, 0.0036, *FROM_50[3:]]


def test_a_select_table_is_run_stored_and_solved_again(here):
    (here / "t.csv").write_text(export(ultimate=None))
    axes = {"lives": 2000, "age": [50, 51], "years": 3, "premium": 0.002, "u": 2, "method": "exact"}
    definition = {"model": "life", "axes": axes | {"mortality": {"file": "t.csv", "column": 1}}}
    (here / "s.json").write_text(json.dumps(definition))
    assert "along the row" in invoke("run", here / "s.json", "--out", here / "out").stderr
    sweep = sweeps.load(here / "s.json")
    (here / "t.csv").unlink()
    assert answer("query", here / "out", "age=50")[0]["psi"] == pytest.approx(0.323969, abs=1e-6)
    (row,) = answer("capital", here / "out", "--psi", 0.05, "age=51")
    psi = rk.insolvency_probability(
        2000, rk.Mortality(ROWS[51], 51), 51, years=3, premium=0.002, u=[row["u"] - 0.01, row["u"]]
    ).psi.ravel()
    assert psi[0] > 0.05 >= psi[1]
    jsonschema.validate(sweep.definition(), definition_schema())
    again = sweeps.load(sweep.definition())
    assert again.entries["mortality"]["t"].value == sweep.entries["mortality"]["t"].value


def test_the_net_premium_follows_the_row(tmp_path):
    def psi(table, years=7):
        return rk.insolvency_probability(50, table, 50, years=years, pricing_interest=0.03).psi

    assert psi(read_table(tmp_path, export(), 50)) == psi(rk.Mortality(FROM_50, 50))
    with pytest.raises(rk.ParameterError, match="stop before age 53"):
        psi(read_table(tmp_path, export(ultimate=None), 50), years=1)
    closed = read_table(tmp_path, export(ultimate=None), 50, last_age=53)
    assert closed.from_age(50).tolist() == [*ROWS[50], 1]


def test_select_rates_are_part_of_the_key():
    tables = [
        rk.Mortality([0.5], 41, select=select, first_select_age=age)
        for select, age in [(None, None), ([[0.1]], 40), ([[0.2]], 40), ([[0.1]], 41)]
    ]
    assert len({table.key for table in tables}) == 4
    assert all(rk.Mortality(**table.describe()) == table for table in tables)
