"""Further laws from resampled claims, which show how much an answer owes to the sample's luck."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ruinkernels import ParameterError
from ruinkernels.laws.fitting.sample import Sample
from sweeps import limits, spelling
from sweeps.errors import Place, shown
from sweeps.notes import BOOTSTRAP, LEFT_OUT, RESAMPLE_OF
from sweeps.recipes import Recipe, labelled
from sweeps.sweep import Entry


def resample_count(value: Any, recipes: list[Recipe], place: Place) -> int:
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


def leave_out(own: Entry, cause: str) -> None:
    """Notes, beside the data's own law, a resample that gave no usable one."""
    causes = own.source.setdefault(LEFT_OUT, {})
    causes[cause] = causes.get(cause, 0) + 1


def with_resamples(stem: str, recipe: Recipe, count: int, seed: int) -> Iterator[tuple[str, Entry]]:
    """The data's own law, and then the resamples. None of them depends on `count`."""
    label = labelled(stem, recipe.swept)
    own = Entry(recipe.law, recipe.source | ({BOOTSTRAP: count} if count else {}))
    yield label, own
    for number in range(1, count + 1):
        try:
            law = recipe.again(partial(Sample.resample, seed=seed, number=number))
        except ParameterError as error:
            leave_out(own, f"their claims do not suit `{error.parameter}`")
            continue
        note = {RESAMPLE_OF: label, "resample": number}
        yield labelled(stem, recipe.swept | {"resample": number}), Entry(law, note)
