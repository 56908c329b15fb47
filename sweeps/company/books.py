"""Reads the entries of the `book` axis into lines."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from ruinkernels.models.company.book import Book, Line
from sweeps import spelling
from sweeps.bootstrap import resample_count, with_resamples
from sweeps.company.parts import named_parts, number_choices, prefixed
from sweeps.company.policies import read_policies
from sweeps.distributions import Bootstrap, law_recipes
from sweeps.errors import Place
from sweeps.notes import BOOTSTRAP, holding, judged_fits
from sweeps.recipes import Draw, Recipe, Swept, combinations
from sweeps.sweep import Entry

NUMBERS = ("claim_rate", "rate_cv", "premium", "loss_ratio", "rho", "expenses")
KEYS = ("distribution", "policies", *NUMBERS)
_MISPLACED = {
    BOOTSTRAP: "it belongs inside `distribution`, beside `family`",
    "ageing": "it belongs inside `policies`",
    "mortality": "it belongs inside `policies`",
    "family": "it belongs inside `distribution`",
}


class _LineRecipe(NamedTuple):
    line: Line
    again: Callable[[Draw], Line] | None  # rebuilds it from resampled claims, if it asks for that
    swept: Swept
    source: dict[str, Any]


def _resampled_line(line: Line, law: Callable[[Draw], Any], draw: Draw) -> Line:
    return Line(**line.parameters | {"distribution": law(draw)})


def _line_recipes(spec: Any, place: Place) -> tuple[list[_LineRecipe], int, Bootstrap | None]:
    """Return a recipe for each combination of a line's swept numbers, and its resamples' count."""
    if isinstance(spec, Line):
        return [_LineRecipe(spec, None, {}, {})], 0, None
    given, places = spelling.keys(spec, [*KEYS, "ageing"], place, _MISPLACED)
    fixed, source = dict[str, Any](), dict[str, Any]()
    if "policies" in given:
        ageing = {"ageing": given.pop("ageing")} if "ageing" in given else {}
        fixed["policies"], source = read_policies(given.pop("policies"), places["policies"], ageing)
    elif "ageing" in given:
        raise places["ageing"].error("is given without `policies`", "leave it out")
    laws: list[Recipe | None] = [None]
    count, bootstrap = 0, None
    if "distribution" in given:
        recipes, bootstrap = law_recipes(
            given.pop("distribution"), places["distribution"], levels=2
        )
        count = resample_count(bootstrap.value, recipes, bootstrap.place) if bootstrap else 0
        laws = [*recipes]
    lines = []
    choices: list[list[Any]] = [number_choices(given, places, place), laws]
    for (chosen, swept), law in combinations(choices, place):
        if law:
            fixed["distribution"], source = law.law, law.source
            swept = swept | prefixed("distribution", law.swept)
        fits = "".join(f"\n{fit['summary']}" for fit in judged_fits({"": source}).values())
        with place.blame(places, advice=fits):
            line = Line(**fixed, **chosen)
        again = partial(_resampled_line, line, law.again) if count else None
        lines.append(_LineRecipe(line, again, swept, source))
    return lines, count, bootstrap


def _resampled_book(book: Book, lines: dict[str, Callable[[Draw], Line]], draw: Draw) -> Book:
    return Book(book.lines | {name: again(draw) for name, again in lines.items()})


def book_entries(label: str, spec: Any, place: Place, seed: int) -> Iterator[tuple[str, Entry]]:
    """Yield a labelled entry for each combination of swept numbers, and for each resample.

    One resample draws anew the claims of every line that asks for `bootstrap`.
    """
    parts = named_parts(spec.lines if isinstance(spec, Book) else spec, place, "line")
    if not parts:
        raise place.error("has no lines", "write `NAME: {claim_rate: ..., distribution: ...}`")
    choices, resamples = [], 0
    for part in parts.values():
        recipes, count, bootstrap = _line_recipes(*part)
        if bootstrap and resamples and count not in (0, resamples):
            cause = f"is {count}, but another line asks for {resamples}"
            raise bootstrap.place.error(cause, "ask for the same number: they are drawn together")
        choices.append(recipes)
        resamples = max(resamples, count)
    for combination in combinations(choices, place):
        lines = dict(zip(parts, combination, strict=True))
        book = Book({name: each.line for name, each in lines.items()})
        again = {name: each.again for name, each in lines.items() if each.again}
        swept = {
            k: x for name, each in lines.items() for k, x in prefixed(name, each.swept).items()
        }
        source = holding({name: each.source for name, each in lines.items()})
        recipe = Recipe(book, partial(_resampled_book, book, again), swept, source)
        yield from with_resamples(label, recipe, resamples, seed)
