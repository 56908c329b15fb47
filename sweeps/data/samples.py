"""Builds a `Sample` from a file's columns or a definition's lists, with a note on its content."""

from typing import Any

import numpy as np

from ruinkernels.floats import Array
from ruinkernels.laws.fitting.sample import Sample
from ruinkernels.validation import non_negative, non_negative_array
from sweeps import spelling
from sweeps.data.hints import counted
from sweeps.errors import Place

LISTED_KEYS = ("values", "weights", "above", "censored_at")


def noted_sample(
    amounts: Array, weights: Array | None, limits: Array | None, above: float | None, place: Place
) -> tuple[Sample, dict[str, Any]]:
    """Return the sample of these claims, and the summary figures that the cube stores."""
    if weights is not None and not weights.any():
        raise (place / "weights").error("are all 0", "give some claim a positive weight")
    if limits is not None and limits.max() <= (above or 0):
        cause = f"is {limits.max():g}, so no claim is known to be above {above or 0:g}"
        raise (place / "censored_at").error(cause, "give the amount at which claims were cut off")
    zero_limits = 0
    if limits is not None:  # a limit of 0 says that the claim was cut off, but not where
        zero_limits = int(np.count_nonzero(limits == 0))
        limits = np.where(limits == 0, amounts, limits)
    sample = Sample.of(amounts, weights, limits, above)
    if not len(sample.values):
        largest = Sample.of(amounts, weights, limits).values[-1]
        cause = f"is {above:g}, and leaves no claim: the largest is {largest:g}"
        raise (place / "above").error(cause, "lower it; it is in the unit of the claims")
    figures: dict[str, Any] = {
        "rows": len(sample.values),
        "mean": sample.mean,
        "largest": float(sample.values[-1]),
        "zeros": int(np.searchsorted(sample.values, 0, side="right")),
    }
    if weights is not None:
        figures["claims" if sample.is_counted else "effective_claims"] = round(sample.size)
    if above is not None:
        figures["not_above"] = len(Sample.of(amounts, weights, limits).values) - figures["rows"]
    if limits is not None:
        counts = sample.counts if sample.is_counted else np.ones(figures["rows"])
        figures["censored"] = int(counts[sample.censored].sum())
        figures["zero_limits"] = zero_limits
        figures["over_limit"] = int(np.count_nonzero(amounts > limits))
    return sample, figures


def remarks(figures: dict[str, Any], noun: str = "row") -> str:
    """Return remarks on these figures, to append to the line that says what was read."""
    found = [counted(figures["zeros"], "zero")] if figures["zeros"] else []
    if "claims" in figures:
        found.append(f"the weights count {counted(figures['claims'], 'claim')}")
    if "effective_claims" in figures:
        found.append(f"so weighted, they are worth {counted(figures['effective_claims'], 'claim')}")
    if "not_above" in figures:
        found.append(f"`above` left out {counted(figures['not_above'], noun)}")
    if "censored" in figures:
        found.append(f"{figures['censored']:,} censored")
    if figures.get("over_limit"):
        found[-1] += f", with {counted(figures['over_limit'], noun)} cut down to the limit"
    if figures.get("zero_limits"):
        rows = counted(figures["zero_limits"], noun)
        found[-1] += f", with {rows} whose limit is 0 (if that means none, empty the cell)"
    return "".join(f"; {remark}" for remark in found)


def _one_for_each(value: Any, length: int, place: Place) -> Array:
    numbers = np.array(spelling.numbers(value, place))
    if len(numbers) != length:
        cause = f"has {len(numbers)} entries, and `values` {length}"
        raise place.error(cause, "give one for each value")
    return numbers


def _listed_limits(value: Any, length: int, place: Place) -> Array:
    if not isinstance(value, list):
        return np.full(length, spelling.number(value, place))
    limits = _one_for_each(value, length, place)
    if limits.min() < 0:
        raise place.error(f"holds {limits.min():g}", "give positive limits, or inf for none")
    return limits


def listed_claims(data: Any, place: Place) -> tuple[Sample, dict[str, Any]]:
    """Return the sample and note of claims listed in the definition, as `read_claims` would."""
    given, places = spelling.keys(data, LISTED_KEYS, place)
    weights = limits = above = None
    with place.blame(places):
        values = np.array(spelling.numbers(given["values"], places["values"]))
        non_negative_array("values", np.maximum(values, 0) if "above" in given else values)
        if "weights" in given:
            listed = _one_for_each(given["weights"], len(values), places["weights"])
            weights = non_negative_array("weights", listed)
        if "above" in given:
            above = non_negative("above", spelling.number(given["above"], places["above"]))
    if "censored_at" in given:
        limits = _listed_limits(given["censored_at"], len(values), places["censored_at"])
    sample, figures = noted_sample(values, weights, limits, above, place)
    return sample, figures | {"summary": counted(figures["rows"], "value") + remarks(figures)}
