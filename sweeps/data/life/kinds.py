"""Decides whether a column is qx, lx or mx, by its name, its values and its neighbours."""

from dataclasses import dataclass

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.life import lookalikes
from sweeps.data.life.lookalikes import is_power_of_ten, is_radix, never_rises
from sweeps.data.life.names import Naming

KINDS = {"q": "qx", "l": "lx", "L": "lx", "m": "mx", "M": "mx"}
OTHERS = {
    "d": lookalikes.DEATHS,
    "p": lookalikes.SURVIVAL,
    "e": lookalikes.EXPECTANCY,
    "a": "parts of a year, or annuities (ax)",
    "μ": "forces of mortality",
    "?": "margins of error",
    **dict.fromkeys("Tt", "the person-years of all older ages (Tx)"),
    **dict.fromkeys("DNCSRncsr", lookalikes.COMMUTATION),
}
_NEVER_RATES = "dpaμ?Cc"  # these can rise with age and stay below 1, as rates do
_COMMUTATION_LETTERS = set("DNC")


class Unfit(Exception):
    """A column cannot be read as a life table. `advice` is a fix other than changing column."""

    def __init__(self, cause: str, advice: str = "", row: int | None = None) -> None:
        self.cause, self.advice, self.row = cause, advice, row


@dataclass(frozen=True)
class Column:
    """A column's values, with the evidence on what they are."""

    values: Array
    first_age: int
    naming: Naming
    neighbours: list[Array]
    letters_beside: set[str]  # the letters of the neighbouring columns' symbols
    is_called_mortality: bool  # by a symbol or in words


def _name_is_refuted(column: Column, given: str | None) -> bool:
    """Return whether the values contradict a name that suggests another measure.

    For example, TX may be Texas, and S(x) may be survivors.
    """
    values, (letter, in_words, _) = column.values, column.naming
    if never_rises(values) and values[0] >= 1:
        if letter in "Ss":
            return is_power_of_ten(values[0]) or given == "lx"
        return is_power_of_ten(values[0]) and (letter in "Nn" or (letter == "p" and in_words))
    like_rates = values.max() <= 1 and not never_rises(values)
    return like_rates and (letter not in _NEVER_RATES or (letter == "d" and in_words))


def _check_survivors(column: Column, given: str | None) -> None:
    """Raise `Unfit` if a column taken for survivors (lx) holds person-years (Lx)."""
    values, naming = column.values, column.naming
    if not never_rises(values):
        return
    if lookalikes.are_person_years(values, column.neighbours):
        raise Unfit(f"holds {lookalikes.PERSON_YEARS}, and the survivors stand beside it")
    if naming.letter != "L" or is_power_of_ten(values[0]):
        return
    lags = lookalikes.lag_behind_rates(values, column.neighbours)
    if lags is False:
        return
    if lags or (not naming.caseless and column.letters_beside & {"l", "T"}) or naming.in_words:
        raise Unfit(f"holds {lookalikes.PERSON_YEARS}, not survivors (lx)")
    doubtful = not naming.caseless or column.first_age == 0
    if doubtful and not is_radix(values[0]) and given != "lx":
        raise Unfit(
            f"seems to hold {lookalikes.PERSON_YEARS}, not survivors (lx)",
            "add `kind: lx` only if it does count those alive at each exact age",
        )


def _check_capital_m(column: Column) -> None:
    """Raise `Unfit` if a column called Mx is the commutation column, and not death rates.

    The Human Mortality Database uses that symbol for death rates.
    """
    values = column.values
    among_commutation_columns = (
        column.letters_beside & _COMMUTATION_LETTERS or "m" in column.letters_beside
    )
    adult = column.first_age >= lookalikes.RISING_FROM
    falls = never_rises(values) and values[-1] < values[0]
    if falls and (values[-1] > 1 or (among_commutation_columns and (adult or values[0] > 1))):
        raise Unfit(f"is {lookalikes.COMMUTATION}, not death rates")
    if lookalikes.fall_with_age(values, column.first_age, least_rows=3):
        raise Unfit(f"falls with age, as {lookalikes.COMMUTATION} does and death rates do not")


def _unnamed_kind(column: Column, given: str | None, scaled: bool) -> str:
    """Return the kind of a column whose name does not give it, or raise `Unfit`."""
    values, first_age = column.values, column.first_age
    falls = never_rises(values) and values[0] >= 1
    kind = given or ("lx" if falls and not scaled else "qx")
    confirmed = falls and lookalikes.lag_behind_rates(values, column.neighbours) is False
    if kind == "lx":
        _check_survivors(column, given)
        if confirmed:
            return kind
        if falls and lookalikes.lag_behind_rates(values, column.neighbours):
            raise Unfit(f"holds {lookalikes.PERSON_YEARS}, going by the rates beside it")
    if other := lookalikes.by_neighbours(values, first_age, column.neighbours):
        raise Unfit(f"holds {other}, going by the columns beside it")
    if not scaled and (other := lookalikes.never_a_table(values, first_age, kind)):
        raise Unfit(f"holds {other}, going by its values")
    if given:
        return given
    if kind == "lx":
        other = lookalikes.unlike_survivors(values, first_age, column.neighbours)
    elif values.max() <= 1 and not scaled:
        other = lookalikes.unlike_rates(values, first_age, may_fall=column.is_called_mortality)
    if other:
        raise Unfit(f"seems to hold {other}", f"add `kind: {kind}` only if it does hold {kind}")
    if kind == "qx" and lookalikes.are_central_rates(values, column.neighbours):
        return "mx"
    return kind


def is_no_mortality(column: Column, kind: str) -> bool:
    """Return whether these rates fail to rise with age, and no name vouches for them."""
    is_flat = lookalikes.fail_to_rise(column.values, column.first_age)
    return kind != "lx" and is_flat and not column.is_called_mortality


def kind_of(column: Column, given: str | None, scaled: bool) -> str:
    """Return "qx", "lx" or "mx" for the column, or raise `Unfit`.

    `given` is the definition's `kind`, and `scaled` says whether the definition has `per`.
    """
    letter = column.naming.letter
    if letter in OTHERS and not _name_is_refuted(column, given):
        verb = "is" if OTHERS[letter] == lookalikes.COMMUTATION else "holds"
        raise Unfit(f"{verb} {OTHERS[letter]}, not qx, lx or mx")
    if letter not in KINDS:
        with np.errstate(all="ignore"):
            return _unnamed_kind(column, given, scaled)
    kind = KINDS[letter]
    if kind == "lx":
        _check_survivors(column, given)
    if letter == "M":
        _check_capital_m(column)
    if given and given != kind:
        # A name in words may say probability for a central rate, but never rate for a count.
        if column.naming.in_words and letter == "q" and given == "mx":
            return given
        raise Unfit(f"holds {kind}, but `kind` is {given}", "remove `kind`")
    return kind
