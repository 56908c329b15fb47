"""`ruinsweep solve`: one question, from a cube that is never stored."""

from dataclasses import replace

import xarray as xr

from pipeline.answers import rows
from pipeline.answers.lazy.cube import lazy_cube_within
from pipeline.cli.answers import print_rows, repeat_warnings
from pipeline.cli.capital import capital_rows, parse_target
from pipeline.cli.figure_flags import flag_of
from pipeline.cli.terminal import say
from pipeline.cube.reading import capital_axis
from pipeline.cube.relative_errors import relative_error
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.core.cells import Status
from sweeps import InputError, Sweep, notes
from sweeps.terms import load_terms

MOST_CELLS = 10**6  # they are held in memory


def _computed(sweep: Sweep, time_limit: float) -> xr.Dataset:
    """Return the computed cube. The lazy `rel_error` would solve `exact` twice, so it is redone."""
    cube = lazy_cube_within(sweep, time_limit, is_local=True).drop_vars("rel_error").compute()
    cube["rel_error"] = xr.full_like(cube["psi"], float("nan"))
    if sweep.exact_label:
        exact = cube.sel({METHOD_DIMENSION: sweep.exact_label})
        reference = (exact[name].values for name in ("psi", "lower", "upper"))
        cube["rel_error"].values = relative_error(cube["psi"].values, *reference)
    return cube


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
    if psi is not None:
        chosen = replace(sweep, methods={m: sweep.methods[m] for m in methods})
        cube = lazy_cube_within(chosen, time_limit)
        repeat_warnings(cube)
        slabs = list(capital_rows(cube, psi, figures, None, time_limit, simulate=True))
        print_rows(cube, slabs, format, solved=capital_axis(sweep.model))
        return not any("failed" in slab["status"] for slab in slabs)
    cube = _computed(sweep, time_limit).sel({METHOD_DIMENSION: methods})
    repeat_warnings(cube)
    print_rows(cube, rows.column_slabs(cube), format)
    return not (cube["status"] == Status.FAILED).any()
