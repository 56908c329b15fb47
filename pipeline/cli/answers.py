"""`ruinsweep query` and `report`, which need only a cube."""

import sys
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from pipeline.answers import resampled, rows
from pipeline.answers.export import check_output, export
from pipeline.answers.gathering import gather_findings
from pipeline.answers.selection import select
from pipeline.cli.terminal import Counter, say
from pipeline.cube.reading import axis_names, find_cube, model_of, open_lazily, own_sources
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.store.backends import Folder, open_folder
from pipeline.store.patience import StoreError
from pipeline.store.result_folder import CUBE, OLD_CUBE, REPORT, unusable
from sweeps import InputError, notes


def print_rows(
    cube: xr.Dataset, slabs: Iterable[rows.Columns], format: str | None, solved: str = ""
) -> None:
    """`solved` names an axis whose column holds answers, and not the values that were swept."""
    if format == "csv":
        rows.write_csv(slabs, sys.stdout)
    elif format == "json":
        rows.write_json(slabs, sys.stdout)
    else:
        axes = {key: name for key, name in axis_names(cube).items() if key != solved}
        defaults = [key for key, name in axes.items() if name not in cube.dims]
        derived = [variable.name for variable in model_of(cube).derived]
        rows.write_table(slabs, sys.stdout, in_full=axes, hidden=["seconds", *defaults, *derived])


def repeat_warnings(cube: xr.Dataset) -> None:
    """An `ok` cell of a refuted fit is only a right answer to the wrong question."""
    for note in notes.warnings(own_sources(cube)):
        say(f"warning: {note}")


def query_command(location: str, terms: list[str], format: str | None, output: str | None) -> None:
    cube = select(open_lazily(location), terms)
    repeat_warnings(cube)
    if output is None:
        print_rows(cube, rows.column_slabs(cube), format)
        return
    check_output(Path(output), format)
    try:
        export(cube, Path(output))
    except InputError as error:
        if isinstance(error.__context__, StoreError):  # the cube's fault, and not the output's
            raise error.__context__ from None
        raise
    say(f"wrote {cube['psi'].size:,} cells to {output}")


def _beside(location: str) -> tuple[Folder, str]:
    """The folder that holds the cube, and the name of its page there."""
    parent, _, name = find_cube(location).address.replace("\\", "/").rpartition("/")
    if name in (CUBE, OLD_CUBE):
        return open_folder(parent or "/"), REPORT
    # A cube by itself, perhaps beside others.
    return open_folder(parent or "/"), f"{name.removesuffix('.zarr')}.{REPORT}"


def report_command(location: str, terms: list[str], output: str | None) -> None:
    from pipeline.answers.targets import capitals_of
    from pipeline.report.page import render

    home, page = _beside(location)
    folder = home
    if output is not None:
        if Path(output).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{output} is not the name of a page", "end it in .html")
        folder, page = open_folder(Path(output).parent), Path(output).name
    whole = open_lazily(location)
    cube = resampled.with_their_resamples(select(whole, terms), whole)
    threads = ThreadExecutor(available_cores())
    capitals = capitals_of(cube, home, threads, Counter("capitals").tell)
    content = render(cube, gather_findings(cube), capitals, terms).encode()
    try:
        folder.write(page, content)
    except OSError as error:
        raise unusable(folder, error) from None
    print(folder / page)
