"""Sends a plug-in's function to another process, where a fault in doing so fails only its cells."""

import io
import pickle
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NoReturn

import cloudpickle

from ruinkernels.plugins.faults import PluginError, explained

CACHED_FUNCTION = type(lru_cache(print))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        """Send a notebook's cached function by value; cloudpickle would send only its name."""
        if isinstance(item, CACHED_FUNCTION) and item.__module__ == "__main__":
            return _cached, (item.__wrapped__, item.cache_parameters())
        return super().reducer_override(item)


def _cached(function: Callable[..., Any], settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


def _fail(message: str, hint: str, *arguments: Any) -> NoReturn:
    raise PluginError(message, hint)


def packed(source: Any, function: Callable[..., Any], place: str) -> bytes:
    """Return a function and its source as bytes, or else one that raises the reason why not."""
    try:
        _Pickler(content := io.BytesIO()).dump((source, function))
    except Exception as error:  # pickling may raise anything
        hint = "to reach a worker, it must be defined in a file of its own"
        return pickle.dumps((None, partial(_fail, explained(error, place), hint)))
    return content.getvalue()


def unpacked(content: bytes, place: str) -> tuple[Any, Callable[..., Any]]:
    """Return the source and the function that `packed` took."""
    try:
        source, function = pickle.loads(content)
    except (Exception, SystemExit) as error:  # its module runs here, and may lack a library
        return None, partial(_fail, explained(error, place), "a worker could not load it")
    return source, function
