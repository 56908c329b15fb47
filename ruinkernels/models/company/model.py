"""The axes of the model `company`, and its further figures."""

import math
from collections.abc import Container

from ruinkernels.core.axes import Axis, Words
from ruinkernels.core.model import PROFIT, Breakdown, Derived, Model
from ruinkernels.models.company import checks, statements
from ruinkernels.models.company.book import Book
from ruinkernels.models.company.problem import TOLERANCE, Company
from ruinkernels.reinsurance.programme import Programme

MOST_YEARS = 200


def _yearly(name: str, meaning: str) -> Axis:
    plain = name.replace("_", " ")
    words = Words(plain, "percent", f"{plain} of {{value}} a year", f"no {plain}")
    return Axis(name, meaning, 0.0, low=-1, above_low=True, doubtful_from=1, words=words)


def _stress(name: str, what: str) -> Axis:
    words = Words(
        name.replace("_", " "), phrase=f"{what} times {{value}}", default=f"{what} as planned"
    )
    meaning = f"stress that multiplies the {what}"
    return Axis(name, meaning, 1.0, doubtful_from=20, doubtful_below=0.5, words=words)


AXES = (
    Axis("book", "lines of business, by name", holds=Book, words=Words("book")),
    Axis(
        "programme",
        "reinsurance treaties, by name",
        holds=Programme,
        optional=True,
        is_choice=True,
        words=Words("programme", default="no reinsurance"),
    ),
    Axis(
        "correlation",
        "correlation of each pair of lines, in a Gaussian copula on their net losses",
        0.0,
        high=1,
        words=Words(phrase="a correlation of {value} between lines", default="independent lines"),
    ),
    _stress("frequency_factor", "claim rates"),
    _stress("severity_factor", "claim sizes"),
    _yearly("inflation", "yearly rise of claim sizes, treaty amounts and premiums"),
    _yearly("growth", "yearly rise of claim rates and premiums"),
    _yearly("price_change", "further yearly change of the gross premiums"),
    _yearly("interest", "yearly interest on the funds at a year's start"),
    Axis(
        "dividend_barrier",
        "surplus above which all is paid out at a year's end",
        math.inf,
        infinite=True,
        words=Words("dividend barrier", "money", "dividends of all above {value}", "no dividends"),
    ),
    Axis(
        "years",
        "years considered",
        1,
        low=1,
        high=MOST_YEARS,
        integer=True,
        words=Words(phrase="within {value} year{s}", ends_risk=True),
    ),
    Axis("u", "initial capital", 0.0, words=Words("capital", "money", "a capital of {value}")),
)
ALL = tuple(axis.name for axis in AXES)
OF_YEAR_ONE = ("book", "programme", "correlation", "frequency_factor", "severity_factor")


def _profit_footnote(axes: Container[str]) -> str:
    return (
        "The expected profit is the first year's, after expenses and reinsurance, before interest."
    )


COMPANY: Model[Company] = Model(
    name="company",
    probability="of ruin of an insurer of several lines, at a year's end within `years`",
    axes=AXES,
    vector=("years", "u"),
    build=Company.from_axes,
    basic=ALL,
    always_stored=("years", "u"),
    capital="u",
    resampled="book",
    main_axes=("u", "years", "correlation", "frequency_factor", "severity_factor"),
    check_together=checks.check_together,
    slips_together=checks.slips_together,
    tolerance=TOLERANCE,
    risk="the chance of ruin",
    worked_out=("funds",),
    derived=(
        Derived(
            PROFIT,
            "income less the mean net loss, of year 1",
            OF_YEAR_ONE,
            statements.expected_profit,
            caption="expected profit",
            footnote=_profit_footnote,
            is_column=True,
        ),
        Derived(
            "expected_dividends",
            "present value of the dividends, until ruin or the end of `years`",
            ALL,
            statements.expected_dividends,
        ),
    ),
    breakdowns=(
        Breakdown(
            "treaties", "What each treaty costs and recovers", OF_YEAR_ONE, statements.treaties
        ),
        Breakdown(
            "by_line",
            "Each line's share of the worst years",
            (*OF_YEAR_ONE, "years"),
            statements.by_line,
            needs_target=True,
        ),
    ),
)
