"""An insurer's lines of business."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ruinkernels.core.identity import Identified, Terms, plain
from ruinkernels.floats import Array
from ruinkernels.laws import Law
from ruinkernels.mortality import Mortality
from ruinkernels.validation import (
    ParameterError,
    exactly_one,
    finite,
    fraction,
    non_negative,
    non_negative_array,
    positive,
)


def _column(name: str, values: Any, length: int | None = None, whole: bool = False) -> Array:
    """Return a list's values, or one number for each of `length` policies."""
    if not np.ndim(values):
        values = [values] * (length or 1)
    array = non_negative_array(name, values)
    if length is not None and len(array) != length:
        cause = f"has {len(array)} entries, but there are {length} policies"
        raise ParameterError(name, cause, "give one for each policy, or one number for all")
    if whole and (array % 1).any():
        cause = f"holds {array[array % 1 > 0][0]:g}"
        raise ParameterError(name, cause, "give whole numbers")
    return array


class Policies(Terms):
    """Lives, each of whom dies within a year with the probability of their age.

    A life that dies is replaced by its like.

    Parameters
    ----------
    age, benefit : sequence of float
        Each policy's whole age at the start, and the amount paid on death.
    mortality : Mortality
        The life table.
    count : sequence of int, optional
        The number of lives that each entry stands for; by default 1.
    ageing : bool, default False
        Whether all are a year older each year.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> table = rk.Mortality([0.002, 0.003], first_age=40)
    >>> rk.Policies([40, 41], [50, 100], table, count=[300, 100]).expected_claims
    60.0
    """

    def __init__(
        self,
        age: float | Sequence[float] | Array,
        benefit: float | Sequence[float] | Array,
        mortality: Mortality,
        count: float | Sequence[float] | Array = 1,
        ageing: bool = False,
    ) -> None:
        length = next((len(x) for x in map(np.atleast_1d, (age, benefit, count)) if len(x) != 1), 1)
        self.age = _column("age", age, length, whole=True)
        self.benefit = _column("benefit", benefit, length)
        self.count = _column("count", count, length, whole=True)
        if not isinstance(mortality, Mortality):
            raise ParameterError("mortality", "is not a life table", "give a `Mortality`")
        if not isinstance(ageing, bool | np.bool_):
            raise ParameterError("ageing", f"is {ageing!r}", "give true or false")
        self.mortality, self.ageing = mortality, bool(ageing)
        known = mortality.starting_ages
        if (unknown := self.age[~np.isin(self.age, known)]).size:
            cause = f"holds {unknown[0]:g}, which is off the life table"
            hint = f"give ages from {known[0]} to {known[-1]}, or a table that has this one"
            raise ParameterError("age", cause, hint)

    @cached_property
    def _rows(self) -> tuple[list[Array], Array]:
        """The yearly probabilities from each distinct age on, and each policy's row."""
        ages, rows = np.unique(self.age, return_inverse=True)
        return [self.mortality.from_age(int(age)) for age in ages], rows

    @property
    def years_on_table(self) -> int:
        """The number of years for which the table has a probability for every ageing life."""
        return min(map(len, self._rows[0]))

    def q(self, years_older: int) -> Array:
        """Return each policy's probability of death, so many years after the start."""
        by_age, rows = self._rows
        return np.array([row[years_older] for row in by_age])[rows]

    @property
    def expected_claims(self) -> float:
        """The expected sum of the benefits that fall due in the first year."""
        return float(self.count * self.q(0) @ self.benefit)


class Line(Terms):
    """A line of business: its claims, its premium and its expenses.

    Parameters
    ----------
    distribution : Law, optional
        The law of a claim.
    claim_rate : float, optional
        The expected number of claims in a year. It goes with `distribution`.
    rate_cv : float, default 0
        The coefficient of variation of that rate, which is drawn from a gamma law each year.
    policies : Policies or mapping, optional
        Insured lives, in place of the three above. A mapping holds the arguments of `Policies`.
    premium, loss_ratio, rho : float, optional
        Exactly one price for year 1: the gross premium, the expected claims over it, or its
        safety loading on them. Stresses do not change it.
    expenses : float, default 0
        A share of the whole gross premium.

    Examples
    --------
    >>> import ruinkernels as rk
    >>> rk.Line(rk.Exponential(rate=0.5), claim_rate=300, loss_ratio=0.75).gross_premium
    800.0
    """

    def __init__(
        self,
        distribution: Law | None = None,
        claim_rate: float | None = None,
        *,
        rate_cv: float = 0.0,
        policies: Policies | Mapping[str, Any] | None = None,
        premium: float | None = None,
        loss_ratio: float | None = None,
        rho: float | None = None,
        expenses: float = 0.0,
    ) -> None:
        exactly_one(distribution=distribution, policies=policies)
        self.distribution = distribution
        self.claim_rate = None if claim_rate is None else non_negative("claim_rate", claim_rate)
        self.rate_cv = non_negative("rate_cv", rate_cv)
        self.policies = Policies(**policies) if isinstance(policies, Mapping) else policies
        self._check_claims()

        price = exactly_one(premium=premium, loss_ratio=loss_ratio, rho=rho)
        self.premium = None if premium is None else non_negative("premium", premium)
        self.loss_ratio = None if loss_ratio is None else positive("loss_ratio", loss_ratio)
        self.rho = None if rho is None else finite("rho", rho)
        self.expenses = fraction("expenses", expenses)
        if self.rho is not None and self.rho < -1:
            raise ParameterError("rho", f"is {self.rho:g}", "give -100% or more")
        if not np.isfinite(self.gross_premium):
            cause = "is set on the expected claims, but this law's mean is infinite"
            raise ParameterError(price, cause, "give `premium`, or a `limit` on each claim")

    def _check_claims(self) -> None:
        if self.policies is None:
            if not isinstance(self.distribution, Law):
                hint = "build one from ruinkernels"
                raise ParameterError("distribution", "is not a claim law", hint)
            if self.claim_rate is None:
                hint = "give the expected number of claims in a year"
                raise ParameterError("claim_rate", "is missing", hint)
        elif not isinstance(self.policies, Policies):
            raise ParameterError("policies", "is not a list of policies", "give a `Policies`")
        elif self.claim_rate is not None or self.rate_cv:
            name = "rate_cv" if self.claim_rate is None else "claim_rate"
            hint = "leave it out: the life table sets the number of deaths"
            raise ParameterError(name, "and `policies` are both given", hint)

    @property
    def source(self) -> Law | Policies:
        """What the line's claims come from."""
        source = self.policies or self.distribution
        assert source is not None
        return source

    @property
    def expected_claims(self) -> float:
        """The expected gross claims of year 1, without stresses."""
        if isinstance(self.source, Policies):
            return self.source.expected_claims
        return self.claim_rate * self.source.m1 if self.claim_rate else 0.0

    @cached_property
    def gross_premium(self) -> float:
        """The premium of year 1, before expenses and reinsurance."""
        if self.loss_ratio is not None:
            return self.expected_claims / self.loss_ratio
        if self.rho is not None:
            return self.expected_claims * (1 + self.rho)
        return self.premium or 0.0


class Book(Identified):
    """Lines by name."""

    def __init__(self, lines: Mapping[str, Line]) -> None:
        self.lines = dict(lines)
        if not self.lines:
            raise ParameterError("book", "has no lines", "give at least one")
        for name, line in self.lines.items():
            if not isinstance(line, Line):
                raise ParameterError(name, "is not a line", "give a `Line`")

    @property
    def revision(self) -> int:
        return sum(line.source.revision for line in self.lines.values())

    def check(self) -> None:
        for line in self.lines.values():
            line.source.check()

    def describe(self) -> dict[str, Any]:
        return plain(self.lines)
