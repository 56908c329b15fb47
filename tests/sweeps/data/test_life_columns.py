"""Which columns are qx, lx or mx."""

import pytest

import ruinkernels as rk
from tests.support.data_files import life_table, read_table, refusal, rows_of, table_entry

COMMUTATION = """x,q(x),l(x),L(x),T(x),M(x)
70,0.02,1000,990,2895,620
71,0.025,980,968,1905,601
72,0.04,955.5,937,937,578
"""
WHOLE, ADULT = range(101), range(40, 70)
NO_TABLES = ["px", "dx", "Lx", "Tx", "ex", "Dx", "Nx", "Cx", "Mx"]
Q45 = life_table()["qx"][45]


def q45(folder, content, **keys):
    return read_table(folder, content, 45, **keys).from_age(45)[0]


def test_commutation_columns_and_person_years(tmp_path):
    error = refusal(read_table, tmp_path, COMMUTATION, 70, kind="mx")
    assert "no column holds death rates" in error.message
    assert error.hint == "remove `kind`, and give `column:` one of q(x), l(x)"
    for keys in ({}, {"kind": "lx"}):
        error = refusal(read_table, tmp_path, None, 70, column="L(x)", **keys)
        assert "person-years" in error.message
    for keys in ({"column": "qx"}, {"column": "lx"}, {"kind": "lx"}, {"kind": "qx"}):
        table = read_table(tmp_path, None, 70, **keys)
        psi = rk.insolvency_probability(2000, table, 70, premium=0.025, u=2).psi
        assert psi == pytest.approx(0.0267782, abs=1e-7)


@pytest.mark.study
@pytest.mark.parametrize("ages", [WHOLE, ADULT])
@pytest.mark.parametrize("spelt", [str, str.upper, str.lower, None])
def test_only_the_right_columns_of_a_full_table_are_read(tmp_path, ages, spelt):
    columns = life_table(ages)
    names = [spelt(name) if spelt else f"c{k}" for k, name in enumerate(columns)]
    content = ",".join(["age", *names[1:]]) + "\n" + rows_of(*columns.values())
    for number, name in list(enumerate(columns, 1))[1:]:
        if name in NO_TABLES:
            refusal(q45, tmp_path, content, column=number)
        else:
            found = q45(tmp_path, content, column=number)
            assert found == pytest.approx(Q45, abs=1.1e-5 if name == "lx" else 1.1e-6), name
    assert len(refusal(q45, tmp_path, content).hint.split(", ")) == 3


@pytest.mark.parametrize("name", NO_TABLES)
@pytest.mark.parametrize("named", [True, False])
def test_another_measure_is_refused_when_it_stands_alone(tmp_path, name, named):
    columns = life_table()
    header = f"age,{name if named else 'men'}\n"
    refusal(q45, tmp_path, header + rows_of(columns["age"], columns[name]))


@pytest.mark.parametrize("name", ["dx", "Cx", "Mx"])
@pytest.mark.parametrize("named", [True, False])
def test_a_radix_of_one_makes_no_rates(tmp_path, name, named):
    columns = life_table()
    header = f"age,{name if named else 'men'}\n"
    refusal(q45, tmp_path, header + rows_of(columns["age"], columns[name] / 1e5))


@pytest.mark.parametrize(
    ("header", "held", "ages", "keys"),
    [
        ("AGE,LX,QX", ["lx", "qx"], ADULT, {"column": "lx"}),
        ("AGE,LX", ["lx"], ADULT, {}),
        ("Age,Lx", ["lx"], WHOLE, {}),
        ("Age,Qx,Lx", ["qx", "lx"], ADULT, {"column": "Lx"}),
        ("Age,Lx", ["lx"], ADULT, {"kind": "lx"}),
        ("x,Ix", ["lx"], ADULT, {}),
        ("age,men", ["lx"], ADULT, {}),
        ("age,S(x)", ["lx"], WHOLE, {}),
        ("Age,Mx", ["mx"], WHOLE, {}),
        ("Age,Dx,Nx,Mx", ["dx", "Lx", "mx"], WHOLE, {"column": "Mx"}),
        ("age,M,F", ["qx", "qx"], WHOLE, {"column": "M"}),
        ("age,TX,NY", ["qx", "qx"], WHOLE, {"column": "TX"}),
        ("age,qx,ex", ["qx", "ex"], WHOLE, {}),
    ],
)
def test_tables_under_misleading_names_still_read(tmp_path, header, held, ages, keys):
    columns = life_table(ages)
    content = header + "\n" + rows_of(*(columns[name] for name in ["age", *held]))
    table = read_table(tmp_path, content, 45, **keys)
    assert table.from_age(68)[0] == pytest.approx(life_table()["qx"][68], rel=1e-3)


@pytest.mark.parametrize(("name", "kind"), [("ex", "lx"), ("px", "qx"), ("px", "mx"), ("Mx", "mx")])
def test_kind_makes_no_table_of_another_measure(tmp_path, name, kind):
    columns = life_table(range(44, 48))
    refusal(q45, tmp_path, "age,men\n" + rows_of(columns["age"], columns[name]), kind=kind)


def test_only_the_oldest_ages_may_have_an_impossible_rate(tmp_path):
    assert read_table(tmp_path, "age,Mx\n104,0.5\n105,6\n106,0\n", 104).qx.tolist() == [0.4, 1, 0]
    assert "line 3" in refusal(read_table, tmp_path, "age,mx\n40,0.002\n41,2.5\n").message
    refusal(read_table, tmp_path, "age,mx\n95,250\n96,280\n", 95)


@pytest.mark.parametrize(
    ("header", "ages"),
    [
        ("age,qx", WHOLE),
        ("age,mx", WHOLE),
        ("age,qx", range(20, 33)),
        ("age,1000qx", range(20, 23)),
        ("age,qx (‰)", range(20, 23)),
        ('age,"Deaths per 1,000"', range(20, 23)),
        ("Rates per mille\nage,men", range(20, 23)),
    ],
)
def test_rates_per_mille_are_read_only_when_the_definition_says_so(tmp_path, header, ages):
    columns = life_table(ages)
    content = header + "\n" + rows_of(columns["age"], 1000 * columns["qx"])
    assert "`per: 1000`" in refusal(read_table, tmp_path, content, 21).hint
    table = read_table(tmp_path, content, 21, per=1000)
    assert table.from_age(21)[0] == pytest.approx(life_table()["qx"][21], rel=1e-3)


def test_zeros_and_rows_left_out_are_counted(tmp_path):
    content = "sex,age,qx\nmale,40,0\nmale,41,0.002\nmale.,42,0.003\nfemale,40,0.001\n"
    read = table_entry(tmp_path, content, where={"sex": "male"}).source
    assert read["summary"] == (
        "read table.csv, column qx as qx: 2 rows, ages 40 to 41, mean qx 0.001, largest 0.002; "
        "1 zero; `where` left out 2 rows, with the near miss `male.` (1 row)"
    )
