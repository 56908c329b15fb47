"""An insurer of several lines, year by year.

With I a year's income, N its net loss and i the interest, the surplus is

    U(0) = u,    U(t) = (U(t - 1) + I) (1 + i) - N

Ruin is U(t) < 0 at a year's end. After that check, U(t) is cut to the dividend barrier.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ruinkernels.core.problem import Problem
from ruinkernels.floats import Array
from ruinkernels.models.company.book import Book, Policies
from ruinkernels.models.company.lattice.band import value_at
from ruinkernels.models.company.lattice.recursion import Course, Stage
from ruinkernels.models.company.lattice.refining import Estimate
from ruinkernels.models.company.pricing import Renewal, Stress
from ruinkernels.numerics.piecewise import IDENTITY
from ruinkernels.reinsurance.programme import Programme

TOLERANCE = 1e-4
TIE = 1e-11  # of the capital and the premiums: a deficit within this is rounding, and so solvent
LIKELY_DEVIATIONS = 4  # above the mean gross claims, where the search for a capital first looks


@dataclass(frozen=True, eq=False)
class Company(Problem):
    """A book under a programme. Results have the shape (years, u)."""

    book: Book
    programme: Programme
    correlation: float
    frequency_factor: float
    severity_factor: float
    inflation: float
    growth: float
    price_change: float
    interest: float
    dividend_barrier: float
    years: Array
    u: Array

    @classmethod
    def from_axes(cls, axes: Mapping[str, Any]) -> "Company":
        given = {each.name: axes[each.name] for each in fields(cls) if each.name != "departures"}
        given |= {
            "programme": axes["programme"] or Programme({}),
            "years": axes["years"].astype(int),
        }
        return cls(**given)

    def at(self, u: Array) -> "Company":
        return replace(self, u=u)

    def over(self, years: Array) -> "Company":
        return replace(self, years=years)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.u)

    @property
    def stress(self) -> Stress:
        return Stress(self.frequency_factor, self.severity_factor)

    def renewal(self, index: int) -> Renewal:
        """Return the book and programme of a year, counted from 0."""
        sources = (line.source for line in self.book.lines.values())
        ages = any(isinstance(source, Policies) and source.ageing for source in sources)
        volume = (1 + self.growth) ** index
        return Renewal(self.book, self.programme, self.correlation, volume, index if ages else 0)

    def income(self, index: int) -> float:
        """Return a year's income, in the money of year 1."""
        return self.renewal(index).total_income((1 + self.price_change) ** index)

    def course(self, years: int) -> Course:
        stages = (
            Stage(
                self.renewal(index).year(self.stress),
                self.income(index),
                self.dividend_barrier / (1 + self.inflation) ** index,
            )
            for index in range(years)
        )
        return Course(tuple(stages), 1 + self.interest, 1 + self.inflation)

    def price_error(self, years: int) -> float:
        """Return how far the error of the premiums can move the capital."""
        errors = (sum(p.error for p in self.renewal(t).prices.values()) for t in range(years))
        real = (1 + self.inflation) / (1 + self.interest)
        return (1 + self.interest) * sum(error * real**t for t, error in enumerate(errors))

    @property
    def premiums(self) -> float:
        """The gross premiums of year 1."""
        return sum(line.gross_premium for line in self.book.lines.values())

    @property
    def ties(self) -> Array:
        """The deficit that still counts as 0, for each u."""
        return TIE * (self.u + (self.premiums or self.claim_size))

    @property
    def funds(self) -> Array:
        """What the company has at the end of year 1, before its losses, for each u."""
        return (self.u + self.income(0)) * (1 + self.interest)

    def solved(self, tolerance: float, pays: bool = False) -> Estimate:
        """Return psi, or if it `pays` the expected dividends, from the lattice."""
        funds = self.funds + self.ties * (1 + self.interest)
        value, error = np.full(self.shape, float(not pays)), np.zeros(self.shape)
        can_survive = funds > 0  # no net loss is negative
        for row, years in enumerate(self.years.tolist()):
            value[row, can_survive], error[row, can_survive] = value_at(
                self.course(years), funds[can_survive], pays, tolerance, self.price_error(years)
            )
        return Estimate(value, error)

    @property
    def absorbed_axes(self) -> tuple[str, ...]:
        return () if self.programme.treaties else ("programme",)

    @property
    def claim_size(self) -> float:
        sizes = (
            line.source.benefit.max() if isinstance(line.source, Policies) else line.source.typical
            for line in self.book.lines.values()
        )
        return float(max(sizes)) or 1.0

    @property
    def likely_capital(self) -> float:
        claims = [self.renewal(0).kept_claims(name, self.stress) for name in self.book.lines]
        mean, variance, _ = sum(each.cumulants(IDENTITY) for each in claims) + np.zeros(3)
        capital = mean + LIKELY_DEVIATIONS * math.sqrt(variance) - self.premiums
        return max(capital, 0.0) if np.isfinite(capital) else 0.0
