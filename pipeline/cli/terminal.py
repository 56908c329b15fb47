"""Tables and progress. Users' text is never read as markup."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich.cells import cell_len

from pipeline.execute.progress import Progress, describe, duration

FIRST_LINE_SECONDS, LINE_SECONDS = 2.0, 30.0
Item = TypeVar("Item")


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[int] = (0,)
) -> None:
    """Columns in `left` are aligned left. Nothing is cut or wrapped to fit the terminal."""
    lines, left = [list(header), *([str(cell) for cell in row] for row in rows)], set(left)
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            c + gap if i in left else gap + c
            for i, (c, gap) in enumerate(zip(line, gaps, strict=True))
        )
        print("  ".join(cells).rstrip())


def _print_lines(progress: Progress, ended: threading.Event) -> None:
    """For a log file: often at first, then at a steady interval."""
    interval = FIRST_LINE_SECONDS
    while not ended.wait(interval):
        say(describe(progress.snapshot()))
        interval = min(1.5 * interval, LINE_SECONDS)


def counted(items: Iterable[Item], total: int, noun: str) -> Iterator[Item]:
    """The items, with a line now and then on how far a slow supply of them is."""
    started, interval = time.monotonic(), FIRST_LINE_SECONDS
    due = started + interval
    for done, item in enumerate(items, 1):
        if (now := time.monotonic()) >= due and done < total:
            left = duration((now - started) * (total / done - 1))
            say(f"{done:,} of {total:,} {noun}, about {left} left")
            interval = min(2 * interval, LINE_SECONDS)
            due = now + interval
        yield item


def _draw_bar(progress: Progress, ended: threading.Event) -> None:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(24), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        while not ended.wait(0.1):
            bar.update(task, completed=progress.fraction, description=describe(progress.snapshot()))


@contextmanager
def shown_progress() -> Iterator[Progress]:
    progress, ended = Progress(say), threading.Event()
    show = _draw_bar if sys.stderr.isatty() else _print_lines
    thread = threading.Thread(target=show, args=(progress, ended), daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        ended.set()
        thread.join()
