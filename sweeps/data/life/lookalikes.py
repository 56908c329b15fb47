"""Recognises, by their values, the columns of a life table that are not qx, lx or mx.

A function that returns `str | None` names what the values are instead, or gives None if it finds
nothing. A neighbour is another column at the same ages, with NaN where it has no number.
"""

import math
from collections.abc import Sequence

import numpy as np

from ruinkernels.floats import Array

PERSON_YEARS = "person-years (Lx)"
TOTAL_YEARS = "sums over all older ages (Tx, or a commutation column)"
COMMUTATION = "a commutation column"
DEATHS = "numbers of deaths (dx)"
EXPECTANCY = "life expectancies (ex)"
SURVIVAL = "probabilities of survival (px)"

# Two columns agree if this share of their rows do, since the youngest and oldest are special.
AGREEING_SHARE = 0.75
PRINTED_ERROR = 0.01  # relative, of a column that was rounded for print
MIDPOINT_ERROR = 0.15  # of Lx from the mean of l(x) and l(x + 1), as a share of the deaths
UNRELATED_ERROR = 0.1  # relative; no rounding sets two columns this far apart
OTHER_POPULATION = 1.5  # relative; men's rates are within this of women's
# One explanation beats another if its error is below this share of the other's.
CLEARLY_CLOSER = 0.3
LEAST_DISCOUNT = 0.005  # the lowest yearly discount rate of a commutation column
DISCOUNT_ERROR = 1e-3  # relative, between the discount rates of successive years
# What holds for any human population, with a wide margin.
OLD_AGE = 80  # before it, most lives survive the year and the deaths still rise
LEAST_SURVIVAL = 0.75  # of a year, before old age
RISING_FROM = 35  # the age from which rates rise
LOW_MORTALITY_AGES = (5, 45)  # when mortality is lowest
LOW_MORTALITY_BOUND = 0.012  # some rate at those ages is lower, unlike 1 / ex or interest
MOST_EXPECTED_AGE = 100  # age + ex
ADULT_AGES = (30, 90)  # rates rise through these ages in every population
LEAST_TREND_ROWS = 5  # fewer may fall by chance
LEAST_LOW_MORTALITY_ROWS = 8
LEAST_TAIL_ROWS = 8  # observed rates may fall by chance at the last few ages
DEATHS_TAIL = 0.75  # at the last ages dx is below this share of its peak


def never_rises(values: Array) -> bool:
    return len(values) > 1 and bool(np.all(np.diff(values) <= 0))


def is_radix(value: float, digits: int = 2) -> bool:
    """Return whether the value is round enough to be a radix, a table's initial number of lives."""
    return value >= 1 and float(f"{value:.{digits}g}") == value


def is_power_of_ten(value: float) -> bool:
    return value >= 1 and math.log10(value).is_integer()


def implied_rates(survivors: Array) -> Array:
    with np.errstate(all="ignore"):
        return -np.diff(survivors) / survivors[:-1]


def _agree(one: Array, other: Array, allowed: Array) -> bool:
    compared = np.isfinite(one) & np.isfinite(other) & (one > 0)
    close = np.abs(one - other)[compared] <= allowed[compared]
    return bool(close.size and close.mean() >= AGREEING_SHARE)


def _error(one: Array, other: Array) -> float:
    """Return the median relative difference, or infinity if there is nothing to compare."""
    with np.errstate(all="ignore"):
        gaps = np.abs(one / other - 1)
    gaps = gaps[np.isfinite(gaps)]
    return float(np.median(gaps)) if gaps.size else math.inf


def _at_ages(values: Array, first_age: int, ages: tuple[int, int]) -> Array:
    return values[max(ages[0] - first_age, 0) : max(ages[1] + 1 - first_age, 0)]


def are_person_years(values: Array, neighbours: Sequence[Array]) -> bool:
    """Return whether the values lie midway between successive survivors of a neighbour."""
    for survivors in neighbours:
        deaths = -np.diff(survivors)
        if values[0] < survivors[0] and _agree(
            values[:-1], survivors[:-1] - deaths / 2, MIDPOINT_ERROR * deaths
        ):
            return True
    return False


def lag_behind_rates(values: Array, neighbours: Sequence[Array]) -> bool | None:
    """Return whether the values fall at a neighbour's qx half a year later, as Lx does.

    False means that they fall at that qx itself, as lx does. None means that no neighbour tells.
    """
    implied = implied_rates(values)
    for qx in neighbours:
        at_start, at_middle = _error(implied, qx[:-1]), _error(implied, (qx[:-1] + qx[1:]) / 2)
        if at_start < min(PRINTED_ERROR, CLEARLY_CLOSER * at_middle):
            return False
        if at_middle < min(PRINTED_ERROR, CLEARLY_CLOSER * at_start):
            return True
    return None


def _are_decrements(values: Array, totals: Array) -> bool:
    """Return whether the values are the year-to-year decreases of `totals`."""
    return totals[0] >= 1 and _agree(values[:-1], -np.diff(totals), PRINTED_ERROR * values[:-1])


def _are_discounted(values: Array, survivors: Array) -> bool:
    """Return whether the values are the survivors discounted at a constant rate, as Dx is."""
    with np.errstate(all="ignore"):
        discount = implied_rates(values / survivors)
    if len(discount) < 2 or not never_rises(survivors) or not discount[0] > LEAST_DISCOUNT:
        return False
    return _error(discount[1:], discount[:-1]) < DISCOUNT_ERROR


def by_neighbours(values: Array, first_age: int, neighbours: Sequence[Array]) -> str | None:
    """Return what an unnamed column holds, going by its relation to its neighbours, or None."""
    falls = never_rises(values)
    for other in neighbours:
        # Survivors are also the decreases of their own sums, but they start from a radix.
        if _are_decrements(values, other) and not (falls and is_power_of_ten(values[0])):
            return f"the decreases of another column, as {DEATHS} and {PERSON_YEARS} are"
        may_be_sums = falls and first_age < OLD_AGE and not is_radix(values[0])
        if may_be_sums and never_rises(other) and _are_decrements(other, values):
            return TOTAL_YEARS
        if may_be_sums and are_person_years(-np.diff(values), [other[:-1]]):
            return TOTAL_YEARS
        complements = _agree(1 - values, other, PRINTED_ERROR * other)
        if complements and values[0] > other[0]:
            return SURVIVAL
        if falls and _are_discounted(values, other):
            return COMMUTATION
    return None


def are_central_rates(values: Array, neighbours: Sequence[Array]) -> bool:
    """Return whether the values are mx, going by a neighbour that holds the matching qx."""
    converted = values / (1 + values / 2)
    return len(values) >= LEAST_TREND_ROWS and any(
        np.abs(other - converted).sum() < CLEARLY_CLOSER * np.abs(other - values).sum()
        for other in neighbours
    )


def never_a_table(values: Array, first_age: int, kind: str) -> str | None:
    """Return what the values are if they cannot be of this kind, whatever the definition says.

    Whole numbers always pass as lx, since they may be from a textbook exercise.
    """
    if kind == "lx":
        has_fractions = values[0] > 1 and np.any(values != np.floor(values))
        return EXPECTANCY if has_fractions and _are_expectancies(values, first_age) else None
    young = values[: max(OLD_AGE - first_age, 0)]
    nearly_all = young.size > 1 and values.max() <= 1 and young.min() > LEAST_SURVIVAL
    return SURVIVAL if nearly_all else None


def _are_expectancies(values: Array, first_age: int) -> bool:
    shrinks_slowly = np.all(-np.diff(values) <= 1 + PRINTED_ERROR)  # ex loses at most a year
    fits_a_life = values[0] + min(first_age, OLD_AGE) <= MOST_EXPECTED_AGE
    return bool(shrinks_slowly and fits_a_life and not is_power_of_ten(values[0]))


def _contradict_rates(implied: Array, neighbours: Sequence[Array]) -> bool:
    """Return whether neighbours hold rates, and none of them is near the `implied` rates."""
    rates = [other[:-1] for other in neighbours if 0 < other[0] < other[-1] <= 1]
    # Unless they have survivors of their own, the rates may be another population's.
    has_survivors = any(other[0] > other[-1] >= 0 and other[0] >= 1 for other in neighbours)
    allowed = UNRELATED_ERROR if has_survivors else OTHER_POPULATION
    return bool(rates) and all(_error(implied, qx) > allowed for qx in rates)


def unlike_survivors(values: Array, first_age: int, neighbours: Sequence[Array]) -> str | None:
    """Return what an unnamed column that never rises seems to hold instead of lx, or None."""
    implied = implied_rates(values)
    young_rates = _at_ages(implied, first_age, LOW_MORTALITY_AGES)
    steep_when_young = young_rates.size > 0 and bool(np.all(young_rates > LOW_MORTALITY_BOUND))
    if _are_expectancies(values, first_age):
        return EXPECTANCY
    if not is_power_of_ten(values[0]) and first_age < OLD_AGE and implied[0] > 1 / 2:
        return DEATHS
    if steep_when_young and (
        len(young_rates) >= LEAST_LOW_MORTALITY_ROWS or not is_radix(values[0])
    ):
        return TOTAL_YEARS
    if not is_radix(values[0]) and _contradict_rates(implied, neighbours):
        return "something other than the survivors of the rates beside it"
    if first_age == 0 and not is_radix(values[0]):
        return f"{PERSON_YEARS} or their sums, since survivors start from a round number"
    return None


def fall_with_age(values: Array, first_age: int, least_rows: int = LEAST_TREND_ROWS) -> bool:
    """Return whether the values fall throughout, including at ages where rates rise."""
    adult = values[max(RISING_FROM - first_age, 0) :]
    return len(adult) >= least_rows and never_rises(values) and adult[-1] < adult[0]


def fail_to_rise(values: Array, first_age: int) -> bool:
    """Return whether the median fails to rise from one third of the adult ages to the next."""
    adult = _at_ages(values, first_age, ADULT_AGES)
    if len(adult) < LEAST_TREND_ROWS:
        return False
    young, middle, old = map(np.median, np.array_split(adult, 3))
    return not young < middle < old


def unlike_rates(values: Array, first_age: int, may_fall: bool) -> str | None:
    """Return what an unnamed column of values in [0, 1] seems to hold instead of qx, or None."""
    falls = never_rises(values) and values[-1] < values[0]
    if values[0] > 1 / 2 and (falls or (first_age < OLD_AGE and np.median(values) > 1 / 2)):
        return SURVIVAL
    if fall_with_age(values, first_age):
        return None if may_fall else "values that fall with age, which rates do not"
    adult = values[max(RISING_FROM - first_age, 0) : -1]  # the last age holds all later deaths too
    tail = adult[adult.argmax() :] if adult.size else adult
    tail = tail[tail > 0]
    dies_away = len(tail) >= LEAST_TAIL_ROWS and tail[-1] < DEATHS_TAIL * tail[0]
    return DEATHS if dies_away and never_rises(tail) else None
