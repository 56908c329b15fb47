"""`ruinsweep compare`."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pipeline.answers.compare.figures import Comparison
from pipeline.answers.export import check_output, export_slabs
from pipeline.answers.rows import Columns
from pipeline.answers.workbook import Basis
from pipeline.cli.answers import opened
from pipeline.cli.rows import parse_target, print_rows
from pipeline.cli.terminal import Counter, say

REASONS_NAMED = 5


def _rows(both: Comparison, in_words: bool) -> Iterator[Columns]:
    counter, done = Counter("rows"), 0
    for slab in both.column_slabs():
        yield slab | ({"differs": np.where(slab["differs"], "true", "false")} if in_words else {})
        done += len(slab["differs"])
        counter.tell(done, both.size)


def compare_command(
    old: str,
    new: str,
    terms: list[str],
    target: str | None,
    format: str | None,
    output: str | None,
    time_limit: float,
) -> None:
    psi = None if target is None else parse_target(target)
    if output is not None:
        check_output(Path(output), format)
    with opened(old) as old_cube, opened(new) as new_cube:
        both = Comparison(old_cube, new_cube, psi, terms, time_limit)
        for line in both.differences or ["the definitions, data and versions are the same"]:
            say(line)
        slabs = _rows(both, in_words=output is None and format in (None, "table"))
        if output is None:  # an error in the first slab precedes any output
            print_rows(both.shared, itertools.chain([next(slabs)], slabs), format)
        else:
            basis = Basis([old_cube, new_cube], psi)
            export_slabs(slabs, both.size, both.dataset, Path(output), basis)
            say(f"wrote {both.size:,} rows to {output}")
    for reason, count in both.unanswered.most_common(REASONS_NAMED):
        say(f"{count:,} capitals are missing: {reason}")
    say(f"{sum(both.differing):,} of {both.size:,} rows differ")
