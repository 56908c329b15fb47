"""Insolvency of `lives` policies that pay a premium at the start of each year and 1 on death.

With premium c, interest i and D_y deaths among the L_y lives that start year y, the reserve is

    R_0 = u,    R_y = (R_{y-1} + c L_y) (1 + i) - D_y

and psi is the chance that some R_y is below 0. In present values, R_m < 0 exactly when the loss

    S_m = sum over y <= m of D_y death_cost[y] - L_{m+1} income[m]

exceeds u. The code counts years from 0.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ruinkernels.core.axes import Axis, Words
from ruinkernels.core.model import Derived, Model
from ruinkernels.core.problem import Problem
from ruinkernels.floats import EPSILON, Array
from ruinkernels.mortality import Mortality
from ruinkernels.numerics.decimals import typed_decimal
from ruinkernels.validation import ParameterError

MAX_LOG_DISCOUNT = 400  # over all years; products of such factors must stay below exp(709)


@dataclass(frozen=True, eq=False)
class Portfolio(Problem):
    """A closed portfolio of identical life policies.

    Results have the shape (years, u). Arrays by year run to the largest of `years`.
    """

    lives: int
    qx: Array  # from the insured age on
    premium: float
    interest: float
    years: Array
    u: Array

    @classmethod
    def from_axes(cls, axes: Mapping[str, Any]) -> "Portfolio":
        table, age = axes["mortality"], int(axes["age"])
        if "premium" in axes:
            premium = axes["premium"]
        else:
            premium = table.net_level_premium(age, axes["pricing_interest"])
        return cls(
            lives=int(axes["lives"]),
            qx=table.from_age(age),
            premium=premium,
            interest=axes["interest"],
            years=axes["years"].astype(int),
            u=axes["u"],
        )

    def at(self, u: Array) -> "Portfolio":
        return replace(self, u=u)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.u)

    @property
    def claim_size(self) -> float:
        return 0.25  # of a benefit: the reserves that matter start at a few deaths

    @property
    def stair_width(self) -> float:
        return 1 / (1 + self.interest)  # one more death in the first year

    @cached_property
    def q(self) -> Array:
        return self.qx[: self.years.max()]

    @cached_property
    def income(self) -> Array:
        """The present value of the premiums of a life that is there in year 1, 2, ..."""
        return self.premium * np.cumsum((1 + self.interest) ** -np.arange(len(self.q), dtype=float))

    @cached_property
    def death_cost(self) -> Array:
        """The present value of a death in year 1, 2, ..., net of that life's premiums."""
        return (1 + self.interest) ** -np.arange(1.0, len(self.q) + 1) - self.income

    @cached_property
    def rounding(self) -> Array:
        """The rounding error by year: a loss within this of u is a tie, and so solvent."""
        # A few roundings for each year summed, of terms no larger than `lives` times `sizes`.
        sizes = self.income + np.maximum.accumulate(np.abs(self.death_cost + self.income))
        return 4 * EPSILON * (np.arange(len(self.q)) + 4) * self.lives * sizes

    def reserve_before_claims(self, u: float, deaths: list[int]) -> Fraction:
        """Return the reserve before the next year's benefits are paid, after these yearly deaths.

        The arithmetic is exact, on the decimals as typed.
        """
        growth, premium = 1 + typed_decimal(self.interest), typed_decimal(self.premium)
        reserve, alive = typed_decimal(u), self.lives
        for count in deaths:
            reserve, alive = (reserve + premium * alive) * growth - count, alive - count
        return (reserve + premium * alive) * growth

    @cached_property
    def affordable_deaths(self) -> Array:
        """The number of deaths that can be paid in the first year, for each u."""
        return np.array([float(math.floor(self.reserve_before_claims(u, []))) for u in self.u])


def _check_select_row(table: Mortality, age: int, years: int) -> None:
    known = table.starting_ages
    if age not in known:
        cause = f"holds {age}, but the select table has no rates for lives of that age"
        nearest = min(known, key=lambda other: abs(other - age))
        hint = f"choose an age that it has, such as {nearest}; they span {known[0]} to {known[-1]}"
        if len(table.qx) and table.first_age <= age <= table.oldest:
            hint += ". Or give its ultimate table alone"
        raise ParameterError("age", cause, hint)
    most = len(table.from_age(age))
    if years > most:
        cause = f"holds {years}, which from age {age} leaves the table at age {age + most}"
        if not len(table.qx) and most == table.select_period:
            cause += ": the select period ends, and there is no ultimate table"
        hint = f"use at most {most} years, or a table that goes on: nothing is extrapolated"
        raise ParameterError("years", cause, hint)


def _check_span(table: Mortality, youngest: int, oldest: int, years: int) -> None:
    ages = f"the table has ages {table.first_age} to {table.oldest}"
    if youngest < table.first_age or oldest > table.oldest:
        age = youngest if youngest < table.first_age else oldest
        raise ParameterError(
            "age", f"holds {age}, but {ages}", "choose ages in it, or mend its `first_age`"
        )
    if oldest + years - 1 > table.oldest:
        most = table.oldest - oldest + 1
        hint = f"use at most {most} years, or a longer table: nothing is extrapolated"
        raise ParameterError(
            "years", f"holds {years}, which from age {oldest} leaves the table: {ages}", hint
        )


def _check_closed(table: Mortality, ages: list[int]) -> None:
    """Refuse a table that does not end in certain death, which the net level premium needs."""
    open_ends = [age + len(q) for age in ages if (q := table.from_age(age)).max() < 1]
    if open_ends:
        cause = "does not end in q = 1, which the net level premium needs"
        hint = "give `premium`"
        # Closing a table just after its select period would price lives that all die young.
        if len(table.qx) and min(open_ends) > table.oldest:
            hint = f"close it with `last_age: {table.oldest + 1}`, or {hint}"
        else:
            cause += f": its select rates stop before age {min(open_ends)}"
            hint += ", or a table with ultimate rates from that age on"
        raise ParameterError("mortality", cause, hint)


def _check_table(axes: Mapping[str, Any]) -> None:
    table: Mortality = axes["mortality"]
    ages = [int(age) for age in np.unique(axes["age"])]
    years = int(np.max(axes["years"]))
    if table.select:
        for age in reversed(ages):  # the oldest have the fewest years left
            _check_select_row(table, age, years)
    else:
        _check_span(table, ages[0], ages[-1], years)
    if "pricing_interest" in axes:
        _check_closed(table, ages)
    years_discounted = {"interest": years, "pricing_interest": len(table.qx) + table.select_period}
    for name, count in years_discounted.items():
        if name in axes and np.abs(np.log1p(axes[name])).max() * count > MAX_LOG_DISCOUNT:
            raise ParameterError(
                name, "is too far from 0", "give a yearly rate, such as 0.04 or 4%"
            )


LIFE: Model[Portfolio] = Model(
    name="life",
    probability="of insolvency of a closed life portfolio within `years`",
    axes=(
        Axis("mortality", "life table", holds=Mortality, words=Words("life table")),
        Axis(
            "age",
            "age of the insured at the start",
            integer=True,
            words=Words(phrase="age {value} at the start"),
        ),
        Axis(
            "premium",
            "yearly premium for a benefit of 1",
            words=Words(phrase="a yearly premium of {value} for a benefit of 1"),
        ),
        Axis(
            "pricing_interest",
            "interest rate of the net level premium",
            low=-1,
            above_low=True,
            doubtful_from=1,
            words=Words("pricing interest", "percent", "a net level premium at {value} interest"),
        ),
        Axis(
            "interest",
            "yearly interest rate earned",
            0.0,
            low=-1,
            above_low=True,
            doubtful_from=1,
            words=Words("interest", "percent", "interest of {value} a year", "no interest"),
        ),
        Axis(
            "lives", "number of lives", low=1, integer=True, words=Words(phrase="{value} insured")
        ),
        Axis(
            "years",
            "years considered",
            1,
            low=1,
            integer=True,
            words=Words(phrase="within {value} year{s}", ends_risk=True),
        ),
        Axis(
            "u",
            "opening reserve, in benefits",
            0.0,
            words=Words("reserve", phrase="a reserve of {value} benefit{s}"),
        ),
    ),
    vector=("years", "u"),
    build=Portfolio.from_axes,
    basic=("interest", "years", "u"),
    always_stored=("interest", "years", "u"),
    one_of=("premium", "pricing_interest"),
    capital="u",
    main_axes=("lives", "years", "u", "premium"),
    risk="the chance of insolvency",
    worked_out=("premium", "qx"),
    check_together=_check_table,
    derived=(
        Derived(
            "premium_rate",
            "yearly premium of one life",
            ("mortality", "age", "premium", "pricing_interest"),
            lambda p: np.array(p.premium),
            caption="premium",
            footnote=lambda axes: "The premium is that of one life for a year.",
        ),
    ),
)
