"""One-year death probabilities by age."""

import math
from collections.abc import Sequence

import numpy as np

from ruinkernels.checks import ParameterError, finite, non_negative_array
from ruinkernels.core.identity import Identified
from ruinkernels.floats import Array

MAKEHAM_LAST_AGE = 130
OLDEST = 1000


def _age(name: str, value: float) -> int:
    if not 0 <= finite(name, value) <= OLDEST or value != int(value):
        raise ParameterError(name, f"is {value:g}", f"give a whole number from 0 to {OLDEST}")
    return int(value)


class Mortality(Identified):
    """`qx[0]` is for `first_age`. `last_age` closes the table: all who reach it die that year."""

    def __init__(
        self, qx: Sequence[float] | Array, first_age: float = 0, last_age: float | None = None
    ) -> None:
        self.qx, self.first_age = non_negative_array("qx", qx), _age("first_age", first_age)
        if self.qx.max() > 1 or len(self.qx) > OLDEST + 1:
            cause = (
                f"holds {self.qx.max():g}" if self.qx.max() > 1 else f"has more than {OLDEST} ages"
            )
            raise ParameterError(
                "qx", cause, "give one probability for each age, not rates per mille"
            )
        if last_age is not None:
            if not self.first_age <= _age("last_age", last_age) <= self.oldest + 1:
                cause = f"is {last_age:g}, but the table has ages {self.first_age} to {self.oldest}"
                raise ParameterError(
                    "last_age", cause, f"give at most {self.oldest + 1}: nothing is extrapolated"
                )
            self.qx = np.append(self.qx[: int(last_age) - self.first_age], 1.0)

    @classmethod
    def makeham(cls, a: float, b: float, c: float, last_age: float | None = None) -> "Mortality":
        """From the force of mortality a + b c^age."""
        for name, value, least in (("b", b, 0.0), ("c", c, 1.0), ("a", a, -b)):
            if finite(name, value) < least:
                raise ParameterError(
                    name, f"is {value:g}", f"give {least:g} or more; the force is a + b c^age"
                )
        last_age = _age("last_age", MAKEHAM_LAST_AGE if last_age is None else last_age)
        growth = np.exp(np.minimum(math.log(c) * np.arange(last_age + 1), 600))
        over_a_year = (c - 1) / math.log(c) if c > 1 else 1.0
        with np.errstate(over="ignore"):
            return cls(-np.expm1(-a - b * growth * over_a_year), 0, last_age)

    @property
    def oldest(self) -> int:
        return self.first_age + len(self.qx) - 1

    def from_age(self, age: int) -> Array:
        return self.qx[age - self.first_age :]

    def net_level_premium(self, age: int, interest: float) -> float:
        """The present value of the death benefit over that of a life annuity due."""
        q = self.from_age(age)
        alive = np.cumprod(np.append(1.0, (1 - q[:-1]) / (1 + interest)))
        return float((alive * q).sum() / alive.sum() / (1 + interest))
