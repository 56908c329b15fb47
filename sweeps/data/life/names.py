"""What a column's name says that it holds. Its values have the last word; see `kinds`."""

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
# The first that matches counts. They are matched without case and accents.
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
_FEMALE = ("f", "w", "v", "k")  # beside which M is the men's column
TITLE_ROWS = 3  # in which a file says what it holds


class Naming(NamedTuple):
    """`letter` is that of the usual symbol, as the q of qx, in its case; `?` is an error margin."""

    letter: str = ""
    in_words: bool = False
    caseless: bool = False  # as in LX, where the capital tells nothing


def case_matters(value: str) -> bool:
    """Whether a value of `where` is a symbol, such as lx."""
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
    """From a column's names, of which the last is the most specific."""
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


def _row_labels(table: Table) -> list[str]:
    """Text that all the rows share. In a long file it says which measure they hold."""
    texts = [(k, c) for k, c in enumerate(table.rows[0]) if c != "" and not is_number(c)]
    return [
        text_of(cell)
        for k, cell in texts
        if all(k < len(row) and row[k] == cell for row in table.rows)
    ]


def _titles(table: Table, rows: int | None = None) -> str:
    return bare(" ".join(text_of(cell) for row in table.preamble[:rows] for cell in row))


def column_naming(table: Table, column: int) -> Naming:
    names = table.names(column)
    if (named := naming(names)).letter:
        return named
    if names and names[-1] in ("q", "Q", "l", "L", "m", "M"):
        lowest = [name.casefold() for k in range(table.width) for name in table.names(k)[-1:]]
        if names[-1] not in "mM" or not set(lowest) & set(_FEMALE):
            return Naming(names[-1].replace("Q", "q"), caseless=names[-1].isupper())
    # Codes in capitals, such as MX for Mexico, are no symbols.
    labels = [label for label in _row_labels(table) if not re.fullmatch("[A-Z]{2,3}", label)]
    if (named := naming(labels)).letter:
        return named
    return Naming("m", in_words=True) if _HMD_RATES.search(_titles(table, TITLE_ROWS)) else Naming()


def _per(text: str) -> int | None:
    if match := _PER.search(text):
        return int(re.sub(r"\D", "", match[1] or match[2]))
    return next((per for words, per in _PER_WORDS.items() if re.search(words, text)), None)


def per_in_name(table: Table, column: int) -> int | None:
    """The number of lives that the column's rates are said to be for."""
    names = [*table.names(column), *_row_labels(table)]
    return next(filter(None, (_per(bare(name)) for name in names)), None)


def per_in_titles(table: Table) -> int | None:
    return _per(_titles(table))
