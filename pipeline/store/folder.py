"""The interface of a folder of files, on any storage. Its methods fail with `OSError`.

Listings leave out what operating systems put in a folder, such as `.DS_Store` and `._NAME`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Listed(NamedTuple):
    size: int
    stamp: str  # changes when the file's content does


@dataclass(frozen=True)
class Folder(ABC):
    """A folder of files. It holds only an address, so a task can carry it without credentials."""

    address: str

    def __str__(self) -> str:
        return self.address

    def __truediv__(self, name: str) -> "Folder":
        return type(self)(f"{self.address.rstrip('/')}/{name}")

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def read_span(self, name: str, start: int, length: int) -> bytes:
        """Return `length` bytes of a file from `start`, or fewer if the file ends sooner."""

    @abstractmethod
    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        """Write the pieces as one file, atomically. A `durable` file survives a power cut."""

    @abstractmethod
    def sync(self, names: Iterable[str]) -> None:
        """Make these files durable, which is cheaper in bulk. If this fails, write them again."""

    @abstractmethod
    def names(self) -> list[str]:
        """Return the names of the files and folders directly inside; none if it does not exist."""

    @abstractmethod
    def listing(self) -> dict[str, Listed]:
        """Return the size and stamp of every file inside, at any depth, by relative path."""

    @abstractmethod
    def stamp(self, name: str) -> str:
        """Return a string that changes when the file is replaced, or "" if there is no file."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """Remove a file or a whole folder, if it exists."""

    @abstractmethod
    def zarr_store(self) -> Any: ...
