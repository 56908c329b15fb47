"""What a book and a programme must agree on, and the values that are almost surely slips."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ruinkernels.models.company.book import Book, Policies
from ruinkernels.models.company.pricing import Renewal, Stress
from ruinkernels.numerics.piecewise import IDENTITY
from ruinkernels.reinsurance.programme import Layer, Programme, QuotaShare, StopLoss
from ruinkernels.slips import Slip, missing_percent_sign
from ruinkernels.validation import ParameterError, suggest

MOST_LOG_FACTOR = 50  # of a yearly rate, compounded over all years
# From these values on, a term is taken for a percentage that lacks its sign.
DOUBTFUL_FROM = {
    "loss_ratio": 5,
    "rho": 5,
    "rate_cv": 2,
    "loading": 10,
    "rate_on_line": 2,
    "reinstatement_rates": 10,
}


def _has_infinite_mean(renewal: Renewal, treaty: Layer | StopLoss) -> bool:
    """Return whether an unlimited treaty sees claims whose mean is infinite."""
    if isinstance(treaty, Layer):
        claims = renewal.kept_claims(treaty.line, Stress())
        is_unlimited = treaty.amount.width == math.inf
        return is_unlimited and math.isinf(claims.cumulants(IDENTITY)[0])
    lines = {name: renewal.net_line(name, Stress(), priced=False) for name in renewal.book.lines}
    if treaty.line is None:
        seen = [line for line in lines.values() if line.stop_loss.width < math.inf]
    else:
        seen = [lines[treaty.line]]
    means = (line.claims.cumulants(line.net_claim)[0] for line in seen)
    return treaty.cover is None and any(map(math.isinf, means))


def _check_programme(book: Book, programme: Programme) -> None:
    for name, treaty in programme.treaties.items():
        if treaty.line is not None and treaty.line not in book.lines:
            cause = f"is `{treaty.line}`, which is no line of the book"
            raise ParameterError(f"programme.{name}.line", cause, suggest(treaty.line, book.lines))
    renewal = Renewal(book, programme, 0.0)
    for name, treaty in programme.treaties.items():
        if isinstance(treaty, QuotaShare) or treaty.loading is None:
            continue
        if _has_infinite_mean(renewal, treaty):
            cause = "is set on the expected recovery, which is infinite for these claims"
            hint = "give the treaty a `cover`, or a quoted `premium`"
            raise ParameterError(f"programme.{name}.loading", cause, hint)


def check_together(axes: Mapping[str, Any]) -> None:
    book, years = axes["book"], int(np.max(axes["years"]))
    _check_programme(book, axes["programme"] or Programme({}))
    for name, line in book.lines.items():
        ages = isinstance(line.source, Policies) and line.source.ageing
        if ages and years > (most := line.source.years_on_table):
            cause = f"holds {years}, by when the oldest lives of `{name}` have left the life table"
            hint = f"use at most {most} years, or a longer table: nothing is extrapolated"
            raise ParameterError("years", cause, hint)
    for name in ("inflation", "growth", "price_change", "interest"):
        if np.abs(np.log1p(axes[name])).max() * years > MOST_LOG_FACTOR:
            raise ParameterError(name, "is too far from 0", "give a yearly rate, such as 3%")


def slips_together(axes: Mapping[str, Any]) -> Iterator[Slip]:
    treaties = axes["programme"].treaties if axes.get("programme") else {}
    for axis, parts in (("book", axes["book"].lines), ("programme", treaties)):
        for name, part in parts.items():
            for key in sorted(DOUBTFUL_FROM.keys() & part.parameters.keys()):
                place = f"{axis}.{name}.{key}"
                yield from missing_percent_sign(place, part.parameters[key], DOUBTFUL_FROM[key])
    for name, layer in treaties.items():
        rates = layer.parameters.get("reinstatement_rates")
        if isinstance(rates, list) and len(rates) < layer.reinstatements:
            cause = (
                f"covers {len(rates)} of {layer.reinstatements} reinstatements; the rest are free"
            )
            hint = "give a rate for each, or one number without brackets for all"
            yield Slip(f"programme.{name}.reinstatement_rates", cause, hint)
