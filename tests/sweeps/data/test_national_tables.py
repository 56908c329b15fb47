"""Made-up numbers, in the layouts of statistical offices."""

import pytest

from tests.support.data_files import life_table, read_table, refusal, rows_of, table_entry

MEN, WOMEN = life_table(), life_table(level=0.6)


def pick(table, names):
    return [table[name] for name in names.split()]


def labels(form, last, first=None):
    return [first or form.format(0, 1), *(form.format(x, x + 1) for x in range(1, 100)), last]


def constant(text):
    return [text] * 101


def grouped(values):
    return [f'"{value:,.0f}"' for value in values]


CDC = (
    '"Table 3. Life table for females: Nowhere, 2020",,,,\n'
    ",Probability of dying between ages x and x + 1,Number surviving to age x,"
    "Person-years lived between ages x and x + 1,Expectation of life at age x\n"
    "Age (years),qx,lx,Lx,ex\n"
    + rows_of(
        labels("{}–{}", "100 and over"),
        WOMEN["qx"],
        *map(grouped, pick(WOMEN, "lx Lx")),
        WOMEN["ex"],
    )
    + "SOURCE: Center for Statistics, Vital Statistics, 2020.\n1,Provisional\n"
)
SSA = (
    "Exact age,Male,,,Female,,\n"
    + ",Death probability a,Number of lives b,Life expectancy" * 2
    + "\n"
    + rows_of(*pick(MEN, "age qx lx ex"), *pick(WOMEN, "qx lx ex"))
    + "a Probability of dying within one year.\nb Number of survivors out of 100,000 born alive.\n"
)
ONS = (
    "National life tables\nPeriod expectation of life, 2020-2022\nMales,,,,,Females\n"
    "age,mx,qx,lx,,age,mx,qx,lx\n"
    + rows_of(*pick(MEN, "age mx qx lx"), constant(""), *pick(WOMEN, "age mx qx lx"))
)
ONS_STACKED = "Age,Males,,,Females,\nx,qx,lx,,qx,lx\n" + rows_of(
    *pick(MEN, "age qx lx"), constant(""), *pick(WOMEN, "qx lx")
)
DESTATIS = (
    "Tabelle: 12345-0001\nSterbetafel: Nirgendwo, Jahre, Geschlecht;;;;\n;2021/23;;;\n"
    ";männlich;;weiblich;\n"
    + ";Sterbewahrscheinlichkeit [q(x)];Überlebende [l(x)]" * 2
    + "\n;Anzahl;Anzahl;Anzahl;Anzahl\n"
    + rows_of(
        labels("{} Jahre", "100 Jahre"),
        *pick(MEN, "qx lx"),
        *pick(WOMEN, "qx lx"),
        delimiter=";",
        decimal=",",
    )
    + "__________\n© Statistisches Amt, 2024\nStand: 01.02.2024 / 10:00:00\n"
)
INSEE = (
    "Âge x;Sexe masculin;;Sexe féminin;\n"
    + ";Survivants S(x) à l'âge x;Quotient de mortalité Q(x,x+1) pour 100 000" * 2
    + "\n"
    + rows_of(
        labels("{} ans", "100 ans et plus"),
        *(column for sex in (MEN, WOMEN) for column in (sex["lx"], 1e5 * sex["qx"])),
        delimiter=";",
    )
    + "Champ : Nulle part.\n"
)
ABS = (
    ",Males,,,Females,,\nAge,lx,qx,Lx,lx,qx,Lx\nyears,no.,rate,no.,no.,rate,no.\n"
    + rows_of(*pick(MEN, "age lx qx Lx"), *pick(WOMEN, "lx qx Lx"))
    + "(a) Age 100 shows the open interval.\n"
)
ELEMENTS = {
    "Lx": "Number of life years lived between age x and x+1 (Lx)",
    "mx": "Margin of error of the death probability (m.e.(qx))",
    "qx": "Death probability between age x and x+1 (qx)",
}
STATCAN = "REF_DATE,Age group,Sex,Element,VECTOR,VALUE,DECIMALS\n" + "".join(
    rows_of(
        constant("2020/2022"),
        labels("{} years", "100 years and over"),
        constant(sex),
        constant(element),
        [f"v{sex}{name}{x}" for x in range(101)],
        table[name],
        constant("5"),
    )
    for sex, table in (("Females", WOMEN), ("Males", MEN))
    for name, element in ELEMENTS.items()
)
EUROSTAT = "freq,indic_de,sex,age,geo\\TIME_PERIOD\t2021 \t2022 \n" + "".join(
    rows_of(
        [f"A,{measure},F,{age},XX" for age in labels("Y{}", "Y_GE100", "Y_LT1")],
        constant(": "),
        [f"{value:g} p" for value in WOMEN[name]],
        delimiter="\t",
    )
    for measure, name in (("LIFEXP", "ex"), ("DEATHRATE", "mx"), ("PROBDEATH", "qx"))
)
HMD = "Nowhere, Life tables (period 1x1), Females\n\n Year Age mx qx lx dx Lx Tx ex\n" + "".join(
    rows_of(constant(year), labels("{}", "100+"), *pick(sex, "mx qx lx dx Lx Tx ex"), delimiter=" ")
    for year, sex in (("2019", WOMEN), ("2020", MEN))
)
UNDER_ONE_ANOTHER = "".join(
    f"{sex}\nage,qx\n" + rows_of(*pick(table, "age qx"))
    for sex, table in (("Men", MEN), ("Women", WOMEN))
)
NUMBERED = "Wiek,qx,lx,ex\n1,2,3,4\n" + rows_of(*pick(WOMEN, "age qx lx ex"))
BY_YEAR = "Age,Women,\n,2020,2021\n" + rows_of(*pick(MEN, "age qx"), WOMEN["qx"])
LAYOUTS = {
    "cdc": (CDC, {"column": "qx"}),
    "cdc lx": (CDC, {"kind": "lx"}),
    "ssa": (SSA, {"column": "Female / Death probability a"}),
    "ssa by kind": (SSA, {"column": "female", "kind": "lx"}),
    "ons": (ONS, {"column": "females/qx"}),
    "ons mx": (ONS, {"column": "Females mx"}),
    "ons stacked": (ONS_STACKED, {"column": "Females / qx"}),
    "destatis": (DESTATIS, {"column": "weiblich / Sterbewahrscheinlichkeit [q(x)]"}),
    "destatis by number": (DESTATIS.encode("cp1252"), {"column": 5}),
    "insee": (INSEE, {"column": 5, "per": 100_000}),
    "insee survivors": (INSEE, {"column": 4}),
    "abs": (ABS, {"column": "Females / lx"}),
    "statcan": (
        STATCAN,
        {"column": "VALUE", "where": {"Sex": "females", "Element": ELEMENTS["qx"]}},
    ),
    "eurostat": (EUROSTAT, {"column": 2022, "where": {"indic_de": "PROBDEATH"}}),
    "eurostat rates": (EUROSTAT, {"where": {"indic_de": "DEATHRATE"}}),
    "hmd": (HMD, {"kind": "mx", "where": {"Year": 2019}}),
    "under one another": (UNDER_ONE_ANOTHER, {"table": 2}),
    "numbered columns": (NUMBERED, {"column": "qx"}),
    "years": (BY_YEAR, {"column": 2021}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_national_tables(tmp_path, layout):
    content, keys = LAYOUTS[layout]
    table = read_table(tmp_path, content, **keys)
    assert table.first_age == 0
    assert table.qx[:100] == pytest.approx(WOMEN["qx"][:100], rel=1e-3, abs=2e-5)


@pytest.mark.parametrize(
    "ages",
    [
        ["0-1", "1-2", "2+"],
        ["0 - 1", "1 - 2", "2 and older"],
        ["0–1", "1—2", "2 and over"],
        ["under 1", "1 year", "2 years or more"],
        ["<1", "1", "≥2"],
        ["unter 1 Jahr", "1 bis unter 2", "2 Jahre und älter"],
        ["Moins d'un an", "1 an", "2 ans ou plus"],
        ["0 años", "1 año", "2 y más años"],
        ['"[0,1)"', "Age 1", "2+ (a)"],
        ["0*", "1¹", "2 +"],
    ],
)
@pytest.mark.parametrize("header", ["Age,qx\n", ",qx\n", ""])
def test_ages_in_words(tmp_path, ages, header):
    notes = "Source: Statistics Nowhere 2020\n1) Estimated for 2021\nTable 4 has ages 3 to 100\n"
    table = read_table(tmp_path, header + rows_of(ages, [0.006, 0.0005, 0.0003]) + notes, 0)
    assert (table.first_age, table.qx.tolist()) == (0, [0.006, 0.0005, 1])


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        ("Age,qx\n0,0.006\n1-4,0.002\n5-9,0.001\n", {}, "line 3: `1-4` spans several years"),
        ("Age,qx\n0–5,0.006\n5–10,0.002\n", {"first_age": 0}, "five-year spans"),
        ("band,qx\n0-4,0.006\n5-9,0.002\n", {"first_age": 0, "column": "qx"}, "five-year spans"),
        ("Age,qx\n0,0.006\n1,0.002\n5,0.001\n10,0.001\n", {}, "spans of 5 years"),
        ("Age,qx\n0,0.006\n1+,0.002\n2,0.001\n", {}, "not the last"),
        ("Age,qx\nO,0.006\n1,0.002\n2,0.001\n", {}, "line 2: `O` is not a whole age"),
        ("Age,qx\n0,0.006\n1,0.002\n2 ja yli,1\n", {}, "line 4"),
        ("Age,qx,lx\n0,0.006,1000\n1,0.002,994\nolder,1,992\n", {"kind": "qx"}, "line 4"),
        ("Age,qx\n0,0.006\n1,0.002\n2,O.1\n", {}, "line 4"),
        ("qx\nunknown\n0.002\n0.003\n", {"first_age": 0, "column": "qx"}, "line 2"),
        (INSEE, {"column": 5}, "per 100,000"),
        (STATCAN, {"where": {"Sex": "Males", "Element": ELEMENTS["Lx"]}}, "person-years"),
        (STATCAN, {"where": {"Sex": "Males", "Element": ELEMENTS["mx"]}}, "margins of error"),
        # A name in the middle of its group does not say where the group starts.
        (
            ",,Men,,Women\nage,qx,lx,qx,lx\n0,0.006,1000,0.004,1000\n1,0.001,994,0.001,996\n",
            {"column": "Men / qx"},
            "no column",
        ),
    ],
)
def test_doubtful_layouts_are_refused(tmp_path, content, keys, words):
    assert words in refusal(read_table, tmp_path, content, 0, **keys).message


def test_a_stacked_header_names_a_column_by_all_its_rows(tmp_path):
    content = "Age,Basic,,Loaded,\n,Men,Women,Men,Women\n50,0.003,0.002,0.004,0.0025\n"
    error = refusal(read_table, tmp_path, content, 50, column="Basic")
    assert error.hint == "give `column:` one of Basic / Men, Basic / Women"
    assert read_table(tmp_path, content, 50, column="loaded / women").qx.tolist() == [0.0025]
    content = ";Männer;\n;q(x);\n;Wert;Zeichen\n0 Jahre;0,004;e\n1 Jahr;0,0003;e\n"
    entry = table_entry(tmp_path, content, 1, column=2, age_column=1)
    assert entry.source["column"] == "Männer / q(x) / Wert"
    assert entry.value.qx.tolist() == [0.004, 0.0003]
