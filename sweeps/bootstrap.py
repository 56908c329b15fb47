"""Bootstrap resamples of a law's claims, which show the sampling error of an answer."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from ruinkernels import ParameterError
from ruinkernels.core.identity import Identified
from sweeps import limits, spelling
from sweeps.deferred import Deferred
from sweeps.errors import Place, shown
from sweeps.notes import BOOTSTRAP, LEFT_OUT, RESAMPLE_OF
from sweeps.recipes import Draw, Recipe, labelled
from sweeps.sweep import Entry

MOST_NUMBERS_KEPT = 500  # in a resampled law; the most that a sweep may have then take 200 MB


def resample_count(value: Any, recipes: list[Recipe], place: Place) -> int:
    """Validate an entry's `bootstrap` value, and return the number of resamples."""
    count = spelling.number(value, place)
    if count < 0 or not count.is_integer():
        raise place.error(f"is {shown(value)}", "give a whole number of resamples, such as 200")
    if count and not recipes[0].claims:
        hint = "put it on an entry with `fit`, on an `empirical` one, or on one that holds either"
        raise place.error("has no claims to resample", hint)
    if (count + 1) * len(recipes) > limits.LABELS:
        cause = f"makes more than the limit of {limits.LABELS:,} laws"
        raise place.error(cause, "ask for fewer resamples; 200 is usually enough")
    return int(count)


def with_resamples(stem: str, recipe: Recipe, count: int, seed: int) -> Iterator[tuple[str, Entry]]:
    """Yield the labelled entry of the original sample, and then those of its resamples.

    Each resample depends on its own number and the seed, and not on `count`. None is drawn yet.
    """
    label = labelled(stem, recipe.swept)
    yield label, Entry(recipe.law, recipe.source | ({BOOTSTRAP: count} if count else {}))
    for number in range(1, count + 1):
        law = Deferred(partial(recipe.again, Draw(seed, number, {})))
        note = {RESAMPLE_OF: label, "resample": number}
        yield labelled(stem, recipe.swept | {"resample": number}), Entry(law, note)


def _numbers_in(part: Any) -> int:
    if isinstance(part, Identified):
        part = part.parameters
    if isinstance(part, dict):
        part = list(part.values())
    return sum(map(_numbers_in, part)) if isinstance(part, list) else getattr(part, "size", 1)


def _fault(resample: Entry, axis: str, check: Callable[[Identified], None]) -> str | None:
    """Return why a resample gives no usable law, or None if it gives one."""
    try:
        law = resample.value
    except ParameterError as error:
        is_infinite = "infinite" in error.cause
        return (
            "their mean is infinite"
            if is_infinite
            else f"their claims do not suit `{error.parameter}`"
        )
    try:
        check(law)
    except ParameterError as error:
        return f"the law {error.cause}" if error.parameter == axis else str(error)
    return None


def usable_entries(
    entries: dict[str, Entry], axis: str, check: Callable[[Identified], None]
) -> dict[str, Entry]:
    """Draw each resample once, and return the entries without those that fail or fail `check`.

    One resample that cannot be priced, as with an infinite mean, should not stop the others. It is
    counted in the notes of the original sample's entry. A large law is not kept, but only its key.
    """
    usable, first = {}, dict[str, Identified]()
    for label, entry in entries.items():
        if not isinstance(law := entry.held, Deferred):
            usable[label] = entry
        elif cause := _fault(entry, axis, check):
            causes = entries[entry.source[RESAMPLE_OF]].source.setdefault(LEFT_OUT, {})
            causes[cause] = causes.get(cause, 0) + 1
        elif _numbers_in(entry.value) <= MOST_NUMBERS_KEPT:
            usable[label] = Entry(entry.value, entry.source)
        else:
            law.settle(like=first.setdefault(entry.source[RESAMPLE_OF], law))
            usable[label] = entry
    return usable
