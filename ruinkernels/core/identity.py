"""Objects that are known by their content, such as claim laws and life tables."""

import hashlib
import inspect
from functools import cached_property
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


class Identified:
    """Equal when made of equal values, so that stored work and caches are found by content."""

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments that rebuild this object."""
        names = inspect.signature(type(self)).parameters
        return {name: vars(self)[name] for name in names if name in vars(self)}

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(getattr(self, "family", type(self).__name__).encode())
        for name, value in self.parameters.items():
            digest.update(name.encode())
            if isinstance(value, np.ndarray):
                digest.update(value.astype("<f8").tobytes())
            else:
                digest.update(str(getattr(value, "key", value)).encode())
        return digest.hexdigest()[:32]

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Identified) and self.key == other.key

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({arguments})"
