"""Converts the values of a column to death probabilities."""

from dataclasses import dataclass

import numpy as np

from ruinkernels.floats import Array
from sweeps.data.life.kinds import Unfit
from sweeps.data.life.names import per_in_name, per_in_titles
from sweeps.data.table import Table, text_of

CERTAIN_DEATH = 2  # the mx at which q = m / (1 + m / 2) reaches 1
OLDEST_AGES = 90  # from this age on, so few are alive that an observed mx can exceed that
LEAST_PER_MILLE = 0.01  # no rate per mille is lower, so smaller values are plain rates
# Before WORKING_AGE_END no population has a median rate above MOST_WORKING_RATE. A table of fewer
# than LEAST_JUDGED_ROWS such rows may be a textbook exercise, and is not checked.
WORKING_AGE_END = 60
MOST_WORKING_RATE = 0.15
LEAST_JUDGED_ROWS = 8
_IF_SCALED = "if the rates are per mille add `per: 1000`, and if per cent `per: 100`"


@dataclass(frozen=True)
class Rates:
    """A life table as it was read: the arguments of a `Mortality`, and facts for its summary."""

    qx: Array
    first_age: int
    column: str
    kind: str
    rows: int
    select: list[list[float]] | None = None
    first_select_age: int | None = None
    remark: str = ""


def unscaled(table: Table, column: int, values: Array, first_age: int) -> Array:
    """Return the rates per single life, dividing by `per` if the definition gives it.

    A unit that only the file suggests is never applied: `Unfit` asks the user to confirm it.
    """
    if (per := table.source.keys.per) is not None:
        if per > 1 and any(text_of(cell).endswith("%") for cell in table.fields(column)):
            raise Unfit("holds percentages, which need no `per`", "remove `per`")
        return values / per
    if any(text_of(cell).endswith("%") for cell in table.fields(column)):
        return values
    stated = per_in_name(table, column)
    if stated is None and (titled := per_in_titles(table)):
        # A title may refer to another column, such as the survivors of 100,000 births.
        plain = values.max() <= 1 and (titled > 1000 or values.min() < LEAST_PER_MILLE)
        stated = None if plain else titled
    if stated:
        advice = f"add `per: {stated}`"
        if values.max() <= 1:
            advice += ", or `per: 1` if they are plain probabilities after all"
        raise Unfit(f"holds rates per {stated:,} lives", advice)
    working = values[: max(WORKING_AGE_END - first_age, 0)]
    varies = len(working) >= LEAST_JUDGED_ROWS and np.ptp(working) > 0
    if varies and values.max() < 1 and np.median(working) > MOST_WORKING_RATE:
        raise Unfit(
            f"has {np.median(working):.2g} of the lives die each year before age {WORKING_AGE_END}",
            f"{_IF_SCALED}; if they are meant so, `per: 1`",
        )
    return values


def refuse_impossible(kind: str, values: Array, first_age: int, ends_open: bool = False) -> None:
    """Raise `Unfit` at the first value that a column of this kind cannot have."""
    if kind == "mx":
        ages = first_age + np.arange(len(values))
        too_high = values > CERTAIN_DEATH
        # A stray high rate is allowed at the oldest ages, but a whole column of them is not.
        excused = (ages >= OLDEST_AGES) & ~too_high[0]
        excused[-1] |= ends_open
        too_high &= ~excused
    else:
        too_high = values > (1.0 if kind == "qx" else np.append(np.inf, values[:-1]))
    if (wrong := too_high | (values < 0)).any():
        row = int(wrong.argmax())
        advice = "correct that value"
        if kind != "lx" and too_high[row] and np.median(values) > LEAST_PER_MILLE:
            advice += f"; or {_IF_SCALED}"
        rule = {
            "qx": "which lies from 0 to 1",
            "lx": "which never rises, and is not negative",
            "mx": f"which lies from 0 to {CERTAIN_DEATH} before age {OLDEST_AGES}",
        }
        raise Unfit(f"holds {values[row]:g}, and that cannot be {kind}, {rule[kind]}", advice, row)


def probabilities(kind: str, values: Array, ends_open: bool) -> Array:
    """Return qx from a column of qx, lx or mx. Central rates convert by q = m / (1 + m / 2)."""
    if kind == "lx":
        alive = values[: np.count_nonzero(values) + 1]
        qx = -np.diff(alive) / alive[:-1]
    else:
        qx = values if kind == "qx" else np.minimum(values / (1 + values / 2), 1)
    if ends_open and values[-1] > 0:
        qx = np.append(qx[: len(values) - 1], 1.0)  # all who reach an open last age die in it
    if not len(qx):
        raise Unfit("has too few ages", "give at least two values of lx")
    return qx
