"""Objects that are known by their content, such as claim laws and life tables."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache, wraps
from typing import Any

import numpy as np

from ruinkernels.core.display import short_repr

KEY_LENGTH = 32  # hexadecimal digits
CACHED_NUMBERS = 4096


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and not np.isscalar(value)


def plain(value: Any) -> Any:
    """Return the value as numbers, text, lists and mappings, at any depth."""
    if isinstance(value, Identified):
        return value.describe()
    if _is_array(value):
        array = np.asarray(value)
        return plain(array.tolist()) if array.dtype == object else array.tolist()
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _spelt_out(value: Any) -> Any:
    """Return the value in a form whose text is not shortened or rounded, as NumPy's is."""
    if isinstance(value, Identified):
        return value.key
    if _is_array(value):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            return _spelt_out(array.tolist())
        return array.shape, hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()
    if isinstance(value, Mapping):
        return {_spelt_out(name): _spelt_out(item) for name, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(str(_spelt_out(item)) for item in value)
    if isinstance(value, list):
        return [_spelt_out(item) for item in value]
    if isinstance(value, tuple):
        return tuple(_spelt_out(item) for item in value)
    return value


class Identified:
    """An object that is compared by value, so that stored work and caches are found by content.

    `key` names stored work and random streams, so how it is made is part of the store's format.
    """

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments that rebuild this object."""
        names = inspect.signature(type(self)).parameters
        return {name: vars(self)[name] for name in names if name in vars(self)}

    def _content(self) -> dict[str, Any]:
        """Return `parameters`, or every attribute if an argument is kept under another name.

        An argument that defaults to None is another way to give a kept one, as `scale` is `rate`.
        """
        arguments = inspect.signature(type(self)).parameters
        if all(name in self.parameters or a.default is None for name, a in arguments.items()):
            return self.parameters
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(getattr(self, "family", type(self).__name__).encode())
        for name, value in self._content().items():
            digest.update(name.encode())
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
                digest.update(value.astype("<f8").tobytes())
            else:
                digest.update(str(_spelt_out(value)).encode())
        return digest.hexdigest()[:KEY_LENGTH]

    @property
    def revision(self) -> int:
        """The revision of this object's results.

        Raise it for the objects whose results a release corrects, and their stored work is done
        again. A method's `version` would discard the work of all objects.
        """
        return 0

    def check(self) -> None:
        """Raise `ParameterError` for a fault that the constructor could not see."""

    def describe(self) -> dict[str, Any]:
        """Return plain data from which a definition rebuilds this object."""
        return plain(self.parameters)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identified) and self.key == other.key

    def __repr__(self) -> str:
        arguments = ", ".join(
            f"{name}={short_repr(value)}" for name, value in self.parameters.items()
        )
        return f"{type(self).__name__}({arguments})"


class Terms(Identified):
    """An object whose arguments may be left out. Those that are None enter no key."""

    @cached_property
    def parameters(self) -> dict[str, Any]:
        given = {name: vars(self)[name] for name in inspect.signature(type(self)).parameters}
        return {name: value for name, value in given.items() if value is not None}


def cached_by_key(function: Callable[..., float]) -> Callable[..., float]:
    """Cache a number by its arguments' keys. `lru_cache` would keep thousands of laws alive."""

    @lru_cache(maxsize=CACHED_NUMBERS)
    def slot(*keys: Any) -> list[float]:
        return []

    @wraps(function)
    def cached(*arguments: Any) -> float:
        found = slot(*(x.key if isinstance(x, Identified) else x for x in arguments))
        if not found:
            found.append(function(*arguments))
        return found[0]

    return cached
