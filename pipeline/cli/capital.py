"""`ruinsweep capital`."""

import collections
import sys
from pathlib import Path

from pipeline.answers.capital import bootstrap
from pipeline.answers.export import check_output, export_rows, export_table, write_text
from pipeline.answers.pivot import pivot_axis, pivoted
from pipeline.answers.rows import Columns, length_of
from pipeline.answers.selection import select
from pipeline.answers.workbook import Basis
from pipeline.cli.answers import opened
from pipeline.cli.rows import (
    capital_rows,
    parse_target,
    print_rows,
    repeat_warnings,
    warn_of_unshown,
)
from pipeline.cli.terminal import say
from pipeline.cube.reading import axis_names, capital_axis, dimensions_in_order, model_of
from pipeline.execute.threaded import ThreadExecutor, available_cores
from sweeps.sweep import SCENARIO


def _give_pivoted(
    basis: Basis,
    slabs: list[Columns],
    pivot: str,
    results: list[str],
    format: str | None,
    output: str | None,
) -> None:
    (cube,) = basis.cubes
    table, layout = pivoted(cube, slabs, pivot, results, solved=capital_axis(model_of(cube)))
    if output is None:
        write_text([table], sys.stdout, format or "table", layout)
    else:
        export_table([table], length_of(table), Path(output), basis, layout)
        say(f"wrote {length_of(table):,} rows to {output}")
    statuses = collections.Counter(status for slab in slabs for status in slab["status"].tolist())
    warn_of_unshown(statuses, "leave out --pivot to see which")


def capital_command(
    location: str,
    target: str,
    terms: list[str],
    format: str | None,
    figures: tuple[str, ...],
    workers: int | None,
    output: str | None,
    time_limit: float,
    pivot: str | None = None,
) -> None:
    psi = parse_target(target)
    with opened(location) as whole:
        cube = bootstrap.with_their_resamples(select(whole, terms), whole)
        if output is not None:
            check_output(Path(output), format)
        axis = capital_axis(model_of(cube))
        spread = None if pivot is None else pivot_axis(cube, pivot, solved=axis)
        threads = ThreadExecutor(workers or available_cores())
        slabs = capital_rows(cube, psi, figures, threads, time_limit)
        repeat_warnings(cube)
        if spread:
            _give_pivoted(Basis([cube], psi), list(slabs), spread, [axis, *figures], format, output)
            return
        if output is None:
            print_rows(cube, slabs, format, solved=axis)
            return
        kept = list(slabs)
    axes = [name for name in axis_names(cube) if name != axis]
    if SCENARIO in axes:  # the rows run through it after the labelled axes
        axes = ["method", *(name for name in dimensions_in_order(cube)[1:] if name != axis)]
    export_rows(kept, axes, Path(output), Basis([cube], psi))
    say(f"wrote {sum(len(slab[axis]) for slab in kept):,} rows to {output}")
