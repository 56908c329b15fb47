"""Keeps Dask's tracebacks off the screen where they report nothing that a user can act on.

A worker may connect, or drop its connection, at any moment of a shutdown. Dask and Tornado log
each such race with a traceback, some of them only after the cluster has closed.
"""

import logging
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from distributed.comm.core import CommClosedError
from tornado.iostream import StreamClosedError

LOGGERS = ("distributed", "tornado", "tornado.application", "asyncio")
BROKEN_CONNECTION = (CommClosedError, StreamClosedError, ConnectionError, ssl.SSLEOFError)


def _is_news(record: logging.LogRecord) -> bool:
    """A broken connection is not: the run notices a lost worker by itself, and says so."""
    error = record.exc_info[1] if record.exc_info else None
    while error is not None:
        if isinstance(error, BROKEN_CONNECTION):
            return False
        error = error.__context__
    return True


def _outlets() -> Iterator[logging.Filterer]:
    """A logger's own filter misses the records of its children, and its handlers' do not."""
    for name in LOGGERS:
        yield logging.getLogger(name)
        yield from logging.getLogger(name).handlers


def hide_broken_connections() -> None:
    for outlet in _outlets():
        outlet.addFilter(_is_news)


@contextmanager
def silence() -> Iterator[None]:
    def drop(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for outlet in _outlets():
            outlet.addFilter(drop)
            stack.callback(outlet.removeFilter, drop)
        yield
