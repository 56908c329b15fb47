"""Puts any number of rows in order in bounded memory, by one pass over them for each page."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ruinkernels.floats import Array


class Scored(NamedTuple):
    """Rows with their scores. The highest score comes first, and of equals the lowest number."""

    numbers: Array
    scores: Array

    def taken(self, index: Array) -> "Scored":
        return Scored(self.numbers[index], self.scores[index])


def _page(parts: Iterable[Scored], size: int, previous: Scored | None) -> Scored:
    """Return the first `size` rows that follow the `previous` page."""
    best = Scored(np.empty(0, int), np.empty(0))
    for part in parts:
        wanted = np.ones(len(part.numbers), bool)
        if previous is not None:
            number, score = previous.numbers[-1], previous.scores[-1]
            wanted &= (part.scores < score) | ((part.scores == score) & (part.numbers > number))
        if len(best.numbers) == size:
            wanted &= part.scores > best.scores[-1]
        if wanted.any():
            best = Scored(*map(np.concatenate, zip(best, part.taken(wanted), strict=True)))
            best = best.taken(np.argsort(-best.scores, kind="stable")[:size])
    return best


def in_order(scan: Callable[[], Iterable[Scored]], limit: int, page_rows: int) -> Iterator[Array]:
    """Yield the numbers of the first `limit` rows, by page. `scan` gives all, by rising number."""
    page = None
    while limit:
        size = min(limit, page_rows)
        page = _page(scan(), size, page)
        yield page.numbers
        limit = limit - size if len(page.numbers) == size else 0
