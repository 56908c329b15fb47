"""Names and values in messages, written so that they can be pasted into a definition."""

import difflib
from collections.abc import Mapping, Sequence

import yaml

from sweeps.spelling import COMPARED_CHARACTERS

LISTED_VALUES = 12
LEAST_LIKENESS = 0.5  # the similarity needed to suggest a name, on difflib's scale of 0 to 1


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def _reads_back(text: str) -> bool:
    """Return whether any YAML reader gives this text back when it is unquoted inside braces."""
    if not text.isprintable() or any(mark in text for mark in ",[]{}&*!"):
        return False
    try:
        return str(yaml.safe_load(f"{{key: {text}}}")["key"]) == text
    except (yaml.YAMLError, ValueError):  # an impossible date is a ValueError
        return False


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def as_yaml(text: str) -> str:
    return text if _reads_back(text) else '"' + "".join(map(_escaped, text)) + '"'


def where_clause(values: Mapping[str, Sequence[str]]) -> str:
    """Return a `where` clause for these values. The column names must already be valid YAML."""
    pairs = []
    for name, texts in values.items():
        listed = ", ".join(map(as_yaml, texts))
        pairs.append(f"{name}: {listed}" if len(texts) == 1 else f"{name}: [{listed}]")
    return f"`where: {{{', '.join(pairs)}}}`"


def some_values(texts: Sequence[str]) -> str:
    """Return the values as a list for a message: all of them, or the first few and the last."""
    if len(texts) <= LISTED_VALUES:
        return ", ".join(map(as_yaml, texts))
    listed = ", ".join(map(as_yaml, [*texts[: LISTED_VALUES - 1], texts[-1]]))
    return f"{listed} (and {len(texts) - LISTED_VALUES:,} more)"


def choose_from(key: str, choices: Sequence[str], misspelt: str | None = None) -> str:
    """Return a hint that lists the choices for `key`. They must already be valid YAML."""
    if not choices:
        return "no column of it can be used: check the file, and its `delimiter`"
    hint = f"give `{key}:` one of {', '.join(choices)}"
    if key == "where":
        hint = f"name one of these columns in `where`: {', '.join(choices)}"
    if misspelt is not None:
        typed = misspelt[:COMPARED_CHARACTERS]
        if nearest := difflib.get_close_matches(typed, choices, n=1, cutoff=LEAST_LIKENESS):
            return f"did you mean `{nearest[0]}`? Or {hint}"
    return hint
