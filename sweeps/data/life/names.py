"""Infers from a column's name what it holds. Its values can overrule that; see `kinds`."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from sweeps.data.amounts import is_number
from sweeps.data.life.ages import bare
from sweeps.data.table import Table, text_of

_SYMBOL = re.compile(
    r"(?<![^\W\d_])(?P<complement>1 ?[-−–] ?)?[nN]?"
    r"(?:(?P<usual>[qlmiQLMI])[_(\[{ ]{0,2}[xyXY]"
    r"|(?P<other>[depatncsrDEPATNCSRμ])[°º]?[_(\[{]{0,2}[xX])"
    r"(?![a-z])(?![A-Z]{2})"
)
# The first pattern that matches counts. They are matched against text without case or accents.
_WORDS = {
    "p": r"probabilit\w+ (of|de) surv|survival prob|uberlebenswahr|probsurv",
    "q": r"probability of d(ying|eath)|(death|mortality) prob|sterbewahr|quotient|probdeath",
    "m": r"central (death|mortality|rate)|^deathrate$|^age.specific death rate",
    "e": r"expectan|expectation|lebenserwartung|esperan[cz]|speranza|lifexp",
    "L": r"person.years|years lived|stationary|durchlebte|pylived|anni vissuti",
    "l": r"survivors|number surviving|number of lives|uberlebende|^survie|sopravviventi",
    "d": r"deaths|number.?dying|gestorbene|\bdeces|decessi",
}
_ERROR = re.compile(r"margin of error|marge d.erreur|standard (error|dev)|confidence|variance")
_MORTALITY = re.compile(r"mortalit|death|dying|sterb|sterfte")
_NO_MORTALITY = re.compile(r"improv|reduc|trend|scale|factor|faktor|ratio\b|share|change|verbess")
_HMD_RATES = re.compile(r"death rates \((period|cohort)|central (death|mortality)")
_POWER = r"(1(?:[ ,.'’]?00)(?:[ ,.'’]?0){0,4})(?!\d)"
_PER = re.compile(
    rf"(?:\b(?:per|pour|pro|je|por|na|par|auf)|(?<![a-z])x|[×*/]) ?{_POWER}"
    rf"|(?<![\d,.]){_POWER} ?[*×·x]? ?n?[qm](?![a-wz])"
)
_PER_WORDS = {
    r"‰|\b(per|pro|pour|por) ?(mille|mil|thousand|tausend)\b": 1000,
    r"\(%\)|\[%\]|\bin %|(?<![\d ]) ?%$|\bper ?cent\b|prozent": 100,
}
_FEMALE = ("f", "w", "v", "k")  # beside a column with one of these names, M means men
TITLE_ROWS = 3  # the rows searched for a title that says what the file holds


class Naming(NamedTuple):
    """The measure that a column's name suggests.

    `letter` is the letter of its usual symbol, such as the q of qx, and its case matters. It is "?"
    for a margin of error, and "" if the name suggests nothing.
    """

    letter: str = ""
    in_words: bool = False
    caseless: bool = False  # the name is all capitals, as in LX, so case tells nothing


def case_matters(value: str) -> bool:
    """Return whether a value of `where` is a symbol such as lx, which differs from Lx."""
    return _SYMBOL.fullmatch(value) is not None


def _symbol(name: str) -> Naming | None:
    if not (match := _SYMBOL.search(unicodedata.normalize("NFKC", name))):
        return None
    letter = match["usual"] or match["other"]
    if match["complement"]:
        return Naming("q" if letter in "pP" else "p")
    letter = {"i": "l", "I": "l", "Q": "q", "E": "e", "P": "p", "A": "a"}.get(letter, letter)
    return Naming(letter, caseless=match[0][-1].isupper())


def naming(names: Sequence[str]) -> Naming:
    """Return the measure that a column's names suggest. The last name is the most specific."""
    if any(_ERROR.search(bare(name)) for name in names):
        return Naming("?")
    for name in reversed(names):
        if symbol := _symbol(name):
            return symbol
    for name in reversed(names):
        for letter, words in _WORDS.items():
            if re.search(words, bare(name)):
                return Naming(letter, in_words=True)
    return Naming()


def is_called_mortality(table: Table, column: int) -> bool:
    """Return whether a column's names speak of mortality itself, and not of a factor on it."""
    text = bare(" ".join(table.names(column)))
    has_symbol = column_naming(table, column).letter in ("q", "m", "M")
    return (has_symbol or bool(_MORTALITY.search(text))) and not _NO_MORTALITY.search(text)


def _row_labels(table: Table) -> list[str]:
    """Return the text cells that all rows share. In long format they name the measure."""
    texts = [(k, c) for k, c in enumerate(table.rows[0]) if c != "" and not is_number(c)]
    return [
        text_of(cell)
        for k, cell in texts
        if all(k < len(row) and row[k] == cell for row in table.rows)
    ]


def _titles(table: Table, rows: int | None = None) -> str:
    return bare(" ".join(text_of(cell) for row in table.preamble[:rows] for cell in row))


def column_naming(table: Table, column: int) -> Naming:
    """Return the measure suggested by a column's names, the rows' labels or the file's title."""
    names = table.names(column)
    if (named := naming(names)).letter:
        return named
    if names and names[-1] in ("q", "Q", "l", "L", "m", "M"):
        lowest = [name.casefold() for k in range(table.width) for name in table.names(k)[-1:]]
        if names[-1] not in "mM" or not set(lowest) & set(_FEMALE):
            return Naming(names[-1].replace("Q", "q"), caseless=names[-1].isupper())
    # Codes in capitals, such as MX for Mexico, are not symbols.
    labels = [label for label in _row_labels(table) if not re.fullmatch("[A-Z]{2,3}", label)]
    if (named := naming(labels)).letter:
        return named
    return Naming("m", in_words=True) if _HMD_RATES.search(_titles(table, TITLE_ROWS)) else Naming()


def _per(text: str) -> int | None:
    if match := _PER.search(text):
        return int(re.sub(r"\D", "", match[1] or match[2]))
    return next((per for words, per in _PER_WORDS.items() if re.search(words, text)), None)


def per_in_name(table: Table, column: int) -> int | None:
    """Return the number of lives that the column's name says its rates are per, or None."""
    names = [*table.names(column), *_row_labels(table)]
    return next(filter(None, (_per(bare(name)) for name in names)), None)


def per_in_titles(table: Table) -> int | None:
    return _per(_titles(table))
