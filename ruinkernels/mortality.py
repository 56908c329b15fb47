"""One-year death probabilities by age."""

import math
from collections.abc import Sequence

import numpy as np

from ruinkernels.core.identity import Identified
from ruinkernels.floats import Array
from ruinkernels.validation import ParameterError, finite, non_negative_array

MAKEHAM_LAST_AGE = 130  # past any human life
OLDEST = 1000  # a longer column is unlikely to be a life table
MOST_SELECT_ROWS = 200  # more are unlikely; a cube stores up to so many rows, of any lengths
MAX_LOG_GROWTH = 600  # keeps c^age finite


def _age(name: str, value: float) -> int:
    if not 0 <= finite(name, value) <= OLDEST or value != int(value):
        raise ParameterError(name, f"is {value:g}", f"give a whole number from 0 to {OLDEST}")
    return int(value)


def _probabilities(name: str, values: Sequence[float] | Array) -> Array:
    array = non_negative_array(name, values)
    hint = "give one probability for each age, not rates per mille"
    if array.max() > 1:
        raise ParameterError(name, f"holds {array.max():g}", hint)
    if len(array) > OLDEST + 1:
        raise ParameterError(name, f"has more than {OLDEST} ages", hint)
    return array


def _is_empty(values: object) -> bool:
    return isinstance(values, list | tuple | np.ndarray) and np.shape(values[:1]) == (0,)


def _select_rows(select: Sequence[Sequence[float]] | Array) -> list[list[float]]:
    hint = "give a list of probabilities for each age"
    try:
        rows = list(select)
    except TypeError:
        raise ParameterError("select", "is not a list", hint) from None
    if len(rows) > MOST_SELECT_ROWS:
        raise ParameterError("select", f"has more than {MOST_SELECT_ROWS} ages", hint)
    if all(map(_is_empty, rows)):
        raise ParameterError("select", "holds no rates", hint)
    return [[] if _is_empty(row) else _probabilities("select", row).tolist() for row in rows]


class Mortality(Identified):
    """A life table: for each whole age, the probability of dying within a year.

    Parameters
    ----------
    qx : sequence of float
        Probabilities from 0 to 1, for consecutive ages. Nothing is extrapolated past them.
        With `select` they are the ultimate table, by attained age, and may be empty.
    first_age : int, default 0
        The age that `qx[0]` is for.
    last_age : int, optional
        Closes the table: all who reach this age die that year. It may be at most one past the
        last age of `qx`. A net level premium needs a table that ends in certain death.
    select : sequence of sequences of float, optional
        A row for each consecutive age at the start: the probabilities of those lives in their
        first year, their second, and so on. The longest rows span the select period, and run on
        into `qx`. A shorter row ends where it stops, and an empty one stands for no such age.
    first_select_age : int, optional
        The age that `select[0]` is for; by default `first_age`.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> table = rk.Mortality([0.1, 0.2, 0.5], first_age=90, last_age=93)
    >>> table.from_age(91).tolist()
    [0.2, 0.5, 1.0]
    >>> round(table.net_level_premium(92, interest=0), 6)
    0.666667
    >>> table = rk.Mortality([0.3, 0.4], 52, select=[[0.1, 0.2], [0.15, 0.25]], first_select_age=50)
    >>> table.from_age(50).tolist(), table.from_age(51).tolist()
    ([0.1, 0.2, 0.3, 0.4], [0.15, 0.25, 0.4])
    """

    # Only a select table sets these on itself, so that they are no part of another table's key.
    select: Sequence[list[float]] = ()
    first_select_age = 0

    def __init__(
        self,
        qx: Sequence[float] | Array,
        first_age: float = 0,
        last_age: float | None = None,
        *,
        select: Sequence[Sequence[float]] | Array | None = None,
        first_select_age: float | None = None,
    ) -> None:
        select_only = select is not None and _is_empty(qx)
        self.qx = np.empty(0) if select_only else _probabilities("qx", qx)
        self.first_age = _age("first_age", first_age)
        if select is not None:
            self.select = _select_rows(select)
            start = first_age if first_select_age is None else first_select_age
            self.first_select_age = _age("first_select_age", start)
        elif first_select_age is not None:
            raise ParameterError("first_select_age", "is given without `select`", "remove it")
        if last_age is not None:
            self._close(_age("last_age", last_age))

    def _close(self, last_age: int) -> None:
        """End the table with certain death at `last_age`."""
        youngest = self.starting_ages[0]
        if not youngest <= last_age <= self.oldest + 1:
            cause = f"is {last_age}, but the table has ages {youngest} to {self.oldest}"
            hint = f"give {youngest} to {self.oldest + 1}: nothing is extrapolated"
            raise ParameterError("last_age", cause, hint)
        if len(self.qx) and last_age >= self.first_age:
            self.qx = np.append(self.qx[: last_age - self.first_age], 1.0)
        else:
            self.qx = np.empty(0)
        if self.select:
            ages = range(self.first_select_age, last_age + 1)
            rows = zip(ages, self.select, strict=False)
            self.select = [self._closed_row(row, last_age - age) for age, row in rows]

    def _closed_row(self, row: list[float], years_before: int) -> list[float]:
        """End the select row with certain death after `years_before` years, if it gets so far."""
        closed_by_ultimate = len(self.qx) > 0 and years_before == self.select_period
        if not row or len(row) < years_before or closed_by_ultimate:
            return row
        return [*row[:years_before], 1.0]

    @classmethod
    def makeham(cls, a: float, b: float, c: float, last_age: float | None = None) -> "Mortality":
        """Build the table of Makeham's law, whose force of mortality is a + b c^age.

        The force is integrated over each year: q = 1 - exp(-a - b c^age (c - 1) / log c).

        Parameters
        ----------
        a : float
            The part of the force that does not depend on age; at least -b.
        b : float
            The part that does, at age 0; at least 0.
        c : float
            The factor by which that part grows in a year; at least 1.
        last_age : int, optional
            The age at which the table is closed; by default 130.

        Returns
        -------
        Mortality
            A table from age 0 to `last_age`.

        Examples
        --------
        >>> import ruinkernels as rk
        >>> table = rk.Mortality.makeham(a=0.0007, b=0.00005, c=10**0.04)
        >>> round(float(table.qx[40]), 6), round(table.net_level_premium(40, interest=0.06), 6)
        (0.002781, 0.010888)
        """
        for name, value, least in (("b", b, 0.0), ("c", c, 1.0), ("a", a, -b)):
            if finite(name, value) < least:
                raise ParameterError(
                    name, f"is {value:g}", f"give {least:g} or more; the force is a + b c^age"
                )
        last_age = _age("last_age", MAKEHAM_LAST_AGE if last_age is None else last_age)
        growth = np.exp(np.minimum(math.log(c) * np.arange(last_age + 1), MAX_LOG_GROWTH))
        over_a_year = (c - 1) / math.log(c) if c > 1 else 1.0
        with np.errstate(over="ignore"):
            return cls(-np.expm1(-a - b * growth * over_a_year), first_age=0, last_age=last_age)

    @property
    def oldest(self) -> int:
        """The last age of `qx`, or if that is empty the last age that a select row reaches."""
        if len(self.qx):
            return self.first_age + len(self.qx) - 1
        return max(age + len(self.from_age(age)) - 1 for age in self.starting_ages)

    @property
    def select_period(self) -> int:
        return max(map(len, self.select), default=0)

    @property
    def starting_ages(self) -> Sequence[int]:
        """The ages that the lives may have at the start."""
        if self.select:
            return [age for age, row in enumerate(self.select, self.first_select_age) if row]
        return range(self.first_age, self.oldest + 1)

    def from_age(self, age: int) -> Array:
        """Return the yearly death probabilities of lives starting at `age`, to the table's end."""
        if not self.select:
            return self.qx[age - self.first_age :]
        if age not in self.starting_ages:
            raise ParameterError("age", f"is {age}, which has no select row", "choose another")
        row = self.select[age - self.first_select_age]
        if len(row) < self.select_period or age + len(row) < self.first_age:
            return np.array(row)
        return np.append(row, self.qx[age + len(row) - self.first_age :])

    def net_level_premium(self, age: int, interest: float) -> float:
        """Return the present value of the death benefit over that of a life annuity due."""
        q = self.from_age(age)
        # The chance of being alive at the start of each year, discounted.
        alive = np.cumprod(np.append(1.0, (1 - q[:-1]) / (1 + interest)))
        return float((alive * q).sum() / alive.sum() / (1 + interest))
