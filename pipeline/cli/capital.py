"""`ruinsweep capital`."""

import collections
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from pipeline.answers.capital import bootstrap
from pipeline.answers.capital.questions import capital_questions, check_target
from pipeline.answers.capital.rows import capital_slabs
from pipeline.answers.capital.solver import Solver
from pipeline.answers.export import check_output, export_rows, export_table, write_text
from pipeline.answers.pivot import pivot_axis, pivoted
from pipeline.answers.rows import Columns, length_of
from pipeline.answers.selection import select
from pipeline.answers.workbook import Basis
from pipeline.cli.answers import opened, print_rows, repeat_warnings, warn_of_unshown
from pipeline.cli.figure_flags import flag_of
from pipeline.cli.terminal import Counter, say
from pipeline.cube.reading import axis_names, capital_axis, dimensions_in_order, model_of
from pipeline.execute.threaded import ThreadExecutor, available_cores
from ruinkernels.slips import chance_of_survival
from sweeps import InputError
from sweeps.spelling import parse_number
from sweeps.sweep import SCENARIO


def parse_target(text: str) -> float:
    try:
        psi = parse_number(text)
    except ValueError as error:
        raise InputError(f"--psi {error}", "give a probability, such as 0.005 or 0.5%") from None
    check_target(psi)
    for slip in chance_of_survival("--psi", [psi]):
        say(f"warning: {slip}")
    return psi


def capital_rows(
    cube: xr.Dataset,
    psi: float,
    figures: tuple[str, ...],
    workers: int | None,
    time_limit: float,
    simulate: bool = False,
) -> Iterator[Columns]:
    """Return the slabs of rows. The first is solved at once, so an error precedes any output."""
    model = model_of(cube)
    for name in figures:
        if name not in model.capital_figures:
            cause = f"the {model.name} model has no {name.replace('_', ' ')}"
            raise InputError(cause, f"leave out {flag_of(name)}")
    questions = capital_questions(cube, psi, roughly=True, simulate=simulate, figures=figures)
    total = cube["psi"].size // cube.sizes.get(capital_axis(model), 1)
    solver = Solver(ThreadExecutor(workers or available_cores()), time_limit=time_limit)
    counter = Counter("answers")
    slabs = capital_slabs(cube, solver.stream(questions, lambda done: counter.tell(done, total)))
    return itertools.chain([next(slabs)], slabs)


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
        slabs = capital_rows(cube, psi, figures, workers, time_limit)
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
