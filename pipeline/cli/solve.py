"""`ruinsweep solve`: one question, from a cube that is never stored."""

from dataclasses import replace

import xarray as xr

from pipeline.answers import rows
from pipeline.answers.lazy import lazy_cube
from pipeline.cli.answers import print_rows, repeat_warnings
from pipeline.cli.capital import capital_rows, parse_target
from pipeline.cli.terminal import say
from pipeline.cube.relative_errors import relative_error
from pipeline.grid import METHOD_DIMENSION
from ruinkernels.asking import CAPITAL
from ruinkernels.core.cells import Status
from sweeps import InputError, Sweep, notes
from sweeps.terms import load_terms

MOST_CELLS = 10**6  # they are held in memory


def _computed(sweep: Sweep) -> xr.Dataset:
    """The lazy `rel_error` would solve for `exact` a second time."""
    cube = lazy_cube(sweep).drop_vars("rel_error").compute()
    cube["rel_error"] = xr.full_like(cube["psi"], float("nan"))
    if sweep.exact_label:
        exact = cube.sel({METHOD_DIMENSION: sweep.exact_label})
        reference = (exact[name].values for name in ("psi", "lower", "upper"))
        cube["rel_error"].values = relative_error(cube["psi"].values, *reference)
    return cube


def solve_command(
    terms: list[str], target: str | None, format: str | None, mean: str | None
) -> bool:
    """Whether no cell failed."""
    if mean and target is None:
        raise InputError("--mean-deficit is that at the required capital", "add --psi 0.5%")
    psi = None if target is None else parse_target(target)
    sweep, methods = load_terms(terms, solved=None if psi is None else CAPITAL)
    if sweep.cells > MOST_CELLS:
        hint = "write a definition, as `ruinsweep new FILE` does, and `run` it"
        raise InputError(f"these values make {sweep.cells:,} cells, too many for `solve`", hint)
    for note in notes.summaries(sweep.sources):
        say(note)
    if psi is not None:
        cube = lazy_cube(replace(sweep, methods={m: sweep.methods[m] for m in methods}))
        repeat_warnings(cube)
        print_rows(cube, capital_rows(cube, psi, mean, None, simulate=True), format, CAPITAL)
        return True
    cube = _computed(sweep).sel({METHOD_DIMENSION: methods})
    repeat_warnings(cube)
    print_rows(cube, rows.column_slabs(cube), format)
    return not (cube["status"] == Status.FAILED).any()
