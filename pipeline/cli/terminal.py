"""Tables and progress. Users' text is never read as markup."""

import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pipeline.answers.text_table import TextColumn, aligned_lines
from pipeline.execute.display import displayed
from pipeline.execute.progress import Progress, describe, duration

# Lines of progress come at growing intervals: a quick command prints none, a long one a short log.
FIRST_LINE_SECONDS = 2.0
LONGEST_LINE_SECONDS = 30.0
REDRAW_SECONDS = 0.1


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Iterable[int] = (0,)
) -> None:
    """Print a table. The columns whose indices are in `left` align left, and the others right."""
    left = set(left)
    columns = [
        TextColumn([str(value) for value in values], align_left=index in left)
        for index, values in enumerate(zip(header, *rows, strict=True))
    ]
    for line in aligned_lines(columns):
        print(line)


def _print_lines(progress: Progress, ended: threading.Event) -> None:
    """Print lines of progress for a log file: often at first, then at a steady interval."""
    interval = FIRST_LINE_SECONDS
    while not ended.wait(interval):
        say(describe(progress.snapshot()))
        interval = min(1.5 * interval, LONGEST_LINE_SECONDS)


class Counter:
    """Prints the progress of slow work, at growing intervals."""

    def __init__(self, noun: str) -> None:
        self._noun, self._interval = noun, FIRST_LINE_SECONDS
        self._started = time.monotonic()
        self._due = self._started + self._interval

    def tell(self, done: int, total: int) -> None:
        if (now := time.monotonic()) >= self._due and 0 < done < total:
            left = duration((now - self._started) * (total / done - 1))
            say(f"{done:,} of {total:,} {self._noun}, about {left} left")
            self._interval = min(2 * self._interval, LONGEST_LINE_SECONDS)
            self._due = now + self._interval


def _draw_bar(progress: Progress, ended: threading.Event) -> None:
    from rich import progress as bars
    from rich.console import Console

    columns = bars.BarColumn(bar_width=24), bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=1)
        while not ended.wait(REDRAW_SECONDS):
            bar.update(task, completed=progress.fraction, description=describe(progress.snapshot()))


@contextmanager
def shown_progress() -> Iterator[Progress]:
    """Show progress while the context lasts: a bar on a terminal, and plain lines elsewhere."""
    progress = Progress(say)
    with displayed(progress, _draw_bar if sys.stderr.isatty() else _print_lines):
        yield progress
