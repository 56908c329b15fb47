"""`ruinsweep solve`: one question, from a cube that is never stored."""

from dataclasses import replace

from pipeline.answers.lazy.at_once import column_slabs, with_cells, without_cells
from pipeline.cli.figure_flags import flag_of
from pipeline.cli.rows import capital_rows, parse_target, print_rows, repeat_warnings
from pipeline.cli.terminal import say
from pipeline.cube.reading import capital_axis
from pipeline.execute.threaded import PlainThreads, available_cores
from pipeline.grid import Grid
from sweeps import InputError, notes
from sweeps.terms import load_terms

MOST_CELLS = 10**6  # they are held in memory


def solve_command(
    terms: list[str],
    target: str | None,
    format: str | None,
    figures: tuple[str, ...],
    time_limit: float,
) -> bool:
    """Print the answer to one question, and return whether no cell failed."""
    if figures and target is None:
        raise InputError(f"{flag_of(figures[0])} needs a required capital", "add --psi 0.5%")
    psi = None if target is None else parse_target(target)
    sweep, methods = load_terms(terms, solved=None if psi is None else capital_axis)
    if sweep.cells > MOST_CELLS:
        hint = "write a definition, as `ruinsweep new FILE` does, and `run` it"
        raise InputError(f"these values make {sweep.cells:,} cells, too many for `solve`", hint)
    for note in notes.summaries(sweep.sources):
        say(note)
    threads = PlainThreads(available_cores())
    if psi is None:
        cube = with_cells(Grid(sweep), threads, time_limit)
        repeat_warnings(cube)
        print_rows(cube, column_slabs(cube, methods), format)
        return not any("failed" in slab["status"] for slab in column_slabs(cube, methods))
    chosen = replace(sweep, methods={m: sweep.methods[m] for m in methods})
    cube = without_cells(Grid(chosen), threads, time_limit)
    repeat_warnings(cube)
    slabs = list(capital_rows(cube, psi, figures, threads, time_limit, simulate=True))
    print_rows(cube, slabs, format, solved=capital_axis(sweep.model))
    return not any("failed" in slab["status"] for slab in slabs)
