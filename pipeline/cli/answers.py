"""`ruinsweep query` and `report`, which need only a cube."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from pipeline.answers import rows
from pipeline.answers.capital import bootstrap
from pipeline.answers.export import TEXT_FORMATS, check_output, export_table, write_text
from pipeline.answers.findings.reduce import gather_findings
from pipeline.answers.query import Query, Request
from pipeline.answers.selection import select
from pipeline.answers.workbook import Basis
from pipeline.cli.rows import repeat_warnings, warn_of_unshown
from pipeline.cli.terminal import Counter, say
from pipeline.cube.format import IS_LIVE, PENDING
from pipeline.cube.reading import find_cube, open_lazily
from pipeline.execute.threaded import ThreadExecutor, available_cores
from pipeline.graph.so_far import work_so_far
from pipeline.store.backends import Folder, open_folder
from pipeline.store.result_folder import CUBE, MARKER, OLD_CUBE, REPORT, unusable
from sweeps import InputError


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


def query_command(location: str, request: Request, format: str | None, output: str | None) -> None:
    written = (
        (format or "table") if output is None else TEXT_FORMATS.get(Path(output).suffix.lower())
    )
    with opened(location) as whole:
        is_for_reading = written in ("table", "markdown", "latex")
        query = Query(whole, request, is_for_reading, Counter("timings").tell)
        repeat_warnings(query.cube)
        if output is None:
            slabs = query.slabs()
            first = next(slabs)
            write_text(itertools.chain([first], slabs), sys.stdout, format or "table", query.layout)
            if not rows.length_of(first):
                say("no cell meets these conditions")
        else:
            path = Path(output)
            check_output(path, format)
            count, basis = query.count(), Basis([query.cube])
            export_table(query.slabs(), count, path, basis, query.layout, query.as_grid())
            say(f"wrote {count:,} {'rows' if request.pivot else 'cells'} to {output}")
    warn_of_unshown(query.statuses, "add `status` to --columns to see which")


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
