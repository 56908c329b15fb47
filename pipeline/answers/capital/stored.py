"""The capitals that have been solved for a result folder, checked and stored as they finish.

Each is written to a file of its own at once, so that a killed run loses none. When all are found,
those files are merged into one.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import astuple

from pipeline.store.backends import Folder
from pipeline.store.json_files import read_checked, write_checked
from pipeline.versions import code_digest
from ruinkernels.core.cells import Status
from ruinkernels.inverse.search import Crossing

MERGED, UNMERGED = ".capital.json", ".capitals"
READERS = 8  # threads, which mostly wait for the disk or the object store


class KeptCapitals:
    """A folder's stored capitals, in `found` by question key. A lost one is solved again."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.unmerged = folder, list[str]()
        with suppress(OSError):
            self.unmerged = [f"{UNMERGED}/{name}" for name in (folder / UNMERGED).names()]
        with ThreadPoolExecutor(READERS) as pool:
            files = list(pool.map(self._read, [MERGED, *self.unmerged]))
        self.found = {key: answer for answers in files for key, answer in answers.items()}

    def _read(self, name: str) -> dict[str, Crossing]:
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
            kept = read_checked(self.folder, name)
            if kept["code"] == code_digest():
                return {
                    key: Crossing(float(x), float(lower), float(upper), Status(status), str(reason))
                    for key, (x, lower, upper, status, reason) in kept["answers"].items()
                }
        return {}

    def _write(self, name: str, answers: dict[str, Crossing]) -> None:
        sound = {key: astuple(one) for key, one in answers.items() if one.status != Status.FAILED}
        write_checked(self.folder, name, {"code": code_digest(), "answers": sound})

    def add(self, key: str, answer: Crossing) -> None:
        self.found[key] = answer
        self.unmerged.append(f"{UNMERGED}/{key}.json")
        with suppress(OSError):
            self._write(self.unmerged[-1], {key: answer})

    def merge(self) -> None:
        if not self.unmerged:
            return
        with suppress(OSError):
            self._write(MERGED, self.found)
            self.folder.sync([MERGED])
            self.folder.remove(UNMERGED)
