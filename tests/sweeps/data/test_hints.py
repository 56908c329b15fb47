"""Each hint is followed, as it is printed, in a YAML file."""

import io
import itertools
import json
import re

import openpyxl
import pytest
import yaml

import sweeps
from tests.support.data_files import life_table, refusal, rows_of
from tests.sweeps.data import test_national_tables as national
from tests.sweeps.data import test_select_tables as select
from tests.sweeps.data.test_life_columns import COMMUTATION

CLAIMS = "axes: {{u: 1, rho: 0.1, distribution: {{a: {{family: empirical, file: f, {}}}}}}}"
LIFE = "model: life\naxes: {{lives: 1, premium: 1, age: {age}, mortality: {{a: {{file: f, {}}}}}}}"


def load(folder, keys, age):
    pairs = ", ".join(f"{key}: {value}" for key, value in keys.items())
    text = CLAIMS.format(pairs) if age is None else LIFE.format(pairs, age=age)
    yaml.safe_load(text)
    (folder / "d.yaml").write_text(text, encoding="utf-8")
    (entries,) = sweeps.load(folder / "d.yaml").entries.values()
    return entries["a"].value


def items(listing):
    return re.findall(r'"(?:[^"\\]|\\.)*"|[^, ][^,]*', listing)


def ways_on(hint, keys):
    """The keys after each fix that the hint offers."""
    if removed := re.search(r"remove `(\w+)`", hint):
        keys = {key: value for key, value in keys.items() if key != removed[1]}
    ways = [keys | {key: value} for key, value in re.findall(r"`(\w+): ([^`]+)`", hint)]
    if choice := re.search(r"give `(\w+):` one of (.*)", hint):
        ways += [keys | {choice[1]: item} for item in items(choice[2])]
    if values := re.search(r"give `where` one of (.*)", hint):
        column = keys["where"][1:].split(":")[0]
        ways += [keys | {"where": f"{{{column}: {item}}}"} for item in items(values[1])]
    return ways or [keys]


def outcomes(folder, keys, age, steps=3):
    """What all the ways give in the end. A hint may lead to another, but never to the same."""
    error = refusal(load, folder, keys, age)
    for way in ways_on(error.hint, keys):
        try:
            yield load(folder, way, age)
        except sweeps.InputError as following:
            assert steps and following.hint != error.hint, following
            yield from outcomes(folder, way, age, steps - 1)


def write(folder, content):
    (folder / "f").write_bytes(content if isinstance(content, bytes) else content.encode())


def sheets():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes"])
    for name, amount in (("fire, 2020", 5), ("null", 7)):
        book.create_sheet(name).append([amount])
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("content", "keys", "sums"),
    [
        (
            "id,year,paid,net,back\n1,2020,5,4,-1\n2,2020,9,2,-7\n3,2021,1,1,0\n4,2021,2,1,1\n",
            {},
            [17, 8],
        ),
        ('line,"paid, net",paid,paid\na,1,2,3\nb,5,7,9\n', {"column": "payed"}, [6, 9, 12]),
        ("paid,paid\n1,2\n5,7\n", {"column": "paid"}, [6, 9]),
        ("a;amount\nx;1.250\ny;70\n", {}, [71.25, 1320]),
        ("amount\n1\n2\n3\n6\n", {}, [6, 12]),
        ("a,amount\nx,1\ny,2\nTotal,4\n", {}, [3, 7]),
        (
            'line,paid\n"a, b",1\nnull,2\n#3,4\n,16\nx: y,8\n',
            {"where": "{line: c}"},
            [1, 2, 4, 16, 8],
        ),
        (sheets(), {}, [5, 7]),
        (sheets(), {"sheet": "fire"}, [5, 7]),
    ],
)
def test_hints_for_claims(tmp_path, content, keys, sums):
    write(tmp_path, content)
    assert [law.values.sum() for law in outcomes(tmp_path, keys, None)] == sums


def test_a_hint_offers_no_row_number_in_place_of_a_faulty_column(tmp_path):
    write(tmp_path, "id,paid\n1,5\n2,-9\n3,7\n4,1\n")
    assert "line 3: `-9` is negative" in refusal(load, tmp_path, {}, None).message


def test_hints_for_one_number_or_two(tmp_path):
    write(tmp_path, "1,25\n3,50\n")
    ways = ways_on(refusal(load, tmp_path, {}, None).hint, {})
    assert ways == [{"delimiter": "comma"}, {"decimal": '","'}]
    assert load(tmp_path, ways[0] | {"column": 2}, None).values.tolist() == [25, 50]
    assert load(tmp_path, ways[1], None).values.tolist() == [1.25, 3.5]


BY_YEAR = """Year,Age,qx,ax
2001,0,0.005,0.14
2001,1,0.0004,0.50
2001,2,0.0003,0.50
2002,0,0.0048,0.13
2002,1,0.0003,0.50
2002,2,0.0002,0.50
"""
MAN, WOMAN = national.MEN["qx"][50], national.WOMEN["qx"][50]


def test_a_where_hint_names_only_what_tells_tables_apart(tmp_path):
    write(tmp_path, BY_YEAR)
    for keys in ({"column": "qx"}, {}, {"where": "{year: [2001, 2002]}"}):
        assert refusal(load, tmp_path, keys, 1).hint.endswith("`where: {Year: 2001}`")


def test_a_where_hint_names_no_counts_that_recur_by_chance(tmp_path):
    content = "sex,age,qx,dx,year\n"
    for year, sex in itertools.product(range(2000, 2020), (1, 2)):
        table = life_table(level=1 / sex + (year - 2000) / 100)
        content += rows_of([sex] * 101, table["age"], table["qx"], table["dx"], [year] * 101)
    write(tmp_path, content)
    assert refusal(load, tmp_path, {}, 1).hint.endswith("`where: {sex: 1, year: 2000}`")


@pytest.mark.parametrize(
    "label", ["a, b", "null", "no", "x: y", "#1", "007", 'a"b\\', "a\u00a0b", ""]
)
def test_a_where_hint_is_valid_yaml(tmp_path, label):
    cell = '"' + label.replace('"', '""') + '"'
    write(tmp_path, f'"kind, of",age,qx\n{cell},1,0.001\n{cell},2,0.002\nz,1,0.3\nz,2,0.4\n')
    (table,) = outcomes(tmp_path, {}, 1)
    assert table.qx.tolist() == [0.001, 0.002]


@pytest.mark.parametrize(
    ("content", "keys", "age", "rates"),
    [
        (BY_YEAR, {}, 1, [0.0004]),
        (COMMUTATION, {}, 70, [0.02] * 2),
        (COMMUTATION, {"kind": "mx"}, 70, [0.02] * 2),
        (COMMUTATION, {"column": "T(x)"}, 70, [0.02] * 2),
        (COMMUTATION, {"column": "x"}, 70, [0.02] * 2),
        (COMMUTATION, {"column": "dx"}, 70, [0.02] * 2),
        (COMMUTATION, {"column": "qx", "kind": "lx"}, 70, [0.02]),
        (COMMUTATION, {"column": "qx", "first_age": 0}, 70, [0.02]),
        (COMMUTATION, {"column": "qx", "table": 2}, 70, [0.02]),
        (COMMUTATION, {"column": "qx", "age_column": "age"}, 70, [0.02]),
        ("n,qx\n40,0.01\n41,0.02\n", {}, 41, [0.02]),
        ("age,Lx\n40,9876\n41,9777\n", {}, 40, [99 / 9876]),
        (national.CDC, {}, 50, [WOMAN] * 2),
        (national.SSA, {}, 50, [MAN] * 2 + [WOMAN] * 2),
        (national.ONS, {"column": "qx"}, 50, [MAN, WOMAN]),
        (national.DESTATIS, {}, 50, [MAN] * 2 + [WOMAN] * 2),
        (national.INSEE, {"column": 3}, 50, [MAN, MAN, WOMAN]),
        (national.ABS, {}, 50, [MAN] * 2 + [WOMAN] * 2),
        (national.STATCAN, {}, 50, [WOMAN]),
        (national.STATCAN, {"where": "{sex: males}", "column": "value"}, 50, [MAN]),
        (national.EUROSTAT, {}, 50, [WOMAN]),
        (national.HMD, {}, 50, [WOMAN] * 3),
        (national.UNDER_ONE_ANOTHER, {}, 50, [MAN]),
        (select.export(top=select.BRITISH), {}, 50, [0.001] * 2),
        (select.export(ultimate=None, labels="2019,2020,2021"), {}, 50, [0.001, 0.002, 0.003]),
        ("x,q[x],q[x]+1,qx+2\n" + select.BY_ISSUE, {"column": 2}, 51, [0.0011, 0.002]),
        ("x,q[x],q[x]+1,Ultimate\n" + select.BY_ISSUE, {}, 51, [0.0011]),
    ],
    ids=lambda value: json.dumps(value)[:30],
)
def test_hints_for_life_tables(tmp_path, content, keys, age, rates):
    write(tmp_path, content)
    found = [table.from_age(age)[0] for table in outcomes(tmp_path, keys, age)]
    assert found == pytest.approx(rates, rel=5e-3)
