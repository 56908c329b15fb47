"""What a folder of files can do, wherever it is. Its failures are `OSError`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple


class Listed(NamedTuple):
    size: int
    stamp: str  # changes when the file's content does


@dataclass(frozen=True)
class Folder(ABC):
    """Holds only an address, so that it can travel in a task without any credentials."""

    address: str

    def __str__(self) -> str:
        return self.address

    def __truediv__(self, name: str) -> "Folder":
        return type(self)(f"{self.address.rstrip('/')}/{name}")

    @abstractmethod
    def read(self, name: str) -> bytes: ...

    @abstractmethod
    def read_span(self, name: str, start: int, length: int) -> bytes:
        """Less where the file ends sooner."""

    @abstractmethod
    def write(self, name: str, *pieces: Any, durable: bool = True) -> None:
        """All of the file appears at once, or none of it. A `durable` one survives a power cut."""

    @abstractmethod
    def sync(self, names: Iterable[str]) -> None:
        """Make files durable, which costs less for many at once. If it fails, write them again."""

    @abstractmethod
    def names(self) -> list[str]:
        """Files and folders directly inside; none if the folder does not exist."""

    @abstractmethod
    def listing(self) -> dict[str, Listed]:
        """Every file inside, at any depth."""

    @abstractmethod
    def stamp(self, name: str) -> str:
        """Changes when the file is replaced; empty if there is none."""

    @abstractmethod
    def remove(self, name: str) -> None:
        """A file or a whole folder, if it is there."""

    @abstractmethod
    def zarr_store(self) -> Any: ...
