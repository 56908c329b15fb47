"""The families that a definition can name, and what sets a user's own family apart."""

from functools import cached_property
from typing import Any, ClassVar, SupportsIndex

from ruinkernels.core.identity import KEY_LENGTH, Identified
from ruinkernels.plugins.digests import DIGEST_LENGTH
from ruinkernels.plugins.origin import Origin, origin_of_class

FAMILIES: dict[str, Any] = {}  # subclasses of `Law`


class Named(Identified):
    """An object of a family, which the statement of its class names.

    A family from outside ruinsweep is a plug-in. Its code enters each member's key, and goes with
    each member that is pickled.
    """

    family: ClassVar[str]
    __plugin__: ClassVar[Origin | None] = None

    def __init_subclass__(cls, family: str | None = None) -> None:
        if not cls.__module__.startswith("ruinkernels."):
            cls.__plugin__ = origin_of_class(cls)
        if family is None:
            return
        if cls.__plugin__:
            taken = ((name, other.__plugin__) for name, other in FAMILIES.items())
            cls.__plugin__.claim(family, taken, "family")
        cls.family, FAMILIES[family] = family, cls

    @cached_property
    def key(self) -> str:
        key = super().key
        if self.__plugin__ and hasattr(self, "family"):
            return key[: KEY_LENGTH - DIGEST_LENGTH] + self.__plugin__.digest()
        return key

    def describe(self) -> dict[str, Any]:
        return {"family": self.family} | super().describe()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if not self.__plugin__:
            return super().__reduce_ex__(protocol)
        vars(self)["key"] = self.key  # a notebook's digest could come out otherwise on a worker
        usual: Any = super().__reduce_ex__(protocol)
        make, arguments, *state = usual
        return _made, (self.__plugin__, make, arguments), *state


def _made(origin: Origin, make: Any, arguments: Any) -> Any:
    """Make an object, whose class is known now that its origin has been unpickled."""
    return make(*arguments)


class PluginFamilies:
    """When it is unpickled, it makes known the plug-ins' families of the process that sent it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _enter, ([each.__plugin__ for each in FAMILIES.values() if each.__plugin__],)


def _enter(origins: list[Origin]) -> PluginFamilies:
    FAMILIES.update({origin.item.family: origin.item for origin in origins})
    return PluginFamilies()
