"""`ruinsweep query` and `report`, which need only a cube."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from pipeline.answers import rows
from pipeline.answers.capital import bootstrap
from pipeline.answers.export import check_output, export
from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.selection import select
from pipeline.cli.terminal import Counter, say
from pipeline.cube.format import IS_LIVE, PENDING
from pipeline.cube.reading import axis_names, find_cube, model_of, open_lazily, warnings_of
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.graph.so_far import work_so_far
from pipeline.store.backends import Folder, open_folder
from pipeline.store.result_folder import CUBE, MARKER, OLD_CUBE, REPORT, unusable
from sweeps import InputError


def print_rows(
    cube: xr.Dataset, slabs: Iterable[rows.Columns], format: str | None, solved: str = ""
) -> None:
    """Print rows in `format`. `solved` names an axis whose column holds answers, not inputs."""
    if format == "csv":
        rows.write_csv(slabs, sys.stdout)
    elif format == "json":
        rows.write_json(slabs, sys.stdout)
    else:
        axes = {key: name for key, name in axis_names(cube).items() if key != solved}
        defaults = [key for key, name in axes.items() if not cube[name].dims]
        derived = [variable.name for variable in model_of(cube).derived]
        rows.write_table(slabs, sys.stdout, in_full=axes, hidden=["seconds", *defaults, *derived])


def repeat_warnings(cube: xr.Dataset) -> None:
    """Print the cube's warnings again, since a cell can be `ok` although its fit is refuted."""
    for note in warnings_of(cube):
        say(f"warning: {note}")


@contextmanager
def opened(location: str) -> Iterator[xr.Dataset]:
    """Open a folder's cube, or the finished work of a run there, and say if it is partial."""
    with work_so_far(location) as live:
        cube = open_lazily(location) if live is None else live
        if isinstance(pending := cube.attrs.get(PENDING), int):
            state = "a run is going on" if IS_LIVE in cube.attrs else "its run was stopped"
            count = f"{pending:,} of {cube['psi'].size:,} cells are pending"
            say(f"warning: this cube is partial, as {state}: {count}")
        yield cube


def query_command(location: str, terms: list[str], format: str | None, output: str | None) -> None:
    with opened(location) as whole:
        _query(select(whole, terms), format, output)


def _query(cube: xr.Dataset, format: str | None, output: str | None) -> None:
    repeat_warnings(cube)
    if output is None:
        print_rows(cube, rows.column_slabs(cube), format)
        return
    check_output(Path(output), format)
    export(cube, Path(output))
    say(f"wrote {cube['psi'].size:,} cells to {output}")


def _beside(location: str) -> tuple[Folder, str]:
    """Return the folder that holds the cube, and the name of its page there."""
    if MARKER in (folder := open_folder(location)).names():
        return folder, REPORT
    parent, _, name = find_cube(location).address.replace("\\", "/").rpartition("/")
    if name in (CUBE, OLD_CUBE):
        return open_folder(parent or "/"), REPORT
    # A cube by itself, perhaps beside others.
    return open_folder(parent or "/"), f"{name.removesuffix('.zarr')}.{REPORT}"


def report_command(location: str, terms: list[str], output: str | None, time_limit: float) -> None:
    from pipeline.answers.capital.targets import capitals_of
    from pipeline.report.page import render

    if output is not None and Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output} is not the name of a page", "end it in .html")
    with opened(location) as whole:
        home, page = _beside(location)
        cube = bootstrap.with_their_resamples(select(whole, terms), whole)
        threads = ThreadExecutor(available_cores())
        capitals = capitals_of(cube, home, threads, Counter("capitals").tell, time_limit)
        content = render(cube, gather_findings(cube), capitals, terms).encode()
    folder = home
    if output is not None:
        folder, page = open_folder(Path(output).parent), Path(output).name
    try:
        folder.write(page, content)
    except OSError as error:
        raise unusable(folder, error) from None
    print(folder / page)
