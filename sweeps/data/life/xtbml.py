"""Reads XTbML, the Society of Actuaries' XML format. No entity is ever declared or expanded."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from sweeps import limits
from sweeps.data.life.exports import Exported, Fact
from sweeps.data.source import Source
from sweeps.data.table import Row, Table, file_text
from sweeps.errors import shown

START_BYTES = 1000  # searched for the signs of XML
MOST_ELEMENTS = 1_000_000  # the largest published tables have some 20,000
MOST_COLUMNS = 1000
_XML_START = re.compile(
    rb"[\xef\xbb\xbf\xfe\xff\s]*<(?:\?xml|!--|!doctype|(?:[\w.-]+:)?xtbml)", re.I
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_EXPORT_AGAIN = "export the table again, as XTbML or CSV"


@dataclass
class _Element:
    name: str  # in lower case, without its namespace
    attributes: dict[str, str]
    line: int
    parts: list[str] = field(default_factory=list)
    children: list["_Element"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.parts).strip()

    def all(self, name: str) -> list["_Element"]:
        return [child for child in self.children if child.name == name]


def is_xml(content: bytes) -> bool:
    return _XML_START.match(content[:START_BYTES].replace(b"\0", b"")) is not None


def _text(source: Source, content: bytes) -> str:
    """Decode the file.

    A byte order mark overrides the declared encoding, which editors leave unchanged when they save
    in another.
    """
    declared = _DECLARED.match(content[:START_BYTES])
    encoding = declared[1].decode() if declared else None
    try:
        # A declaration that is readable as ASCII is not in UTF-16 or UTF-32, and UTF-8 is detected.
        if encoding and codecs.lookup(encoding).name.startswith("utf"):
            encoding = None
    except LookupError:
        if source.keys.encoding is None:
            cause = f"it declares the unknown encoding {shown(encoding)}"
            raise source.error(cause, "give the right one as `encoding`", 1) from None
    return file_text(source, content, encoding)


def _local(name: str) -> str:
    return name.rpartition(":")[2].casefold()


def _parse(source: Source, text: str) -> _Element:
    stripped = text.lstrip()  # XML allows nothing before its declaration
    skipped_lines = text.count("\n", 0, len(text) - len(stripped))
    parser = expat.ParserCreate("utf-8")
    open_elements = [_Element("", {}, 0)]
    count = 0

    def line() -> int:
        return parser.CurrentLineNumber + skipped_lines

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > MOST_ELEMENTS or len(open_elements) > limits.NESTING:
            raise source.error(
                "it is too large or too deep for a life table", _EXPORT_AGAIN, line()
            )
        element = _Element(_local(name), {_local(k): v for k, v in attributes.items()}, line())
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def refuse_declaration(*_: object) -> None:
        cause = "it has a DOCTYPE, which could declare entities, and none is ever expanded"
        raise source.error(cause, "delete the DOCTYPE: XTbML needs none", line())

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: open_elements.pop()
    parser.CharacterDataHandler = lambda part: open_elements[-1].parts.append(part)
    parser.StartDoctypeDeclHandler = parser.EntityDeclHandler = refuse_declaration
    try:
        parser.Parse(stripped.encode(errors="replace"), True)
    except expat.ExpatError as error:
        cause = f"it is not well-formed XML: {expat.ErrorString(error.code)}"
        raise source.error(cause, _EXPORT_AGAIN, error.lineno + skipped_lines) from None
    return open_elements[0].children[0]


def _facts(sections: list[_Element]) -> dict[str, Fact]:
    """Return the metadata in these sections, under the names that a CSV export uses."""
    items = [item for section in sections for item in section.children]
    facts = {item.name: Fact((item.text,), item.line) for item in items}
    if axes := [item for item in items if item.name == "axisdef"]:
        facts["id"] = Fact(tuple(axis.attributes.get("id", "") for axis in axes), axes[0].line)
        for name in ("axisname", "minscalevalue"):
            values = tuple("".join(item.text for item in axis.all(name)) for axis in axes)
            facts[name] = Fact(values, axes[0].line)
    return facts


def _values(parent: _Element, place: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], _Element]]:
    """Yield each value element (`Y`), with its coordinate on every axis."""
    for child in parent.children:
        own = (child.attributes["t"].strip(),) if "t" in child.attributes else ()
        if child.name == "y":
            yield (*place, *own) if own else (), child
        elif child.name == "axis":
            yield from _values(child, (*place, *own))


def _table(source: Source, element: _Element) -> Table:
    cells: dict[str, dict[str, str]] = {}
    lines: dict[str, int] = {}
    depths = set()
    for values in element.all("values"):
        for place, value in _values(values, ()):
            depths.add(len(place))
            if len(depths) > 1 or len(place) not in (1, 2):
                cause = "a value is not placed by an age alone, or by an age and one more axis"
                raise source.error(cause, "give a table by age, or by age and duration", value.line)
            age, label = (*place, "1")[:2]
            if label in cells.setdefault(age, {}):
                raise source.error(f"age {shown(age)} is repeated", "delete one value", value.line)
            cells[age][label] = value.text
            lines.setdefault(age, value.line)
    labels = sorted({label for row in cells.values() for label in row}, key=lambda t: (len(t), t))
    if len(labels) > MOST_COLUMNS or len(labels) * len(cells) > MOST_ELEMENTS:
        raise source.error("it is too large for a life table", _EXPORT_AGAIN, element.line)
    rows: list[Row] = [(age, *(row.get(k, "") for k in labels)) for age, row in cells.items()]
    return Table(source, rows, list(lines.values()), ",", header=("Age", *labels))


def xtbml_tables(source: Source, content: bytes) -> list[Exported]:
    root = _parse(source, _text(source, content))
    if root.name != "xtbml" or not root.all("table"):
        raise source.error("it is XML, but holds no XTbML table", _EXPORT_AGAIN, root.line)
    of_the_file = _facts(root.all("contentclassification"))
    of_the_file.pop("tabledescription", None)  # it describes all the file's tables at once
    return [
        Exported(_table(source, table), of_the_file | _facts(table.all("metadata")))
        for table in root.all("table")
    ]
