"""Runs a progress display on its own thread, and provides the display for notebooks."""

import html
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pipeline.execute.progress import Progress, describe

NOTEBOOK_SECONDS = 0.25

Display = Callable[[Progress, threading.Event], None]  # runs until the event is set


@contextmanager
def displayed(progress: Progress, display: Display) -> Iterator[None]:
    """Run `display` on a background thread for the duration of this context."""
    ended = threading.Event()
    thread = threading.Thread(target=display, args=(progress, ended), daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


def _bar(fraction: float, text: str) -> dict[str, str]:
    bar = f'<progress value="{fraction:.3f}" max="1"></progress> {html.escape(text)}'
    return {"text/html": bar, "text/plain": text}


@contextmanager
def shown_in_a_notebook(progress: Progress) -> Iterator[None]:
    """Show a progress bar in a notebook, and nothing elsewhere.

    It is plain HTML, without widgets.
    """
    ipython: Any = sys.modules.get("IPython")
    if not hasattr(ipython and ipython.get_ipython(), "kernel"):
        yield
        return
    handle = ipython.display.display(_bar(0, progress.stage), raw=True, display_id=True)

    def redraw(progress: Progress, ended: threading.Event) -> None:
        while not ended.wait(NOTEBOOK_SECONDS):
            handle.update(_bar(progress.fraction, describe(progress.snapshot())), raw=True)

    last = _bar(0, "stopped; finished work is stored")
    try:
        with displayed(progress, redraw):
            yield
        last = _bar(1, f"computed {progress.tasks:,} tasks" if progress.tasks else "up to date")
    finally:
        handle.update(last, raw=True)
