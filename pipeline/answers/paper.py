"""Writes rows as a Markdown or a LaTeX table, with the digits that a paper would print."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TextIO

import numpy as np

from pipeline.answers.rows import WHOLE_FROM, Columns, Layout, concatenated, length_of
from ruinkernels.floats import Array

DIGITS = 4
FEWER_DIGITS = {"stderr": 2, "rel_halfwidth": 3, "rel_variance": 3, "work": 2, "seconds": 2}
ERRORS = ("rel_error", "change")  # in percent, with the same decimals throughout a table
MOST_DECIMALS = 4  # of those; errors that need more get two digits each
LARGEST_WHOLE = 1e12  # a larger number is written with a power of ten

_MARKDOWN_MARKUP = re.compile(r"[\\`*\[\]<>|$~&]|(?<![^\W_])_|_(?![^\W_])")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return "$\\" + (name.title() if letter.isupper() else name.lower()) + "$"


_LATEX_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*`"}  # a row's `\\` would take them
    | {letter: _greek(letter) for letter in _GREEK}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"}
    | {"≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "∞": r"$\infty$"}
)


class _Style(NamedTuple):
    text: Callable[[str], str]  # escapes a label
    number: Callable[[str], str]  # sets a number as Python writes it
    missing: str


class _Cells(NamedTuple):
    """A table as text."""

    headings: list[str]
    is_numeric: list[bool]
    rows: Iterator[tuple[str, ...]]


def _significant(value: float, digits: int) -> str:
    if value == 0 or WHOLE_FROM <= abs(value) < LARGEST_WHOLE:
        return f"{value:z.0f}"
    return f"{value:#.{digits}g}".replace(".e", "e").removesuffix(".")


def _error_decimals(columns: list[Array]) -> int:
    """Return the decimals that give the median error, in percent, two digits or more."""
    sizes = np.abs(np.concatenate([np.empty(0), *columns]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return max(1 - math.floor(math.log10(100 * np.median(sizes))), 1) if len(sizes) else 1


def _number(value: float, result: str, decimals: int) -> str:
    if result in ERRORS:
        is_fixed = decimals <= MOST_DECIMALS and abs(100 * value) < WHOLE_FROM
        return (f"{100 * value:z.{decimals}f}" if is_fixed else _significant(100 * value, 2)) + "%"
    if result == "rel_halfwidth":
        return _significant(100 * value, FEWER_DIGITS[result]) + "%"
    if result == "replications":
        return f"{value:.0f}"
    return _significant(value, FEWER_DIGITS.get(result, DIGITS))


def _is_empty(result: str, values: Array) -> bool:
    if result == "replications":
        return not np.any(values > 0)
    if values.dtype.kind == "f":
        return bool(np.isnan(values).all())
    return set(values.tolist()) == {""}


def _cells(slabs: Iterable[Columns], layout: Layout, style: _Style) -> _Cells:
    """Return the table as text. One that fits in a slab loses its empty columns."""
    slabs = iter(slabs)
    opening = list(itertools.islice(slabs, 2))
    first = concatenated(opening)
    results = {
        name: layout.results.get(name, name)
        for name in first
        if name not in layout.hidden and name not in layout.constant
    }
    if len(opening) == 1 and length_of(first):
        filled = {name: x for name, x in results.items() if not _is_empty(x, first[name])}
        results = filled or results
    decimals = _error_decimals([first[name] for name in results if results[name] in ERRORS])

    def label(text: str) -> str:
        return style.text("".join(x if x.isprintable() else " " for x in text))

    def cell(name: str, value: str | float) -> str:
        if isinstance(value, str | bool):
            return label(value) if isinstance(value, str) else str(value).lower()
        if math.isnan(value):
            return style.missing
        in_full = name in layout.axes or isinstance(value, int) or math.isinf(value)
        return style.number(f"{value:.15g}" if in_full else _number(value, results[name], decimals))

    def rows() -> Iterator[tuple[str, ...]]:
        for slab in itertools.chain([first], slabs):
            texts = ([cell(name, value) for value in slab[name].tolist()] for name in results)
            yield from zip(*texts, strict=True)

    is_numeric = [first[name].dtype.kind in "fi" for name in results]
    return _Cells(list(map(label, results)), is_numeric, rows())


def write_markdown(slabs: Iterable[Columns], file: TextIO, layout: Layout) -> None:
    style = _Style(lambda text: _MARKDOWN_MARKUP.sub(r"\\\g<0>", text), str, missing="")
    table = _cells(slabs, layout, style)
    rule = ["---:" if is_numeric else "---" for is_numeric in table.is_numeric]
    for row in itertools.chain([table.headings, rule], table.rows):
        file.write("| " + " | ".join(row) + " |\n")


def _latex_text(text: str) -> str:
    return re.sub("-(?=-)", "-{}", text.translate(_LATEX_ESCAPES))  # two would make a dash


def _latex_number(text: str) -> str:
    text = re.sub(r"e([-+]\d+)", lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    return "$" + text.replace("inf", r"\infty").replace("%", r"\%") + "$"


def write_latex(slabs: Iterable[Columns], file: TextIO, layout: Layout) -> None:
    """Write a `tabular`, which needs no package."""
    table = _cells(slabs, layout, _Style(_latex_text, _latex_number, missing="--"))
    alignment = "".join("r" if is_numeric else "l" for is_numeric in table.is_numeric)
    file.write(f"\\begin{{tabular}}{{{alignment}}}\n\\hline\n")
    file.write(" & ".join(table.headings) + " \\\\\n\\hline\n")
    file.writelines(" & ".join(row) + " \\\\\n" for row in table.rows)
    file.write("\\hline\n\\end{tabular}\n")
