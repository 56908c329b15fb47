import pytest

from tests.support.data_files import read_table, refusal

BODY = """<XTbML>
<ContentClassification><TableName>Männer &amp; Frauen</TableName></ContentClassification>
<Table><Values><Axis>
<Y t="50">0.003</Y>
<Y t="51"> 4E-3 </Y>
</Axis></Values></Table></XTbML>"""


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\n{BODY}'


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "\n" + declared("utf-8"),
        declared("utf-8").encode("utf-8-sig"),
        declared("utf-8").encode("utf-16"),
        declared("UTF-16").encode("utf-16-be"),
        declared("ISO-8859-1").encode("latin-1"),
        declared("Shift_JIS").replace("Männer", "男性").encode("shift_jis"),
        BODY.replace("<XTbML>", '<XTbML xmlns="urn:tables">'),
        BODY.replace("<", "<t:").replace("<t:/", "</t:").replace("L>", 'L xmlns:t="urn:t">', 1),
    ],
)
def test_xtbml_in_any_form(tmp_path, content):
    table = read_table(tmp_path, content, 50)
    assert (table.first_age, table.qx.tolist()) == (50, [0.003, 0.004])


WITH_ENTITY = '<!DOCTYPE XTbML [<!ENTITY q "0.003">]>\n' + BODY.replace("0.003", "&q;")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WITH_ENTITY, "line 1: it has a DOCTYPE"),
        (WITH_ENTITY.encode("utf-16"), "DOCTYPE"),
        ('<!DOCTYPE XTbML SYSTEM "table.dtd">' + BODY, "DOCTYPE"),
        (BODY.replace("0.003", "&q;"), "line 4: it is not well-formed XML: undefined entity"),
        (BODY[:-10], "not well-formed"),
        (BODY.replace("4E-3", "4"), "line 5"),
        (BODY.replace('"51"', '"50"'), "line 5: age `50` is repeated"),
        (BODY.replace('"51"', '"55"'), "spans of 5 years"),
        (BODY.replace(' t="51"', ""), "not placed by an age"),
        (BODY.replace("<Values>", '<MetaData><AxisDef id="Duration"/></MetaData><Values>'), "age"),
        (declared("klingon"), "unknown encoding"),
        ('<?xml version="1.0"?><Workbook/>', "no XTbML table"),
        ("<XTbML><Table/></XTbML>", "no rates"),
        ("<XTbML>" + "<a>" * 5000, "too deep"),
    ],
)
def test_doubtful_xtbml_is_refused(tmp_path, content, words):
    assert words in refusal(read_table, tmp_path, content, 50).message
