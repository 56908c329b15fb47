"""One-year death probabilities by age."""

import math
from collections.abc import Sequence

import numpy as np

from ruinkernels.checks import ParameterError, finite, non_negative_array
from ruinkernels.core.identity import Identified
from ruinkernels.floats import Array

MAKEHAM_LAST_AGE = 130  # past any human life
OLDEST = 1000  # a longer column is unlikely to be a life table
MAX_LOG_GROWTH = 600  # keeps c^age finite


def _age(name: str, value: float) -> int:
    if not 0 <= finite(name, value) <= OLDEST or value != int(value):
        raise ParameterError(name, f"is {value:g}", f"give a whole number from 0 to {OLDEST}")
    return int(value)


class Mortality(Identified):
    """A life table: for each whole age, the probability of dying within a year.

    Parameters
    ----------
    qx : sequence of float
        Probabilities from 0 to 1, for consecutive ages. Nothing is extrapolated past them.
    first_age : int, default 0
        The age that `qx[0]` is for.
    last_age : int, optional
        Closes the table: all who reach this age die that year. It may be at most one past the
        last age of `qx`. A net level premium needs a table that ends in certain death.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> table = rk.Mortality([0.1, 0.2, 0.5], first_age=90, last_age=93)
    >>> table.from_age(91).tolist()
    [0.2, 0.5, 1.0]
    >>> round(table.net_level_premium(92, interest=0), 6)
    0.666667
    """

    def __init__(
        self, qx: Sequence[float] | Array, first_age: float = 0, last_age: float | None = None
    ) -> None:
        self.qx = non_negative_array("qx", qx)
        self.first_age = _age("first_age", first_age)
        hint = "give one probability for each age, not rates per mille"
        if self.qx.max() > 1:
            raise ParameterError("qx", f"holds {self.qx.max():g}", hint)
        if len(self.qx) > OLDEST + 1:
            raise ParameterError("qx", f"has more than {OLDEST} ages", hint)
        if last_age is not None:
            if not self.first_age <= _age("last_age", last_age) <= self.oldest + 1:
                cause = f"is {last_age:g}, but the table has ages {self.first_age} to {self.oldest}"
                raise ParameterError(
                    "last_age", cause, f"give at most {self.oldest + 1}: nothing is extrapolated"
                )
            self.qx = np.append(self.qx[: int(last_age) - self.first_age], 1.0)

    @classmethod
    def makeham(cls, a: float, b: float, c: float, last_age: float | None = None) -> "Mortality":
        """From the force of mortality a + b c^age.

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
        return self.first_age + len(self.qx) - 1

    def from_age(self, age: int) -> Array:
        return self.qx[age - self.first_age :]

    def net_level_premium(self, age: int, interest: float) -> float:
        """The present value of the death benefit over that of a life annuity due."""
        q = self.from_age(age)
        # The chance of being alive at the start of each year, discounted.
        alive = np.cumprod(np.append(1.0, (1 - q[:-1]) / (1 + interest)))
        return float((alive * q).sum() / alive.sum() / (1 + interest))
