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


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Return False for a log record about a broken connection.

    The run detects and reports a lost worker by itself.
    """
    error = record.exc_info[1] if record.exc_info else None
    while error is not None:
        if isinstance(error, BROKEN_CONNECTION):
            return False
        error = error.__context__
    return True


def _loggers_and_handlers() -> Iterator[logging.Filterer]:
    """Yield each logger and its handlers.

    A logger's own filter misses the records of its children, which its handlers' filters see.
    """
    for name in LOGGERS:
        yield logging.getLogger(name)
        yield from logging.getLogger(name).handlers


def hide_broken_connections() -> None:
    for outlet in _loggers_and_handlers():
        outlet.addFilter(_is_worth_logging)


@contextmanager
def silence() -> Iterator[None]:
    """Drop every log record of Dask, Tornado and asyncio within this context."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    with ExitStack() as stack:
        for outlet in _loggers_and_handlers():
            outlet.addFilter(drop)
            stack.callback(outlet.removeFilter, drop)
        yield
